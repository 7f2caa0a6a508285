"""The quantities of a port that follow from its pilot state and its settings."""

from collections.abc import Callable
from typing import NamedTuple

from charger_drivers.profiles.register import Register
from charger_drivers.profiles.schema import Raw
from stations.pilot import duty_cycle_percent

# By pilot state, the status while the port offers nothing and while it offers current.
_STATUSES = (("A1", "A2"), ("B1", "B2"), ("C1", "C2"), ("D1", "D2"), ("E", "E"))


class Condition(NamedTuple):
    """All that `CONDITION_VALUES` and the status depend on."""

    state: int
    limit_a: float
    faulted: bool  # it reports an error, of its own or for want of a feed
    plugged: bool
    setpoint_a: float
    unlimited: bool
    available: bool
    port_phases: int
    client_rating_a: float
    own_rating_a: float  # its wiring's or its make's
    watchdog_s: float
    fallback_a: float

    def raw_status(self, register: Register) -> Raw:
        """The raw value of a register that shows the status."""
        raw = register.to_raw(self._status(register))
        if register.spec.limited_bit and 0 < self.limit_a < self.setpoint_a:
            return int(raw) | register.spec.limited_bit
        return raw

    def _status(self, register: Register) -> str:
        if self.faulted:
            status = "F"
        else:
            status = _STATUSES[self.state][self.limit_a > 0] if self.state < len(_STATUSES) else "unavailable"
        if register.has_code_for(status):
            return status
        return "B1" if self.plugged else "A1"  # The register shows only the pilot.


# Each takes a phase that it has no use for, so that all quantities are asked for alike.
CONDITION_VALUES: dict[str | None, Callable[[Condition, int], float]] = {
    "setpoint_a": lambda at, _: 0 if at.unlimited else at.setpoint_a,
    "available": lambda at, _: bool(at.available),
    "phase_switch": lambda at, _: at.port_phases,
    "watchdog_s": lambda at, _: at.watchdog_s,
    "fallback_a": lambda at, _: at.fallback_a,
    "plugged": lambda at, _: bool(at.plugged),
    "faulted": lambda at, _: bool(at.faulted),
    "limit_a": lambda at, _: at.limit_a,
    "duty_percent": lambda at, _: duty_cycle_percent(at.limit_a),
    "rating_a": lambda at, _: min(at.client_rating_a, at.own_rating_a),
}
