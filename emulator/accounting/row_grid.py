"""Where the rows of the site's load end, and the carbon intensity and the price within each."""

from bisect import bisect_right
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.calendar import next_midnight_ms
from scenarios.records import Rate
from stations.arrays import Floats, Ints

_ROWS_AT_ONCE = 1000
_LONGEST_LOOK_AHEAD_MS = 30 * 86_400_000


class RowGrid:
    """A row ends every `row_ms` from `origin_ms`, at each local midnight, and at each change of a rate."""

    saved_state = "leads"

    def __init__(self, carbon: Rate, price: Rate | None, zone: ZoneInfo, row_ms: int, origin_ms: int) -> None:
        self.carbon, self.price, self.zone = carbon, price, zone
        self._row_ms, self._origin_ms = row_ms, origin_ms
        self._known_ms = [0]  # an instant, and all the ends after it that have been worked out
        # From each instant on, how far the run is ahead of the time of day, whose rates are the true ones.
        self._leads = [(0, 0)]

    def note_lead(self, now_ms: int, lead_ms: int) -> None:
        """Rows that begin after this instant get the rates of a time that much earlier."""
        if lead_ms != self._leads[-1][1]:
            self._leads.append((now_ms + 1, lead_ms))

    def rate_times_ms(self, starts_ms: Ints) -> Ints:
        """The times whose rates hold for the rows that start then."""
        if len(self._leads) == 1:
            return starts_ms
        from_ms, lead_ms = np.array(self._leads).T
        times_ms: Ints = starts_ms - lead_ms[from_ms.searchsorted(starts_ms, "right") - 1]
        return times_ms

    def ends_between(self, after_ms: int, until_ms: int) -> list[int]:
        """The ends after the first instant and up to the second, followed by the next end."""
        if not self._known_ms[0] <= after_ms <= until_ms < self._known_ms[-1]:
            self._look_ahead(after_ms, until_ms)
        known_ms = self._known_ms
        return known_ms[bisect_right(known_ms, after_ms) : bisect_right(known_ms, until_ms) + 1]

    def next_end_ms(self, after_ms: int) -> int:
        """The end of the row that this instant is in."""
        return self.ends_between(after_ms, after_ms)[0]

    def grid_amounts(self, starts_ms: Ints) -> Floats:
        """The amounts of one kWh from the grid, with a column for each of the rows that start then."""
        amounts, starts_ms = np.zeros((4, len(starts_ms))), self.rate_times_ms(starts_ms)
        amounts[0], amounts[1] = 1.0, self.carbon.series.at(starts_ms) / 1000
        if self.price:
            amounts[2] = self.price.series.at(starts_ms)
        return amounts

    def _look_ahead(self, after_ms: int, until_ms: int) -> None:
        row_ms = self._row_ms
        last_ms = until_ms + min(_ROWS_AT_ONCE * row_ms, _LONGEST_LOOK_AHEAD_MS) + 1
        first_ms = after_ms + row_ms - (after_ms - self._origin_ms) % row_ms
        ends_ms = set(range(first_ms, last_ms, row_ms))
        for series in (
            self.carbon.series,
            self.carbon.fallback,
            *([self.price.series] if self.price else []),
        ):
            ends_ms.update(series.changes_between(after_ms, last_ms))
        midnight_ms = after_ms
        while (midnight_ms := next_midnight_ms(midnight_ms, self.zone)) < last_ms:
            ends_ms.add(midnight_ms)
        self._known_ms = [after_ms, *sorted(ends_ms)]
