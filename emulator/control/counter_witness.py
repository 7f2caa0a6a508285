"""Checking a real charger's power and currents against its energy counter."""

import numpy as np

from charger_drivers.interface import Readings, Traits
from emulator.control.condition_timer import ConditionTimer
from stations.arrays import MS_PER_HOUR, Bools, Ints
from stations.pilot import Pilot

# A counter may be refreshed this much later than the power.
COUNTER_LAG_MS = 60_000
LEAST_CHARGING_KW = 0.4


class CounterWitness:
    """Finds a flow that reads zero while the counter runs, and one that stays up while it stands."""

    saved_state = "last_kwh last_w moved_ms unexplained_steps standstill"

    def __init__(self, traits: Traits) -> None:
        count = len(traits.step_a)
        self._traits = traits
        self._last_kwh, self._last_w = np.full(count, np.nan), np.full(count, np.nan)
        self._moved_ms = np.zeros(count, dtype=np.int64)
        self._unexplained_steps = np.zeros(count, dtype=np.int64)
        self._standstill = ConditionTimer(count)

    def review(
        self, ports: Ints, readings: Readings, real: Bools, asks: Bools, now_ms: int
    ) -> tuple[Bools, Bools]:
        """Which of the `real` ports that have answered count a flow unseen, and which show a stale one."""
        power_w, resolution_kwh = readings.power_w, self._traits.resolution_kwh[ports]
        step_kwh, still_ms = readings.energy_kwh - self._last_kwh[ports], now_ms - self._moved_ms[ports]
        moved = real & (step_kwh != 0)

        # One step may be the counter catching up with a car that has stopped.
        shows_none = real & asks & (power_w == 0) & ~(readings.current_a > 0)
        self._unexplained_steps[ports[real & ~shows_none]] = 0
        self._unexplained_steps[ports] += shows_none & (step_kwh > LEAST_CHARGING_KW * still_ms / MS_PER_HOUR)
        patience_ms = COUNTER_LAG_MS + resolution_kwh / LEAST_CHARGING_KW * MS_PER_HOUR
        self._unexplained_steps[ports[real & ~moved & (still_ms > patience_ms)]] = 0
        unseen = real & (self._unexplained_steps[ports] >= 2)

        same = real & ~moved & (readings.state <= Pilot.B.value) & (power_w == self._last_w[ports])
        same &= power_w >= LEAST_CHARGING_KW * 1000
        two_steps_ms = 2 * resolution_kwh / np.fmax(power_w / 1000, LEAST_CHARGING_KW) * MS_PER_HOUR
        wait_ms = np.maximum(two_steps_ms, COUNTER_LAG_MS).astype(np.int64)
        stuck = self._standstill.update(ports, same, real & ~same, wait_ms, now_ms)

        self._last_kwh[ports[real]], self._last_w[ports[real]] = readings.energy_kwh[real], power_w[real]
        self._moved_ms[ports[moved]] = now_ms
        return unseen, stuck
