"""Makes fixtures/ from fixtures/inputs with release 0.1.0, which is commit 8c325a1.

Install that commit in an environment of its own, and give this script a checkout of it, for the manual:

    RELEASE_ENV/bin/python tests/release/make_fixtures.py RELEASE_CHECKOUT

Never make the fixtures with later code: they stand for what users already have.
"""

import csv
import inspect
import json
import re
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

import stored
import surface

from chargeloop import open_run
from emulator.reports.tables import TABLES

CHARGELOOP = [sys.executable, "-m", "chargeloop"]
# A small run ends before its first timed commit, so the one that is to be killed commits more often.
COMMITTING_OFTEN = [
    sys.executable,
    "-c",
    "from emulator.cli import main; from emulator.engine import simulation\n"
    "simulation.TICK_S = simulation.LONGEST_BETWEEN_COMMITS_S = 0.03; main()",
]

# The Python names of the manual. Each class is listed with the members that the manual gives it.
FUNCTIONS = [
    "chargeloop:open_run",
    "chargeloop:run",
    "chargeloop:serve",
    "chargeloop:fill_in_order",
]
CLASSES = {
    "chargeloop:InputError": "",
    "chargeloop:RunError": "",
    "chargeloop:Results": "summary table",
    "chargeloop:LiveStation": "address plug unplug advance inject clear port ports site events writes "
    "results",
    "chargeloop:Policy": "car_side control_side",
    "chargeloop:CarSide": "__init__ start request receive",
    "chargeloop:ControlSide": "__init__ start broadcast rank update",
    "chargeloop:Settings": "ports cars period_ms gamma tau omega",
    "chargeloop:Costs": "shape marginal best_shares",
    "chargeloop:Scheduler": "schedule",
    "chargeloop:View": "__init__ now_ms next_ms port arrival_ms departure_ms needed_kwh "
    "needed_h delivered_kwh max_a kw_per_a step_a limit_a weights room full_load carbon",
    "scenarios.series:StepSeries": "at mean",
}


def main(checkout):
    """Write every fixture but the inputs."""
    if version("chargeloop") != "0.1.0":
        sys.exit("The fixtures must be made by release 0.1.0.")
    copy_plug_ins(checkout / "docs")
    record("surface", {name: sorted(set(describe())) for name, describe in surface.LISTS.items()})
    record_python_names()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        stored.copy_inputs(folder)
        commands = stored.FINISHED | stored.PLUG_INS | {"unbroken-run": stored.KILLED["killed-run"]}
        for name, command in commands.items():
            with started(CHARGELOOP, command, folder / name) as process:
                assert process.wait() == (1 if name == "served" else 0)
        kill_run(folder)
        kill_logger(folder)
        # The ledgers are packed first, because opening one empties its write-ahead log.
        for name in stored.FINISHED | stored.KILLED:
            pack(folder / name)
        for name in commands | stored.KILLED:
            tables = ["sessions"] if name in stored.PLUG_INS else TABLES
            exports = {table: export(folder / name, table) for table in tables}
            record(name, {"summary": open_run(folder / name).summary, "tables": exports})


def copy_plug_ins(manual):
    """Save the manual's policy and scheduler word for word, under the names that it gives them."""
    (stored.FIXTURES / "plug-ins").mkdir(exist_ok=True)
    for page in ("policies.md", "schedulers.md"):
        text = (manual / page).read_text(encoding="utf-8")
        name, source = re.search(r"Save\s+this as `(.+?)`.*?```python\n(.*?)```", text, re.DOTALL).groups()
        (stored.FIXTURES / "plug-ins" / name).write_text(source, encoding="utf-8")


def record_python_names():
    """Store the classes' members, and the parameters of every function and method."""
    listed = {cls: names.split() for cls, names in CLASSES.items()}
    methods = [
        f"{cls}.{name}"
        for cls, names in listed.items()
        for name in names
        if inspect.isfunction(getattr(resolve_name(cls), name, None))
    ]
    members = {cls: [name for name in names if name != "__init__"] for cls, names in listed.items()}
    record(
        "python",
        {"members": members, "signatures": {name: surface.parameters(name) for name in FUNCTIONS + methods}},
    )


def kill_run(folder):
    """Kill the virtual run once it has committed a day."""
    with started(COMMITTING_OFTEN, stored.KILLED["killed-run"], folder / "killed-run"):
        wait_until(lambda: committed_s(folder / "killed-run") > 86_400)


def kill_logger(folder):
    """Kill a logger of served chargers once it has committed five seconds."""
    addresses = folder / "chargers" / "addresses.csv"
    with started(CHARGELOOP, "serve chargers.toml --port 0", addresses.parent):
        wait_until(addresses.exists)
        rows = csv.DictReader(addresses.read_text(encoding="utf-8").splitlines())
        stored.set_endpoints(folder / "killed-logger.toml", [row["endpoint"] for row in rows])
        with started(CHARGELOOP, stored.KILLED["killed-logger"], folder / "killed-logger"):
            wait_until(lambda: committed_s(folder / "killed-logger") > 5)


@contextmanager
def started(program, command, out):
    """A command that runs beside its output folder, and is killed when the block ends."""
    arguments = [*program, *command.split(), "--out", out.name]
    with subprocess.Popen(arguments, cwd=out.parent, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def committed_s(folder):
    """How much of a run its ledger holds."""
    if not (folder / "run.sqlite").exists():
        return 0
    with closing(sqlite3.connect(folder / "run.sqlite")) as ledger:
        meta = dict(ledger.execute("SELECT * FROM meta"))
    return (int(meta["reached_ms"]) - int(meta["start_ms"])) / 1000


def wait_until(condition):
    """Wait for at most a minute."""
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.01)


def pack(folder):
    """Store a ledger, with the write-ahead log that a kill leaves."""
    with ZipFile(stored.FIXTURES / f"{folder.name}.zip", "w", ZIP_DEFLATED) as archive:
        for file in (folder / "run.sqlite", folder / "run.sqlite-wal"):
            if file.exists():
                for private in (folder.parent, Path(sys.prefix), stored.FIXTURES):
                    assert bytes(private) not in file.read_bytes(), f"{file} names {private}"
                archive.writestr(file.name, file.read_bytes())


def export(folder, table):
    """The lines of a table's CSV export."""
    command = [*CHARGELOOP, "export", ".", table]
    return subprocess.check_output(command, cwd=folder, encoding="utf-8").splitlines()


def record(name, content):
    """Store what the release gave, for `stored.recorded`."""
    text = json.dumps(content, indent=1, ensure_ascii=False)
    (stored.FIXTURES / f"{name}.json").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
