"""What the control side believes each plugged-in car still needs, and how fast it can take it."""

from collections.abc import Callable

import numpy as np

from emulator.accounting.bookkeeper import Bookkeeper
from emulator.allocation.schedulers import View
from emulator.control.context import ControlContext
from emulator.control.setpoints import Setpoints
from scenarios.series import StepSeries
from stations.arrays import NEVER_MS, Bools, Floats, Ints, any_of
from stations.pilot import MIN_CURRENT_A, Pilot
from stations.site import Site

# Real cars take up to 40 s to start, so what one draws says little before this.
STEADY_AFTER_MS = 60_000
# A car that leaves this much of its offer unused is offered what it draws, plus the margin.
UNUSED_A = 1.5
MARGIN_A = 2.0
# A car that declines an offer is paused for this long, then asked again.
REST_MS = 15 * 60_000

# The hours that cars take, from need_kwh, room_kwh, max_kw and decay_h as declared, and the kW on offer.
HoursToCharge = Callable[[Floats, Floats, Floats, Floats, Floats], Floats]


class Needs:
    """Corrects what the cars declared by what they are seen to draw."""

    saved_state = "session cap_a rests_until_ms"

    def __init__(
        self, context: ControlContext, books: Bookkeeper, setpoints: Setpoints, hours_to_charge: HoursToCharge
    ) -> None:
        count = len(context.ratings)
        self._context, self._books, self._setpoints = context, books, setpoints
        self._hours_to_charge = hours_to_charge
        self._session = np.zeros(count, dtype=np.int64)
        self._cap_a = np.full(count, np.inf)
        self._rests_until_ms = np.zeros(count, dtype=np.int64)

    def wants_current(self, now_ms: int) -> Bools:
        """Which ports have a car that would take current now. Learns from what the cars draw."""
        status, sessions, session = self._context.status, self._context.sessions, self._books.session
        needed_kwh = sessions.needed_kwh()
        if any_of(newcomers := session != self._session):
            self._session[:] = session
            self._cap_a[newcomers], self._rests_until_ms[newcomers] = np.inf, 0

        self._cap_a[status.current_a >= self._cap_a - 1] = np.inf
        underdrawing = (status.current_a < self._setpoints.commanded_a - UNUSED_A) & ~sessions.just_changed
        if any_of(underdrawing := underdrawing & status.reachable & (status.state < Pilot.E.value)):
            lasted_ms = status.answered_ms - np.maximum(self._setpoints.changed_ms, self._books.start_ms)
            steady = underdrawing & (lasted_ms >= STEADY_AFTER_MS + self._context.timing.settle_ms)
            declines = status.state == Pilot.B.value
            self._cap_a[steady & ~declines] = status.current_a[steady & ~declines] + MARGIN_A
            self._rests_until_ms[steady & declines] = now_ms + REST_MS
            # The rest of its need is the meter's rounding.
            full = underdrawing & declines & (needed_kwh <= 2 * self._context.traits.resolution_kwh + 1e-5)
            self._rests_until_ms[full] = NEVER_MS

        wants: Bools = (session > 0) & (needed_kwh > 1e-7) & (self._rests_until_ms <= now_ms)
        if any_of(sessions.stands_in):
            wants &= ~sessions.stands_in | (sessions.assigned & (status.state != Pilot.A.value))
        return wants

    def view(
        self,
        ports: Ints,
        phases: Ints,
        site: Site,
        room: Floats,
        carbon: StepSeries,
        now_ms: int,
        next_ms: int,
    ) -> View:
        """What a scheduler is shown of these ports. `phases` is the number that each is budgeted for."""
        ratings, declared = self._context.ratings, self._context.sessions.declared
        delivered_kwh = self._books.energy_kwh[ports]
        need_kwh, room_kwh = (
            declared.need_kwh[ports] - delivered_kwh,
            declared.room_kwh[ports] - delivered_kwh,
        )
        max_kw, decay_h = declared.max_kw[ports], declared.decay_h[ports]
        kw_per_a, step_a = ratings.volts[ports] * phases / 1000, self._context.traits.step_a[ports]
        useful_a = np.minimum(np.minimum(max_kw, room_kwh / decay_h) / kw_per_a, self._cap_a[ports])
        steps = np.ceil(np.maximum(useful_a, MIN_CURRENT_A) / step_a - 1e-9)
        max_a = np.minimum((steps * step_a).round(6), ratings.amps[ports])
        return View(
            now_ms=now_ms,
            next_ms=next_ms,
            port=ports,
            arrival_ms=self._books.start_ms[ports],
            departure_ms=declared.departure_ms[ports],
            needed_kwh=need_kwh,
            needed_h=self._hours_to_charge(need_kwh, room_kwh, max_kw, decay_h, max_a * kw_per_a),
            delivered_kwh=delivered_kwh,
            max_a=max_a,
            kw_per_a=kw_per_a,
            step_a=step_a,
            limit_a=self._setpoints.commanded_a[ports],
            weights=site.weights(ports, phases),
            room=room,
            carbon=carbon,
            full_load=site.full_load,
        )
