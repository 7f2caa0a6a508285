"""Small scenarios to sweep, and ways to start a sweep and watch it."""

import csv
import os
import subprocess
import sys
import time
from contextlib import chdir, contextmanager

import psutil
from typer.testing import CliRunner

from emulator.cli.app import app

FLEET = """
duration = "1d"
meter_interval = "4h"
[[ports]]
count = 3
volts = 250
amps = 20
[fleet]
count = 10
[control]
policy = "random"
"""

# Gated notes each run in $GATE, and waits there for as long as the file hold-N exists for the Nth run.
PLUGINS = """
import os, pathlib, time
import numpy as np

class Full:
    def schedule(self, view):
        return view.max_a

class Raises:
    def schedule(self, view):
        raise ValueError("no <b>luck</b>")

class Dies:
    def schedule(self, view):
        os._exit(7)

class Gated(Full):
    noted = False

    def schedule(self, view):
        if not self.noted and "GATE" in os.environ:
            self.noted = True
            print("chatter on standard output")
            gate, number = pathlib.Path(os.environ["GATE"]), 1
            while True:
                try:
                    (gate / f"run-{number}").mkdir()
                    break
                except FileExistsError:
                    number += 1
            (gate / f"run-{number}" / str(os.getpid())).touch()
            while (gate / f"hold-{number}").exists():
                time.sleep(0.01)
        return view.max_a
"""


def write_fleet(folder):
    (folder / "fleet.toml").write_text(FLEET)
    (folder / "mine.py").write_text(PLUGINS)


def sweep(folder, arguments, status=0):
    """The command, in this process, which spares its imports."""
    with chdir(folder):
        done = CliRunner().invoke(app, ["sweep", *arguments.split()], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


@contextmanager
def started(folder, module, arguments, **environment):
    """A Python module in a process of its own, with its output in MODULE.log."""
    with (folder / f"{module}.log").open("ab") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", module, *arguments.split()],
            cwd=folder,
            env={**os.environ, **{name: str(value) for name, value in environment.items()}},
            stdout=log,
            stderr=log,
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def wait_for(condition):
    give_up_s = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < give_up_s, "waited in vain"
        time.sleep(0.02)
    return found


def process_of_run(gate, number):
    """The process that is doing the Nth run to reach the gate, once there is one."""
    return psutil.Process(int(wait_for(lambda: list(gate.glob(f"run-{number}/*")))[0].name))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def read_runs(folder):
    with (folder / "runs.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
