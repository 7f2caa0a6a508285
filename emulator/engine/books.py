"""A run's books and its judge of meters, made from its plan."""

import numpy as np

from charger_drivers.interface import Traits
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.events import EventLog
from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import LoadLog, SiteTerms
from emulator.accounting.meter_guard import MeterGuard
from emulator.accounting.meter_judge import MeterJudge
from emulator.accounting.row_grid import RowGrid
from emulator.accounting.solar_share import Roof
from emulator.setup.plan import Plan

# A real charger's counter may be refreshed this much later than its power.
REAL_METER_LAG_MS = 60_000


def open_books(plan: Plan, traits: Traits, ledger: Ledger) -> Bookkeeper:
    """Books with nothing in them."""
    timing, premises, solar = plan.timing, plan.premises, plan.scenario.solar
    roof = Roof(solar.g_per_kwh, solar.share) if solar else Roof()
    site = SiteTerms(
        has_flows=premises.has_flows,
        # A real building's meter can show generation too.
        roof=roof if premises.has_roof or premises.stand_ins or premises.storage else None,
        storage=premises.storage,
        has_real_grid_meter="grid" in premises.stand_ins,
        has_real_roof_meter="solar" in premises.stand_ins,
        timely=timing.stops_for_io and plan.options.link == "direct",
    )
    grid = RowGrid(plan.carbon, plan.price, plan.zone, timing.row_ms, timing.row_origin_ms)
    return Bookkeeper(
        ledger,
        LoadLog(ledger, grid, site, timing.start_ms),
        rating_kw=plan.layout.ratings.max_kw,
        slack_kwh=np.where(traits.external | (not timing.stops_for_io), np.inf, traits.resolution_kwh),
        vehicles=len(plan.vehicle_names),
        records_power=bool(plan.scenario.record_power),
        source=plan.demand.source if plan.demand else None,
    )


def meter_guard(plan: Plan, traits: Traits, books: Bookkeeper, events: EventLog) -> MeterGuard:
    """What books the polled ports' readings, with the judge of all ports' meters."""
    real, speed = plan.layout.real, plan.timing.speed or 1.0
    # An outside controller may pause a car between two polls, so under `serve` the power bounds nothing.
    emulated_agreement = 0.0 if plan.options.serving else 0.98
    # A real meter counts in wall time, however fast or slow the run's clock goes.
    rating_kw = plan.layout.ratings.max_kw * np.where(real, max(1 / speed, 1), 1)
    judge = MeterJudge(rating_kw, np.where(real, 0.8 * min(1 / speed, 1), emulated_agreement), traits)
    judge.allow_lag(traits.external * REAL_METER_LAG_MS)
    return MeterGuard(judge, books, events)
