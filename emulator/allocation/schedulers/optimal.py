"""Planning every stay with a linear program, and following the first slot of the plan."""

import math

import numpy as np

from emulator.allocation.schedulers.charging_plan import Preferences, Slots, best_plan
from emulator.allocation.schedulers.expected_arrivals import ExpectedArrivals
from emulator.allocation.schedulers.filling import fill, round_up, top_up
from emulator.allocation.schedulers.forecasts import power_ahead, power_now, room_ahead, slot_edges
from emulator.allocation.schedulers.import_peak import ImportPeak
from emulator.allocation.schedulers.port_memory import PortMemory
from emulator.allocation.schedulers.priority import by_laxity, serve_in_order
from emulator.allocation.schedulers.settings import Settings
from emulator.allocation.schedulers.stays import Stays, can_be_planned, stays_of
from emulator.allocation.schedulers.view import View
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR, NEVER_MS, Bools, Floats, any_of

_HORIZON_MS = 72 * MS_PER_HOUR
# Of the room that is forecast for a site with steps of load or clouds, a plan counts on this part.
_ERRATIC_ROOM_SHARE = 0.8
# Cars are to be done this long before they leave, at such a site or if they may be slow to start.
_ERRATIC_SPARE_MS, _LATE_CARS_SPARE_MS = MS_PER_HOUR, 5 * 60_000
# A plan is kept for this long whatever the meter does. For more than _MANY_CARS it is dear, so it is kept for
# longer, in step with the square of their number, whoever arrives or leaves.
_LEAST_PLAN_MS = 60_000
_MANY_CARS = 100
# An hour's delay, as a part of the span of the rates: enough to settle ties in favour of charging early, and
# enough to allow for more cars than a single day's arrivals suggest.
_HASTE, _HASTE_IN_DOUBT = 1e-4, 0.08


class Optimal:
    """Delivery comes first, and then CO₂ or cost. Room is kept for the cars that are expected."""

    saved_state = "recheck_ms cars expected peak planned_ms until_ms planned_room planned_surplus_kw full"
    follows_surplus = True

    def __init__(self, settings: Settings) -> None:
        self._settings, self._by_cost = settings, settings.keys.objective == "cost"
        charges = settings.demand_charge if self._by_cost else None
        self._peak = ImportPeak(charges, settings.end_ms) if charges else None
        self._spare_ms = max(
            _ERRATIC_SPARE_MS * settings.site_is_erratic, _LATE_CARS_SPARE_MS * settings.cars_react_late
        )
        self._expected = ExpectedArrivals()
        self.recheck_ms: int | None = None

        # The plan's first slot. Each car is to have `target_kwh` by its end; inf is all that it can take.
        self._cars = PortMemory(target_kwh=0, planned_ms=np.nan)
        self._planned_ms = self._until_ms = -NEVER_MS
        self._planned_room: Floats = np.zeros(0)
        self._planned_surplus_kw = 0.0
        self._full: Bools = np.zeros(0, dtype=np.bool_)  # the limits that it uses up

    def schedule(self, view: View) -> Floats:
        rate = view.price if self._by_cost and view.price else view.carbon
        time_matters = self._peak or view.solar_kw or len(rate.values) > 1
        if not time_matters:
            return serve_in_order(view, by_laxity(view))
        new, plannable = self._cars.turn_to(view), can_be_planned(view)
        if any_of(new):
            self._expected.remember(
                view.now_ms, stays_of(view, view.now_ms + _HORIZON_MS).only(new & plannable)
            )
        if self._peak:
            building_kw, solar_kw = power_now(view)
            self._peak.advance(view, building_kw - solar_kw)
        if any_of(plannable) and view.now_ms < self._settings.end_ms:
            if (due_ms := self._next_plan_ms(view)) <= view.now_ms:
                self._plan(view, rate, plannable)
                due_ms = self._until_ms
            amps = self._follow_plan(view, plannable, due_ms)
        else:
            amps = serve_in_order(view, by_laxity(view))
        if self._peak:
            self._peak.note_offers(view, amps)
        return amps

    def _next_plan_ms(self, view: View) -> int:
        """When to plan again: at the end of the slot, or sooner if things are not as the plan had them."""
        if view.now_ms >= self._until_ms:
            return view.now_ms
        unplanned = any_of(self._cars["planned_ms"] != self._planned_ms)
        if unplanned and len(view) <= _MANY_CARS:
            return view.now_ms
        moved = not (
            np.allclose(view.room, self._planned_room, rtol=0.05)
            and np.isclose(view.surplus_kw, self._planned_surplus_kw, rtol=0.05, atol=0.3, equal_nan=True)
        )
        kept_ms = round(_LEAST_PLAN_MS * max(len(view) / _MANY_CARS, 1) ** 2)
        return min(self._until_ms, self._planned_ms + kept_ms if unplanned or moved else NEVER_MS)

    def _plan(self, view: View, rate: StepSeries, plannable: Bools) -> None:
        settings, now_ms, count = self._settings, view.now_ms, len(view)
        latest_ms = min(now_ms + _HORIZON_MS, settings.end_ms)
        present = stays_of(view, min(int(view.departure_ms[plannable].max()), latest_ms))
        expected = self._expected.before(view, int(present.departure_ms.max()))
        stays = present.joined(expected)
        departure_ms = present.departure_ms[: count * (count <= _MANY_CARS)]
        edges_ms = slot_edges(view, min(int(stays.departure_ms.max()), latest_ms), departure_ms, rate)
        room = room_ahead(view, edges_ms)
        room[:, 1:] *= _ERRATIC_ROOM_SHARE if settings.site_is_erratic else 1
        slots = Slots(
            edges_ms,
            rate.mean(edges_ms[:-1], edges_ms[1:]),
            room,
            *power_ahead(view, edges_ms),
            solar_rate=0.0 if self._by_cost else settings.solar_g_per_kwh,
            pro_rata=settings.pro_rata,
        )
        preferences = self._preferences(view, stays, slots, plannable)
        demand = self._peak.charge(view, slots) if self._peak else None
        plan = best_plan(stays, slots, demand, preferences)

        first, hours = (plan.slot == 0) & (plan.car < count), (edges_ms[1] - now_ms) / MS_PER_HOUR
        kwh = plan.kwh[first]
        most_kwh = np.minimum(plan.most_kwh[first], -np.expm1(-hours / view.taper_h) * view.until_full_kwh)
        self._cars["target_kwh"] = np.where(kwh > 0.999 * most_kwh, np.inf, view.delivered_kwh + kwh)
        self._cars["planned_ms"] = self._planned_ms = now_ms
        self._until_ms = int(edges_ms[1])
        self._planned_room, self._planned_surplus_kw = view.room.copy(), view.surplus_kw
        self._full = present.weights @ kwh > 0.99 * view.room * hours

    def _preferences(self, view: View, stays: Stays, slots: Slots, plannable: Bools) -> Preferences:
        """Cars that are here and have declared come first. Of those, the hurried ones go early."""
        worth, haste = np.full(len(stays.max_kw), 0.5), np.zeros(len(stays.max_kw))
        worth[: len(view)][plannable] = 1
        stay_h = (stays.departure_ms[: len(view)] - view.now_ms) / MS_PER_HOUR
        haste[: len(view)] = _HASTE * (1 + np.minimum(view.needed_h / stay_h, 1))
        if len(worth) > len(view):
            crowded = stays.weights @ stays.max_kw > slots.room.min(axis=1)
            in_doubt = (view.weights[crowded] > 0).any(axis=0)
            haste[: len(view)] += in_doubt * _HASTE_IN_DOUBT / max(self._expected.days_seen(view.now_ms), 1)
        return Preferences(worth, haste)

    def _follow_plan(self, view: View, plannable: Bools, next_plan_ms: int) -> Floats:
        """Offer each car what is left of its target, evenly over what is left of the slot."""
        left_kwh = self._cars["target_kwh"] - view.delivered_kwh
        even_a = left_kwh / view.kw_per_a * MS_PER_HOUR / (self._until_ms - view.now_ms)
        least_a = round_up(view.min_a, view.step_a)
        planned_a = np.minimum(round_up(np.clip(even_a, least_a, view.max_a), view.step_a), view.max_a)
        spare_ms = view.departure_ms - view.now_ms - view.needed_h * MS_PER_HOUR
        urgent = ~plannable | (spare_ms <= self._spare_ms)
        planned_a *= left_kwh > 1e-5
        # Where the plan uses up a limit, room that a car leaves unused is worth giving to any other.
        unbounded = urgent | (view.weights[self._full] > 0).any(axis=0)

        order = by_laxity(view)
        wastes_offer = view.until_full_kwh / view.taper_h < 0.7 * least_a * view.kw_per_a
        order = order[wastes_offer[order].argsort(kind="stable")]
        # A car with no time to spare loses for certain what it does not get now, and any other only perhaps.
        amps = fill(view, order, view.max_a * (urgent & plannable & ~wastes_offer))
        amps = top_up(view, amps, order, np.minimum(planned_a, least_a))
        amps = top_up(view, amps, order, planned_a)
        amps = top_up(view, amps, order, np.where(urgent, view.max_a, amps))
        amps = top_up(view, amps, order, np.where(unbounded, view.max_a, amps))

        # Run again as soon as a car is done, so that its room is not left idle.
        stops_early = ~unbounded & (left_kwh < view.needed_kwh)
        amp_hours = np.where(stops_early, left_kwh / view.kw_per_a, view.needed_h * view.max_a)
        hours = (amp_hours[amps > 0] / amps[amps > 0]).min(initial=1)
        self.recheck_ms = min(next_plan_ms, view.now_ms + 1000 * max(math.ceil(hours * 3600), 1))
        return amps
