"""Instants from one column, or from a date and a time of day, placed in their zone."""

import re
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.local_times import DAY_MS
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, matching, quoted
from scenarios.readers.values.shapes import groups
from scenarios.readers.values.time_cells import is_time
from scenarios.readers.values.timestamps import Timestamps
from scenarios.readers.values.zones import other_zone_abbreviated_in, to_utc, zone_named_in, zone_of_cell

_END_OF_2099_MS = 47_482 * DAY_MS


class TimeColumns(NamedTuple):
    """One column of dates and times, or a column of dates and one of times of day."""

    date: Column  # it has the time of day too, unless there is a `clock`
    clock: Column | None = None

    def __str__(self) -> str:
        return f"{self.date} + {self.clock}" if self.clock else str(self.date)

    @property
    def header(self) -> str:
        """The names together, which may state a zone."""
        return f"{self.date.name} {self.clock.name if self.clock else ''}"


class DefaultZone(NamedTuple):
    """For times that name no zone of their own."""

    zone: tzinfo | None
    why: str


@dataclass
class Instants:
    """UTC milliseconds as floats, NaN for none. `other_ms` differs only in a repeated or skipped hour."""

    time_ms: Floats
    other_ms: Floats
    zone_finding: str
    in_default_zone: bool  # some time names no zone, and nor does anything else in the file

    @property
    def on_clock_change(self) -> Bools:
        """Which times lie in an hour that the clock repeats or skips."""
        return np.abs(self.time_ms - self.other_ms) > 0


class RawTimes:
    """Times as a file has them, before the order of day and month and the zone are known."""

    def __init__(self, columns: TimeColumns, date: Timestamps | None = None) -> None:
        self.columns = columns
        self.date = date or Timestamps(columns.date)
        self.clock = Timestamps(columns.clock) if columns.clock else None

    def text(self, index: int) -> str:
        """One row's time as it was written, for a message."""
        if self.clock is None:
            return self.date.texts[index]
        return self.clock.texts[index] and f"{self.date.texts[index]} {self.clock.texts[index]}".strip()

    def local_ms(self, order: str) -> Floats:
        """Milliseconds since 1970 on the local clock, with dates in `order`. NaN where a row has none."""
        clock_ms = self.clock.clock_ms if self.clock else np.nan_to_num(self.date.clock_ms)
        local_ms = self.date.days[order] * DAY_MS + clock_ms
        return np.where((local_ms >= 0) & (local_ms < _END_OF_2099_MS), local_ms, np.nan)

    def place(
        self, table: Table, local_ms: Floats, default: DefaultZone, *, trust_file: bool = True
    ) -> Instants:
        """Convert to UTC by the cell's own offset, else the header's or the row's zone, else the default."""
        time_ms, other_ms = np.full((2, len(local_ms)), np.nan)
        left = ~np.isnan(local_ms)
        ways, in_default_zone = [], False

        def localize(cells: Ints, zone: tzinfo) -> None:
            time_ms[cells], other_ms[cells] = to_utc(local_ms[cells].astype(np.int64), zone)
            left[cells] = False

        # The offset of a date's midnight is not that of a later hour on the day the clocks change.
        offset_ms = (self.clock or self.date).offset_ms
        if trust_file and (marked := left & ~np.isnan(offset_ms)).any():
            time_ms[marked] = other_ms[marked] = (local_ms - offset_ms)[marked]
            left &= ~marked
            ways.append("with their own offsets" if offset_ms[marked].any() else "marked as UTC")
        header = self.columns.header if trust_file else ""
        in_header = zone_named_in(header) or other_zone_abbreviated_in(header, default.zone)
        if trust_file and left.any() and not in_header and (column := self._zone_column(table)):
            by_text = {text: cells[left[cells]] for text, cells in groups(column.texts())}
            zones = {text: zone_of_cell(text, by_text.keys()) for text in by_text if len(by_text[text])}
            for text, zone in zones.items():
                if zone:
                    localize(by_text[text], zone)
            if unknown := [text for text in zones if not (zones[text] or _is_called(default.zone, text))]:
                table.doubt(
                    "zone",
                    f"{quoted(unknown[0])} in {column}, {table.place(by_text[unknown[0]][0])}, is not a time "
                    f"zone that is sure, so such rows are taken to be in {default.zone}. "
                    "Write an IANA name such as Europe/Oslo there.",
                )
            if any(zones.values()):
                ways.append(f"in the zone that {column} gives")
        if left.any():
            zone, why = default
            if in_header:
                zone, why = in_header, "as the header says"
            elif trust_file and (in_title := _zone_in_title(table)):
                zone, why = in_title, "as the title says"
            else:
                in_default_zone = True
            if zone is None:
                index = int(np.argmax(left))
                example = table.options.given("timezone", "Europe/Oslo")
                cause = f"{quoted(self.text(index))} has no time zone; give the local one, as in {example}"
                raise table.error(cause, index)
            localize(np.flatnonzero(left), zone)
            ways.append(f"in {zone}, {why}")
        return Instants(time_ms, other_ms, ", or else ".join(ways), in_default_zone)

    def _zone_column(self, table: Table) -> Column | None:
        def side(column: Column) -> tuple[bool, bool]:
            return column.matches(terms.START), column.matches(terms.END)

        def rank(column: Column) -> tuple[bool, bool, int]:
            is_known = any(map(zone_of_cell, set(column.sample)))
            return is_known, side(column) == side(own), -len(set(column.key.split()) ^ set(own.key.split()))

        own = self.columns.clock or self.columns.date
        named = [c for c in matching(table.columns, terms.ZONE) if c.sample and not is_time(c.sample[0])]
        return max(named or filter(_holds_zone_names, table.columns), key=rank, default=None)


def _holds_zone_names(column: Column) -> bool:
    """Whether its cells are names such as Europe/Oslo, whatever its header says."""
    areas = "Africa|America|Antarctica|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US"
    sample = set(column.sample)
    is_name = [bool(re.match(f"({areas})/|UTC$", text) and zone_of_cell(text)) for text in sample]
    return bool(sample) and all(is_name)


def _is_called(zone: tzinfo | None, text: str) -> bool:
    """Whether the text is the zone's own abbreviation in winter or summer, as CST is for Chicago."""
    names = [datetime(2024, month, 1, tzinfo=zone).tzname() or "" for month in (1, 7)]
    return text.upper() in (*names, names[0][:1] + "T")


def _zone_in_title(table: Table) -> tzinfo | None:
    # "Exported 2024-05-01 10:00 UTC" says nothing of the rows.
    lines = (line for line in table.title if not re.search(r"(?<![-+\d])\d\d?:\d\d", line))
    return next(filter(None, (zone_named_in(line[:500]) for line in lines)), None)
