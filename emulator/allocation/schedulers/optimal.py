"""Planning every stay with a linear program, and following the first slot of the plan."""

import math
from dataclasses import replace

import numpy as np

from emulator.allocation.schedulers.charging_plan import ChargingPlan, Margin, Preferences, best_plan
from emulator.allocation.schedulers.expected_arrivals import MEAN_SHARE, ExpectedArrivals
from emulator.allocation.schedulers.filling import fill, round_up, top_up
from emulator.allocation.schedulers.forecasts import (
    ForecastErrors,
    power_ahead,
    power_now,
    room_ahead,
    slot_edges,
)
from emulator.allocation.schedulers.import_peak import ImportPeak
from emulator.allocation.schedulers.port_memory import PortMemory
from emulator.allocation.schedulers.priority import by_laxity, serve_in_order
from emulator.allocation.schedulers.settings import SchedulerSettings
from emulator.allocation.schedulers.sources import Slots
from emulator.allocation.schedulers.stays import Stays, can_be_planned, stays_of
from emulator.allocation.schedulers.storage_plan import StorageTerms
from emulator.allocation.schedulers.stored_mix import StoredMix
from emulator.allocation.schedulers.view import View
from scenarios.series import StepSeries
from stations.arrays import DAY_MS, MS_PER_HOUR, NEVER_MS, Bools, Floats, any_of
from stations.storage import SELF_CONSUMPTION, StorageOrder

_HORIZON_MS = 72 * MS_PER_HOUR
# A battery is planned this far ahead at least. What it holds then is worth this part of the lowest rate.
_STORAGE_HORIZON_MS, _FINAL_WORTH = 24 * MS_PER_HOUR, 0.9
# At a site with steps of load or clouds, cars keep time in hand. They keep more on the first day, in which
# little is known of the site.
_MARGIN = Margin(45 * 60_000, share=0.3, risk=0.25)
_FIRST_DAY_MARGIN = Margin(90 * 60_000, share=0.37, risk=1.0)
# That keeps room by itself, so less is kept there for the cars that are expected.
_ERRATIC_MEAN_SHARE = 0.5
# Cars that may be slow to start are to be done this long before they leave.
_LATE_CARS_SPARE_MS = 5 * 60_000
# A planned power below this is rounding.
_CLOSE_KW = 0.05
# A plan is kept for this long whatever the meter does. For more than _MANY_CARS it is dear, so it is kept for
# longer, in step with the square of their number, whoever arrives or leaves.
_LEAST_PLAN_MS = 60_000
_MANY_CARS = 100
# An hour's delay, as a part of the span of the rates: enough to settle ties in favour of charging early, and
# enough to allow for more cars than a single day's arrivals suggest.
_HASTE, _HASTE_IN_DOUBT = 1e-4, 0.08


class Optimal:
    """Delivery comes first, and then CO₂ or cost. Room is kept for the cars that are expected."""

    saved_state = (
        "recheck_ms cars expected errors peak planned_ms until_ms planned_room planned_surplus_kw full "
        "order_kw stored_kwh taken_kwh noted_kwh backup_kw mix"
    )
    follows_surplus = True

    def __init__(self, settings: SchedulerSettings) -> None:
        self._settings, self._by_cost = settings, settings.keys.objective == "cost"
        charges = settings.demand_charge if self._by_cost else None
        self._peak = (
            ImportPeak(charges, settings.end_ms, settings.storage.storage.max_kw if settings.storage else 0.0)
            if charges
            else None
        )
        self._spare_ms = _LATE_CARS_SPARE_MS * settings.cars_react_late
        share = _ERRATIC_MEAN_SHARE if settings.site_is_erratic else MEAN_SHARE
        self._expected, self._errors = ExpectedArrivals(settings.earlier_stays, share), ForecastErrors()
        self.recheck_ms: int | None = None

        # The plan's first slot. Each car is to have `target_kwh` by its end; inf is all that it can take.
        self._cars = PortMemory(target_kwh=0, planned_ms=np.nan)
        self._planned_ms = self._until_ms = -NEVER_MS
        self._planned_room: Floats = np.zeros(0)
        self._planned_surplus_kw = 0.0
        self._full: Bools = np.zeros(0, dtype=np.bool_)  # the limits that it uses up

        self.plans_storage = settings.storage is not None
        self._order_kw = tuple(SELF_CONSUMPTION)
        self._stored_kwh = self._backup_kw = 0.0
        self._mix = settings.storage and StoredMix(settings.storage.storage)
        self._taken_kwh = self._noted_kwh = 0.0  # by the battery, net: so far, and by the last run

    @property
    def storage_order(self) -> StorageOrder:
        """What the battery is to do until the next run."""
        return StorageOrder(*self._order_kw)

    def note_storage(self, stored_kwh: float, taken_kwh: float, backup_kw: float) -> None:
        """Before each run: what the battery holds and has taken, net, and its part in the site's room."""
        self._stored_kwh, self._taken_kwh, self._backup_kw = stored_kwh, taken_kwh, backup_kw

    def schedule(self, view: View) -> Floats:
        rate = view.price if self._by_cost and view.price else view.carbon
        time_matters = self._peak or view.solar_kw or self.plans_storage or len(rate.values) > 1
        if not time_matters:
            return serve_in_order(view, by_laxity(view))
        new, plannable = self._cars.turn_to(view), can_be_planned(view)
        if any_of(new):
            self._expected.remember(
                view.now_ms, stays_of(view, view.now_ms + _HORIZON_MS).only(new & plannable)
            )
        site = self._without_storage(view)
        self._errors.note(site)
        if self._peak:
            building_kw, solar_kw = power_now(site)
            self._peak.advance(view, building_kw - solar_kw, self._taken_kwh - self._noted_kwh)
            self._noted_kwh = self._taken_kwh
        if (any_of(plannable) or self.plans_storage) and view.now_ms < self._settings.end_ms:
            if (due_ms := self._next_plan_ms(site)) <= view.now_ms:
                self._plan(site, rate, plannable)
                due_ms = self._until_ms
            amps = self._follow_plan(view, plannable, due_ms)
        else:
            amps = serve_in_order(view, by_laxity(view))
        if self._peak:
            self._peak.note_offers(view, amps)
        return amps

    def _without_storage(self, view: View) -> View:
        """The view with the room that the limits alone leave. No meter is read while there is no car."""
        if not (storage := self._settings.storage):
            return view
        if len(view):
            return replace(view, room=np.maximum(view.room - self._backup_kw * storage.relief, 0))
        forecast = [each.at(view.now_ms) for each in view.room_forecast or ()]
        room = np.array(forecast) if forecast else np.maximum(view.room - self._backup_kw * storage.relief, 0)
        return replace(view, room=room, surplus_kw=math.nan)

    def _next_plan_ms(self, view: View) -> int:
        """When to plan again: at the end of the slot, or sooner if things are not as the plan had them."""
        if view.now_ms >= self._until_ms:
            return view.now_ms
        unplanned = any_of(self._cars["planned_ms"] != self._planned_ms)
        if unplanned and len(view) <= _MANY_CARS:
            return view.now_ms
        moved = len(view) and not (
            np.allclose(view.room, self._planned_room, rtol=0.05)
            and np.isclose(view.surplus_kw, self._planned_surplus_kw, rtol=0.05, atol=0.3, equal_nan=True)
        )
        kept_ms = round(_LEAST_PLAN_MS * max(len(view) / _MANY_CARS, 1) ** 2)
        return min(self._until_ms, self._planned_ms + kept_ms if unplanned or moved else NEVER_MS)

    def _plan(self, view: View, rate: StepSeries, plannable: Bools) -> None:
        settings, now_ms, count = self._settings, view.now_ms, len(view)
        latest_ms = min(now_ms + _HORIZON_MS, settings.end_ms)
        least_ms = min(now_ms + _STORAGE_HORIZON_MS * self.plans_storage, latest_ms)
        present = stays_of(view, min(int(view.departure_ms[plannable].max(initial=least_ms)), latest_ms))
        stays = present.joined(self._expected.before(view, int(present.departure_ms.max(initial=least_ms))))
        departure_ms = present.departure_ms[: count * (count <= _MANY_CARS)]
        edges_ms = slot_edges(
            view, min(int(stays.departure_ms.max(initial=least_ms)), latest_ms), departure_ms, rate
        )
        room = room_ahead(view, edges_ms, self._errors)
        slots = Slots(
            edges_ms,
            rate.mean(edges_ms[:-1], edges_ms[1:]),
            room,
            *power_ahead(view, edges_ms, self._errors),
            solar_rate=0.0 if self._by_cost else settings.solar_g_per_kwh,
            pro_rata=settings.pro_rata,
            # A battery serves the building too, so the cars' cost alone would be the wrong measure of it.
            export_rate=settings.export_per_kwh if self._by_cost and self.plans_storage else None,
        )
        preferences = self._preferences(view, stays, slots, plannable)
        demand = self._peak.charge(view, slots) if self._peak else None
        storage = self._storage_terms(slots)
        plan = best_plan(stays, slots, demand, preferences, storage)
        if self._mix:
            self._order_kw = tuple(
                _order_for(plan, slots, plan.peak_kw[demand.period[0]] if demand else math.inf)
            )
            cars_kwh = np.bincount(plan.slot, plan.kwh, len(slots.hours)).astype(np.float64)
            self._mix.expect(slots, cars_kwh, plan.storage_kwh)

        first, hours = (plan.slot == 0) & (plan.car < count), (edges_ms[1] - now_ms) / MS_PER_HOUR
        kwh = plan.kwh[first]
        most_kwh = np.minimum(plan.most_kwh[first], -np.expm1(-hours / view.taper_h) * view.until_full_kwh)
        self._cars["target_kwh"] = np.where(kwh > 0.999 * most_kwh, np.inf, view.delivered_kwh + kwh)
        self._cars["planned_ms"] = self._planned_ms = now_ms
        self._until_ms = int(edges_ms[1])
        self._planned_room, self._planned_surplus_kw = view.room.copy(), view.surplus_kw
        load_h = present.weights @ kwh + (plan.storage_kwh[0] * storage.relief if storage else 0)
        self._full = load_h > 0.99 * view.room * hours

    def _storage_terms(self, slots: Slots) -> StorageTerms | None:
        if not ((terms := self._settings.storage) and self._mix):
            return None
        goes_on = slots.edges_ms[-1] < self._settings.end_ms
        return terms._replace(
            stored_kwh=self._stored_kwh,
            final_rate=_FINAL_WORTH * max(slots.grid_rate.min(), 0) * goes_on,
            mix_rate=self._mix.rate(slots, self._stored_kwh),
        )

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
        margin = _FIRST_DAY_MARGIN if view.now_ms < self._settings.start_ms + DAY_MS else _MARGIN
        return Preferences(worth, haste, margin if self._settings.site_is_erratic else None)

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


def _order_for(plan: ChargingPlan, slots: Slots, peak_kw: float) -> StorageOrder:
    """The first slot of the battery's plan. It always takes a surplus, and always keeps the planned peak."""
    hours = slots.hours.item(0)
    storage_kw = plan.storage_kwh.item(0) / hours
    import_kw = slots.building_kw[0] - slots.solar_kw[0] + plan.kwh[plan.slot == 0].sum() / hours + storage_kw
    if storage_kw < -_CLOSE_KW:
        least_kw = storage_kw if import_kw > _CLOSE_KW or slots.export_rate is None else -math.inf
    else:
        least_kw = storage_kw if min(storage_kw, import_kw) > _CLOSE_KW else 0.0
    return StorageOrder(least_kw, math.inf, float(peak_kw))
