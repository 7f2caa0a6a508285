"""Small sites with a few cars, for whole runs whose results can be worked out by hand."""

import tempfile
from pathlib import Path

import pandas as pd

from chargeloop import run

START = pd.Timestamp("2026-06-01T00:00:00Z")


def by_hour(default, *spans):
    """24 hourly values: `default`, except in each (first hour, end hour, value)."""
    values = [default] * 24
    for first, end, value in spans:
        values[first:end] = [value] * (end - first)
    return values


def run_site(folder, scheduler, cars, sections, *, port="volts = 250, amps = 32, phases = 1", **keys):
    """Run a day. Each car is (arrival hour, departure hour, kWh), and has a port of its own."""
    folder = Path(tempfile.mkdtemp(dir=folder))
    rows = [
        f"{START + pd.Timedelta(hours=arrival)},{START + pd.Timedelta(hours=departure)},{kwh},P{n}"
        for n, (arrival, departure, kwh) in enumerate(cars)
    ]
    (folder / "cars.csv").write_text("\n".join(["arrival,departure,energy_kwh,port", *rows]))
    (folder / "site.toml").write_text(
        f'start = {START:%Y-%m-%dT%H:%M:%SZ}\nduration = "24h"\nsessions.file = "cars.csv"\n'
        f'ports = [{{ {port} }}]\ncontrol.scheduler = "{scheduler}"\n{sections}'
    )
    return run(folder / "site.toml", out=folder / "out", set=keys, report=False)


def kwh_by_hour(results):
    """The cars' energy in each hour of the day."""
    load = results.table("load")
    return load.groupby(load["start"].dt.hour)["energy_kwh"].sum().tolist()
