"""What the processes that set limits have in common."""

from typing import NamedTuple

from charger_drivers.interface import ChargerDriver, Traits
from emulator.accounting.events import EventLog
from emulator.allocation.schedulers import Scheduler
from emulator.control.headroom import Headroom
from emulator.control.metering import Metering
from emulator.control.port_status import PortStatus
from emulator.control.sessions import Sessions
from emulator.core.clock import Clock
from emulator.setup.timing import Timing
from scenarios.series import StepSeries
from stations.ratings import Ratings
from stations.site import Site


class LoadSharing(NamedTuple):
    """How the supply is shared."""

    scheduler: Scheduler | None  # None: every port offers its rating
    site: Site
    interval_ms: int
    carbon: StepSeries
    price: StepSeries | None
    headroom: Headroom
    by_grant: bool  # whether a port offers nothing until a car has been granted it

    @property
    def switches_phases(self) -> bool:
        """Whether the scheduler may ask for ports to be switched."""
        return hasattr(self.scheduler, "wanted_phases")

    @property
    def follows_surplus(self) -> bool:
        """Whether the scheduler is run at each change of the surplus."""
        return bool(getattr(self.scheduler, "follows_surplus", False))


class ControlContext(NamedTuple):
    """The way to the ports, and what is known of them."""

    clock: Clock
    timing: Timing
    driver: ChargerDriver
    traits: Traits
    ratings: Ratings
    metering: Metering
    status: PortStatus
    sessions: Sessions
    events: EventLog
