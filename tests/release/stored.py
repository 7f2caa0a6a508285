"""The fixtures that release 0.1.0 made, and copies of them that a test may change."""

import hashlib
import io
import json
import re
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple
from zipfile import ZipFile

import numpy as np

FIXTURES = Path(__file__).parent / "fixtures"

# The command that made each ledger, in a folder that holds fixtures/inputs.
FINISHED = {
    "fleet": "run fleet.toml",
    "replay": "run replay.toml",
    "account": "account sessions.csv --timezone Europe/Oslo --carbon carbon.csv --price 0.25 --currency EUR",
    "served": "serve served.toml --port 0 --speed 20000",
}
KILLED = {"killed-run": "run killed-run.toml", "killed-logger": "run killed-logger.toml"}
# The manual's plug-ins, each on a station where it makes a difference.
PLUG_INS = {
    "bids": "run fleet.toml --set control.policy=bids:Bids",
    "top_up": "run replay.toml --set control.scheduler=top_up:FirstTenKwh",
}


class KilledRun(NamedTuple):
    """What `run(scenario, out=folder, resume=True)` continues."""

    scenario: Path
    folder: Path


def recorded(name):
    """What the release gave: a ledger's `summary` and `tables`, or a part of its surface.

    A table is the lines of its CSV export. "unbroken-run" is "killed-run" left to finish.
    """
    return json.loads((FIXTURES / f"{name}.json").read_text(encoding="utf-8"))


def copy_inputs(folder):
    """Put the scenarios, the files that they name and the manual's plug-ins into a folder."""
    for source in ("inputs", "plug-ins"):
        shutil.copytree(FIXTURES / source, folder, dirs_exist_ok=True)


def copy_ledger(name, parent):
    """An output folder under `parent` with the ledger as it was left, write-ahead log included."""
    with ZipFile(FIXTURES / f"{name}.zip") as archive:
        archive.extractall(parent / name)
    return parent / name


def killed_run(parent):
    """A virtual run of a fleet, killed part of the way through. Compare with `recorded("unbroken-run")`."""
    copy_inputs(parent)
    return KilledRun(parent / "killed-run.toml", copy_ledger("killed-run", parent))


def killed_logger(parent, endpoints, down_s=60):
    """A logger of two real chargers, as if they were at `endpoints` and it had been killed `down_s` ago.

    It has no duration, wrote to no charger, and has a session open on each port. To stand in for the
    chargers, serve chargers.toml with parked cars, and with each `meter_kwh` at or above the last one in the
    table `readings`. Only the endpoints, their digest and the checkpoint's wall time differ from the fixture.
    """
    copy_inputs(parent)
    scenario, folder = parent / "killed-logger.toml", copy_ledger("killed-logger", parent)
    set_endpoints(scenario, endpoints)
    with closing(sqlite3.connect(folder / "run.sqlite")) as ledger, ledger:
        meta = {key: json.loads(value) for key, value in ledger.execute("SELECT * FROM meta")}
        ports = meta["scenario"]["ports"]
        for index, (port, endpoint) in enumerate(zip(ports, endpoints, strict=True)):
            port["endpoint"] = endpoint
            ledger.execute("UPDATE port_rows SET endpoint = ? WHERE id = ?", (endpoint, index))
        meta["identity"]["ports"] = hashlib.sha256(json.dumps(ports).encode()).hexdigest()
        for key in ("scenario", "identity"):
            ledger.execute("UPDATE meta SET value = ? WHERE key = ?", (json.dumps(meta[key]), key))
        _date_checkpoint(ledger, wall_ms=round((time.time() - down_s) * 1000))
    return KilledRun(scenario, folder)


def set_endpoints(scenario, endpoints):
    """Give the real ports of a scenario file these endpoints, in order."""
    remaining = iter(endpoints)
    text = re.sub(r"127\.0\.0\.1:\d+", lambda _: next(remaining), scenario.read_text(encoding="utf-8"))
    scenario.write_text(text, encoding="utf-8")


def _date_checkpoint(ledger, wall_ms):
    # A resumed logger books the time that it was down, which would otherwise grow with the fixture's age.
    [state] = ledger.execute("SELECT state FROM checkpoint").fetchone()
    arrays = dict(np.load(io.BytesIO(state)))
    index = json.loads(arrays["index"].tobytes()) | {"wall_ms": wall_ms}
    blob = io.BytesIO()
    np.savez(blob, **arrays | {"index": np.frombuffer(json.dumps(index).encode(), dtype=np.uint8)})
    ledger.execute("UPDATE checkpoint SET state = ?", (blob.getvalue(),))
