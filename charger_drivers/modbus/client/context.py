"""What a driver is told about each port, and what its ports have in common."""

from collections.abc import Callable
from dataclasses import dataclass

from charger_drivers.addresses import Address
from charger_drivers.interface import Notice, Traits
from charger_drivers.profiles import Profile
from stations.arrays import Ints


@dataclass(frozen=True)
class Target:
    address: Address
    profile: Profile
    rating_a: float
    phases: int
    writable: bool
    real: bool
    safe_a: float | None = None  # where `close` leaves a real charger; None leaves its limit alone


@dataclass
class Orders:
    """What a resumed run must know to keep its limits alive, as plain data."""

    limit_a: list[float | None]  # for each station port; None until one is set


@dataclass
class Context:
    traits: Traits
    now_ms: Callable[[], int]
    link_ms: Callable[[], int]
    paced: bool
    rewrite_ms: int  # how soon a limit that was not confirmed is written again
    due_ms: Ints  # when each port next needs a turn, on the link's clock
    orders: Orders
    notices: list[Notice]
