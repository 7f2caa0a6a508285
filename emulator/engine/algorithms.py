"""The policy and the scheduler of one run. They learn as it goes, so they are no part of its plan."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from emulator.allocation.exchange import find_policy
from emulator.allocation.fleet import FleetAllocation
from emulator.allocation.schedulers import Scheduler, make_scheduler
from emulator.engine.scheduler_settings import scheduler_settings
from emulator.setup.plan import Plan, naming_scenario


class Algorithms(NamedTuple):
    """Who gets a port, and how much current."""

    fleet: FleetAllocation | None
    scheduler: Scheduler | None  # None: uncontrolled


def make_algorithms(plan: Plan) -> Algorithms:
    """Load and start them. Raises `InputError` for a plug-in that does not work."""
    scenario, control, fleet = plan.scenario, plan.scenario.control, None
    with naming_scenario(plan.label):
        # An unknown name is refused even where it is unused.
        policy = plan.options.policy or find_policy(control.policy, plan.folder)
        if scenario.fleet and plan.writable.any():
            fleet = FleetAllocation(
                scenario.fleet,
                control,
                Counter(plan.layout.ratings.level[plan.writable].tolist()),
                seed=scenario.seed,
                start_ms=plan.timing.start_ms,
                end_ms=plan.timing.end_ms,
                zone=plan.zone,
                policy=policy,
                port_kw=_mean_port_kw(plan, scenario.fleet.phases),
                carbon=plan.forecasts.carbon,
            )
        if plan.options.scheduler is not None or control.scheduler == "uncontrolled":
            return Algorithms(fleet, plan.options.scheduler)
        return Algorithms(fleet, make_scheduler(control.scheduler, plan.folder, scheduler_settings(plan)))


def _mean_port_kw(plan: Plan, car_phases: int) -> dict[int, float]:
    """For each level, the mean power that its ports give a car with this many phases."""
    ratings = plan.layout.ratings
    port_kw = (ratings.max_kw * np.minimum(car_phases / ratings.phases, 1))[plan.writable]
    levels = ratings.level[plan.writable]
    return {level: float(port_kw[levels == level].mean()) for level in set(levels.tolist())}
