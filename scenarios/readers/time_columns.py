"""Which columns hold a session's start and end, from their names and their cells."""

import numpy as np

from scenarios.readers import vocabulary as says
from scenarios.readers.instants import TimeColumns
from scenarios.readers.stamps import Kind, Stamps, kind_of
from scenarios.readers.table import Column, Table, quoted
from scenarios.readers.zones import DAY_MS, zone_named_in


class TimeFinder:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.kinds: dict[Column, Kind] = {}
        for column in table.columns:
            if not column.says(says.OTHER_TIME) and (kind := kind_of(column, counts=may_count_time(column))):
                self.kinds[column] = kind
        self.starts = [column for column in self.kinds if _side(column) == "start"]
        if not any(column.says(says.UNPLUG) for column in self._of_kind("clock", table.columns)):
            # With no time of unplugging beside it, a "connection time" of 2:30 is a length.
            lengths = [c for c in self._of_kind("clock", self.starts) if c.says(says.DURATION)]
            self.starts = [column for column in self.starts if column not in lengths]
        self.ends = [column for column in self.kinds if _side(column) == "end"]
        self.unsided = [column for column in self.kinds if column.says(says.JUST_A_TIME)]
        self.done = [column for column in self.kinds if _side(column) == "done"]

    def start(self, name: str | None) -> TimeColumns:
        if name is not None:
            columns = self.table.named("start_column", name)
            if len(columns) == 1 and kind_of(columns[0], counts=True) == "clock":
                columns = self._of_kind("date", self.starts + self.unsided)[:1] + columns
            if not columns:
                raise self.table.cannot_find("the start", "start_column")
            return TimeColumns(*columns)
        found = self._pick(self.starts, self.unsided, "start") or self._pick(
            self.unsided, self.starts, "start"
        )
        if found is None and (pair := self._ordered_pair()):
            found = TimeColumns(pair[0])
            self.ends = pair[1:]
        if found is None:
            raise self._no_start()
        if self._lacks_time_of_day(found):
            raise self.table.error(
                f"{found.date} has dates but no times of day; name both columns, as in "
                f"{self.table.options.given('start_column', 'Date+Time')}, "
                "or that one alone to start at midnight"
            )
        return found

    def end(self, name: str | None, start: TimeColumns) -> TimeColumns | None:
        """An end that has only a time of day gets the start's date column."""
        if name is None:
            ends = [column for column in self.ends if column not in start]
            found = self._pick(ends, [start.date], "end") or self._pick(self.done, [start.date], "end")
            return None if found and self._lacks_time_of_day(found) else found
        columns = self.table.named("end_column", name)
        if len(columns) == 1 and kind_of(columns[0], counts=True) == "clock":
            columns = [*self._of_kind("date", self.ends), start.date][:1] + columns
        return TimeColumns(*columns) if columns else None

    def later_than(self, start: TimeColumns) -> TimeColumns | None:
        """The end, where no name tells it."""
        pair = self._ordered_pair()
        return TimeColumns(pair[1]) if pair and pair[0] is start.date else None

    def charge_start(self, start: TimeColumns) -> Column | None:
        charging = [column for column in self.starts if column.says(says.CHARGING) and column not in start]
        later = [column for column in self._of_kind("stamp", charging) if _precedes(start.date, column)]
        return later[0] if later and not start.clock else None

    def charge_end(self, end: TimeColumns | None) -> Column | None:
        candidates = self.done + [column for column in self.ends if column.says(says.CHARGING)]
        if end is None or end.date in candidates:
            return None
        return next(iter(self._of_kind("stamp", candidates)), None)

    def _lacks_time_of_day(self, found: TimeColumns) -> bool:
        """Workbooks give every date a midnight, but a log's stays do not all start and end at one."""
        if found.clock or self.kinds[found.date] != "date":
            return False
        sample = found.date.sample
        only_midnights = len(sample) > 1 and not self._of_kind("stamp", self.starts + self.ends)
        return not any(":" in text for text in sample) or (self.table.row_word == "row" and only_midnights)

    def _ordered_pair(self) -> list[Column]:
        """The file's only two columns of times, the earlier first, unless their names say otherwise."""
        pair = self._of_kind("stamp", self.table.columns)
        for first, second in (pair, pair[::-1]) if len(pair) == len(self.kinds) == 2 else ():
            is_ruled_out = first in self.ends or second in self.starts or second.says(says.RECORDED)
            if not is_ruled_out and _precedes(first, second):
                self.table.findings.append(f"times: {first} comes before {second}, judging by their values")
                return [first, second]
        return []

    def _of_kind(self, kind: Kind, columns: list[Column]) -> list[Column]:
        return [column for column in columns if self.kinds.get(column) == kind]

    def _pick(self, own: list[Column], spare: list[Column], side: str) -> TimeColumns | None:
        stamps, dates, clocks = (self._of_kind(kind, own) for kind in ("stamp", "date", "clock"))
        if stamps:
            best = self._best(stamps, side)
            if side == "end" and not dates:
                # Both ends of a stay may carry the same dummy date.
                dates = [date for date in self._of_kind("date", spare) if _dates(date) > 1]
            date = next(iter(dates + (self._of_kind("date", spare) if side == "start" else [])), None)
            return TimeColumns(date, best) if date and self._has_dummy_date(best, date) else TimeColumns(best)
        if clocks:
            dates = (
                dates
                or self._of_kind("date", spare)
                or self._of_kind("stamp", spare)
                or spare[: side == "end"]
            )
            return TimeColumns(self._best(dates, side), self._best(clocks, side)) if dates else None
        if dates:
            date = self._best(dates, side)
            beside = self.table.columns[self.table.columns.index(date) + 1 :][:1]
            return TimeColumns(date, *self._of_kind("clock", [c for c in beside if c in self.unsided]))
        return None

    def _has_dummy_date(self, stamp: Column, date: Column) -> bool:
        """Some exports give a time of day as a full time on one made-up date."""
        if _dates(stamp) > 1 or stamp.says(says.DATE_WORD):
            return False
        return _dates(date) > 1 or not self._of_kind("stamp", self.ends)

    def _best(self, columns: list[Column], side: str) -> Column:
        def rank(column: Column) -> tuple[bool, ...]:
            has_offset = not np.isnan(Stamps(column, column.sample).offset_ms).all()
            return (
                column.key in ("arrival", "departure"),
                column.says(says.PLUG_IN if side == "start" else says.UNPLUG),
                not column.says(says.CHARGING),
                has_offset,
                zone_named_in(column.name) is not None,
                len(column.key.split()) == min(len(other.key.split()) for other in columns),
            )

        top = max(map(rank, columns))
        tied = [column for column in columns if rank(column) == top]
        if any(column.sample != tied[0].sample for column in tied):
            raise self.table.cannot_choose(f"the {side}", f"{side}_column", tied)
        return tied[0]

    def _no_start(self) -> Exception:
        for column in self.table.columns:
            if _side(column) == "start" and column.sample and not column.says(says.OTHER_TIME):
                index = column.texts().index(column.sample[0])
                return self.table.error(
                    f"{quoted(column.sample[0])} in {column} is not a date and time, "
                    "such as 2026-01-05 08:30; if another column holds the start, "
                    f"name it with {self.table.options.name('start_column')}",
                    index,
                )
        return self.table.cannot_find("the start", "start_column")


def may_count_time(column: Column) -> bool:
    """Whether the name allows for bare numbers to be times, and not ids or meter readings."""
    if (
        column.says(says.METER)
        or column.says(says.ENERGY)
        or column.says(says.VALUE)
        or "value" in column.key
    ):
        return False
    if column.says(says.TIME_WORD) or column.says(says.NAMES_A_CLOCK):
        return (
            not (column.says(says.DURATION) or column.says(says.CHARGING_TIME))
            or len(min(column.sample, default="")) > 9
        )
    return _side(column) is not None and not column.says(says.IDENTIFIER)


def _side(column: Column) -> str | None:
    if column.says(says.DONE_CHARGING) and column.says(says.CHARGING):
        return "done"
    if column.says(says.END):  # first, because "connection end" has words of both
        return "end"
    return "start" if column.says(says.START) else None


def _precedes(first: Column, second: Column) -> bool:
    """Whether its time is the earlier one, by less than a week, in nearly all rows where the two differ."""
    one, other = (Stamps(column, column.spread) for column in (first, second))
    for order in ("dmy", "mdy"):
        days = other.days(order) - one.days(order) + (other.clock_ms - one.clock_ms) / DAY_MS
        days = days[np.abs(days) > 0]
        if len(days) and np.mean((days > 0) & (days < 7)) >= 0.8:
            return True
    return False


def _dates(column: Column) -> int:
    days = Stamps(column, column.sample).any_days()
    return len(np.unique(days[~np.isnan(days)]))
