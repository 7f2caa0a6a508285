"""The policy table's figures for `need`: `city` in whole runs, and fleets that it was not fitted on."""

import logging
from collections.abc import Mapping
from itertools import count, product
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import chargeloop
from benchmarks import scarce_fleets
from benchmarks.fleet_cases import EMPTIEST_FIRST, SEEDS, drawn_case
from benchmarks.markdown import print_head, print_row
from scenarios.fleet import FleetSpec
from stations.arrays import Floats

HELD_OUT_FLEETS = 24
# In g/kWh from midnight: 150 at midday and 490 in the evening.
SUNNY_DAY = np.interp(
    range(24), [0, 5, 7, 10, 12, 14, 17, 19, 21, 24], [400, 380, 380, 200, 150, 170, 380, 490, 460, 400]
)
_POLICIES = {
    "`need`": "need",
    "`steady`": "steady",
    "`first-come`": "first-come",
    "`random`": "random",
    "Central": EMPTIEST_FIRST,
}


def _city(changes: Mapping[str, object]) -> dict[str, Floats]:
    """The summary's figures of `city` with these changes, seed by seed."""
    summaries: list[dict[str, Any]] = []
    for seed in SEEDS:
        with TemporaryDirectory() as folder:
            summaries.append(chargeloop.run("city", out=folder, seed=seed, set=changes, report=False).summary)
    keys = ("driving_unmet_kwh", "mean_g_per_kwh", "utilisation")
    return {key: np.array([summary[key] for summary in summaries]) for key in keys}


def _unmet(runs: Mapping[str, Floats]) -> str:
    return f"{runs['driving_unmet_kwh'].mean():,.0f} ({runs['driving_unmet_kwh'].max():,.0f})"


def print_city() -> None:
    """Print the unmet driving of `city` under each policy."""
    print_head("Unmet driving (kWh)", *_POLICIES)
    for name, changes in (("`city`", {}), ("With 26 level-2 ports", {"ports.1.count": 26})):
        print_row(name, *(_unmet(_city({**changes, "control.policy": each})) for each in _POLICIES.values()))


def print_held_out() -> None:
    """Print the first drawn fleets in which the central rule leaves no driving unmet and `random` does."""
    print_head(
        "Fleet", "Cars", "Ports", "Period", "Battery (kWh)", "Daily (kWh)", "`random`", "`need`", "Ratio"
    )
    ratios: list[float] = []
    easy_kwh: list[float] = []
    for number in count(1):
        case = drawn_case(number)
        if any(case.unmet_kwh(EMPTIEST_FIRST, seed) for seed in SEEDS):
            continue
        lots_kwh, need_kwh = (
            np.mean([case.unmet_kwh(each, seed) for seed in SEEDS]) for each in ("random", "need")
        )
        if not lots_kwh:
            easy_kwh.append(float(need_kwh))
            continue
        ratios.append(float(need_kwh / lots_kwh))
        fleet = FleetSpec.model_validate({"count": case.cars, **case.fleet})
        print_row(
            str(number),
            f"{case.cars:,}",
            " + ".join(str(case.ports.get(level, 0)) for level in (1, 2)),
            str(case.control["period"]),
            *(f"{low:.0f}–{high:.0f}" for low, high in (fleet.capacity_kwh, fleet.daily_kwh)),
            f"{lots_kwh:,.1f}",
            f"{need_kwh:,.1f}",
            f"{ratios[-1]:.3f}",
        )
        if len(ratios) == HELD_OUT_FLEETS:
            break
    print(
        f"\nAt most a tenth of `random`'s in {sum(each <= 0.1 for each in ratios)} of {len(ratios)} fleets. "
        f"In {len(easy_kwh)} more `random` leaves none, and `need` {sum(easy_kwh):.1f} kWh in all."
    )


def print_scarce() -> None:
    """Print how often `need` leaves at most a tenth of `random`'s where ports are as scarce as can be."""
    unmet_kwh: dict[bool, list[Floats]] = {True: [], False: []}
    for case, at_fewest in filter(None, map(scarce_fleets.scarce_fleet, scarce_fleets.HELD_OUT)):
        runs = [[case.unmet_kwh(each, seed) for each in ("random", "need")] for seed in scarce_fleets.SEEDS]
        unmet_kwh[at_fewest].append(np.mean(runs, axis=0))
    print_head("Ports", "Fleets", "At most a tenth of `random`'s", "None unmet", "Worst ratio")
    for name, at_fewest in (("The fewest", True), ("Up to a quarter more", False)):
        lots_kwh, need_kwh = np.transpose(unmet_kwh[at_fewest])
        ratios = need_kwh / np.maximum(lots_kwh, 1e-9)
        counts = (len(ratios), (ratios <= 0.1).sum(), (need_kwh == 0).sum())
        print_row(name, *map(str, counts), f"{ratios.max():.3f}")


def print_waiting() -> None:
    """Print what `control.wait_for_clean` does for a larger `city` on a sunny grid."""
    larger = {"ports.1.count": 80, "site.limit_kw": 700, "carbon": {"hourly": SUNNY_DAY.round().tolist()}}
    plain, waiting = (_city({**larger, "control.wait_for_clean": waits}) for waits in (False, True))
    print_head("`wait_for_clean`", "CO₂ (g/kWh)", "Less CO₂ per kWh", "Unmet driving (kWh)")
    for name, runs in (("`false`", plain), ("`true`", waiting)):
        saved = 1 - runs["mean_g_per_kwh"] / plain["mean_g_per_kwh"]
        print_row(
            name,
            f"{runs['mean_g_per_kwh'].mean():.0f}",
            f"{saved.mean():.1%} ({saved.min():.1%})",
            _unmet(runs),
        )


def print_filling() -> None:
    """Print what `control.fill_free_ports` does for `city`."""
    print_head("Level-2 ports", "Policy", "`fill_free_ports`", "Port time empty", "Unmet driving (kWh)")
    for ports, policy, fills in product((40, 26), ("need", "steady"), (False, True)):
        runs = _city({"ports.1.count": ports, "control.policy": policy, "control.fill_free_ports": fills})
        empty = f"{1 - runs['utilisation'].mean():.0%}"
        print_row(str(ports), f"`{policy}`", f"`{str(fills).lower()}`", empty, _unmet(runs))


def print_all() -> None:
    """Print the five tables as Markdown."""
    # The warnings about stranded cars would only repeat the tables.
    logging.disable(logging.WARNING)
    for print_table in (print_city, print_held_out, print_scarce, print_waiting, print_filling):
        print_table()
        print()
