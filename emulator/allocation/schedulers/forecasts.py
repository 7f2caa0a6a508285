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
# The time constants of a difference between the meter and the forecast, and of the mean of such differences.
_SURPRISE_LASTS_MS, _ERRORS_LAST_MS = 10 * 60_000, 2 * MS_PER_HOUR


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


class ForecastErrors:
    """By how much the meter has lately shown less room on each limit, and less surplus, than was forecast."""

    saved_state = "noted_ms last mean"

    def __init__(self) -> None:
        self._noted_ms = 0
        self._last: Floats = np.zeros(0)
        self._mean: Floats = np.zeros(0)

    def note(self, view: View) -> None:
        """Take the errors of this instant. They last until the next view, or for a quarter of an hour."""
        building_kw, solar_kw = _forecast_now(view)
        missing_kw = 0.0 if math.isnan(view.surplus_kw) else solar_kw - building_kw - view.surplus_kw
        errors = np.append(_missing_room(view), missing_kw)
        if not len(self._mean):
            self._last = self._mean = np.zeros(len(errors))
        weight = -math.expm1(-min(view.now_ms - self._noted_ms, QUARTER_MS) / _ERRORS_LAST_MS)
        self._noted_ms, self._last, self._mean = (
            view.now_ms,
            errors,
            self._mean + weight * (self._last - self._mean),
        )

    def ahead(self, edges_ms: Ints) -> Floats:
        """The errors to expect in each slot. A cloud or a step of load passes, and their mean stays."""
        left = np.exp((self._noted_ms - edges_ms[:-1]) / _SURPRISE_LASTS_MS)
        errors: Floats = self._mean[:, None] + (self._last - self._mean)[:, None] * left
        return errors


def room_ahead(view: View, edges_ms: Ints, errors: ForecastErrors | None = None) -> Floats:
    """Each limit's room in each slot. Without `errors`, what is missing now is taken to stay missing.

    Later room that is too little for any car's least current counts as none.
    """
    if not view.room_forecast:
        return np.repeat(view.room[:, None], len(edges_ms) - 1, axis=1)
    room: Floats = np.array([each.mean(edges_ms[:-1], edges_ms[1:]) for each in view.room_forecast])
    missing = errors.ahead(edges_ms)[:-1] if errors else _missing_room(view)[:, None]
    room = np.maximum(room - np.maximum(missing, 0), 0)
    least = np.where(view.weights > 0, view.weights * view.min_a, np.inf).min(axis=1, initial=np.inf)
    room *= room >= np.where(least < np.inf, least - TOLERANCE, 0)[:, None]
    room[:, 0] = view.room
    return room


def power_now(view: View) -> tuple[float, float]:
    """The building's and the roof's kW: as forecast, and then made to agree with the meter."""
    building_kw, solar_kw = _forecast_now(view)
    if math.isnan(view.surplus_kw):
        return building_kw, solar_kw
    solar_kw = max(building_kw + view.surplus_kw, 0) if view.solar_kw else 0.0
    return max(solar_kw - view.surplus_kw, 0), solar_kw


def power_ahead(view: View, edges_ms: Ints, errors: ForecastErrors) -> tuple[Floats, Floats]:
    """The building's and the roof's kW in each slot. The first has `power_now`."""
    building_kw, solar_kw = (
        each.mean(edges_ms[:-1], edges_ms[1:]) if each else np.zeros(len(edges_ms) - 1)
        for each in (view.building_kw, view.solar_kw)
    )
    # A lack of surplus is put down to the roof, where that is expected to give anything.
    solar_kw = np.maximum(solar_kw - errors.ahead(edges_ms)[-1] * (solar_kw > 0), 0)
    building_kw[0], solar_kw[0] = power_now(view)
    return building_kw, solar_kw


def _forecast_now(view: View) -> tuple[float, float]:
    building_kw, solar_kw = (
        float(each.at(view.now_ms)) if each else 0.0 for each in (view.building_kw, view.solar_kw)
    )
    return building_kw, solar_kw


def _missing_room(view: View) -> Floats:
    if not view.room_forecast:
        return np.zeros(len(view.room))
    missing: Floats = np.array([float(each.at(view.now_ms)) for each in view.room_forecast]) - view.room
    return missing
