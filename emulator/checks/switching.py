"""The wear that a controller causes: contactors that it opens, and phases that it switches under load."""

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from charger_drivers.emulated import EmulatedChargers
from emulator.checks.findings import Finding, Findings, seconds
from emulator.checks.spans import IDLE_A, Span
from stations.arrays import MS_PER_HOUR, Bools, any_of, indices_of


class SwitchingJudge:
    """`look` must be called before every change of a port, also several times at one instant."""

    def __init__(self, chargers: EmulatedChargers, port_names: Sequence[str], cycles_per_hour: int) -> None:
        self._chargers, self._port_names, self._cycles_per_hour = chargers, port_names, cycles_per_hour
        self._under_load = np.zeros(len(chargers.station), dtype=np.bool_)
        self._phases = chargers.station.port_phases.copy()
        self._opened_ms: dict[int, deque[int]] = defaultdict(deque)
        self.cycles = 0
        self.overuses, self.switches_under_load = Findings(), Findings()

    def take(self, span: Span) -> None:
        """Note which cars have drawn current."""
        self._under_load = span.current_a > IDLE_A

    def look(self, changed_ms: int, beyond_control: Bools) -> None:
        """Judge what has changed since the last look, which was at `changed_ms`."""
        station = self._chargers.station
        is_open = (station.offered_a == 0) | (station.outage > 0)
        for port in indices_of(self._under_load & is_open & station.plugged & ~beyond_control).tolist():
            self._note_opening(port, changed_ms)
        self._under_load &= ~is_open & station.plugged
        if any_of(switched := station.port_phases != self._phases):
            for port in indices_of(switched & self._under_load & ~beyond_control).tolist():
                self._note_switch(port, changed_ms)
            self._phases = station.port_phases.copy()

    def _note_opening(self, port: int, at_ms: int) -> None:
        self.cycles += 1
        opened_ms = self._opened_ms[port]
        opened_ms.append(at_ms)
        while opened_ms[0] <= at_ms - MS_PER_HOUR:
            opened_ms.popleft()
        if len(opened_ms) > self._cycles_per_hour:
            detail = f"Its charge was interrupted {len(opened_ms)} times in {seconds(at_ms - opened_ms[0])}."
            reason = f"A contactor may be opened {self._cycles_per_hour} times in an hour."
            self.overuses.add(Finding(at_ms, f"port {self._port_names[port]}", detail, True, reason))
            opened_ms.clear()

    def _note_switch(self, port: int, at_ms: int) -> None:
        chargers = self._chargers
        change = f"from {self._phases[port]} to {chargers.station.port_phases[port]}"
        detail = f"Its phases were switched {change} while the car drew current."
        counted = not chargers.switch_pause_ms[port]
        reason = "The charge has to be paused first." if counted else "This make pauses the charge by itself."
        self.switches_under_load.add(
            Finding(at_ms, f"port {self._port_names[port]}", detail, counted, reason)
        )
