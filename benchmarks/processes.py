"""Measuring whole processes, and starting a station for others to load."""

import compileall
import csv
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread
from typing import NamedTuple

import psutil

ROOT = Path(__file__).resolve().parents[1]
CHARGELOOP = ("-m", "chargeloop")


class Usage(NamedTuple):
    """A finished process's wall time, processor time, peak resident memory and output."""

    seconds: float
    cpu_s: float
    peak_mb: float
    output: str


def python(*arguments: object) -> Usage:
    """Run Python to its end. Its peak memory is asked for 50 times a second."""
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output, tempfile.TemporaryFile("w+") as errors:
        began_s = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)], cwd=ROOT, stdout=output, stderr=errors
        )
        watched, ended, sizes = psutil.Process(process.pid), Event(), [0]

        def sample() -> None:
            with suppress(psutil.Error, OSError):
                while not ended.wait(0.02):
                    sizes.append(_peak_bytes(watched))

        Thread(target=sample).start()
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = status
        seconds = time.perf_counter() - began_s
        ended.set()
        output.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{arguments} ended with status {status}:\n{errors.read()}")
        return Usage(seconds, used.ru_utime + used.ru_stime, max(sizes) / 1e6, output.read())


def _peak_bytes(process: psutil.Process) -> int:
    """The highest resident size so far on Linux, and elsewhere the present one.

    The figure that `wait4` gives is of no use, since it starts from the parent's size.
    """
    if sys.platform != "linux":
        return process.memory_info().rss
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_text())
    return int(peak[1]) * 1024 if peak else 0


def compile_bytecode() -> None:
    """Do what pip does at an install, so that no measured run compiles the source."""
    for package in ("emulator", "stations", "scenarios", "charger_drivers"):
        compileall.compile_dir(ROOT / package, quiet=1)


def chargeloop(*arguments: object, repeats: int = 1) -> Usage:
    """The median run of a command that takes --out, with the summary as its output."""
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as out:
            usage = python(*CHARGELOOP, *arguments, "--out", out)
            runs.append(usage._replace(output=Path(out, "summary.json").read_text(encoding="utf-8")))
    return sorted(runs)[repeats // 2]


def side_by_side(slow: Callable[[], Usage], quick: Callable[[], Usage]) -> tuple[Usage, list[Usage]]:
    """Run `slow` once, and `quick` up to three times meanwhile, so that both meet the same machine."""
    with ThreadPoolExecutor(1) as thread:
        running, runs = thread.submit(slow), [quick()]
        while not running.done() and len(runs) < 3:
            runs.append(quick())
    return running.result(), runs


class Served(NamedTuple):
    """A running server, and the addresses of its chargers."""

    process: psutil.Process
    chargers: list[tuple[int, int]]  # TCP port and unit id
    said: str  # on standard error, while it started


@contextmanager
def serving(*flags: object, program: Sequence[str] = CHARGELOOP) -> Iterator[Served]:
    """Start `serve` with these flags on free ports, yield it once it listens, and kill it afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *program, "serve", "--port", "0", "--out", folder, *map(str, flags)]
        said = Path(folder, "said.txt")
        with (
            said.open("w") as errors,
            subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors) as process,
        ):
            try:
                while "Serving." not in said.read_text(encoding="utf-8"):
                    if process.poll() is not None:
                        sys.exit(f"serve did not start: {said.read_text(encoding='utf-8')}")
                    time.sleep(0.05)
                with Path(folder, "addresses.csv").open(encoding="utf-8") as file:
                    rows = [row for row in csv.DictReader(file) if row["unit"]]
                chargers = [(int(row["endpoint"].rpartition(":")[2]), int(row["unit"])) for row in rows]
                yield Served(psutil.Process(process.pid), chargers, said.read_text(encoding="utf-8"))
            finally:
                process.kill()
