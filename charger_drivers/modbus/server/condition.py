"""The quantities of a port that follow from its pilot state and its settings."""

from collections.abc import Callable
from typing import NamedTuple

from charger_drivers.modbus.server.memory import LimitSettings, is_overridden
from charger_drivers.profiles.register import ChargerRegister
from charger_drivers.registers.schema import Raw
from stations.pilot import MIN_CURRENT_A, duty_cycle_percent

# By pilot state, the status while the port offers nothing and while it offers current.
_STATUSES = (("A1", "A2"), ("B1", "B2"), ("C1", "C2"), ("D1", "D2"), ("E", "E"))


class PilotCondition(NamedTuple):
    """All that `CONDITION_VALUES` and the status depend on."""

    state: int
    limit_a: float
    plugged: bool
    available: bool
    has_fault: bool
    port_phases: int
    applied_a: float  # the limit that the firmware last passed on, or that a fault has put in its place
    packed_settings: bytes
    own_rating_a: float  # its wiring's or its make's
    watchdog_shows_error: bool

    @property
    def settings(self) -> LimitSettings:
        """The firmware's settings."""
        return LimitSettings.unpack(self.packed_settings)

    @property
    def setpoint_a(self) -> float:
        """The limit last written, even if it is overridden."""
        held_a, rating_a, _, _, enabled, paused, tripped, _ = self.settings
        return held_a if is_overridden(held_a, rating_a, enabled, paused, tripped) else self.applied_a

    @property
    def faulted(self) -> bool:
        """Whether it reports an error: its own, or on some makes that the watchdog has stopped the charge."""
        settings = self.settings
        was_stopped = settings.tripped and settings.fallback_a < MIN_CURRENT_A
        return bool(self.has_fault or (was_stopped and self.watchdog_shows_error))

    def raw_status(self, register: ChargerRegister) -> Raw:
        """The raw value of a register that shows the status."""
        raw = register.to_raw(self._status(register))
        if register.spec.limited_bit and 0 < self.limit_a < self.setpoint_a:
            return int(raw) | register.spec.limited_bit
        return raw

    def _status(self, register: ChargerRegister) -> str:
        if self.faulted:
            status = "F"
        else:
            status = _STATUSES[self.state][self.limit_a > 0] if self.state < len(_STATUSES) else "unavailable"
        if register.has_code_for(status):
            return status
        return "B1" if self.plugged else "A1"  # The register shows only the pilot.


# Each ignores its second argument, the phase, which it has only to match the other tables of values.
CONDITION_VALUES: dict[str | None, Callable[[PilotCondition, int], float]] = {
    "setpoint_a": lambda at, _: 0 if at.settings.unlimited else at.setpoint_a,
    "paused": lambda at, _: at.settings.paused,
    "enabled": lambda at, _: at.settings.enabled,
    "setpoint_in_use": lambda at, _: int(not at.settings.tripped),
    "available": lambda at, _: bool(at.available),
    "phase_switch": lambda at, _: at.port_phases,
    "watchdog_s": lambda at, _: at.settings.watchdog_s,
    "fallback_a": lambda at, _: at.settings.fallback_a,
    "plugged": lambda at, _: bool(at.plugged),
    "faulted": lambda at, _: at.faulted,
    "limit_a": lambda at, _: at.limit_a,
    "duty_percent": lambda at, _: duty_cycle_percent(at.limit_a),
    "rating_a": lambda at, _: min(at.settings.rating_a, at.own_rating_a),
}
