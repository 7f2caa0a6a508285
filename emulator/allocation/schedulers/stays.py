"""Cars as a plan sees them: when they are there, what they need, and what that takes from each limit."""

from typing import NamedTuple

import numpy as np

from emulator.allocation.schedulers.view import View
from stations.arrays import MS_PER_HOUR, NEVER_MS, Bools, Floats, Ints

# A taper is followed for this many of its time constants, which is 95% of its energy.
_TAPER_LENGTH = 3


class Stays(NamedTuple):
    """One entry for each car. Energies are at the meter."""

    arrival_ms: Ints
    departure_ms: Ints
    needed_kwh: Floats
    max_kw: Floats
    weights: Floats  # limits × cars: what one kW takes from each limit
    until_full_kwh: Floats  # as in `View`
    taper_h: Floats

    @classmethod
    def without_taper(
        cls, arrival_ms: Ints, departure_ms: Ints, needed_kwh: Floats, max_kw: Floats, weights: Floats
    ) -> "Stays":
        """Cars that take `max_kw` until they have their need."""
        ones = np.ones(len(arrival_ms))
        return cls(arrival_ms, departure_ms, needed_kwh, max_kw, weights, ones * np.inf, ones)

    def only(self, cars: Ints | Bools) -> "Stays":
        """These of the cars."""
        return Stays._make(column[..., cars] for column in self)

    def joined(self, others: "Stays") -> "Stays":
        """These cars, and then the others."""
        return Stays._make(np.concatenate(pair, axis=-1) for pair in zip(self, others, strict=True))


def can_be_planned(view: View) -> Bools:
    """Which cars have declared a need, and a departure that is still to come."""
    planned: Bools = np.isfinite(view.needed_h) & (view.departure_ms < NEVER_MS)
    return planned & (view.departure_ms > view.now_ms)


def stays_of(view: View, until_ms: int) -> Stays:
    """The view's cars from now to `until_ms` at the latest. One that cannot be planned charges at once."""
    at_once_ms = view.now_ms + np.minimum(view.needed_h * MS_PER_HOUR + 1, until_ms - view.now_ms)
    leaves_ms = np.where(view.departure_ms > view.now_ms, view.departure_ms, NEVER_MS)
    departure_ms = np.minimum(
        leaves_ms, np.where(can_be_planned(view), until_ms, at_once_ms.astype(np.int64))
    )
    max_kw = view.max_a * view.kw_per_a
    needed_kwh = np.clip(view.needed_kwh, 1e-9, max_kw * (departure_ms - view.now_ms) / MS_PER_HOUR)
    return Stays(
        np.full(len(view), view.now_ms),
        departure_ms,
        needed_kwh,
        max_kw,
        view.weights / view.kw_per_a * _offered_per_kwh(view, needed_kwh),
        view.until_full_kwh,
        view.taper_h,
    )


def _offered_per_kwh(view: View, needed_kwh: Floats) -> Floats:
    """The room that a kWh takes up. It is over 1 for a car that will taper to less than it can be offered."""
    least_kw = view.min_a * view.kw_per_a
    below_least_kwh = np.clip(view.until_full_kwh, 1e-9, least_kw * view.taper_h)
    bulk_kwh = np.clip(view.until_full_kwh - below_least_kwh, 0, needed_kwh)
    tail_kwh = np.minimum(needed_kwh - bulk_kwh, below_least_kwh * -np.expm1(-_TAPER_LENGTH))
    tail_h = -view.taper_h * np.log1p(-tail_kwh / below_least_kwh)
    ratio: Floats = np.minimum((bulk_kwh + least_kw * tail_h) / (bulk_kwh + tail_kwh), 1000)
    return ratio
