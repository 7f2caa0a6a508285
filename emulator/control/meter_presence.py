"""Telling a port that has no meter from one at which nothing flows."""

import numpy as np

from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Readings, Traits
from emulator.accounting.events import EventLog
from emulator.control.condition_timer import CONTRADICTION_MS, ConditionTimer
from stations.arrays import Bools, Ints, all_of, any_of
from stations.pilot import Pilot

# A per-charge counter is 0 for any car that has not started. By this time, such a car has been made to.
NOTHING_COUNTED_MS = 10 * 60_000
# A real port's total may be a constant. Under a small offer it is the car that may need more, which takes
# a while to find out.
STANDS_STILL_MS, SMALL_OFFER_A, UNDER_SMALL_OFFER_MS = 30_000, 10, 150_000


class MeterPresence:
    """A meter that is there shows a flow or a counter that moves, once a car asks for current."""

    saved_state = "last_kwh shows_nothing silence has_shown_flow announced"

    def __init__(self, traits: Traits, events: EventLog) -> None:
        count = len(traits.step_a)
        self._traits, self._events = traits, events
        self._shows_nothing = np.zeros(count, dtype=np.bool_)
        self._last_kwh = np.full(count, np.nan)
        self._silence = ConditionTimer(count)
        self.has_shown_flow = np.zeros(count, dtype=np.bool_)  # a power or a current, at any time
        self._announced = np.zeros(count, dtype=np.bool_)

    def unmetered(self) -> Bools:
        """Which ports have no meter, as they declared or as their readings have shown."""
        unmetered: Bools = self._shows_nothing | ~self._traits.has_meter
        return unmetered

    def has_no_doubt(self) -> bool:
        """Whether every port is taken to have a meter."""
        return all_of(self._traits.has_meter) and not (any_of(self._announced) or self._silence.is_running())

    def review(self, ports: Ints, readings: Readings, answered: Bools, asks: Bools, now_ms: int) -> None:
        """Take a reading. `asks` says where a car is in state C or D with current on offer."""
        traits, energy_kwh = self._traits, readings.energy_kwh
        flows = answered & ((readings.power_w > 0) | (readings.current_a > 0))
        self.has_shown_flow[ports] |= flows
        moves = answered & (np.abs(energy_kwh - self._last_kwh[ports]) > 0)
        self._last_kwh[ports[answered]] = energy_kwh[answered]
        self.has_shown_flow[ports] |= moves & (energy_kwh > 0) & traits.external[ports]
        counts = (energy_kwh > 0) & (self.has_shown_flow[ports] | ~traits.external[ports])
        # A port that sends its measurements unasked has a meter, and has nothing to show between them.
        shows = flows | (answered & (counts | (traits.reading_age_ms[ports] > 0)))
        self._shows_nothing[ports[shows]] = False
        # Any other counter that shows nothing is no proof at a port that has shown a flow.
        lifetime_zero = traits.has_lifetime_meter[ports] & (energy_kwh == 0)
        silent = answered & ~shows
        silent &= lifetime_zero | ~self.has_shown_flow[ports]
        still_ms = np.where(readings.limit_a < SMALL_OFFER_A, UNDER_SMALL_OFFER_MS, STANDS_STILL_MS)
        wait_ms = np.where(energy_kwh > 0, still_ms, NOTHING_COUNTED_MS)
        wait_ms[lifetime_zero] = CONTRADICTION_MS
        ended = shows | (answered & (readings.state == Pilot.A.value))
        lasting = self._silence.update(ports, silent & asks, ended, wait_ms, now_ms)
        traits.meter_in_doubt[ports] = silent & asks & (energy_kwh > 0)
        no_values = np.isnan(energy_kwh) & np.isnan(readings.power_w)
        self._shows_nothing[ports[lasting | (silent & no_values)]] = True
        for port in ports[answered & (self.unmetered() != self._announced)[ports]].tolist():
            self._announce(port, now_ms)

    def _announce(self, port: int, now_ms: int) -> None:
        self._announced[port] = not self._announced[port]
        if not self._announced[port]:
            self._events.record(now_ms, port, EventKind.METER_FOUND, "the port shows measurements after all")
            return
        cause = (
            "it measures nothing, so it has no meter" if self._traits.has_meter[port] else "it has no meter"
        )
        detail = f"{cause}; its whole offer is budgeted, and the energy of its sessions is unknown"
        if self._traits.external[port]:
            detail += ", as is its part in any excess over a limit"
        self._events.record(now_ms, port, EventKind.NO_METER, detail)
