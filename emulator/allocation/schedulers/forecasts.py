"""What is expected of the limits, the building and the roof, corrected by what is measured now."""

import math

import numpy as np

from emulator.allocation.schedulers.filling import TOLERANCE
from emulator.allocation.schedulers.view import View
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR, QUARTER_MS, Floats, Ints

# Beyond this time from now, a plan goes by the hour however often its series change.
_FINE_MS = 12 * MS_PER_HOUR
# The time constants of a difference between the meter and the forecast, and of the mean of such differences.
_SURPRISE_LASTS_MS, _ERRORS_LAST_MS = 10 * 60_000, 2 * MS_PER_HOUR
# The part of the sun that clouds take is learnt over this much daylight, beside these hours of clear sky.
_CLOUDINESS_LASTS_MS, _CLEAR_H = 30 * MS_PER_HOUR, 2.0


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

    saved_state = "noted_ms last mean sun_kw by_sun sun_squared"

    def __init__(self) -> None:
        self._noted_ms = 0
        self._last: Floats = np.zeros(0)
        self._mean: Floats = np.zeros(0)  # of what the clouds' usual part leaves unexplained
        self._sun_kw = 0.0  # as forecast at the last view; 0 if the meter was not read or was in doubt
        # The sums of a least-squares fit of the errors to the forecast sun, over hours.
        self._by_sun: Floats = np.zeros(0)
        self._sun_squared = 0.0

    def note(self, view: View) -> None:
        """Take the errors of this instant. They last until the next view, or for a quarter of an hour."""
        building_kw, solar_kw = _forecast_now(view)
        is_blind = math.isnan(view.surplus_kw)
        errors = np.append(_missing_room(view), 0.0 if is_blind else solar_kw - building_kw - view.surplus_kw)
        if not len(self._mean):
            self._last = self._mean = self._by_sun = np.zeros(len(errors))
        span_ms, unexplained = min(view.now_ms - self._noted_ms, QUARTER_MS), self._last
        if sun_kw := self._sun_kw:
            kept, sun_kwh = math.exp(-span_ms / _CLOUDINESS_LASTS_MS), sun_kw * span_ms / MS_PER_HOUR
            self._by_sun = kept * self._by_sun + sun_kwh * self._last
            self._sun_squared = kept * self._sun_squared + sun_kwh * sun_kw
            unexplained = unexplained - self._by_sun * self._clouded(sun_kw)
        self._mean = self._mean - math.expm1(-span_ms / _ERRORS_LAST_MS) * (unexplained - self._mean)
        self._noted_ms, self._last, self._sun_kw = view.now_ms, errors, 0.0 if is_blind else solar_kw

    def ahead(self, view: View, edges_ms: Ints) -> Floats:
        """The errors to expect in each slot. A cloud or a step of load passes, and their mean stays."""
        usual = self._mean[:, None]
        if view.solar_kw:
            usual = usual + self._by_sun[:, None] * self._clouded(view.solar_kw.at(edges_ms[:-1]))
        left = np.exp((self._noted_ms - edges_ms[:-1]) / _SURPRISE_LASTS_MS)
        errors: Floats = usual + (self._last[:, None] - usual) * left
        return errors

    def _clouded(self, sun_kw: Floats | float) -> Floats | float:
        """The factor on `by_sun` that gives the fit's errors in this much sun."""
        return sun_kw / (self._sun_squared + _CLEAR_H * sun_kw**2 + 1e-9)


def room_ahead(view: View, edges_ms: Ints, errors: ForecastErrors | None = None) -> Floats:
    """Each limit's room in each slot. Without `errors`, what is missing now is taken to stay missing.

    Later room that is too little for any car's least current counts as none.
    """
    if not view.room_forecast:
        return np.repeat(view.room[:, None], len(edges_ms) - 1, axis=1)
    room: Floats = np.array([each.mean(edges_ms[:-1], edges_ms[1:]) for each in view.room_forecast])
    missing = errors.ahead(view, edges_ms)[:-1] if errors else _missing_room(view)[:, None]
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
    solar_kw = np.maximum(solar_kw - errors.ahead(view, edges_ms)[-1] * (solar_kw > 0), 0)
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
