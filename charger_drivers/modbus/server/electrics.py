"""The voltages, currents and powers that a port's meter shows."""

import math
from collections.abc import Callable
from typing import NamedTuple


class ElectricalState(NamedTuple):
    """All that `ELECTRIC_VALUES` depend on. A `phase` is 1 to 3, or 0 for the whole port."""

    total_w: float
    phase_a: float
    phases: int  # in use
    unavailable: bool  # the currents have no value
    volts: float
    wired_phases: int
    unwired_is_zero: bool

    def voltage_v(self, phase: int) -> float:
        """A phase's voltage to neutral."""
        return self._on_unused(phase) if phase > self.wired_phases else self.volts

    def current_a(self, phase: int) -> float:
        """A phase's current, or the sum of all."""
        if self.unavailable:
            return math.nan
        if phase > self.phases:
            return self._on_unused(phase)
        return self.phase_a if phase else self.phase_a * self.phases

    def power_w(self, phase: int) -> float:
        """A phase's power, or the total."""
        if phase > self.phases:
            return self._on_unused(phase)
        return self.total_w / self.phases if phase else self.total_w

    def apparent_va(self, phase: int) -> float:
        """A phase's volts times amps, or the total."""
        if phase > self.phases:
            return self._on_unused(phase)
        return max(self.volts * self.phase_a * (1 if phase else self.phases), self.power_w(phase))

    def power_factor(self, phase: int) -> float:
        """The share of the apparent power that is real; 1 while nothing flows."""
        return self.power_w(phase) / apparent_va if (apparent_va := self.apparent_va(phase)) else 1.0

    def _on_unused(self, phase: int) -> float:
        """What a phase that is not in use shows: zero, or NaN if it is not wired and the make says so."""
        return 0.0 if phase <= self.wired_phases or self.unwired_is_zero else math.nan


ELECTRIC_VALUES: dict[str | None, Callable[[ElectricalState, int], float]] = {
    "voltage_v": ElectricalState.voltage_v,
    "line_voltage_v": lambda at, _: at.voltage_v(3) * math.sqrt(3),
    "current_a": ElectricalState.current_a,
    "neutral_current_a": lambda at, _: at.current_a(1) * (at.phases < 3),
    "power_w": ElectricalState.power_w,
    "power_factor": ElectricalState.power_factor,
}
