"""What the control side believes each plugged-in car still needs, and how fast it can take it."""

from collections.abc import Callable

import numpy as np

from emulator.accounting.bookkeeper import Bookkeeper
from emulator.allocation.schedulers import View
from emulator.allocation.schedulers.filling import round_up
from emulator.allocation.schedulers.planning import is_bundled
from emulator.allocation.schedulers.view import view_with
from emulator.control.context import ControlContext, LoadSharing
from emulator.control.idle_cars import IDLE_BELOW_W
from emulator.control.offers import Offers
from emulator.control.setpoints import Setpoints
from stations.arrays import MS_PER_HOUR, NEVER_MS, Bools, Floats, Ints, all_of, any_of, constant, sum_of
from stations.pilot import Pilot
from stations.site import PortWeights

# Real cars take up to 40 s to start, so what one draws says little before this.
STEADY_AFTER_MS = 60_000
# A car that leaves this much of its offer unused is offered what it draws, plus the margin.
UNUSED_A = 1.5
MARGIN_A = 2.0

# It stands in for a paused car's power, which is divided by.
_TRACE_KW = constant(1e-30)

# From need_kwh, room_kwh and decay_h as declared, and the kW that each car starts at: the hours for which it
# keeps that up, and the hours until it has its need.
Forecast = Callable[[Floats, Floats, Floats, Floats], tuple[Floats, Floats]]


class Needs:
    """Corrects what the cars declared by what they are seen to draw."""

    saved_state = "session cap_a rests_until_ms"

    def __init__(
        self,
        context: ControlContext,
        sharing: LoadSharing,
        books: Bookkeeper,
        setpoints: Setpoints,
        forecast: Forecast,
        offers: Offers,
    ) -> None:
        count = len(context.ratings)
        self._context, self._books, self._setpoints = context, books, setpoints
        self._sharing, self._forecast, self._offers = sharing, forecast, offers
        self._weights = PortWeights(sharing.site, context.ratings)
        self._weights.follow(context.ratings.phases)
        self._cannot_switch = np.zeros(count, dtype=np.bool_)
        self._ignores_forecasts = is_bundled(sharing.scheduler) and hasattr(
            sharing.scheduler, "ignores_forecasts"
        )
        self._session = np.zeros(count, dtype=np.int64)
        self._cap_a = np.full(count, np.inf)
        self._rests_until_ms = np.zeros(count, dtype=np.int64)

    def wants_current(self, now_ms: int) -> Bools:
        """Which ports have a car that would take current now. Learns from what the cars draw."""
        status, sessions = self._context.status, self._context.sessions
        if self._context.metering.exact:
            return sessions.wants_energy()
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

        wants: Bools = sessions.wants_energy() & (self._rests_until_ms <= now_ms)
        if any_of(sessions.hosts_any_car):
            wants &= ~sessions.hosts_any_car | (sessions.assigned & (status.state != Pilot.A.value))
        return wants

    def load_of(self, limit_a: Floats) -> Floats:
        """What these limits of all ports put on the site's, with the phases of the last view."""
        load: Floats = self._weights.on_limits.dot(limit_a)
        return load

    def view(
        self, ports: Ints, phases: Ints, room: Floats, span_ms: tuple[int, int], can_switch: Bools | None
    ) -> View:
        """What the scheduler is shown of these ports, for a plan over this span.

        `phases` as budgeted and `can_switch` have an entry for every port. Unless the ports are exact, what
        the cars have been seen to do corrects what they declared, and a car that is resting may be left out.
        """
        context, sharing, books = self._context, self._sharing, self._books
        caps, status = not context.metering.exact, context.status
        declared, delivered_kwh = context.sessions.declared, books.energy_kwh[ports]
        need_kwh, room_kwh = (
            context.sessions.believed_kwh(ports, declared.need_kwh[ports] - delivered_kwh),
            declared.room_kwh[ports] - delivered_kwh,
        )
        decay_h, step_a, min_a = (
            declared.decay_h[ports],
            context.traits.step_a[ports],
            context.ratings.min_a[ports],
        )
        self._weights.follow(phases)
        kw_per_a, weights = self._weights.kw_per_a[ports], self._weights.on_limits.take(ports, 1)
        useful_kw = np.minimum(declared.max_kw[ports], room_kwh / decay_h)
        useful_a = useful_kw / kw_per_a
        if caps:
            useful_a = np.minimum(useful_a, self._cap_a[ports])
        max_a = np.minimum(round_up(np.maximum(useful_a, min_a), step_a), context.ratings.amps[ports])
        if caps:
            min_a, max_a = self._offers.ranges_a(ports, max_a, weights, room)
            if not all_of(shown := max_a > 0):
                return self.view(ports[shown], phases, room, span_ms, can_switch)

        def hours_at(offered_kw: Floats) -> Floats:
            return self._forecast(need_kwh, room_kwh, decay_h, np.minimum(offered_kw, useful_kw))[1]

        fastest_h = needed_h = np.zeros(0) if self._ignores_forecasts else hours_at(max_a * kw_per_a)
        if can_switch is None:
            can_switch = self._cannot_switch[ports]
        else:
            can_switch = can_switch[ports] & self._offers.could_use_three(ports, phases[ports])
            fastest_h = hours_at(np.where(can_switch, context.ratings.max_kw[ports], max_a * kw_per_a))
        return view_with(
            {
                "now_ms": span_ms[0],
                "next_ms": span_ms[1],
                "port": ports,
                "arrival_ms": books.start_ms[ports],
                "departure_ms": declared.departure_ms[ports],
                "needed_kwh": need_kwh,
                "needed_h": needed_h,
                "delivered_kwh": delivered_kwh,
                "max_a": max_a,
                "kw_per_a": kw_per_a,
                "step_a": step_a,
                "limit_a": self._setpoints.commanded_a[ports],
                "weights": weights,
                "room": room,
                "carbon": sharing.carbon,
                "full_load": sharing.site.full_load,
                "free_ports": context.sessions.occupied().tobytes().count(0),
                "min_a": min_a,
                "phases": phases[ports],
                "can_switch_phases": can_switch,
                "fastest_h": fastest_h,
                "until_full_kwh": room_kwh,
                "taper_h": decay_h,
                "price": sharing.price,
            },
            {}
            if self._ignores_forecasts
            else sharing.headroom.for_view(lambda: status.site_kw() - sum_of(status.power_w[ports]) / 1000),
        )

    def first_slowdown_ms(self, view: View, limit_a: Floats) -> int:
        """The first instant at which, under these limits, a car finishes or its power begins to fall."""
        max_kw, room_kwh = self._context.sessions.declared.max_kw[view.port], view.until_full_kwh
        start_kw = np.minimum(np.minimum(limit_a * view.kw_per_a, max_kw), room_kwh / view.taper_h)
        # A car whose need was overstated frees its current earlier than the plan expects.
        need_kwh = np.minimum(view.needed_kwh, self._context.sessions.needed_kwh()[view.port])
        steady_h, _ = self._forecast(need_kwh, room_kwh, view.taper_h, np.maximum(start_kw, _TRACE_KW))
        # A second's margin covers the rounding of meters and currents.
        return view.now_ms + int(min(steady_h.item(steady_h.argmin()) * MS_PER_HOUR, NEVER_MS / 2)) - 1000
