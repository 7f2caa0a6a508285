"""The ports' ratings, the limits and the prices of a run, kept in its ledger for the bound of hindsight."""

from dataclasses import asdict
from typing import Any

import numpy as np

from emulator.engine.scheduler_settings import demand_charge, storage_terms
from emulator.setup.plan import Plan
from scenarios.series import StepSeries


def describe_supply(plan: Plan) -> dict[str, Any]:
    """The ledger's meta key `supply`."""
    site, ratings, premises = plan.layout.site, plan.layout.ratings, plan.premises
    building, solar = (
        premises.phase_load(source.shares if source else np.full(3, 1 / 3))
        for source in (premises.building, premises.solar)
    )
    terms = storage_terms(plan)
    return {
        "ratings": {
            key: getattr(ratings, key).tolist() for key in ("volts", "amps", "phases", "first_phase")
        },
        "feeders": [[each.name, each.limit_a, each.ports.tolist()] for each in site.feeders],
        "limit_kw": _steps(premises.limit_kw),
        # What one kW of each puts on each limit.
        "building_load": site.base_load(building, 0 * solar).tolist(),
        "solar_load": site.base_load(0 * building, solar).tolist(),
        "peak_base_load": np.nan_to_num(premises.peak_base_load(site)).tolist(),
        "storage": terms and {"rating": asdict(terms.storage), "load": terms.load.tolist()},
        "price": _steps(plan.price.series if plan.price else None),
        "demand_charge": _steps(demand_charge(plan)),
    }


def _steps(series: StepSeries | None) -> list[list[Any]] | None:
    # JSON has no infinity, which is a limit that is not in force.
    return [series.starts_ms.tolist(), np.minimum(series.values, 1e12).tolist()] if series else None
