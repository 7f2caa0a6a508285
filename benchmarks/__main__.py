"""Run every case, or those named: `python -m benchmarks [CASE ...]`."""

import platform
import sys
from collections.abc import Callable
from functools import partial

import psutil

from benchmarks import (
    account_scale,
    acn_sim,
    ocpp_fleet,
    paced,
    paper_runs,
    serve_load,
    soak,
    stepping,
    studies,
    web_load,
)
from benchmarks.processes import compile_bytecode
from benchmarks.studies import BATTERY, SITE, YEAR

CASES: dict[str, Callable[[], dict[str, float]]] = {
    **{name: partial(studies.alone, name, YEAR) for name in ("workplace", "depot", "city", "office")},
    "week-900": studies.large_week,
    "growth": studies.growth,
    **{f"{name}-site": partial(studies.adding, (name, YEAR), *SITE) for name in ("workplace", "depot")},
    "constant-building": partial(studies.adding, ("workplace", YEAR), "--set=building.kw=0.001"),
    "reaction": partial(studies.adding, ("workplace", YEAR), "--set=car_reaction=2s"),
    "battery": partial(studies.adding, ("office", YEAR), *BATTERY),
    "peak-shaving": partial(studies.adding, ("office", YEAR), *BATTERY, "--set=storage.mode=peak-shaving"),
    "schedulers": studies.schedulers,
    **{
        f"link-{link}": partial(studies.adding, ("workplace",), f"--link={link}")
        for link in ("modbus", "ocpp")
    },
    "uncontrolled-54": partial(acn_sim.compare, "uncontrolled", 54, 28),
    "edf-54": partial(acn_sim.compare, "edf", 54, 28),
    "uncontrolled-900": partial(acn_sim.compare, "uncontrolled", 900, 7),
    "edf-900": partial(acn_sim.compare, "edf", 900, 7),
    **{f"stepping-{ports}": partial(stepping.compare, ports) for ports in (16, 100)},
    **{f"stepping-site-{ports}": partial(stepping.compare, ports, True) for ports in (16, 100)},
    "year": paper_runs.year,
    "scaling": paper_runs.scaling,
    "help": paper_runs.start_up,
    "account": account_scale.measure,
    "serve": serve_load.measure,
    "ocpp-1000": ocpp_fleet.measure,
    "web": web_load.measure,
    "paced-900": partial(paced.follow, 900, 1, 120),
    "paced-10000": partial(paced.follow, 10_000, 10, 150),
    "soak": soak.measure,
}


def main(names: list[str]) -> None:
    """Run the named cases, or all of them, and print their figures."""
    if unknown := set(names) - set(CASES):
        sys.exit(f"There is no case '{unknown.pop()}'. Choose from: {', '.join(CASES)}.")
    compile_bytecode()
    machine = f"{platform.system()} {platform.machine()}, {psutil.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}")
    unmeasured = []
    for name in names or CASES:
        print(f"\n{name}", flush=True)
        try:
            figures = CASES[name]()
        except SystemExit as cause:
            # One case that lacks its peer must not cost the others.
            print(f"  {cause}", flush=True)
            unmeasured.append(name)
            continue
        for figure, value in figures.items():
            shown = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
            print(f"  {figure:<36}{shown:>12}", flush=True)
    if unmeasured:
        sys.exit(f"\nThese cases were not measured: {', '.join(unmeasured)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
