"""Charging from the roof's surplus, with a top-up from the grid in time for a declared departure."""

import math
from dataclasses import replace

import numpy as np

from emulator.allocation.schedulers.expected_arrivals import ExpectedArrivals
from emulator.allocation.schedulers.filling import TOLERANCE, round_up, top_up
from emulator.allocation.schedulers.port_memory import PortMemory
from emulator.allocation.schedulers.priority import by_laxity, serve_in_order
from emulator.allocation.schedulers.settings import SchedulerSettings
from emulator.allocation.schedulers.stays import can_be_planned, stays_of
from emulator.allocation.schedulers.top_ups import HORIZON_MS, time_before_top_up_ms
from emulator.allocation.schedulers.view import View
from stations.arrays import NEVER_MS, Bools, Floats, Ints, any_of

# A top-up that has begun goes on until the car could wait this long again.
_TOP_UP_HYSTERESIS_MS = 15 * 60_000
# While its port switches phases, a car keeps its level for this long at the most.
_LONGEST_SWITCH_MS = 180_000


class Solar:
    """Each car has a level: off, or the number of phases that it charges on.

    A level changes once the surplus has called for a higher one, or for a lower one, for a whole delay.
    """

    saved_state = "recheck_ms wanted_phases cars expected"
    follows_surplus = True

    def __init__(self, settings: SchedulerSettings) -> None:
        self._keys = settings.keys
        self.recheck_ms: int | None = None
        self.wanted_phases: Ints | None = None
        self._expected = ExpectedArrivals()
        # `trend` is the sign of the change that the surplus has called for since `since_ms`.
        self._cars = PortMemory(level=0, trend=0, since_ms=0, switched_ms=-np.inf, tops_up=False)

    def schedule(self, view: View) -> Floats:
        order = by_laxity(view)
        if view.solar_kw is None:
            return serve_in_order(view, order)
        cars, now_ms = self._cars, view.now_ms
        if any_of(new := cars.turn_to(view)):
            self._expected.remember(
                now_ms, stays_of(view, now_ms + HORIZON_MS).only(new & can_be_planned(view))
            )
        wait_ms = time_before_top_up_ms(view, self._expected) - self._keys.top_up_margin
        cars["tops_up"] = tops_up = wait_ms <= _TOP_UP_HYSTERESIS_MS * cars["tops_up"]

        # Until a switch is confirmed the view counts three phases, whatever the car is on.
        can_switch = view.can_switch_phases & ((view.phases > 1) | _three_phases_fit(view))
        switching = ~view.can_switch_phases & (now_ms < cars["switched_ms"] + _LONGEST_SWITCH_MS)
        phases = np.where(switching, cars["level"], view.phases).astype(np.int64)
        level = phases * (cars["level"] > 0)
        # A meter that cannot be trusted shows no sun.
        surplus_kw = 0.0 if math.isnan(view.surplus_kw) else view.surplus_kw
        left_kw = surplus_kw - _drawn_kw(view, view.max_a)[tops_up].sum()
        called_for = _levels_for(view, left_kw, order[~tops_up[order]], level, phases, can_switch)
        called_for = np.where(
            tops_up, np.where(can_switch & (view.fastest_h < view.needed_h), 3, phases), called_for
        )
        level, change_ms = self._after_delays(now_ms, level, np.where(switching, level, called_for), tops_up)

        switches = (level > 0) & (level != phases)
        self.wanted_phases = level * switches
        cars["level"], cars["switched_ms"] = level, np.where(switches, now_ms, cars["switched_ms"])
        moments_ms = np.concatenate([change_ms, now_ms + np.ceil(wait_ms / 1000) * 1000])
        if (next_ms := moments_ms[moments_ms > now_ms].min(initial=NEVER_MS)) < view.next_ms:
            self.recheck_ms = int(next_ms)
        return _currents(view, order[level[order] > 0], tops_up, (view.phases > 1) & (level == 1), surplus_kw)

    def _after_delays(
        self, now_ms: int, level: Ints, called_for: Ints, at_once: Bools
    ) -> tuple[Ints, Floats]:
        """The levels from now on, and when each that is still waiting will change."""
        cars, keys = self._cars, self._keys
        trend = np.sign(called_for - level)
        cars["since_ms"] = np.where(trend == cars["trend"], cars["since_ms"], now_ms)
        delay_ms = np.select(
            [trend < 0, level == 0], [keys.stop_delay, keys.start_delay], keys.phase_switch_delay
        )
        change_ms = np.where(trend == 0, np.inf, cars["since_ms"] + delay_ms)
        changes = at_once | (change_ms <= now_ms)
        cars["trend"] = trend * ~changes
        return np.where(changes, called_for, level), change_ms


def _drawn_kw(view: View, amps: Floats) -> Floats:
    """What each car takes of an offer."""
    return np.minimum(amps * view.kw_per_a, view.until_full_kwh / view.taper_h)


def _three_phases_fit(view: View) -> Bools:
    """Whether the site's limit has room for the least current on three phases."""
    site_kw = view.room[(np.abs(view.weights - view.kw_per_a) <= TOLERANCE).all(axis=1)].min(initial=np.inf)
    fit: Bools = 3 * view.min_a * view.kw_per_a / view.phases <= site_kw + TOLERANCE
    return fit


def _levels_for(
    view: View, surplus_kw: float, order: Ints, level: Ints, phases: Ints, can_switch: Bools
) -> Ints:
    """The level that the surplus calls for at each car in `order`, and 0 at the others."""
    phase_kw_per_a = view.kw_per_a / view.phases
    least_kw, most_kw = round_up(view.min_a, view.step_a) * phase_kw_per_a, view.max_a * phase_kw_per_a
    taper_kw = view.until_full_kwh / view.taper_h
    called_for, left_kw = np.zeros(len(view), dtype=np.int64), surplus_kw + TOLERANCE

    # First the least current, to as many cars as can have it. Those that are charging keep their place.
    for car in order[(level[order] == 0).argsort(kind="stable")].tolist():
        for count in (phases[car], 1) if can_switch[car] else (phases[car],):
            if (kw := min(count * least_kw[car], taper_kw[car])) <= left_kw:
                called_for[car], left_kw = count, left_kw - kw
                break
    # Then the rest. A car goes up to three phases once one cannot carry its share.
    for car in order[called_for[order] > 0].tolist():
        left_kw += min(called_for[car] * least_kw[car], taper_kw[car])
        is_faster = (
            can_switch[car] and phases[car] == 1 and not view.fastest_h[car] >= view.needed_h[car] < np.inf
        )
        if is_faster and left_kw >= 3 * least_kw[car] and left_kw > most_kw[car] + 2 * TOLERANCE:
            called_for[car] = 3
        left_kw -= min(called_for[car] * most_kw[car], taper_kw[car], left_kw)
    return called_for


def _currents(view: View, order: Ints, tops_up: Bools, to_one_phase: Bools, surplus_kw: float) -> Floats:
    """All that fits for the cars that top up. The others in `order` get the least, and then the surplus."""
    amps = serve_in_order(view, order[tops_up[order]])
    order = order[~tops_up[order]]
    amps = top_up(view, amps, order, round_up(view.min_a, view.step_a))
    left_kw = max(surplus_kw - (_drawn_kw(view, amps) / np.where(to_one_phase, 3, 1)).sum(), 0)
    # The surplus is one more limit.
    within_surplus = replace(
        view,
        weights=np.vstack([view.weights, view.kw_per_a]),
        room=np.append(view.room, amps @ view.kw_per_a + left_kw),
    )
    # A car that is on its way to one phase stays at the least.
    return top_up(within_surplus, amps, order[((amps > 0) & ~to_one_phase)[order]], view.max_a)
