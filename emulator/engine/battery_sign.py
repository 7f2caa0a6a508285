"""Telling from its readings that a real battery's meter is wired the other way round."""

from typing import NamedTuple

# A change of the cars' power counts from this size, and the battery has this long to make up for it.
_LEAST_STEP_KW, _FOLLOWS_MS = 1.0, 15_000
# The other flows count as steady within this part of the change.
_TOLERANCE = 0.25
# A passing cloud can look like a reversed meter once, so this many changes that showed otherwise outweigh it.
_MOST_VOTES = 3


class Powers(NamedTuple):
    """One poll of the site, in kW."""

    time_ms: int
    cars_kw: float
    grid_kw: float
    solar_kw: float  # 0 without a meter
    given_kw: float  # by the battery, as its meter shows it


class BatterySign:
    """If the cars draw more while the grid and the roof give no more, the battery has given it."""

    saved_state = "votes"

    def __init__(self) -> None:
        self._votes = 0  # changes that the meter followed, less those that it moved against
        self._recent: list[Powers] = []

    @property
    def is_reversed(self) -> bool:
        return self._votes < 0

    def note(self, now: Powers) -> None:
        """Take a poll that all of the meters have answered."""
        self._recent = [each for each in self._recent if each.time_ms >= now.time_ms - _FOLLOWS_MS]
        for then in self._recent:
            step_kw = now.cars_kw - then.cars_kw
            others_kw = abs(now.grid_kw - then.grid_kw) + abs(now.solar_kw - then.solar_kw)
            if abs(step_kw) < _LEAST_STEP_KW or others_kw > _TOLERANCE * abs(step_kw):
                continue
            followed = (now.given_kw - then.given_kw) / step_kw
            if abs(abs(followed) - 1) <= _TOLERANCE:
                self._votes = min(max(self._votes + round(followed), -_MOST_VOTES), _MOST_VOTES)
                self._recent = []
                break
        self._recent.append(now)
