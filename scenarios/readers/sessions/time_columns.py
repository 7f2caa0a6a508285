"""Which columns hold a session's start and end, from their names and their cells."""

import re

import numpy as np

from scenarios.arrays import Floats
from scenarios.local_times import DAY_MS
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns, matching
from scenarios.readers.values.instants import TimeColumns
from scenarios.readers.values.numbers import holds_numbers
from scenarios.readers.values.timestamps import TimeKind, Timestamps, edge_of, has_offsets, time_kind
from scenarios.readers.values.zones import zone_named_in

# Two times this close stand for one moment of a stay, as plugging in and starting a transaction do.
_SAME_MOMENT_DAYS = 15 / 1440


class TimeFinder:
    """Sorts a table's columns of times into starts, ends and ends of charging."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.kinds: dict[Column, TimeKind] = {}
        for column in table.columns:
            if not column.matches(terms.OTHER_TIME) and (kind := time_kind(column)):
                self.kinds[column] = kind
        self.starts = [column for column in self.kinds if edge_of(column) == "start"]
        if not any(column.matches(terms.UNPLUG) for column in self._of_kind("clock", table.columns)):
            # With no time of unplugging beside it, a "connection time" of 2:30 is a length.
            lengths = [c for c in self._of_kind("clock", self.starts) if c.matches(terms.DURATION)]
            self.starts = [column for column in self.starts if column not in lengths]
        self.ends = [column for column in self.kinds if edge_of(column) == "end"]
        self.plain_times = matching(self.kinds, terms.JUST_A_TIME)
        self.charge_ends = [column for column in self.kinds if edge_of(column) == "done"]

    def start(self, name: str | None) -> TimeColumns:
        """The columns that `name` gives, or else the best for the start. Raises InputError without any."""
        if name is not None:
            columns = self.table.named("start_column", name)
            if len(columns) == 1 and time_kind(columns[0], numeric=True) == "clock":
                columns = self._of_kind("date", self.starts + self.plain_times)[:1] + columns
            if not columns:
                raise self.table.cannot_find("the start", "start_column")
            return TimeColumns(*columns)
        found = self._pick(self.starts, self.plain_times, "start")
        found = found or self._pick(self.plain_times, self.starts, "start")
        if found is None and (pair := self._ordered_pair()):
            found = TimeColumns(pair[0])
            self.ends = pair[1:]
        if found is None:
            raise self._no_start()
        if self._lacks_time_of_day(found):
            given, clocks = self.table.options.given, self._of_kind("clock", self.table.columns)
            pairs = [given("start_column", f"{found.date.override}+{clock.override}") for clock in clocks[:1]]
            both = "".join(f"name both columns, as in {pair}, or " for pair in pairs)
            raise self.table.error(
                f"{found.date} has dates but no times of day; {both}give "
                f"{given('start_column', found.date.override)} to start at midnight"
            )
        return found

    def end(self, name: str | None, start: TimeColumns) -> TimeColumns | None:
        """An end that has only a time of day gets the start's date column."""
        if name is None:
            ends = [column for column in self.ends if column not in start]
            found = self._pick(ends, [start.date], "end") or self._pick(self.charge_ends, [start.date], "end")
            return None if found and self._lacks_time_of_day(found) else found
        columns = self.table.named("end_column", name)
        if len(columns) == 1 and time_kind(columns[0], numeric=True) == "clock":
            columns = [*self._of_kind("date", self.ends), start.date][:1] + columns
        return TimeColumns(*columns) if columns else None

    def later_than(self, start: TimeColumns) -> TimeColumns | None:
        """The end, where no name tells it."""
        pair = self._ordered_pair()
        return TimeColumns(pair[1]) if pair and pair[0] is start.date else None

    def refuse_possible_end(self, start: TimeColumns) -> None:
        """Raise InputError if a log that seems to have only a start has a column that may be its end."""
        possible = [column for column in self._of_kind("datetime", self.table.columns) if column not in start]
        possible = [column for column in possible if column not in self.starts + self.plain_times] or [
            column for column in possible if column.sample != start.date.sample and column not in self.starts
        ]
        for column in self.table.columns:
            is_end = edge_of(column) == "end" and not column.matches(terms.OTHER_TIME, terms.OTHER_UNIT)
            is_written = column.sample and not holds_numbers(column) and re.search(r"\d", column.sample[0])
            possible += [column] if column in self.ends or (is_end and is_written) else []
        if possible:
            if not time_kind(possible[0], numeric=True):
                raise self.table.cannot_read(possible[0], "a date and time", "time_format")
            name = self.table.options.name
            raise self.table.error(
                f"cannot tell whether {possible[0]} holds the end; name the end with {name('end_column')} or "
                f"a duration with {name('duration_column')}, or give a power with {name('assume_kw')}. "
                f"The columns are {list_columns(self.table.columns)}."
            )

    def charge_start(self, start: TimeColumns) -> Column | None:
        """The column for when charging began, if that is later than the start."""
        charging = [column for column in matching(self.starts, terms.CHARGING) if column not in start]
        later = [column for column in self._of_kind("datetime", charging) if _precedes(start.date, column)]
        return later[0] if later and not start.clock else None

    def charge_end(self, end: TimeColumns | None) -> Column | None:
        """The column for when charging ended, unless it already serves as the end."""
        candidates = self.charge_ends + matching(self.ends, terms.CHARGING)
        if end is None or end.date in candidates:
            return None
        return next(iter(self._of_kind("datetime", candidates)), None)

    def _lacks_time_of_day(self, found: TimeColumns) -> bool:
        """Workbooks give every date a midnight, but a log's stays do not all start and end at one."""
        if found.clock or self.kinds[found.date] != "date":
            return False
        sample = found.date.sample
        only_midnights = len(sample) > 1 and not self._of_kind("datetime", self.starts + self.ends)
        return not any(":" in text for text in sample) or (self.table.row_word == "row" and only_midnights)

    def _ordered_pair(self) -> list[Column]:
        """The file's only two columns of times, the earlier first, unless their names say otherwise."""
        pair = self._of_kind("datetime", self.table.columns)
        for first, second in (pair, pair[::-1]) if len(pair) == len(self.kinds) == 2 else ():
            is_ruled_out = first in self.ends or second in self.starts or second.matches(terms.RECORDED)
            if not is_ruled_out and _precedes(first, second):
                self.table.findings.append(f"times: {first} comes before {second}, judging by their values")
                return [first, second]
        return []

    def _of_kind(self, kind: TimeKind, columns: list[Column]) -> list[Column]:
        return [column for column in columns if self.kinds.get(column) == kind]

    def _pick(self, own: list[Column], spare: list[Column], side: str) -> TimeColumns | None:
        stamps, dates, clocks = (self._of_kind(kind, own) for kind in ("datetime", "date", "clock"))
        if stamps:
            best = self._best(stamps, side)
            if side == "end" and not dates:
                # Both ends of a stay may carry the same dummy date.
                dates = [date for date in self._of_kind("date", spare) if _dates(date) > 1]
            date = next(iter(dates + (self._of_kind("date", spare) if side == "start" else [])), None)
            if date and self._has_dummy_date(best, date):
                return TimeColumns(date, best)
            return TimeColumns(self._with_gaps_filled(best, stamps, side))
        if clocks:
            spare_dates = self._of_kind("date", spare) or self._of_kind("datetime", spare)
            dates = dates or spare_dates or spare[: side == "end"]
            return TimeColumns(self._best(dates, side), self._best(clocks, side)) if dates else None
        if dates:
            date = self._best(dates, side)
            beside = self.table.columns[self.table.columns.index(date) + 1 :][:1]
            return TimeColumns(date, *self._of_kind("clock", [c for c in beside if c in self.plain_times]))
        return None

    def _with_gaps_filled(self, best: Column, rivals: list[Column], side: str) -> Column:
        """Its empty cells take the time from a rival that has nearly the same times in the other rows."""
        for rival in rivals:
            if rival is best or not best.has_gaps or not _is_same_moment(best, rival):
                continue
            texts = best.texts()
            cells = [own or other for own, other in zip(texts, rival.texts(), strict=True)]
            if filled := texts.count("") - cells.count(""):
                self.table.findings.append(
                    f"times: {rival} gives the {side} in {filled:,} of the rows, where {best} is empty, "
                    "as the two agree elsewhere"
                )
                best = Column.from_cells(best.name, cells)
                self.kinds[best] = "datetime"
        return best

    def _has_dummy_date(self, stamp: Column, date: Column) -> bool:
        """Some exports give a time of day as a full time on one made-up date."""
        if _dates(stamp) > 1 or stamp.matches(terms.DATE_WORD):
            return False
        return _dates(date) > 1 or not self._of_kind("datetime", self.ends)

    def _best(self, columns: list[Column], side: str) -> Column:
        def rank(column: Column) -> tuple[bool, ...]:
            return (
                column.key in ("arrival", "departure"),
                column.matches(terms.PLUG_IN if side == "start" else terms.UNPLUG),
                not column.matches(terms.CHARGING),
                has_offsets(column),
                zone_named_in(column.name) is not None,
                len(column.key.split()) == min(len(other.key.split()) for other in columns),
            )

        top = max(map(rank, columns))
        tied = [column for column in columns if rank(column) == top]
        if any(column.sample != tied[0].sample for column in tied):
            raise self.table.cannot_choose(f"the {side}", f"{side}_column", tied)
        return tied[0]

    def _no_start(self) -> Exception:
        option = self.table.options.name("start_column")
        for column in self.table.columns:
            if edge_of(column) == "start" and not column.matches(terms.OTHER_TIME):
                if not column.sample:
                    return self.table.error(f"the column {column} is empty; name another start with {option}")
                other = f". If another column holds the start, name it with {option}" * bool(self.kinds)
                return self.table.cannot_read(column, "a date and time", "time_format", other)
        timed = [column for column in self.table.columns if time_kind(column, numeric=True)]
        for column in self.table.columns if not timed else ():
            if column.sample and not holds_numbers(column) and sum(map(str.isdigit, column.sample[0])) > 7:
                return self.table.cannot_read(column, "a date and time", "time_format")
        return self.table.cannot_find("the start", "start_column", timed)


def _days_between(first: Column, second: Column) -> list[Floats]:
    """How much later the second time is in each sampled row, with the day first and with the month first."""
    one, other = (Timestamps(column, column.wide_sample) for column in (first, second))
    clock_days = (other.clock_ms - one.clock_ms) / DAY_MS
    return [other.days[order] - one.days[order] + clock_days for order in ("dmy", "mdy")]


def _is_same_moment(first: Column, second: Column) -> bool:
    """Whether they are written for the same zone, and are minutes apart in nearly all rows that have both."""
    zones = [(has_offsets(c), zone_named_in(c.name), c.matches(terms.LOCAL)) for c in (first, second)]
    known = [days[~np.isnan(days)] for days in _days_between(first, second)]
    is_close = any(len(days) and np.mean(np.abs(days) <= _SAME_MOMENT_DAYS) >= 0.8 for days in known)
    return is_close and zones[0] == zones[1]


def _precedes(first: Column, second: Column) -> bool:
    """Whether its time is the earlier one, by less than a week, in nearly all rows where the two differ."""
    for days in _days_between(first, second):
        days = days[np.abs(days) > 0]
        if len(days) and np.mean((days > 0) & (days < 7)) >= 0.8:
            return True
    return False


def _dates(column: Column) -> int:
    days = Timestamps(column, column.sample).any_days()
    return len(np.unique(days[~np.isnan(days)]))
