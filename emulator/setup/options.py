"""How a scenario is to be run, as opposed to what happens in it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from charger_drivers.addresses import Framing, Parity
from emulator.allocation.schedulers import Scheduler
from scenarios.errors import InputError

FASTEST = 1e7


@dataclass(frozen=True)
class Serving:
    """Chargers only, for an outside controller."""

    host: str = "127.0.0.1"
    first_port: int = 0  # 0: free ports from the system
    share: bool = False
    framing: Framing = "tcp"
    by_hand: bool = False  # time moves only when someone skips the clock
    parked_cars: bool = True  # a car on each port, where the scenario brings none
    serial: str | None = None  # a device or "pty", in place of TCP ports
    baud: int | None = None  # None: the profile's, like the parity
    parity: Parity | None = None
    ocpp_url: str | None = None  # the ports are charge points that connect there
    keep_meters: Path | None = None  # the file that holds the counters from one process to the next


@dataclass(frozen=True)
class Options:
    """The flags of `run` and `serve`."""

    link: Literal["direct", "modbus", "ocpp"] = "direct"
    speed: float | None = None  # None: virtual time, or real time if there are real chargers
    allow_writes: bool = False
    resume: bool = False
    overwrite: bool = False
    watch_traffic: bool = False
    serving: Serving | None = None
    # From Python: objects that act in place of those that the scenario names.
    policy: Any = None  # a `Policy`, whose module the control side may not import
    scheduler: Scheduler | None = None
    stepped: bool = False  # its caller moves the run on, with no event loop

    def __post_init__(self) -> None:
        if self.speed is not None and not 0 < self.speed <= FASTEST:
            raise InputError(f"--speed {self.speed:g}: it must be above 0 and at most {FASTEST:,.0f}.")

    @property
    def emulates_ocpp(self) -> bool:
        """Whether the emulated ports are OCPP charge points."""
        return self.link == "ocpp" or bool(self.serving and self.serving.ocpp_url is not None)
