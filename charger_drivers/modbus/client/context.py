"""What a driver is told about each port, and what its ports have in common."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from charger_drivers.addresses import Address
from charger_drivers.interface import Notice, SafeCurrent, Traits
from charger_drivers.profiles import Profile
from stations.arrays import Ints

NO_LIMIT = SafeCurrent(math.inf)


@dataclass(frozen=True)
class Target:
    """A port to drive: where it is, its make and wiring, and whether it may be written to."""

    address: Address
    profile: Profile
    rating_a: float
    phases: int
    writable: bool
    real: bool
    safe: SafeCurrent = NO_LIMIT


@dataclass
class OrderedLimits:
    """The limits that a resumed run must go on refreshing, and the settings that it must restore."""

    saved_state = "limit_a found"

    limit_a: list[float | None]  # for each station port; None until one is set
    found: dict[str, dict[str, str]] = field(default_factory=dict)  # by the address of a real charger


@dataclass
class DriverContext:
    """The clocks, settings and results that a driver shares with its ports."""

    traits: Traits
    now_ms: Callable[[], int]
    link_ms: Callable[[], int]
    paced: bool
    rewrite_ms: int  # how soon a limit that was not confirmed is written again
    due_ms: Ints  # when each port next needs a turn, on the link's clock
    orders: OrderedLimits
    notices: list[Notice]  # It must be changed in place.
