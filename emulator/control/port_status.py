"""The latest that is known of each port."""

from collections.abc import Callable

import numpy as np

from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Readings, Reply
from emulator.accounting.events import EventLog
from stations.arrays import KILO, MS_PER_HOUR, Bools, Floats, Ints, all_of, any_nonzero, any_of, sum_of
from stations.pilot import Pilot

_NO_CAR, _WAITING, _NO_POWER = Pilot.A.value, Pilot.B.value, Pilot.E.value
_NOISE_A, _NOISE_W = 1.0, 100.0
_LONGEST_PRESUMED_MS = 2 * MS_PER_HOUR


class PortStatus:
    """Holds each port's last answer, in the fields and units of `Readings`."""

    saved_state = (
        "reachable pending answered_ms state limit_a current_a phases power_w has_power switched_phases"
    )

    def __init__(self, count: int, events: EventLog, why_unreachable: Callable[[int], str]) -> None:
        self._events, self._why_unreachable = events, why_unreachable
        self.every_port = np.arange(count)
        self.reachable = np.ones(count, dtype=np.bool_)
        self.pending = np.zeros(count, dtype=np.bool_)
        self.answered_ms = np.zeros(count, dtype=np.int64)
        self.state = np.zeros(count, dtype=np.int64)
        self.limit_a = np.zeros(count)
        self.current_a = np.zeros(count)
        self.phases = np.zeros(count, dtype=np.int64)
        self.power_w = np.zeros(count)  # 0 where it is not available
        self._has_power = np.ones(count, dtype=np.bool_)
        self.switched_phases = np.zeros(count, dtype=np.int64)
        self.interrupted = np.zeros(count, dtype=np.bool_)  # `WakeUps` has cut the pilot, and saves this

    def update(self, ports: Ints, at: Ints | slice, readings: Readings, now_ms: int) -> Ints | slice:
        """Take in readings of `ports`, and return those that answered. `at` indexes as `ports` does."""
        self.pending[at] = False
        if any_nonzero(readings.reply) or not all_of(self.reachable):
            self.pending[at] = readings.reply == Reply.PENDING.value
            answered = readings.reply == Reply.ANSWERED.value
            for port in ports[(readings.reply == Reply.FAILED.value) & self.reachable[at]].tolist():
                self.reachable[port] = False
                self._events.record(now_ms, port, EventKind.UNREACHABLE, self._why_unreachable(port))
            for port in ports[answered & ~self.reachable[at]].tolist():
                self.reachable[port] = True
                again = " again" * bool(self.answered_ms[port])
                self._events.record(now_ms, port, EventKind.REACHABLE, f"it answers{again}")
            at, readings = ports[answered], readings.where(answered)
        self.answered_ms[at], self.state[at] = readings.time_ms, readings.state
        self.limit_a[at], self.current_a[at] = readings.limit_a, readings.current_a
        self.phases[at] = readings.phases
        self.power_w[at], self._has_power[at] = np.fmax(readings.power_w, 0.0), ~np.isnan(readings.power_w)
        if readings.switched_phases is not None:
            self.switched_phases[at] = readings.switched_phases
        return at

    def update_power(self, power_kw: Floats, phases: Ints | None = None) -> None:
        """Take in the power of exact ports, and the phases that they use. Nothing else is read of them."""
        np.multiply(power_kw, KILO, out=self.power_w)
        if phases is not None:
            self.phases[:] = phases

    def complete(
        self, read_ms: int, has_car: Bools, power_kw: Floats, current_a: Floats, phases: Ints
    ) -> None:
        """Take in all that a poll would have shown of exact ports, which are to be watched again."""
        draws = power_kw > 0
        self.update_power(power_kw, phases * draws)
        self.answered_ms[:], self.current_a[:] = read_ms, current_a
        np.copyto(
            self.state, np.where(draws, Pilot.C.value, has_car * _WAITING), where=self.state < _NO_POWER
        )

    def note_unplugged(self, ports: Ints) -> bool:
        """Cars have left these ports, which were read just before. Returns whether any was drawing power."""
        self.state[ports[self.state[ports] < _NO_POWER]] = _NO_CAR
        was_drawing = any_nonzero(self.power_w[ports])
        self.power_w[ports] = self.current_a[ports] = self.phases[ports] = 0
        return was_drawing

    def has_unknown_power(self) -> Bools:
        """Which ports show a charging car, and no power. Their `power_w` is 0 for want of a value."""
        unknown: Bools = (
            ~self._has_power & self.reachable & (self.state > _WAITING) & (self.state < _NO_POWER)
        )
        return unknown

    def presumed_kw(self, now_ms: int) -> Floats:
        """Each port's power. One that has fallen silent is taken to go on drawing, for a while."""
        if all_of(self.reachable):
            return self.power_w / KILO
        presumed_kw: Floats = self.power_w / KILO * (self.answered_ms > now_ms - _LONGEST_PRESUMED_MS)
        return presumed_kw

    def draws_under(self, at: Ints | slice, power_w: Floats | float) -> Bools:
        """Which ports have a car that takes less than this. Without measurements, the state alone says so."""
        state, current_a = self.state[at], self.current_a[at]
        under: Bools = (self.power_w[at] < power_w) & (state > _NO_CAR) & (state < _NO_POWER)
        if any_of(under):
            # A sleeping car may show over an amp of reactive current, so the power counts where it is known.
            by_current = np.where(np.isnan(current_a), state == _WAITING, current_a <= _NOISE_A)
            under &= self._has_power[at] | by_current
        return under

    def phases_in_use(self, at: Ints | slice) -> Ints:
        """`phases`, but 0 where too little flows to tell them by."""
        trickles = (self.current_a[at] <= _NOISE_A) | (self._has_power[at] & (self.power_w[at] < _NOISE_W))
        phases: Ints = self.phases[at] * ~trickles
        return phases

    def site_kw(self) -> float:
        """The power of all ports that answer."""
        return sum_of(self.power_w if all_of(self.reachable) else self.power_w[self.reachable]) / 1000
