"""All that a control unit knows of chargers. Ports are indices into the station, many at a time."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from charger_drivers.event_kinds import EventKind
from stations.arrays import Bools, Floats, Ints

# No charger's own electronics draw as much as these.
CHARGING_A = 2.0
CHARGING_W = 400.0
# A line with less carries only noise or the car's electronics.
IN_USE_A = 1.0
# No supply has a voltage outside these.
LEAST_VOLTS, MOST_VOLTS = 85, 480


class Reply(IntEnum):
    """How a port met a reading."""

    ANSWERED = 0
    PENDING = 1  # its connection is slow and was not waited for; a later read has the answer
    FAILED = 2


class Readings(NamedTuple):
    """One entry per port asked. Only those that are ANSWERED mean anything; NaN is "not available"."""

    reply: Ints
    time_ms: Ints  # when the meter was read; the state and the limit may be newer
    state: Ints  # a Pilot
    limit_a: Floats  # the limit in force, 0 when paused
    current_a: Floats  # on the most loaded phase
    phases: Ints  # how many carry current; 0 if none does or it cannot be told
    power_w: Floats
    energy_kwh: Floats  # the lifetime counter, or the per-charge one where there is no other
    line_a: Floats | None = None  # a row for each port, with the currents of its own L1, L2 and L3
    switched_phases: Ints | None = None  # 1 or 3 as the charger says that it is switched; 0 if it does not

    def where(self, chosen: Bools | Ints) -> "Readings":
        """The readings that this mask or these indices select."""
        return Readings._make(column if column is None else column[chosen] for column in self)

    def completed(self) -> "Readings":
        """The same, with "not available" in the columns that the driver left out."""
        count = len(self.reply)
        return self._replace(
            line_a=np.full((count, 3), np.nan) if self.line_a is None else self.line_a,
            switched_phases=np.zeros(count, np.int64)
            if self.switched_phases is None
            else self.switched_phases,
        )

    def best_line_a(self, volts: Floats) -> Floats:
        """`line_a` where it was measured, else from `current_a`, else from the power. NaN if from none."""
        # Phases that cannot be told are the fewest that could carry the power.
        each_a = np.where(np.isnan(self.current_a), self.limit_a, self.current_a)
        fewest = np.ceil(
            np.nan_to_num(self.power_w) / (1.15 * volts * np.fmax(np.nan_to_num(each_a, nan=32), 1))
        )
        phases = np.where(self.phases > 0, self.phases, np.clip(fewest, 1, 3))
        each_a = np.where(np.isnan(self.current_a), self.power_w / (volts * phases), self.current_a)
        line_a = each_a[:, None] * (np.arange(3) < phases[:, None])
        if self.line_a is not None:
            line_a = np.where(np.isnan(self.line_a), line_a, self.line_a)
        best_a: Floats = np.maximum(line_a, 0)
        return best_a


class MeterRows(NamedTuple):
    """Every port at some instants, with a row for each instant."""

    times_ms: list[int]
    power_kw: Floats
    energy_kwh: Floats
    phases: Ints  # that each port's car uses


class ExactMeters(Protocol):
    """What a driver may offer while its ports obey at once, and their cars charge as declared."""

    def are_exact_since(self, since_ms: int) -> bool:
        """Whether that is so now, and has been since this instant."""

    def read_now(self) -> MeterRows:
        """One row."""

    def read_past(self, times_ms: list[int]) -> MeterRows:
        """As from a meter's load profile. The times are in order, and no port has changed since the first."""

    def read_power_kw(self) -> Floats:
        """The present power alone."""


# A field of `Traits` that is not given has its usual value at every port.
_NOT_GIVEN: Any = None
_USUAL = {
    "has_meter": True,
    "meter_in_doubt": False,
    "reading_age_ms": 0,
    "reports_transactions": False,
    "switches_phases": True,
    "phase_switch_gap_ms": 0,
}


@dataclass(frozen=True)
class Traits:
    """All that differs between ports, makes and protocols. A driver updates the arrays as it learns more."""

    step_a: Floats  # limits are multiples of this
    resolution_kwh: Floats
    has_lifetime_meter: Bools
    fallback_a: Floats  # what it may draw after its watchdog expires or it reboots
    writable: Bools  # False: it is only watched
    external: Bools  # a real charger: it has a limit of its own, and cars come and go unannounced
    has_meter: Bools = _NOT_GIVEN  # False: its currents, power and energy mean nothing
    meter_in_doubt: Bools = _NOT_GIVEN  # just now, a car may be charging past a constant counter
    reading_age_ms: Ints = _NOT_GIVEN  # the longest time between two measurements, if it sends them unasked
    reports_transactions: Bools = _NOT_GIVEN  # its sessions and their energy come from its own record
    switches_phases: Bools = _NOT_GIVEN
    phase_switch_gap_ms: Ints = _NOT_GIVEN  # the least time between two switches

    def __post_init__(self) -> None:
        for name, value in _USUAL.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(len(self.step_a), value))


class SafeCurrent(NamedTuple):
    """The most that a real port may offer once nobody controls it. It is inf where no limit applies."""

    amps: float
    stated: bool = False  # the user has asked for this very current
    under_limit: bool = False  # a limit of the site or of a feeder applies to the port

    def to_leave_a(self, found_a: float) -> float:
        """The limit to hand a charger back with, given the one that it was found with."""
        return self.amps if self.stated else min(found_a, self.amps)


class Notice(NamedTuple):
    """Something that a driver or an emulated charger wants in the run's events."""

    port: int | None  # None: it concerns no port
    kind: EventKind
    detail: str


class ChargerDriver(Protocol):
    """A charger that fails is reported in the result. No method raises for it."""

    async def start(self) -> None:
        """Connect. Raises `InputError` for a charger that cannot be driven safely."""

    async def close(self) -> dict[int, str]:
        """Hand real chargers back, and disconnect. Says for each port what could not be restored, if any."""

    def parts(self) -> dict[str, object]:
        """The objects whose `saved_state` a checkpoint holds, by fixed names."""

    def last_error(self, port: int) -> str:
        """Why the port did not answer, or nothing if that is not known."""

    async def read(self, ports: Ints) -> Readings:
        """`ports` are in ascending order."""

    async def set_limits(self, ports: Ints, limit_a: Floats) -> Bools:
        """Set and keep alive each limit, where 0 pauses. True where the charger confirmed it."""

    async def set_phases(self, ports: Ints, phases: int) -> Bools:
        """True where the charger accepted the switch, which does not prove that it switched."""

    async def set_available(self, ports: Ints, available: bool) -> Bools:
        """Interrupt the pilot or restore it. False where the charger cannot."""

    def take_notices(self) -> list[Notice]:
        """What has happened since the last call."""
