"""The studies that planners run, as whole processes with their reports, and what each feature adds to them.

A run with a feature is made once, while the run without it is made up to three times beside it. Times are
processor times, and the latter's is the median.
"""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.processes import chargeloop, side_by_side

YEAR = "--set=duration=365d"
SITE = (
    f"--set=building.hourly={[8] * 6 + [10, 15, 20] + [25] * 7 + [20, 15, 10] + [8] * 5}",
    f"--set=solar.hourly={[0] * 6 + [2, 6, 12, 20, 28, 33, 35, 33, 28, 20, 12, 6, 2] + [0] * 5}",
)
BATTERY = ("--set=storage.capacity_kwh=40", "--set=storage.max_kw=20")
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


def alone(*arguments: object) -> dict[str, float]:
    """The median of three runs with these arguments."""
    usage = chargeloop("run", *arguments, repeats=3)
    return {"seconds": usage.cpu_s, "mb": usage.peak_mb, "sessions": json.loads(usage.output)["sessions"]}


def adding(plain: tuple[str, ...], *feature: str) -> dict[str, float]:
    """A run with further arguments, beside the plain one."""
    run = partial(chargeloop, "run", *plain)
    whole, runs = side_by_side(partial(run, *feature), run)
    plain_s = median(each.cpu_s for each in runs)
    return {"seconds": whole.cpu_s, "mb": whole.peak_mb, "times_as_long": whole.cpu_s / plain_s}


def large_week() -> dict[str, float]:
    """A week of 900 ports, whose cars arrive at any second."""
    with _car_park(900, 7) as path:
        return alone(path)


def schedulers() -> dict[str, float]:
    """Four weeks of `office` under each scheduler, beside `fair`."""
    plain = ("office", "--set=duration=28d", "--set=control.scheduler=fair")
    return {
        f"{name}_times_as_long": adding(plain, f"--set=control.scheduler={name}")["times_as_long"]
        for name in ("uncontrolled", "fcfs", "edf", "llf", "low-carbon", "solar", "optimal")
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
