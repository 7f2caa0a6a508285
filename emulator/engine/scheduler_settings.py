"""What the bundled schedulers are told of a run's plan."""

import numpy as np

from emulator.accounting.calendar import month_start_ms, next_month_ms
from emulator.allocation.schedulers.settings import Settings
from emulator.setup.plan import Plan
from scenarios.series import StepSeries


def scheduler_settings(plan: Plan) -> Settings:
    """The scenario's keys for schedulers, and how it counts CO₂ and costs."""
    scenario, building, roof = plan.scenario, plan.scenario.building, plan.scenario.solar
    return Settings(
        keys=scenario.control,
        end_ms=plan.timing.end_ms,
        cars_react_late=bool(plan.timing.car_reaction_ms or plan.layout.real.any()),
        site_is_erratic=bool(
            (building and building.steps) or (roof and roof.clouds) or plan.premises.stand_ins
        ),
        solar_g_per_kwh=roof.g_per_kwh if roof else 0.0,
        pro_rata=roof is None or roof.share == "pro-rata",
        demand_charge=_demand_charge(plan),
    )


def _demand_charge(plan: Plan) -> StepSeries | None:
    """A run pays each month's charge for the part of the month that it covers."""
    if not (plan.scenario.price and (per_kw := plan.scenario.price.demand_charge_per_kw)):
        return None
    start_ms, end_ms, starts_ms, shares = plan.timing.start_ms, plan.timing.end_ms, [], []
    while start_ms < end_ms:
        next_ms = next_month_ms(start_ms, plan.zone)
        starts_ms.append(start_ms)
        shares.append((min(next_ms, end_ms) - start_ms) / (next_ms - month_start_ms(start_ms, plan.zone)))
        start_ms = next_ms
    return StepSeries(np.array(starts_ms), np.array(shares) * per_kw)
