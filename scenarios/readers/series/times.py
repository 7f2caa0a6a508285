"""When each row of a series starts, and when it ends if the file says so."""

import re
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.arrays import Floats
from scenarios.inputs import SeriesFile
from scenarios.local_times import DAY_MS, MS_PER_HOUR
from scenarios.power_series import PowerSeriesSpec
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, matching
from scenarios.readers.layouts.schema import SeriesLayout
from scenarios.readers.series.time_marks import marks_ends_by_counter, marks_ends_by_midnight
from scenarios.readers.values.instants import DefaultZone, Instants, RawTimes, TimeColumns
from scenarios.readers.values.numbers import holds_numbers, read_numbers
from scenarios.readers.values.shapes import shape_of
from scenarios.readers.values.swapped_dates import check_for_swaps, nearest_reading
from scenarios.readers.values.time_cells import INTERVAL
from scenarios.readers.values.timestamps import has_offsets, infer_date_order, time_kind
from scenarios.readers.values.zones import standard_time_of, utc_offsets, zone_named_in

# How the name of a column of dates ends if they were made without a year.
_NO_YEAR = " of any year"


def time_columns(table: Table, name: str | None, *, needs_year: bool) -> TimeColumns:
    """The columns that `name` gives, or else those most likely to hold each row's start."""
    if name is not None and (named := table.named("time_column", name)):
        return TimeColumns(*named)
    kinds = {}
    for number, column in enumerate(table.columns, 1):
        is_nameless = column.name == f"column {number}"
        if kind := time_kind(column, numeric=True if is_nameless else None):
            kinds[column] = kind

    def rank(column: Column) -> tuple[bool, ...]:
        has_zone = has_offsets(column) or zone_named_in(column.name) is not None
        unwanted = terms.OTHER_TIME, terms.RECORDED, terms.END
        return *(not column.matches(pattern) for pattern in unwanted), has_zone

    stamps, dates, clocks = (
        sorted((column for column in kinds if kinds[column] == kind), key=rank, reverse=True)
        for kind in ("datetime", "date", "clock")
    )
    if stamps and not (dates and stamps[0].matches(terms.OTHER_TIME)):
        return TimeColumns(stamps[0])
    dates = dates or _dates_from_parts(table, needs_year)
    if not dates:
        possible = [
            column for column in table.columns if time_kind(column, numeric=True) not in (None, "clock")
        ]
        for column in matching(table.columns, terms.NAMES_A_TIME) if not possible else ():
            if column.sample and not holds_numbers(column) and re.search(r"\d", column.sample[0]):
                raise table.cannot_read(column, "a date and time", "time_format")
        raise table.cannot_find("the dates and times", "time_column", possible)
    clocks += [c for c in matching(table.columns, terms.HOUR) if c not in kinds and not c.matches(terms.DAY)]
    return TimeColumns(dates[0], *clocks[:1])


def _dates_from_parts(table: Table, needs_year: bool) -> list[Column]:
    """A column made of the year's, the month's and the day's, as far as the file has them."""
    years, months, days = (matching(table.columns, part)[:1] for part in (terms.YEAR, terms.MONTH, terms.DAY))
    if not years and (needs_year or not (months and days)):
        return []
    parts = years + months + (months and days)
    dates = ["-".join(row) if all(row) else "" for row in zip(*map(Column.texts, parts), strict=True)]
    year = "" if years else "2024-" if {"2-29", "02-29"} & {*dates} else "2025-"
    cells = [date and year + date + "-1" * (3 - len(parts) - bool(year)) for date in dates]
    return [Column.from_cells(" + ".join(column.name for column in parts) + _NO_YEAR * bool(year), cells)]


def has_no_year(columns: TimeColumns) -> bool:
    """Whether the file gives only months and days, as for a typical year."""
    return columns.date.name.endswith(_NO_YEAR)


def read_times(
    table: Table, columns: TimeColumns, spec: SeriesFile, layout: SeriesLayout, timezone: str, values: Floats
) -> tuple[Instants, bool, Floats]:
    """The rows' times, whether each marks the end of its step, and the ends that a second column gives."""
    written = RawTimes(columns)
    last = columns.clock or columns.date
    marks = spec.time_marks or layout.time_marks
    marks_ends = marks == "end" if marks else last.matches(terms.END) and not last.matches(terms.START)
    is_counted = False
    if written.clock and np.isnan(written.clock.clock_ms).all():
        firsts = [re.sub(r"(?<=\d)\s*[-–]\s*\d+$", "", text) for text in last.texts()]  # of "00 - 01"
        hours = read_numbers(table, Column.from_cells(last.name, firsts), spec.decimal).values
        hours[(hours < 0) | (hours > 24) | (hours % 1 != 0)] = np.nan
        # Hours from 1 to 24 are counted; the first of them starts at midnight.
        is_counted = marks_ends or (not marks and 24 in hours and 0 not in hours)
        written.clock.clock_ms, marks_ends = (hours - is_counted) * MS_PER_HOUR, False

    def is_unbroken(order: str) -> bool:
        local_ms = written.local_ms(order)
        steps_ms = np.diff(np.unique(local_ms[~np.isnan(local_ms)]))
        return bool(len(steps_ms) and steps_ms.min() < DAY_MS and steps_ms.max() <= DAY_MS)

    order = infer_date_order(table, [written.date], spec.date_order, is_unbroken, layout.date_order)
    option = table.options.name("timezone")
    why = "the zone given for it" if spec.timezone else f"the local zone, as the file names none ({option})"
    if layout.timezone and not spec.timezone:
        why = "as its layout has it"
    zone = DefaultZone(ZoneInfo(spec.timezone or layout.timezone or timezone), why)
    is_standard_time = layout.standard_time or has_no_year(columns)
    if is_standard_time and zone.zone:
        why = f"the standard time of {zone.zone}"
        zone = DefaultZone(standard_time_of(zone.zone), why)
    local_ms = check_for_swaps(table, written.local_ms(order), undo=spec.unswap_dates)
    if marks == "within":
        local_ms -= local_ms % MS_PER_HOUR
    is_metered = isinstance(spec, PowerSeriesSpec)  # Meters usually stamp a step at its end.
    says_starts = last.matches(terms.START) or _holds_intervals(last)
    if not (marks or marks_ends or says_starts or is_counted):
        closed_ms = _with_closing_midnights(local_ms)
        shown = marks_ends_by_counter(table, closed_ms, values) if is_metered else None
        if shown is None and (is_metered or not has_offsets(last)):
            utc_ms = written.place(table, closed_ms, zone).time_ms
            known_ms = np.nan_to_num(utc_ms).astype(np.int64)
            on_site_ms = utc_ms + utc_offsets(known_ms, ZoneInfo(timezone)).at(known_ms)
            shown = marks_ends_by_midnight(table, columns, [closed_ms, on_site_ms], is_metered=is_metered)
        marks_ends = bool(shown)
    if marks_ends:
        local_ms = _with_closing_midnights(local_ms)
    times = written.place(table, local_ms, zone)
    if marks_ends:
        _place_end_of_repeated_hour(times, local_ms, written.place(table, local_ms - 1, zone))
    zone_is_known = spec.timezone or layout.timezone or is_standard_time or last.matches(terms.LOCAL)
    if times.in_default_zone and not zone_is_known:
        _doubt_zone(table, columns, local_ms, times, timezone, is_metered, marks_ends)
    unused = f"; so {option} is not used" if spec.timezone and why not in times.zone_finding else ""
    ending = "; each marks the end of its step" if marks_ends else ""
    ends_ms = np.full(len(table), np.nan)
    if last.matches(terms.START) and not marks_ends and (column := _end_column(table, columns)):
        until = RawTimes(TimeColumns(column))
        until_ms = until.local_ms(order)
        ends = until.place(
            table, nearest_reading(until_ms, local_ms) if spec.unswap_dates else until_ms, zone
        )
        if ends.zone_finding == times.zone_finding:
            ends_ms = np.where(ends.time_ms == ends.other_ms, ends.time_ms, np.nan)
            ending = f"; until {column}"
    table.findings.append(f"time: {columns}, {times.zone_finding}{unused}{ending}")
    return times, marks_ends, ends_ms


def _holds_intervals(column: Column) -> bool:
    """Whether its cells are like `10:00 - 11:00`, of which the start is read."""
    return bool(column.sample) and all(INTERVAL.search(shape_of(text)) for text in column.sample)


def _with_closing_midnights(local_ms: Floats) -> Floats:
    """Some files write the end of a day's last step as 00:00 under that same day's date."""
    back_ms = -np.diff(local_ms, prepend=np.nan)
    rising = np.diff(local_ms, prepend=np.nan) > 0
    closes = (local_ms % DAY_MS == 0) & (back_ms > DAY_MS / 2) & (back_ms < DAY_MS) & np.roll(rising, 1)
    return np.where(closes, local_ms + DAY_MS, local_ms)


def _place_end_of_repeated_hour(times: Instants, local_ms: Floats, just_before: Instants) -> None:
    """A file of ends may close both of the hours that the clock repeats with the same time, such as 03:00."""
    closing = np.flatnonzero((just_before.other_ms > just_before.time_ms) & ~times.on_clock_change)
    _, which, counts = np.unique(local_ms[closing], return_inverse=True, return_counts=True)
    twice = closing[counts[which] == 2]
    times.time_ms[twice] = just_before.time_ms[twice] + 1


def _doubt_zone(
    table: Table,
    columns: TimeColumns,
    local_ms: Floats,
    times: Instants,
    timezone: str,
    is_metered: bool,
    marks_ends: bool,
) -> None:
    """Publishers often leave UTC unmarked. A user's own small table, or a utility's, is taken as local."""
    known = ~np.isnan(local_ms)
    if not (local_ms != times.time_ms)[known].any() or not (local_ms[known] % DAY_MS).any():
        return
    repeated = local_ms[times.other_ms > times.time_ms]
    follows_the_clock = len(repeated) > len(np.unique(repeated))
    is_published = (len(table.columns) > 3 and not is_metered) or table.row_word == "record"
    # The last step before the clock goes forward may end at the time that it skips.
    has_skipped_hour = (
        (times.other_ms < times.time_ms) & ~(marks_ends & (local_ms % MS_PER_HOUR == 0))
    ).any()
    if has_skipped_hour or (is_published and not follows_the_clock):
        given = table.options.given
        table.doubt(
            "zone",
            f"the times in {columns} name no zone and are taken to be in {timezone}, but such files are "
            f"often in UTC. Settle it with {given('timezone', 'UTC')} or {given('timezone', timezone)}.",
        )


def _end_column(table: Table, starts: TimeColumns) -> Column | None:
    """Dates alone will not do, as they leave open whether the last day counts."""
    for column in table.columns:
        is_end = column not in starts and column.matches(terms.END) and not column.matches(terms.OTHER_TIME)
        if is_end and time_kind(column) == "datetime":
            return column
    return None
