"""Catching every instant at which the site or a feeder is over its limit.

This is analysis, not control: it sees the emulated ports' true currents. Between changes a current
can only fall, so looking just after each change misses nothing.
"""

import numpy as np

from emulator.accounting.events import EventLog
from emulator.engine.clock import Clock
from emulator.engine.metering import Metering
from emulator.engine.plan import Plan
from stations.arrays import NEVER_MS, indices_of
from stations.station import Station

_ROUNDING = 1e-6


class SupplyWatch:
    def __init__(
        self, plan: Plan, clock: Clock, station: Station, metering: Metering, events: EventLog
    ) -> None:
        self._plan, self._station, self._metering, self._events = plan, station, metering, events
        limits = len(plan.layout.site)
        self._changed_ms = NEVER_MS
        self._over_since_ms = np.full(limits, NEVER_MS)
        self._worst = np.zeros(limits)
        self.violations = 0
        self._excess_ms = 0
        self._excess_kw = 0.0
        self._longest_ms = 0
        self._too_long = 0
        if limits:
            station.before_change = self._before_change
            metering.after_booking.append(lambda _: self._before_change(clock.now_ms()))

    def finish(self, now_ms: int) -> None:
        if len(self._worst):
            self._station.catch_up(now_ms)
            self._before_change(now_ms)

    def facts(self, now_ms: int) -> dict[str, float]:
        if not len(self._worst):
            return {}
        going_ms = now_ms - self._over_since_ms[self._over_since_ms <= now_ms]
        return {
            "limit_violations": self.violations,
            "limit_excess_s": (self._excess_ms + int(going_ms.sum())) / 1000,
            "limit_excess_longest_s": max(self._longest_ms, int(going_ms.max(initial=0))) / 1000,
            "limit_excess_kw": self._excess_kw,
        }

    def past_reaction_time(self, now_ms: int) -> int:
        return self._too_long + int((now_ms - self._over_since_ms > self._plan.grace_ms).sum())

    def _before_change(self, now_ms: int) -> None:
        # Changes at one instant are one change, so the last instant is judged when the next begins.
        changed_ms, self._changed_ms = self._changed_ms, now_ms
        if changed_ms < now_ms:
            self._look(changed_ms)

    def _look(self, at_ms: int) -> None:
        layout, metering, site = self._plan.layout, self._metering, self._plan.layout.site
        flow = self._station.flow(slice(None), at_ms)
        current_a, phases = flow.current_a, flow.phases
        if layout.endpoints:
            phases = np.where(layout.real, np.maximum(metering.phases, 1), phases)
            measured_a = metering.power_w * metering.reachable / (layout.ratings.volts * phases)
            current_a = np.where(layout.real, measured_a, current_a)
        load = site.weights(metering.every_port, phases) @ current_a
        over = load > site.limits * (1 + _ROUNDING)
        for row in indices_of(over | (self._over_since_ms < NEVER_MS)).tolist():
            self._note(row, float(load[row]), bool(over[row]), at_ms)

    def _note(self, row: int, load: float, over: bool, at_ms: int) -> None:
        site = self._plan.layout.site
        name, unit, limit = site.names[row], site.units[row], float(site.limits[row])
        if not over:
            lasted_ms = at_ms - int(self._over_since_ms[row])
            self._excess_ms += lasted_ms
            self._longest_ms = max(self._longest_ms, lasted_ms)
            self._too_long += lasted_ms > self._plan.grace_ms
            detail = f"{name}: after {lasted_ms / 1000:g} s, at most {self._worst[row]:.1f} {unit}"
            self._events.record(at_ms, None, "limit-restored", detail)
            self._over_since_ms[row], self._worst[row] = NEVER_MS, 0
            return
        if self._over_since_ms[row] == NEVER_MS:
            self._over_since_ms[row] = at_ms
            self.violations += 1
            self._events.record(at_ms, None, "limit-exceeded", f"{name}: {load:.1f} of {limit:g} {unit}")
        self._worst[row] = max(self._worst[row], load)
        if unit == "kW":
            self._excess_kw = max(self._excess_kw, load - limit)
