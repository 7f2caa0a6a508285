"""The studies that planners run, as whole processes with their reports, beside release 0.2.0.

The release is taken from the git history. It runs once, while this version runs up to three times beside it.
Times are processor times, and this version's is the median.
"""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.processes import ROOT, chargeloop, compile_bytecode, side_by_side

RELEASE = "057dff2"
RELEASED_SCHEDULERS = ("uncontrolled", "fair", "fcfs", "edf", "llf", "low-carbon")
# Commuters at a large car park, with 2 kW of supply for each port.
CAR_PARK = """
duration = "{days}d"
ports = [{{ count = {ports}, volts = 230, amps = 16, phases = 3 }}]
site = {{ limit_kw = {limit_kw} }}
arrivals = {{ per_day = {ports}, shape = "workplace", stay = ["4h", "10h"] }}
control = {{ scheduler = "llf" }}
"""


@contextmanager
def _car_park(ports: int, days: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "car-park.toml")
        path.write_text(CAR_PARK.format(ports=ports, days=days, limit_kw=2 * ports))
        yield path


def beside_release(*arguments: object) -> dict[str, float]:
    """Give `run` these arguments in both versions."""
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        compile_bytecode(Path(release))
        run = partial(chargeloop, "run", *arguments)
        theirs, runs = side_by_side(partial(run, source=Path(release)), run)
    our_s = median(each.cpu_s for each in runs)
    then, now = json.loads(theirs.output), json.loads(runs[0].output)
    return {
        "chargeloop_s": our_s,
        "release_s": theirs.cpu_s,
        "times_faster": theirs.cpu_s / our_s,
        **{f"{key}_difference": abs(now[key] / then[key] - 1) for key in ("energy_kwh", "co2_kg")},
        "sessions": now["sessions"],
        "chargeloop_mb": runs[0].peak_mb,
    }


def year(name: str, *settings: str) -> dict[str, float]:
    """A year of a bundled scenario."""
    return beside_release(name, *(f"--set={each}" for each in ("duration=365d", *settings)))


def large_week() -> dict[str, float]:
    """A week of 900 ports, whose cars arrive at any second."""
    with _car_park(900, 7) as path:
        return beside_release(path)


def schedulers() -> dict[str, float]:
    """Eight weeks of `depot`, cut down to eight vans and 30 kW, under each scheduler of the release."""
    keys = (
        "duration=56d",
        "ports.0.count=8",
        "arrivals.per_day=6",
        "arrivals.vehicles=8",
        "site.limit_kw=30",
    )
    small = [f"--set={key}" for key in keys]
    return {
        f"{name}_times_faster": beside_release("depot", *small, f"--set=control.scheduler={name}")[
            "times_faster"
        ]
        for name in RELEASED_SCHEDULERS
    }


def growth() -> dict[str, float]:
    """Ten times the days of three scenarios, and ten times the ports and cars of a day at the car park."""
    figures: dict[str, float] = {}
    for name in ("workplace", "depot", "city"):
        days = [partial(chargeloop, "run", name, f"--set=duration={count}d") for count in (360, 36)]
        longer, usual = side_by_side(*days)
        figures |= {
            f"{name}_ten_times_the_days_ratio": longer.cpu_s / median(each.cpu_s for each in usual),
            f"{name}_36_days_mb": usual[0].peak_mb,
            f"{name}_360_days_mb": longer.peak_mb,
        }
    with _car_park(9000, 1) as large_path, _car_park(900, 1) as path:
        larger, smaller = side_by_side(
            partial(chargeloop, "run", large_path), partial(chargeloop, "run", path)
        )
    return figures | {
        "ten_times_the_station_ratio": larger.cpu_s / median(each.cpu_s for each in smaller),
        "9000_ports_s": larger.cpu_s,
        "9000_ports_mb": larger.peak_mb,
    }


def site(name: str) -> dict[str, float]:
    """Half a year of a bundled scenario with a building and a roof."""
    building_kw = [8] * 6 + [10, 15, 20] + [25] * 7 + [20, 15, 10] + [8] * 5
    solar_kw = [0] * 6 + [2, 6, 12, 20, 28, 33, 35, 33, 28, 20, 12, 6, 2] + [0] * 5
    return year(name, "duration=182d", f"building.hourly={building_kw}", f"solar.hourly={solar_kw}")


def constant_building() -> dict[str, float]:
    """Half a year of `workplace` with a building of 1 W, beside the same without it."""
    plain = partial(chargeloop, "run", "workplace", "--set=duration=182d")
    whole, runs = side_by_side(partial(plain, "--set=building.kw=0.001"), plain)
    return {"times_as_long": whole.cpu_s / median(each.cpu_s for each in runs)}
