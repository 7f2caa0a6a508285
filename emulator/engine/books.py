"""Choosing and opening a run's books."""

import numpy as np

from charger_drivers.interface import Traits
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import LoadLog
from emulator.accounting.site_bookkeeper import SiteBookkeeper
from emulator.accounting.site_log import SiteLog
from emulator.accounting.solar_share import Roof
from emulator.setup.plan import Plan


def open_books(plan: Plan, traits: Traits, ledger: Ledger) -> Bookkeeper:
    """A `SiteBookkeeper` where the site has a building or a roof, and otherwise a plain one."""
    timely, solar = plan.timing.stops_for_io, plan.scenario.solar
    log_arguments = (ledger, plan.carbon, plan.price, plan.zone, plan.timing.start_ms)
    ports, vehicles = len(plan.layout), len(plan.vehicle_names)
    source = plan.demand.source if plan.demand else None
    if not plan.premises.has_flows:
        load = LoadLog(*log_arguments, timely=timely)
        return Bookkeeper(
            ledger, load, ports=ports, vehicles=vehicles, zone=plan.zone, priced=load.priced, source=source
        )
    roof = Roof(solar.g_per_kwh, solar.share) if solar else Roof()
    site = SiteLog(
        *log_arguments, roof=roof, timely=timely, has_real_grid_meter="grid" in plan.premises.stand_ins
    )
    slack_kwh = np.where(traits.external | (not timely), np.inf, traits.resolution_kwh)
    return SiteBookkeeper(ledger, site, slack_kwh=slack_kwh, vehicles=vehicles, source=source)
