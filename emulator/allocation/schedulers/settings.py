"""What the bundled schedulers are told of a run before it starts."""

from typing import NamedTuple

from emulator.allocation.schedulers.stays import Stays
from emulator.allocation.schedulers.storage_plan import StorageTerms
from scenarios.scheduling import SchedulingSpec
from scenarios.series import StepSeries
from stations.arrays import NEVER_MS


class SchedulerSettings(NamedTuple):
    """The scenario's keys for schedulers, and the rules by which the run's CO₂ and costs are counted."""

    keys: SchedulingSpec
    end_ms: int = NEVER_MS
    start_ms: int = 0
    cars_react_late: bool = False  # some are real, or the scenario gives them a reaction time
    site_is_erratic: bool = False  # it has steps of load, clouds or a real meter, which no forecast shows
    solar_g_per_kwh: float = 0.0
    pro_rata: bool = True  # how the roof is shared; else the building is served first
    # What a kW of the month's peak costs this run, with a step for each month; None without such a charge.
    demand_charge: StepSeries | None = None
    export_per_kwh: float = 0.0
    storage: StorageTerms | None = None  # an emulated battery, which `optimal` plans
    earlier_stays: Stays | None = None  # of the week before the run, where the scenario tells what is usual
