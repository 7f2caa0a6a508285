"""Whether a column's values behave as ports and cars do: they recur, and are in one session at a time."""

import numpy as np

from scenarios.arrays import Ints
from scenarios.readers.columns import Column, Table
from scenarios.readers.sessions.stays import Stays
from scenarios.readers.values.shapes import factorize
from scenarios.records import Labels

_ENOUGH_ROWS = 20


class Recurrence:
    """Judges columns of names by the stays in the rows of their `wide_sample`."""

    def __init__(self, table: Table, stays: Stays) -> None:
        self._rows = table.excerpt()[1]
        self._start_ms, self._end_ms = stays.start_ms[self._rows], stays.end_ms[self._rows]

    def _overlaps(self, codes: Ints) -> tuple[int, int]:
        """How many sessions begin well before the previous one of their name ends, and how many count."""
        rows = np.flatnonzero((codes >= 0) & (self._end_ms > self._start_ms))
        rows = rows[np.lexsort((self._start_ms[rows], codes[rows]))]
        early = self._start_ms[rows][1:] < self._end_ms[rows][:-1] - 120_000
        return int((early & (np.diff(codes[rows]) == 0)).sum()), len(rows)

    def _codes(self, column: Column) -> Ints:
        return factorize(["", *column.wide_sample])[1][1:] - 1

    def misfit(self, column: Column) -> int:
        """How unlike a port's or a car's name it is: 0 not at all, 1 if it is constant, and else 2."""
        if self.never_recurs(column) or self.is_crowded(column):
            return 2
        return int(len(set(column.sample)) == 1 and column.filled > 1)

    def never_recurs(self, column: Column) -> bool:
        """Whether each of enough rows has its own value, as with meter readings and session ids."""
        is_number = all(text.replace(".", "").isdigit() for text in column.sample)
        names = len(set(column.wide_sample) - {""})
        return names == column.filled and names >= (5 if is_number else _ENOUGH_ROWS)

    def is_crowded(self, column: Column) -> bool:
        """Whether most sessions overlap another with the same value, as they do for a site or a provider."""
        overlapping, stays = self._overlaps(self._codes(column))
        return overlapping > max(4, stays / 2)

    def keeps_stays_apart(self, column: Column) -> bool:
        """Whether sessions with the same value all but never overlap, although by chance many would."""
        codes = self._codes(column)
        if not 2 <= codes.max() + 1 <= (codes >= 0).sum() / 3:
            return False
        by_chance = self._overlaps(np.random.default_rng(0).permutation(codes))[0]
        return by_chance >= 10 and self._overlaps(codes)[0] * 20 <= by_chance

    def could_be_port(self, column: Column) -> bool:
        """Whether it has several names that recur, and no two sessions of one name overlap."""
        codes = self._codes(column)
        return bool(2 <= codes.max() + 1 <= (codes >= 0).sum() / 2 and not self._overlaps(codes)[0])

    def objection(self, labels: Labels, most_overlapping: float) -> str | None:
        """Why these may not be the names of ports or cars, if there is a reason."""
        if len(labels.names) >= _ENOUGH_ROWS and len(labels.names) == (labels.codes >= 0).sum():
            return "no name in it comes twice"
        overlapping, stays = self._overlaps(labels.codes[self._rows])
        if overlapping > max(4, most_overlapping * stays):
            return f"{overlapping / stays:.0%} of its sessions overlap another under the same name"
        return None
