"""When each session starts, stops charging and ends."""

from dataclasses import dataclass, replace
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.inputs import SessionFile
from scenarios.local_times import DAY_MS
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table
from scenarios.readers.layouts.schema import SessionLayout
from scenarios.readers.sessions.layout import layout_column
from scenarios.readers.sessions.length_columns import doubt_unused_lengths, idle_column, length_column
from scenarios.readers.sessions.time_columns import TimeFinder
from scenarios.readers.values.durations import read_durations
from scenarios.readers.values.instants import DefaultZone, Instants, RawTimes, TimeColumns
from scenarios.readers.values.numbers import holds_numbers
from scenarios.readers.values.swapped_dates import check_for_swaps, check_stays_for_swaps, nearest_reading
from scenarios.readers.values.timestamps import infer_date_order, time_kind
from scenarios.readers.values.units import DURATION
from scenarios.readers.values.zones import zone_named_in


@dataclass(frozen=True)
class Stays:
    """Each row's times in UTC milliseconds, NaN where it has none, and the columns that gave them."""

    start_ms: Floats
    end_ms: Floats
    charge_start_ms: Floats  # within the stay; its start unless the file has a later one
    charge_end_ms: Floats
    on_clock_change: Bools  # the start or end is in an hour that the clock repeats or skips
    start: RawTimes
    end: RawTimes | Column | None  # the column, where only a length of time gives the end
    columns: set[Column]
    date_order: str | None  # of day and month, if the dates leave it open and some of them show it
    contradicting_ms: Floats  # the row's own duration where its start and end give another, and else NaN

    @property
    def time_columns(self) -> set[Column]:
        """The columns of the start and of the end."""
        sides = (self.start, self.end)
        return {column for side in sides if isinstance(side, RawTimes) for column in side.columns if column}

    def with_assumed_ends(self, rows: Bools, kwh: Floats, assumed_kw: float) -> "Stays":
        """These rows charge at the assumed power from their start, and end when they have their energy."""
        length_ms = np.round(np.clip(np.nan_to_num(kwh), 0, 1e9) / assumed_kw * 3600) * 1000
        return replace(self, end_ms=np.where(rows, self.start_ms + length_ms, self.end_ms))


def read_stays(
    table: Table, spec: SessionFile, layout: SessionLayout, timezone: str | None, plain: bool
) -> Stays:
    """Find and read the columns of times and durations. `plain` says that they are chargeloop's own.

    In a log with neither an end nor a length of time, every end is NaN.
    """
    finder = TimeFinder(table)
    start = RawTimes(finder.start(spec.start_column or ("arrival" if plain else None)))
    departure = "departure" if plain and (own := table.find("departure")) and own.sample else None
    end_name = spec.end_column or ("none" if spec.duration_column else departure)
    if spec.end_column is None and (spec.duration_column or "").lower() == "none":
        end_name = None
    end_columns = finder.end(end_name, start.columns)
    taken = {column for column in (*start.columns, *(end_columns or ())) if column}

    named_charging = table.find(spec.charging_time_column) if spec.charging_time_column else None
    duration = length_column(table, spec.duration_column, "duration_column", taken | {named_charging})
    charging = length_column(table, spec.charging_time_column, "charging_time_column", taken | {duration})
    if not (end_columns or duration or spec.end_column or spec.charging_time_column):
        end_columns = finder.later_than(start.columns)
        taken.update(column for column in end_columns or () if column)
    shares_date = end_columns is not None and end_columns.date is start.columns.date
    end = RawTimes(end_columns, start.date if shares_date else None) if end_columns else None
    done_column = None if charging or spec.charging_time_column else finder.charge_end(end_columns)
    if charging and time_kind(charging, numeric=False) == "datetime":
        charging, done_column = None, charging
    done = RawTimes(TimeColumns(done_column)) if done_column else None
    if not (end or duration or charging or spec.end_column or spec.assume_kw or layout.assume_kw):
        finder.refuse_possible_end(start.columns)

    dates = [times.date for times in (start, end, done) if times]
    order = infer_date_order(table, dates, spec.date_order, usual=layout.date_order)
    is_shown = (start.date.order_is_open & (start.date.days["dmy"] != start.date.days["mdy"])).any()
    zone = _default_zone(spec.file_timezone, timezone, plain)
    named = None if spec.ignore_offsets else zone_named_in(start.columns.header)
    idle = None if charging or done or spec.charging_time_column else idle_column(table, layout)
    # `duration_unit` is for the first length that names no unit. The others each have a key of their own.
    keys = {duration: "duration_unit", charging: "charging_time_unit", idle: "idle_unit"}
    unstated = [c for c in (duration, charging, idle) if c and (c is duration or not getattr(spec, keys[c]))]
    bare = [c for c in unstated if not DURATION.find(c.key) and holds_numbers(c)]

    def placed(what: str, times: RawTimes, local_ms: Floats) -> Instants:
        is_local = any(column.matches(terms.LOCAL) for column in times.columns if column)
        default = DefaultZone(named, "like the start") if named and not is_local else zone
        instants = times.place(table, local_ms, default, trust_file=not spec.ignore_offsets)
        ignored = "; the file's own offsets are ignored" if spec.ignore_offsets else ""
        table.findings.append(f"{what}: {times.columns}, {instants.zone_finding}{ignored}".removesuffix(", "))
        return instants

    def lengths(what: str, column: Column | None, stay_ms: Floats | None, *, needed: bool) -> Floats:
        unit = spec.duration_unit if column in (bare or unstated)[:1] else None
        unit = unit if column is duration else getattr(spec, keys[column]) or unit
        read = read_durations(table, column, unit, spec.decimal, stay_ms) if column else None
        no_unit = f"has no unit; give it with {table.options.name(keys[column])} (s, min or h)"
        if column and read is None and needed:
            raise table.error(f"{column} {no_unit}")
        if column:
            table.findings.append(f"{what}: {column}, " + (read[1] if read else f"not used, as it {no_unit}"))
        if column and read is None and column is not duration:
            table.doubt("times", f"the {what} in {column} is not used, as it {no_unit}.")
        return read[0] if read else np.full(len(table), np.nan)

    def local(times: RawTimes) -> Floats:
        written_ms = times.local_ms(order)
        return nearest_reading(written_ms, local_start_ms) if spec.unswap_dates else written_ms

    local_start_ms = check_for_swaps(table, start.local_ms(order), undo=spec.unswap_dates)
    starts = placed("start", start, local_start_ms)
    if starts.in_default_zone and not (spec.file_timezone or spec.ignore_offsets or plain):
        _doubt_zone_of_api(table, start, timezone)
    contradicting_ms = np.full(len(table), np.nan)
    if end:
        local_end_ms = local(end)
        check_stays_for_swaps(table, local_start_ms, local_end_ms)
        if shares_date:
            local_end_ms += DAY_MS * (local_end_ms < local_start_ms)
        duration_ms = lengths("duration", duration, local_end_ms - local_start_ms, needed=False)
        if shares_date:
            whole_days = np.round((duration_ms - (local_end_ms - local_start_ms)) / DAY_MS)
            local_end_ms += DAY_MS * np.clip(np.nan_to_num(whole_days), 0, 1000)
        ends = placed("end", end, local_end_ms)
        start_ms, end_ms = _across_clock_changes(starts, ends, duration_ms)
        on_clock_change = starts.on_clock_change | ends.on_clock_change
        if duration:
            stays_ms = (end_ms - start_ms, local_end_ms - local_start_ms)
            contradicting_ms = _contradicting(table, duration, duration_ms, stays_ms, bool(charging or done))
    else:
        duration_ms = lengths("duration", duration, None, needed=True)
        start_ms, end_ms = starts.time_ms, starts.time_ms + duration_ms
        on_clock_change = starts.on_clock_change

    stay_is_known = bool(end or duration)
    stay_ms = end_ms - start_ms if stay_is_known else None
    charge_start_ms = start_ms
    in_layout = layout.charge_start_column
    delayed = layout_column(table, in_layout) if in_layout else finder.charge_start(start.columns)
    if stay_is_known and delayed:
        began = RawTimes(TimeColumns(delayed))
        began_ms = placed("start of charging", began, local(began)).time_ms
        charge_start_ms = np.where((start_ms < began_ms) & (began_ms < end_ms), began_ms, start_ms)
    charge_end_ms = charge_start_ms + lengths("charging time", charging, stay_ms, needed=not stay_is_known)
    if done:
        charge_end_ms = placed("end of charging", done, local(done)).time_ms
    elif idle and stay_is_known:
        charge_end_ms = end_ms - lengths("idle time, after charging", idle, stay_ms, needed=False)
    if not stay_is_known and (charging or (spec.end_column and not spec.assume_kw)):
        end_ms = charge_end_ms if charging else start_ms
        ending = "when its charging does" if charging else "as it starts"
        table.findings.append(f"end: none in the file, so each stay ends {ending}")
    columns = taken | {column for column in (duration, charging, done_column, idle) if column}
    if stay_ms is not None and not (charging or done or idle or spec.charging_time_column):
        doubt_unused_lengths(table, columns, stay_ms, spec.decimal)
    end_source = end or duration or charging
    times_ms = start_ms, end_ms, charge_start_ms, charge_end_ms
    return Stays(
        *times_ms, on_clock_change, start, end_source, columns, order if is_shown else None, contradicting_ms
    )


def _contradicting(
    table: Table, column: Column, duration_ms: Floats, stays_ms: tuple[Floats, Floats], has_charging: bool
) -> Floats:
    """The durations that fit neither the true stay nor that on the local clock. If most do, it is a doubt."""
    known = duration_ms[duration_ms > 0]
    rounding_ms = next(ms for ms in (3_600_000, 900_000, 360_000, 0) if not ms or not (known % ms).any())
    # Round lengths show that the column was rounded only if the stays themselves are not round.
    rounding_ms *= bool(rounding_ms and np.nan_to_num(stays_ms[0] % rounding_ms).any())
    off_ms = np.fmin(*(np.abs(duration_ms - stay_ms) for stay_ms in stays_ms))
    contradicts = (off_ms > np.maximum(max(rounding_ms, 300_000), 0.01 * duration_ms)) & (duration_ms > 0)
    if contradicts.sum() <= max(2, len(known) / 2):
        return np.where(contradicts, duration_ms, np.nan)
    name = table.options.name
    remedy = f"Check {name('start_column')}, {name('end_column')} and {name('duration_unit')}."
    if np.mean((duration_ms < stays_ms[0])[contradicts]) > 0.95 and not has_charging:
        remedy = f"If it is the time spent charging, name it with {name('charging_time_column')}."
    table.doubt(
        "times",
        f"the duration in {column} contradicts the start and end in {contradicts.sum():,} of "
        f"{len(table):,} rows, and is not used. {remedy}",
    )
    return np.full(len(table), np.nan)


def _doubt_zone_of_api(table: Table, start: RawTimes, timezone: str | None) -> None:
    """An API's ISO times are often UTC without saying so, where a table made for people has local ones."""
    if table.row_word == "record" and timezone != "UTC" and start.columns.date.sample[0][10:11] == "T":
        given = table.options.given
        table.doubt(
            "zone",
            f"the times in {start.columns} name no zone and are taken to be in {timezone}, but in JSON they "
            f"are often UTC. Settle it with {given('file_timezone', 'UTC')} or "
            f"{given('file_timezone', str(timezone))}.",
        )


def _default_zone(file_timezone: str | None, timezone: str | None, plain: bool) -> DefaultZone:
    if file_timezone is not None:
        return DefaultZone(ZoneInfo(file_timezone), "the zone of this file's times")
    if timezone is not None:
        return DefaultZone(ZoneInfo(timezone), "the zone given")
    return DefaultZone(UTC if plain else None, "as no zone was given")


def _across_clock_changes(starts: Instants, ends: Instants, duration_ms: Floats) -> tuple[Floats, Floats]:
    """Of a local time's two readings take the first, unless the duration or the order needs the other."""
    start_ms, end_ms = starts.time_ms.copy(), ends.time_ms.copy()
    rows = np.flatnonzero(starts.on_clock_change | ends.on_clock_change)
    start_options = np.stack([start_ms[rows], start_ms[rows], starts.other_ms[rows], starts.other_ms[rows]])
    end_options = np.stack([end_ms[rows], ends.other_ms[rows]] * 2)
    stay_ms = end_options - start_options
    misfit = np.where(stay_ms < 0, np.inf, np.nan_to_num(np.abs(stay_ms - duration_ms[rows])))
    best = np.argmin(misfit, axis=0), np.arange(len(rows))
    start_ms[rows], end_ms[rows] = start_options[best], end_options[best]
    return start_ms, end_ms
