"""What is expected of the limits, the building and the roof, corrected by what is measured now."""

import math

import numpy as np

from emulator.allocation.schedulers.charging_plan import QUARTER_MS
from emulator.allocation.schedulers.filling import TOLERANCE
from emulator.allocation.schedulers.view import View
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR, Floats, Ints

# Beyond this time from now, a plan goes by the hour however often its series change.
_FINE_MS = 12 * MS_PER_HOUR


def slot_edges(view: View, until_ms: int, departure_ms: Ints, rate: StepSeries) -> Ints:
    """Edges from now to `until_ms`: quarter-hours and departures at first, and then hours and changes."""
    now_ms = view.now_ms
    soon_ms = now_ms + MS_PER_HOUR
    series = [rate, view.building_kw, view.solar_kw, *(view.room_forecast or ())]
    changes = [each.changes_between(now_ms, min(until_ms, now_ms + _FINE_MS)) for each in series if each]
    changes_ms = np.unique(np.concatenate(changes)).astype(np.int64)
    # Of several changes within a quarter-hour, the first will do.
    changes_ms = changes_ms[np.unique(changes_ms // QUARTER_MS, return_index=True)[1]]
    edges_ms = np.concatenate(
        [
            [now_ms, until_ms],
            np.arange(now_ms - now_ms % QUARTER_MS, soon_ms, QUARTER_MS),
            np.arange(soon_ms - soon_ms % MS_PER_HOUR, until_ms, MS_PER_HOUR),
            departure_ms[departure_ms < soon_ms],
            changes_ms,
        ]
    )
    return np.unique(np.clip(edges_ms, now_ms, until_ms))


def room_ahead(view: View, edges_ms: Ints) -> Floats:
    """Each limit's room in each slot. What is missing now, against the forecast, is taken to stay missing.

    Later room that is too little for any car's least current counts as none.
    """
    if not view.room_forecast:
        return np.repeat(view.room[:, None], len(edges_ms) - 1, axis=1)
    room: Floats = np.array([each.mean(edges_ms[:-1], edges_ms[1:]) for each in view.room_forecast])
    missing = np.maximum([float(each.at(view.now_ms)) for each in view.room_forecast] - view.room, 0)
    room = np.maximum(room - missing[:, None], 0)
    least = np.where(view.weights > 0, view.weights * view.min_a, np.inf).min(axis=1, initial=np.inf)
    room *= room >= np.where(least < np.inf, least - TOLERANCE, 0)[:, None]
    room[:, 0] = view.room
    return room


def power_now(view: View) -> tuple[float, float]:
    """The building's and the roof's kW: as forecast, and then made to agree with the meter."""
    building_kw, solar_kw = (
        float(s.at(view.now_ms)) if s else 0.0 for s in (view.building_kw, view.solar_kw)
    )
    if math.isnan(view.surplus_kw):
        return building_kw, solar_kw
    solar_kw = max(building_kw + view.surplus_kw, 0) if view.solar_kw else 0.0
    return max(solar_kw - view.surplus_kw, 0), solar_kw


def power_ahead(view: View, edges_ms: Ints) -> tuple[Floats, Floats]:
    """The building's and the roof's kW in each slot. The first has `power_now`."""
    building_kw, solar_kw = (
        each.mean(edges_ms[:-1], edges_ms[1:]) if each else np.zeros(len(edges_ms) - 1)
        for each in (view.building_kw, view.solar_kw)
    )
    building_kw[0], solar_kw[0] = power_now(view)
    return building_kw, solar_kw
