"""Print the figures behind docs/policies.md: each policy and case for 30 days, over five seeds.

python -m benchmarks.policy_table [--quick] [--need]

--quick leaves out the 120,000 cars, which take most of the time. --need prints only the tables of `need`.
A figure is the mean over the seeds, with the worst in parentheses, but the longest wait is the worst alone.
After a fifth leave, "Filled" is the part of all port-periods that were granted on each day.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from benchmarks import need_tables
from benchmarks.fleet_cases import SEEDS, Case
from benchmarks.markdown import print_head, print_row
from emulator.allocation.optimum import find_optimum
from scenarios.fleet import POLICIES, paper_classes
from stations.arrays import Floats

ROUTINES = [
    {"arrive": "18:00", "leave": "08:00", "spread": "2h", "weight": 5},
    {"arrive": "08:00", "leave": "17:00", "spread": "1h", "weight": 3},
    {"arrive": "00:00", "leave": "24:00", "weight": 2},
]
REAL_CARS = {"battery": "two-stage", "presence": ROUTINES, "early_unplug": 0.1}
CHANGE_DAY = 15


def scaled_costs(level_1: float, level_2: float) -> dict[str, object]:
    """Return the fleet keys for the paper's classes, with each level's costs multiplied by its factor."""
    classes: list[dict[str, Any]] = [cost_class.model_dump() for cost_class in paper_classes()]
    for cost_class in classes:
        for key, scale in (("cost_l1", level_1), ("cost_l2", level_2)):
            for term in cost_class[key]:
                term["coefficient"] *= scale
    return {"classes": classes}


CASES = {
    "The paper's station": Case(),
    "24 cars, 8 + 10 ports": Case(24, {1: 8, 2: 10}),
    "120,000 cars, 40,000 + 50,000 ports": Case(120_000, {1: 40_000, 2: 50_000}),
    "Costs × 1,000,000": Case(fleet=scaled_costs(1e6, 1e6)),
    "Costs ÷ 1,000": Case(fleet=scaled_costs(1e-3, 1e-3)),
    "Level 1 costs × 30, level 2 ÷ 10": Case(fleet=scaled_costs(30, 0.1)),
    "A fifth leave on day 15": Case(fleet={"changes": [{"at": f"{CHANGE_DAY}d", "leave": 0.2}]}),
    "A fifth join on day 15": Case(fleet={"changes": [{"at": f"{CHANGE_DAY}d", "join": 0.2}]}),
    "Real cars, 60 + 60 ports": Case(ports={1: 60, 2: 60}, fleet=REAL_CARS),
    "Real cars, 100 + 120 ports": Case(ports={1: 100, 2: 120}, fleet=REAL_CARS),
    "960 cars": Case(960),
    "800 cars, fewer than the ports": Case(800),
    "The paper's station, 365 days": Case(days=365),
}


class Figures(NamedTuple):
    """The measures of one run, as docs/policies.md defines them."""

    error: float
    granted: float  # on the emptier level, of the port-periods that ready cars could have taken
    denied: float  # of the periods in which a car asked
    longest_wait_h: float
    fairness: float
    granted_by_day: Floats  # on each day's emptier level, of all port-periods


def measure(case: Case, policy: str, seed: int) -> Figures:
    """Run a case to its end under one policy and seed."""
    allocation = case.start(policy, seed)
    grants = np.array([outcome.grants for outcome in case.play(allocation)])
    facts, tally, ports = allocation.facts(), allocation.tally, np.array(list(case.ports.values()))
    error = facts["share_error"]
    if policy == "paper":
        # Its own summary compares with the paper's optimum, which lets a car hold two ports.
        best = find_optimum(allocation.population.costs, ports.astype(np.float64), one_inlet=True).shares
        error = np.abs(tally.per_period(tally.granted) - best).mean()
    return Figures(
        error,
        (grants.sum(axis=0) / tally.port_periods).min(),
        tally.denied.sum() / (tally.denied.sum() + grants.sum()),
        facts["longest_wait_h"],
        facts["fairness"],
        (grants.reshape(case.days, -1, len(ports)).mean(axis=1) / ports).min(axis=1),
    )


def _over_seeds(case: Case, policy: str) -> dict[str, Floats]:
    runs = [measure(case, policy, seed) for seed in SEEDS]
    return {name: np.array([getattr(run, name) for run in runs]) for name in Figures._fields}


def _cells(runs: dict[str, Floats]) -> list[str]:
    return [
        f"{runs['error'].mean():.4f} ({runs['error'].max():.4f})",
        f"{runs['granted'].mean():.1%} ({runs['granted'].min():.1%})",
        f"{runs['denied'].mean():.0%}",
        f"{runs['longest_wait_h'].max():.0f} h",
        f"{runs['fairness'].mean():.3f}",
    ]


def print_share_tables() -> None:
    """Print the tables of shares, waits and fairness as Markdown."""
    columns = ("Distance", "Filled", "Cars denied", "Longest wait", "Fairness")
    print_head("Policy", *columns)
    # The paper's cars have no batteries for `need` to go by.
    for policy in (each for each in POLICIES if each != "need"):
        print_row(f"`{policy}`", *_cells(_over_seeds(Case(), policy)))
    print()
    print_head("Case", *columns, "Distance of `optimum`")
    for name, case in CASES.items():
        if case.cars < 100_000 or "--quick" not in sys.argv:
            central_error = _over_seeds(case, "optimum")["error"].mean()
            print_row(name, *_cells(_over_seeds(case, "steady")), f"{central_error:.4f}")
    print()
    after = _over_seeds(CASES["A fifth leave on day 15"], "steady")["granted_by_day"][:, CHANGE_DAY:]
    spans = {"Day 1": after[:, 0], "Day 2": after[:, 1], "Day 3": after[:, 2], "Days 4 to 15": after[:, 3:]}
    print_head("After a fifth leave", *spans)
    print_row("Filled", *(f"{span.mean():.1%} ({span.min():.1%})" for span in spans.values()))


if __name__ == "__main__":
    need_tables.print_all()
    if "--need" not in sys.argv:
        print_share_tables()
