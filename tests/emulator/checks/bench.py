"""A served station whose clock the test moves."""

import json
import sqlite3
from contextlib import closing

from emulator.live.commands import Pace


def hold_clock(station):
    """A station that was started with a speed waits for `advance`."""
    station._run.call(lambda: station._steering.set_pace(Pace(paused=True)))


def verdict_of(station):
    with closing(sqlite3.connect(station.results().folder / "run.sqlite")) as ledger:
        return json.loads(ledger.execute("SELECT value FROM meta WHERE key = 'verdict'").fetchone()[0])


def failed_checks(verdict):
    return {check["name"] for check in verdict["checks"] if check["count"] > check["allowed"]}


def findings(verdict, check, counted=True):
    return [each for each in verdict["findings"] if (each["check"], each["counted"]) == (check, counted)]
