"""What the control side believes each plugged-in car still needs, and how fast it can take it."""

import numpy as np

from charger_drivers.interface import Traits
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.allocation.schedulers import View
from emulator.engine.forecourt import Forecourt
from emulator.engine.metering import Metering
from emulator.engine.plan import Plan
from emulator.engine.setpoints import Setpoints
from stations.arrays import NEVER_MS, Bools, Floats, Ints, any_of
from stations.battery import Appetite, plan_curve
from stations.pilot import MIN_CURRENT_A, Pilot

# Real cars take up to 40 s to start, so what one draws says little before this.
STEADY_AFTER_MS = 60_000
# A car that leaves this much of its offer unused is offered what it draws, plus the margin.
UNUSED_A = 1.5
MARGIN_A = 2.0
# A car that declines an offer is paused for this long, then asked again.
REST_MS = 15 * 60_000


class Needs:
    def __init__(
        self,
        plan: Plan,
        traits: Traits,
        books: Bookkeeper,
        metering: Metering,
        forecourt: Forecourt,
        setpoints: Setpoints,
    ) -> None:
        count = len(plan.layout)
        self._plan, self._traits, self._books = plan, traits, books
        self._metering, self._forecourt, self._setpoints = metering, forecourt, setpoints
        self._session = np.zeros(count, dtype=np.int64)
        self._cap_a = np.full(count, np.inf)
        self._rests_until_ms = np.zeros(count, dtype=np.int64)

    def needed_kwh(self) -> Floats:
        needed_kwh: Floats = self._forecourt.need_kwh - self._books.amounts[0]
        return needed_kwh

    def hungry(self, now_ms: int) -> Bools:
        """Which ports have a car that would take current now. Learns from what the cars draw."""
        metering, commanded_a = self._metering, self._setpoints.commanded_a
        needed_kwh, session = self.needed_kwh(), self._books.session
        if any_of(newcomers := session != self._session):
            self._session[:] = session
            self._cap_a[newcomers], self._rests_until_ms[newcomers] = np.inf, 0

        self._cap_a[metering.current_a >= self._cap_a - 1] = np.inf
        frugal = (metering.current_a < commanded_a - UNUSED_A) & ~self._forecourt.just_changed
        if any_of(frugal := frugal & metering.reachable & (metering.state < Pilot.E.value)):
            since_ms = np.maximum(self._setpoints.changed_ms, self._books.start_ms)
            steady = frugal & (metering.answered_ms - since_ms >= STEADY_AFTER_MS + self._plan.settle_ms)
            declines = metering.state == Pilot.B.value
            self._cap_a[steady & ~declines] = metering.current_a[steady & ~declines] + MARGIN_A
            self._rests_until_ms[steady & declines] = now_ms + REST_MS
            # The rest of its need is the meter's rounding.
            full = frugal & declines & (needed_kwh <= 2 * self._traits.resolution_kwh + 1e-5)
            self._rests_until_ms[full] = NEVER_MS

        hungry: Bools = (session > 0) & (needed_kwh > 1e-7) & (self._rests_until_ms <= now_ms)
        if self._plan.layout.endpoints:
            hungry &= ~self._forecourt.stand_in | (
                self._forecourt.assigned & (metering.state != Pilot.A.value)
            )
        return hungry

    def view(self, ports: Ints, phases: Ints, room: Floats, now_ms: int, next_ms: int) -> View:
        """`phases` is the number that each of these ports is budgeted for."""
        forecourt, layout = self._forecourt, self._plan.layout
        delivered_kwh = self._books.amounts[0][ports]
        car = Appetite(
            need_kwh=forecourt.need_kwh[ports] - delivered_kwh,
            room_kwh=forecourt.room_kwh[ports] - delivered_kwh,
            max_kw=forecourt.max_kw[ports],
            decay_h=forecourt.decay_h[ports],
        )
        kw_per_a, step_a = layout.ratings.volts[ports] * phases / 1000, self._traits.step_a[ports]
        useful_a = np.minimum(
            np.minimum(car.max_kw, car.room_kwh / car.decay_h) / kw_per_a, self._cap_a[ports]
        )
        steps = np.ceil(np.maximum(useful_a, MIN_CURRENT_A) / step_a - 1e-9)
        max_a = np.minimum((steps * step_a).round(6), layout.ratings.amps[ports])
        return View(
            now_ms=now_ms,
            next_ms=next_ms,
            port=ports,
            arrival_ms=self._books.start_ms[ports],
            departure_ms=forecourt.declared_departure_ms[ports],
            needed_kwh=car.need_kwh,
            needed_h=plan_curve(car, max_a * kw_per_a).stop_h,
            delivered_kwh=delivered_kwh,
            max_a=max_a,
            kw_per_a=kw_per_a,
            step_a=step_a,
            limit_a=self._setpoints.commanded_a[ports],
            weights=layout.site.weights(ports, phases),
            room=room,
            carbon=self._plan.carbon.series,
            full_load=layout.full_load,
        )
