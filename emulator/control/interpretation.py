"""What a reading means, where the charger's own words would mislead."""

import numpy as np

from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import CHARGING_A, CHARGING_W, IN_USE_A, Readings, Reply, Traits
from emulator.accounting.events import EventLog
from emulator.control.condition_timer import CONTRADICTION_MS, ConditionTimer
from emulator.control.counter_witness import CounterWitness
from emulator.control.meter_presence import MeterPresence
from stations.arrays import Bools, Floats, Ints, any_of, identical
from stations.pilot import MAX_CURRENT_A, Pilot

_A, _B, _C, _E, _F = (state.value for state in (Pilot.A, Pilot.B, Pilot.C, Pilot.E, Pilot.F))

IMPOSSIBLE_A = 2.5 * MAX_CURRENT_A
# Mains voltage may stand 10% high, and meters differ a little.
VOLTAGE_MARGIN = 1.25

_DETAILS = {
    EventKind.READING_IMPLAUSIBLE: (
        "it shows a power or a current beyond any AC port, which is taken as no value"
    ),
    EventKind.READING_STUCK: (
        "it goes on showing a power while its counter stands still, which is taken as none"
    ),
    EventKind.FLOW_NOT_SHOWN: "its counter runs while it shows no power, so its whole offer is budgeted",
    EventKind.CURRENTS_INCOMPLETE: (
        "its power is more than its currents can carry, so more phases are budgeted"
    ),
    EventKind.STATE_CONTRADICTED: "it shows state B while current flows, so the measurement is believed",
}


class Interpreter:
    """Turns measurements that are absent or impossible into NaN, and lets the others overrule the state."""

    saved_state = "presence witness incomplete hidden reported"

    def __init__(self, traits: Traits, volts: Floats, events: EventLog) -> None:
        count = len(volts)
        self._traits, self._volts, self._events = traits, volts, events
        self.presence, self._witness = MeterPresence(traits, events), CounterWitness(traits)
        self._incomplete, self._hidden = ConditionTimer(count), ConditionTimer(count)
        self._reported = np.zeros((len(_DETAILS), count), dtype=np.bool_)  # each once a run

    def interpret(self, ports: Ints, readings: Readings, interrupted: Bools, now_ms: int) -> Readings:
        """The readings as they are to be believed. `interrupted` are the ports whose pilot we have cut."""
        answered = readings.reply == Reply.ANSWERED.value
        if self._is_plain(readings):
            self.presence.has_shown_flow[ports] |= answered & (readings.state == _C)
            return readings
        asks = answered & (readings.state >= _C) & (readings.state < _E) & (readings.limit_a != 0)
        self.presence.review(ports, readings, answered, asks, now_ms)
        if any_of(unmetered := self.presence.unmetered()[ports]):
            readings = _with_flow(readings, unmetered, unmetered, np.nan)
            readings = readings._replace(energy_kwh=np.where(unmetered, np.nan, readings.energy_kwh))
        if any_of(real := answered & self._traits.external[ports]):
            readings = self._without_false_values(ports, readings, real, asks, now_ms)
            # Some chargers lose sight of the car while its pilot is cut.
            lost = real & interrupted[ports] & (readings.state == _A)
            readings = readings._replace(state=np.where(lost, _F, readings.state))
        readings = self._with_all_phases(ports, readings, real, now_ms)

        current_a = readings.current_a
        charges = np.where(np.isnan(current_a), readings.power_w >= CHARGING_W, current_a >= CHARGING_A)
        hidden = answered & (readings.state == _B) & charges
        lasting = self._hidden.update(ports, hidden, answered & ~hidden, CONTRADICTION_MS, now_ms)
        self._report(EventKind.STATE_CONTRADICTED, ports[lasting], now_ms)
        return readings._replace(state=np.where(hidden, _C, readings.state))

    def _is_plain(self, readings: Readings) -> bool:
        """Whether state, power and current all agree, as those of emulated ports nearly always do."""
        if any_of(self._traits.external):
            return False
        charging = readings.state == _C
        agree = identical(charging, readings.power_w > 0) and identical(charging, readings.current_a > 0)
        return agree and self.presence.has_no_doubt() and not self._hidden.is_running()

    def _without_false_values(
        self, ports: Ints, readings: Readings, real: Bools, asks: Bools, now_ms: int
    ) -> Readings:
        power_w, current_a = readings.power_w, readings.current_a
        wild_w, wild_a = np.abs(power_w) > IMPOSSIBLE_A * 3 * self._volts[ports], current_a > IMPOSSIBLE_A
        # One of the two that reads zero beside the other is not measured.
        no_w, no_a = (power_w == 0) & (current_a >= CHARGING_A) & ~wild_a, (current_a == 0) & asks
        no_a &= (power_w >= CHARGING_W) & ~wild_w
        readings = _with_flow(readings, real & (wild_w | no_w), real & (wild_a | no_a), np.nan)
        self._report(EventKind.READING_IMPLAUSIBLE, ports[real & (wild_w | wild_a)], now_ms)

        # Transactions are booked by the charger's own record, and its samples may be repeated.
        polled = real & ~self._traits.reports_transactions[ports]
        unseen, stuck = self._witness.review(ports, readings, polled, asks, now_ms)
        self._report(EventKind.FLOW_NOT_SHOWN, ports[unseen], now_ms)
        self._report(EventKind.READING_STUCK, ports[stuck], now_ms)
        return _with_flow(_with_flow(readings, unseen, unseen, np.nan), stuck, stuck, 0.0)

    def _with_all_phases(self, ports: Ints, readings: Readings, real: Bools, now_ms: int) -> Readings:
        phases, line_a = readings.phases, readings.line_a
        if line_a is not None:
            # A car on L2 alone loads another line than one on L1, so lines count up to the last in use.
            last_line = ((line_a > IN_USE_A) * np.arange(1, 4)).max(axis=1, initial=0)
            phases = np.where(last_line > 0, last_line, phases)
            # A line that is not measured may be in use.
            phases = np.where(np.isnan(line_a).any(axis=1), readings.phases, phases)
        if any_of(real):
            # Some chargers show the current of L1 alone.
            most_w = VOLTAGE_MARGIN * self._volts[ports] * np.fmax(readings.current_a, CHARGING_A)
            needed = np.minimum(np.ceil(np.nan_to_num(readings.power_w) / most_w), 3).astype(np.int64)
            short = real & (needed > phases) & (readings.current_a >= CHARGING_A)
            short = self._incomplete.update(ports, short, real & ~short, CONTRADICTION_MS, now_ms)
            self._report(EventKind.CURRENTS_INCOMPLETE, ports[short], now_ms)
            phases = np.where(short, needed, phases)
            line_a = None if line_a is None else np.where(short[:, None], np.nan, line_a)
        return readings._replace(phases=phases, line_a=line_a)

    def _report(self, kind: EventKind, ports: Ints, now_ms: int) -> None:
        if len(ports):
            reported = self._reported[list(_DETAILS).index(kind)]
            for port in ports[~reported[ports]].tolist():
                self._events.record(now_ms, port, kind, _DETAILS[kind])
            reported[ports] = True


def _with_flow(readings: Readings, in_power: Bools, in_currents: Bools, value: float) -> Readings:
    """The readings with `value` for the power of some ports, and for the currents of some."""
    if not any_of(in_power | in_currents):
        return readings
    return readings._replace(
        power_w=np.where(in_power, value, readings.power_w),
        current_a=np.where(in_currents, value, readings.current_a),
        phases=readings.phases * ~in_currents,
        line_a=None if readings.line_a is None else np.where(in_currents[:, None], value, readings.line_a),
    )
