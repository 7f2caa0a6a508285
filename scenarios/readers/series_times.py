"""When each row of a series starts, and when it ends if the file says so."""

import re
from itertools import takewhile
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from scenarios.inputs import CarbonSpec, PriceSpec
from scenarios.readers import vocabulary as says
from scenarios.readers.instants import DefaultZone, Instants, TimeColumns, Written
from scenarios.readers.numbers import read_numbers
from scenarios.readers.stamps import Stamps, kind_of, settle_order
from scenarios.readers.table import Column, Table
from scenarios.readers.time_columns import may_count_time
from scenarios.readers.zones import DAY_MS, zone_named_in


def time_columns(table: Table, name: str | None) -> TimeColumns:
    if name is not None and (named := table.named("time_column", name)):
        return TimeColumns(*named)
    kinds = {
        column: kind
        for index, column in enumerate(table.columns)
        if (kind := kind_of(column, counts=may_count_time(column) or column.name == f"column {index + 1}"))
    }

    def rank(column: Column) -> tuple[bool, ...]:
        has_offset = not np.isnan(Stamps(column, column.sample).offset_ms).all()
        has_zone = has_offset or zone_named_in(column.name) is not None
        return (
            not column.says(says.OTHER_TIME),
            not column.says(says.RECORDED),
            not column.says(says.END),
            has_zone,
        )

    stamps, dates, clocks = (
        sorted((column for column in kinds if kinds[column] == kind), key=rank, reverse=True)
        for kind in ("stamp", "date", "clock")
    )
    if stamps and not (dates and stamps[0].says(says.OTHER_TIME)):
        return TimeColumns(stamps[0])
    dates = dates or _dates_from_parts(table)
    if not dates:
        raise table.cannot_find("the dates and times", "time_column")
    clocks += [
        column
        for column in table.columns
        if column.says(says.HOUR) and column not in kinds and not column.says(says.DAY)
    ]
    return TimeColumns(dates[0], *clocks[:1])


def _dates_from_parts(table: Table) -> list[Column]:
    """A column made of the year's, and of the month's and the day's if the file has them."""
    found = ([c for c in table.columns if c.says(part)] for part in (says.YEAR, says.MONTH, says.DAY))
    parts = [columns[0] for columns in takewhile(bool, found)]
    if not parts:
        return []
    rows = zip(*(column.texts() for column in parts), strict=True)
    dates = ["-".join((*row, "1", "1")[:3]) if all(row) else "" for row in rows]
    return [Column(" + ".join(column.name for column in parts), ["\0".join(dates)])]


def read_times(
    table: Table, columns: TimeColumns, spec: CarbonSpec | PriceSpec, timezone: str
) -> tuple[Instants, bool, NDArray[np.float64]]:
    """The rows' times, whether each marks the end of its step, and the ends that a second column gives."""
    written = Written(columns)
    last = columns.clock or columns.date
    marks_ends = last.says(says.END) and not last.says(says.START)
    if written.clock and np.isnan(written.clock.clock_ms).all():
        firsts = [re.sub(r"(?<=\d)\s*[-–]\s*\d+$", "", text) for text in last.texts()]  # of "00 - 01"
        hours = read_numbers(table, Column(last.name, ["\0".join(firsts)]), spec.decimal).values
        hours[(hours < 0) | (hours > 24) | (hours % 1 != 0)] = np.nan
        # Hours from 1 to 24 are counted; the first of them starts at midnight.
        counted = marks_ends or (24 in hours and 0 not in hours)
        written.clock.clock_ms, marks_ends = (hours - counted) * 3_600_000, False

    def is_unbroken(order: str) -> bool:
        local_ms = written.local_ms(order)
        steps_ms = np.diff(np.unique(local_ms[~np.isnan(local_ms)]))
        return bool(len(steps_ms) and steps_ms.min() < DAY_MS and steps_ms.max() <= DAY_MS)

    order = settle_order(table, [written.date], spec.date_order, is_unbroken)
    option = table.options.name("timezone")
    why = "the zone given for it" if spec.timezone else f"the local zone, as the file names none ({option})"
    zone = DefaultZone(ZoneInfo(spec.timezone or timezone), why)
    times = written.place(table, written.local_ms(order), zone)
    unused = f"; so {option} is not used" if spec.timezone and why not in times.zone_finding else ""
    ending = "; each marks the end of its step" if marks_ends else ""
    ends_ms = np.full(len(table), np.nan)
    if last.says(says.START) and (column := _end_column(table, columns)):
        until = Written(TimeColumns(column))
        ends = until.place(table, until.local_ms(order), zone)
        if ends.zone_finding == times.zone_finding:
            ends_ms, ending = (
                np.where(ends.time_ms == ends.other_ms, ends.time_ms, np.nan),
                f"; until {column}",
            )
    table.findings.append(f"time: {columns}, {times.zone_finding}{unused}{ending}")
    return times, marks_ends, ends_ms


def _end_column(table: Table, starts: TimeColumns) -> Column | None:
    """Dates alone will not do, as they leave open whether the last day counts."""
    for column in table.columns:
        is_end = column not in starts and column.says(says.END) and not column.says(says.OTHER_TIME)
        if is_end and kind_of(column, counts=may_count_time(column)) == "stamp":
            return column
    return None
