"""Print the table of docs/schedulers.md that sets `optimal` against `llf` and the bound of hindsight.

python -m benchmarks.scheduler_table
"""

import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from benchmarks.markdown import print_head, print_row
from chargeloop import run

BATTERY = {"storage": {"capacity_kwh": 20, "max_kw": 10, "efficiency": 0.81}}


class Outcome(NamedTuple):
    """One run's energy and CO₂, the least CO₂ for that energy, and the processor time of the run."""

    energy_kwh: float
    co2_kg: float
    bound_kg: float
    cpu_s: float


def measure(scenario: str | Path, scheduler: str, keys: dict[str, Any]) -> Outcome:
    """Run a scenario under one scheduler, with these keys set."""
    with TemporaryDirectory() as folder:
        began_s = time.process_time()
        results = run(scenario, out=Path(folder) / "out", set={"control.scheduler": scheduler, **keys})
        cpu_s, summary = time.process_time() - began_s, results.summary
        return Outcome(
            summary["energy_kwh"], summary["co2_kg"], results.hindsight()["hindsight_co2_kg"], cpu_s
        )


def write_commuters(folder: Path) -> Path:
    """The manual's case: 24 stays over two days on 8 kW ports, with the cleanest hours after noon."""

    def times(minutes: Any) -> Any:
        return np.datetime64("2026-01-05T00:00") + minutes.astype("timedelta64[m]")

    rng, hour = np.random.default_rng(5), np.arange(48)
    arrival = rng.integers(6 * 60, 11 * 60, 24) + 1440 * (np.arange(24) % 2)
    departure = arrival + rng.integers(2 * 60, 10 * 60, 24)
    stays = zip(times(arrival), times(departure), rng.uniform(5, 25, 24), strict=True)
    rows = [f"{begins}Z,{ends}Z,{kwh:.2f},P{n}\n" for n, (begins, ends, kwh) in enumerate(stays)]
    (folder / "sessions.csv").write_text("arrival,departure,energy_kwh,port\n" + "".join(rows))
    g_per_kwh = 300 - 150 * np.cos((hour - 13) * np.pi / 12) + np.random.default_rng(3).normal(0, 25, 48)
    rows = [f"{begins}Z,{grams:.0f}\n" for begins, grams in zip(times(60 * hour), g_per_kwh, strict=True)]
    (folder / "carbon.csv").write_text("time,g/kWh\n" + "".join(rows))
    (path := folder / "commuters.toml").write_text(
        'sessions.file = "sessions.csv"\ncarbon.file = "carbon.csv"\ncontrol.interval = "15m"\n'
        "ports = [{ volts = 250, amps = 32, phases = 1 }]\n"
    )
    return path


def compare(name: str, scenario: str | Path, keys: dict[str, Any], seeds: Sequence[int] = ()) -> None:
    """Print a row, of the sums over any seeds. CO₂ is compared per kWh, since the energies may differ."""
    variants = [keys | {"seed": seed} for seed in seeds] or [keys]
    llf, optimal = (
        Outcome(*np.sum([measure(scenario, scheduler, each) for each in variants], axis=0))
        for scheduler in ("llf", "optimal")
    )
    possible_kg = llf.co2_kg - llf.bound_kg
    per_kwh_kg = llf.co2_kg - optimal.co2_kg * llf.energy_kwh / optimal.energy_kwh
    # Energy that is not delivered lowers the run's own bound too, so it does not count as a saving here.
    own_kg = possible_kg - (optimal.co2_kg - optimal.bound_kg)
    print_row(
        name,
        f"{optimal.energy_kwh / llf.energy_kwh:.1%}",
        f"{possible_kg / llf.co2_kg:.1%}",
        *(f"{saved_kg / possible_kg:.1%}" for saved_kg in (own_kg, per_kwh_kg)),
        f"{optimal.cpu_s / len(variants):.1f} s",
    )


def main() -> None:
    """Print the table."""
    print_head("Case", "Energy", "Possible saving", "Achieved", "Achieved per kWh", "Time")
    # optimal was tuned on seeds 1 to 48.
    for label, keys in (("", {}), (", battery", BATTERY), (", no fault", {"faults": []})):
        compare(f"`office`{label}", "office", keys, range(1001, 1061))
    for label, keys in (("", {}), (", battery", BATTERY)):
        compare(f"`office`, 14 days{label}", "office", keys | {"duration": "14d"}, range(1001, 1009))
    for name in ("depot", "workplace"):
        compare(f"`{name}`", name, {})
    compare("`workplace`, 30 days", "workplace", {"duration": "30d"})
    roomy = {"site.limit_kw": 150, "feeders.0.limit_a": 250, "feeders.1.limit_a": 100}
    compare("`workplace`, all limits doubled", "workplace", roomy)
    compare("`depot`, 260 kW", "depot", {"site.limit_kw": 260})
    with TemporaryDirectory() as folder:
        for limit_kw in (48, 24, 18):
            compare(f"24 stays, {limit_kw} kW", write_commuters(Path(folder)), {"site.limit_kw": limit_kw})


if __name__ == "__main__":
    main()
