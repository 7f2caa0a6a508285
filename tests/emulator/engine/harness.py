"""Small stations for whole-run tests."""

import csv
import json
import subprocess
import sys
import time
from contextlib import contextmanager

import pandas as pd

START = pd.Timestamp("2026-01-05T00:00:00Z")
# 11.04 kW
WALLBOX = {"volts": 230, "amps": 16, "phases": 3}
TABLES = ("vehicles", "sessions", "periods", "load", "ports", "events", "set_aside", "vehicle_months")


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value)


def scenario_file(folder, name="station", **keys):
    path = folder / f"{name}.toml"
    path.write_text("\n".join(f"{key} = {toml_value(value)}" for key, value in keys.items()))
    return path


def replay_file(folder, stays, ports=None, **keys):
    """A scenario that replays (port, arrival hour, departure hour, kWh, {more columns}), from START."""
    rows = [
        {
            "vehicle": f"car{number}",
            "port": port,
            "arrival": (START + pd.Timedelta(seconds=round(arrival * 3600))).isoformat(),
            "departure": (START + pd.Timedelta(seconds=round(departure * 3600))).isoformat(),
            "energy_kwh": kwh,
            **(more[0] if more else {}),
        }
        for number, (port, arrival, departure, kwh, *more) in enumerate(stays, 1)
    ]
    pd.DataFrame(rows).to_csv(folder / "sessions.csv", index=False)
    keys = {"start": START.isoformat(), "sessions": {"file": "sessions.csv"}, **keys}
    return scenario_file(folder, ports=ports or [WALLBOX], **keys)


def assert_same_tables(first, second):
    for name in TABLES:
        pd.testing.assert_frame_equal(first.table(name), second.table(name), check_exact=True, obj=name)
    assert first.summary == second.summary


def wait_until(condition, what="the condition", seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


@contextmanager
def command(folder, *arguments, **options):
    process = subprocess.Popen(
        [sys.executable, "-m", "chargeloop", *map(str, arguments)],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        **options,
    )
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


@contextmanager
def serving(folder, *arguments):
    """`chargeloop serve` in a process of its own. Yields it and its table of addresses."""
    table = folder / "served" / "addresses.csv"
    with command(folder, "serve", *arguments, "--port", 0, "--out", "served") as process:
        wait_until(lambda: table.exists() or process.poll() is not None, "the table of addresses")
        assert table.exists(), process.communicate()
        yield process, list(csv.DictReader(table.read_text().splitlines()))


def as_endpoint(address, **keys):
    return {
        **WALLBOX,
        "endpoint": address["endpoint"],
        "unit": int(address["unit"]),
        "profile": address["profile"],
        **keys,
    }
