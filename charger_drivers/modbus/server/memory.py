"""What the firmware of emulated chargers remembers."""

from typing import NamedTuple

import numpy as np

from charger_drivers.registers.schema import Raw
from stations.arrays import NEVER_MS


class LimitSettings(NamedTuple):
    """A port's entries in those arrays of `FirmwareMemory` that decide its limit."""

    held_a: float
    rating_a: float
    watchdog_s: float
    fallback_a: float
    enabled: bool
    paused: bool
    tripped: bool
    unlimited: bool

    @classmethod
    def unpack(cls, packed: bytes) -> "LimitSettings":
        """The settings in an item of `FirmwareMemory.packed_settings`."""
        return cls._make(np.frombuffer(packed, _RECORD).item())


_RECORD = np.dtype(list(LimitSettings.__annotations__.items()), align=True)


def is_overridden(held_a: float, rating_a: float, enabled: bool, paused: bool, tripped: bool) -> bool:
    """Whether a pause, an expired watchdog or a lower rating decides the limit in place of the setpoint."""
    return tripped or paused or not enabled or held_a > rating_a


class FirmwareMemory:
    """All that the firmware remembers, as plain data that a run can save. One entry per station port.

    Its arrays must be changed in place.
    """

    saved_state = (
        "enabled paused tripped recovery_writes held_a unlimited rating_a watchdog_s fallback_a deadline_ms "
        "booted_ms booted_kwh stored missing"
    )

    def __init__(self, count: int) -> None:
        # The arrays of `LimitSettings` are views of these records, so a read fetches them in one step.
        records = np.zeros(count, _RECORD)
        self.packed_settings = records.view(f"V{_RECORD.itemsize}")
        self.enabled = records["enabled"]
        self.paused = records["paused"]  # a second switch, which some makes have
        self.tripped = records["tripped"]
        self.held_a = records["held_a"]  # the setpoint, while something else decides the limit
        self.unlimited = records["unlimited"]  # the setpoint is a zero that means no limit
        self.rating_a = records["rating_a"]  # as a client has set it
        self.watchdog_s = records["watchdog_s"]
        self.fallback_a = records["fallback_a"]
        self.enabled[:], self.rating_a[:] = True, np.inf
        self.recovery_writes = np.zeros(count, dtype=np.int64)  # a bit for each made since it tripped
        self.deadline_ms = np.full(count, NEVER_MS)
        self.booted_ms = np.zeros(count, dtype=np.int64)
        self.booted_kwh = np.zeros(count)
        self.stored: dict[str, dict[str, Raw]] = {}  # by port and name: raw values as they were written
        self.missing: dict[str, list[str]] = {}  # by port: the registers that a fault has taken away
