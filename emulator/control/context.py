"""What the processes that set limits have in common."""

from typing import NamedTuple

from charger_drivers.interface import ChargerDriver, Traits
from emulator.accounting.events import EventLog
from emulator.control.metering import Metering
from emulator.control.port_status import PortStatus
from emulator.control.sessions import Sessions
from emulator.engine.clock import Clock
from emulator.setup.timing import Timing
from stations.ratings import Ratings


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
