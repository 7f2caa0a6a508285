"""What the control side believes each plugged-in car still needs, and how fast it can take it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from emulator.accounting.bookkeeper import Bookkeeper
from emulator.allocation.schedulers import View
from emulator.allocation.schedulers.filling import round_up
from emulator.allocation.schedulers.planning import is_bundled
from emulator.control.context import ControlContext, Sharing
from emulator.control.idle_cars import IDLE_BELOW_W
from emulator.control.offers import Offers
from emulator.control.setpoints import Setpoints
from stations.arrays import MS_PER_HOUR, NEVER_MS, Bools, Floats, Ints, all_of, any_of
from stations.pilot import Pilot

# Real cars take up to 40 s to start, so what one draws says little before this.
STEADY_AFTER_MS = 60_000
# A car that leaves this much of its offer unused is offered what it draws, plus the margin.
UNUSED_A = 1.5
MARGIN_A = 2.0

# From need_kwh, room_kwh, max_kw and decay_h as declared, and the kW on offer: the power that each car
# starts at, the hours for which it keeps that up, and the hours until it has its need.
Forecast = Callable[[Floats, Floats, Floats, Floats, Floats], tuple[Floats, Floats, Floats]]


class Needs:
    """Corrects what the cars declared by what they are seen to draw."""

    saved_state = "session cap_a rests_until_ms"

    def __init__(
        self,
        context: ControlContext,
        sharing: Sharing,
        books: Bookkeeper,
        setpoints: Setpoints,
        forecast: Forecast,
        offers: Offers,
    ) -> None:
        count = len(context.ratings)
        self._context, self._books, self._setpoints = context, books, setpoints
        self._sharing, self._forecast, self._offers = sharing, forecast, offers
        self._session = np.zeros(count, dtype=np.int64)
        self._cap_a = np.full(count, np.inf)
        self._rests_until_ms = np.zeros(count, dtype=np.int64)

    def wants_energy(self, delivered_kwh: Floats) -> Bools:
        """Which ports have a car that has had this much, which is less than it declared."""
        return (self._books.session > 0) & (self._context.sessions.declared.need_kwh - delivered_kwh > 1e-7)

    def wants_current(self, now_ms: int) -> Bools:
        """Which ports have a car that would take current now. Learns from what the cars draw."""
        status, sessions = self._context.status, self._context.sessions
        needed_kwh = sessions.needed_kwh()
        if any_of(newcomers := sessions.take_newcomers(self._session)):
            self._cap_a[newcomers], self._rests_until_ms[newcomers] = np.inf, 0

        self._cap_a[status.current_a >= self._cap_a - 1] = np.inf
        underdrawing = (status.current_a < self._setpoints.commanded_a - UNUSED_A) & ~sessions.just_changed
        if any_of(underdrawing := underdrawing & status.reachable & (status.state < Pilot.E.value)):
            lasted_ms = status.answered_ms - np.maximum(self._setpoints.changed_ms, self._books.start_ms)
            steady = underdrawing & (lasted_ms >= STEADY_AFTER_MS + self._context.timing.settle_ms)
            declines, idle = status.state == Pilot.B.value, status.draws_under(slice(None), IDLE_BELOW_W)
            # A car that draws nothing may need more, not less, which is for `IdleCars` to find out.
            self._cap_a[steady] = np.where(idle, np.inf, status.current_a + MARGIN_A)[steady]
            # The rest of its need is the meter's rounding.
            full = underdrawing & declines & (needed_kwh <= 2 * self._context.traits.resolution_kwh + 1e-5)
            self._rests_until_ms[full] = NEVER_MS

        wants: Bools = self.wants_energy(self._books.energy_kwh) & (self._rests_until_ms <= now_ms)
        if any_of(sessions.hosts_any_car):
            wants &= ~sessions.hosts_any_car | (sessions.assigned & (status.state != Pilot.A.value))
        return wants

    def view(
        self,
        ports: Ints,
        phases: Ints,
        room: Floats,
        now_ms: int,
        next_ms: int,
        *,
        caps: bool,
        had_kwh: Floats,
        can_switch: Bools | None = None,
        **site: Any,
    ) -> View:
        """What the scheduler is shown of these ports. `phases` is the number that each is budgeted for.

        With `caps`, what the cars have been seen to do corrects what they declared, and a car that is resting
        may be left out. `can_switch` says which ports can switch phases, and `site` has further fields.
        """
        context, sharing = self._context, self._sharing
        delivered_kwh = had_kwh[ports]
        car = need_kwh, room_kwh, max_kw, decay_h = self._remaining(ports, delivered_kwh)
        kw_per_a, step_a = context.ratings.volts[ports] * phases / 1000.0, context.traits.step_a[ports]
        useful_a = np.minimum(max_kw, room_kwh / decay_h) / kw_per_a
        if caps:
            useful_a = np.minimum(useful_a, self._cap_a[ports])
        min_a, weights = context.ratings.min_a[ports], sharing.site.weights(ports, phases)
        max_a = np.minimum(round_up(np.maximum(useful_a, min_a), step_a), context.ratings.amps[ports])
        if caps:
            min_a, max_a = self._offers.ranges_a(ports, max_a, weights, room)
            if not all_of(shown := max_a > 0):
                can_switch = None if can_switch is None else can_switch[shown]
                return self.view(
                    ports[shown],
                    phases[shown],
                    room,
                    now_ms,
                    next_ms,
                    caps=True,
                    had_kwh=had_kwh,
                    can_switch=can_switch,
                    **site,
                )
        ignored = getattr(sharing.scheduler, "ignores_needed_h", False) and is_bundled(sharing.scheduler)
        if can_switch is not None:
            on_three_kw = context.ratings.max_kw[ports]
            site["can_switch_phases"] = can_switch & self._offers.could_use_three(ports, phases)
            fastest_kw = np.where(site["can_switch_phases"], on_three_kw, max_a * kw_per_a)
            site["fastest_h"] = self._forecast(*car, fastest_kw)[2]
        return View(
            now_ms=now_ms,
            next_ms=next_ms,
            port=ports,
            arrival_ms=self._books.start_ms[ports],
            departure_ms=context.sessions.declared.departure_ms[ports],
            needed_kwh=need_kwh,
            needed_h=np.zeros(0) if ignored else self._forecast(*car, max_a * kw_per_a)[2],
            delivered_kwh=delivered_kwh,
            max_a=max_a,
            kw_per_a=kw_per_a,
            step_a=step_a,
            limit_a=self._setpoints.commanded_a[ports],
            weights=weights,
            room=room,
            carbon=sharing.carbon,
            full_load=sharing.site.full_load,
            free_ports=len(self._books.session) - int(np.count_nonzero(self._books.session)),
            min_a=min_a,
            phases=phases,
            until_full_kwh=room_kwh,
            taper_h=decay_h,
            **site,
        )

    def first_slowdown_ms(self, view: View, limit_a: Floats) -> int:
        """The first instant at which, under these limits, a car finishes or its power begins to fall."""
        start_kw, steady_h, _ = self._forecast(
            *self._remaining(view.port, view.delivered_kwh), limit_a * view.kw_per_a
        )
        hours = min(steady_h[start_kw > 0.0].tolist(), default=np.inf)
        # A second's margin covers the rounding of meters and currents.
        return view.now_ms + int(min(hours * MS_PER_HOUR, NEVER_MS / 2)) - 1000

    def _remaining(self, ports: Ints, delivered_kwh: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        _, _, need_kwh, room_kwh, max_kw, decay_h = self._context.sessions.declared
        return need_kwh[ports] - delivered_kwh, room_kwh[ports] - delivered_kwh, max_kw[ports], decay_h[ports]
