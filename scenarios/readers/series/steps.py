"""A file's intensities, prices or powers as a step series, with NaN wherever the file has no value."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.fields import format_duration
from scenarios.inputs import CarbonSpec, PriceSpec
from scenarios.local_times import DAY_MS
from scenarios.power_series import PowerSeriesSpec
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Table, matching, quoted
from scenarios.readers.layouts.recognition import first_present, layouts_to_try, recognise
from scenarios.readers.layouts.schema import PowerLayout, SeriesLayout
from scenarios.readers.option_names import OptionNames
from scenarios.readers.series.energy_steps import is_running_total, kw_between_readings, kw_of_steps
from scenarios.readers.series.power_column import read_power_values
from scenarios.readers.series.registers import one_table
from scenarios.readers.series.time_marks import TOPIC
from scenarios.readers.series.times import has_no_year, read_times, time_columns
from scenarios.readers.series.value_column import Values, read_values
from scenarios.readers.tables.footers import find_footers
from scenarios.readers.tables.loading import load_tables
from scenarios.readers.values.instants import Instants, RawTimes, TimeColumns
from scenarios.readers.values.numbers import holds_numbers
from scenarios.readers.values.stated_formats import apply_formats
from scenarios.readers.values.timestamps import time_kind
from scenarios.readers.values.units import MOST_G_PER_KWH
from scenarios.readers.values.zones import format_time
from scenarios.records import Flag, Source, flag_rows
from scenarios.series import StepSeries

_NO_LAYOUT = SeriesLayout.model_construct(name="", fields=())
_UNEVEN = "uneven steps"
_MONTH_MS = 30.44 * DAY_MS

SeriesSpec = CarbonSpec | PriceSpec | PowerSeriesSpec


class FileSeries(NamedTuple):
    """A series as its file has it. `label` names the column that was read."""

    table: Table
    source: Source
    series: StepSeries  # the last value is NaN, and starts where the file ends
    label: str
    flags: list[Flag]
    bad_cell_within: Callable[[int, int], str | None]  # names a cell without a value between two times
    is_typical_year: bool  # by its layout, or as it names no year
    has_year: bool


def unit_of(spec: SeriesSpec) -> str:
    """The unit of the series that is read for this section."""
    return "g/kWh" if isinstance(spec, CarbonSpec) else "per kWh" if isinstance(spec, PriceSpec) else "kW"


def read_series(spec: SeriesSpec, timezone: str, options: OptionNames) -> FileSeries:
    """Read a file's values in g/kWh, per kWh or kW. `timezone` is for times that name no zone."""
    layouts: Sequence[SeriesLayout] = layouts_to_try(spec.layouts, options.section)
    file, tables = load_tables(spec, options, [each.sheet for each in layouts])
    if not tables:
        raise InputError(f"{file.name}: it has no rows of data")
    found = recognise(tables, layouts, getattr(spec.layouts, options.section, ()))
    apply_formats(tables, spec, found)
    table = one_table(tables, spec.column)
    layout = next(filter(None, found), _NO_LAYOUT)
    time_column = spec.time_column or first_present(table, layout.time_column)
    columns = time_columns(table, time_column, needs_year=not isinstance(spec, PowerSeriesSpec))
    taken = {column for column in table.columns if column in columns or time_kind(column, numeric=False)}
    taken |= set(matching(table.columns, terms.YEAR, terms.MONTH, terms.DAY))
    if isinstance(spec, PowerSeriesSpec):
        read = read_power_values(table, spec, layout, taken)
    else:
        read = read_values(table, spec, layout, taken)
    own_values = np.where(read.selected, read.values, np.nan)
    times, marks_ends, stated_ends_ms = read_times(table, columns, spec, layout, timezone, own_values)
    has_time = ~np.isnan(times.time_ms)
    is_data = ~find_footers(table, has_time, read.values)
    file.skip("of another region or register", table.row[is_data & ~read.selected])
    is_data &= read.selected
    for index, cause in table.overlong.items():
        if is_data[index]:
            raise table.error(cause, index)
    if (timeless := is_data & ~has_time & ~np.isnan(read.values)).any():
        index = int(np.argmax(timeless))
        raise table.error(
            f"{quoted(RawTimes(columns).text(index))} in {columns} is not a date and time", index
        )

    is_carbon, tariff = isinstance(spec, CarbonSpec), np.broadcast_to(read.tariff, len(table))
    time_ms = _resolve_repeated_hour(times, is_data & has_time, tariff)
    valid = (np.abs(read.values) < 1e9) & (isinstance(spec, PriceSpec) | (read.values >= 0))
    invalid = is_data & has_time & ~valid & np.array(list(map(bool, read.texts)))
    flags = flag_rows(
        f"{options.section}-unreadable",
        invalid,
        time_ms,
        lambda row: f"{table.place(row)}: {quoted(read.texts[row])} is taken as no value",
    )
    usable = np.flatnonzero(is_data & has_time & valid)
    rows = _distinct_rows(table, columns, times, time_ms, read, usable, tariff)
    file.skip("without a time or a value", table.row[is_data & ~(has_time & valid)])
    file.skip("the same as an earlier row", table.row[np.setdiff1d(usable, rows)])
    used, firsts = len(rows), np.flatnonzero(np.diff(time_ms[rows], prepend=-1))
    if len(firsts) < 2:
        raise table.error(f"{read.label} has fewer than two values with a time; give a constant as a number")
    rows, values = rows[firsts], np.add.reduceat(read.values[rows], firsts)
    marks_ms = time_ms[rows].astype(np.int64)
    # An energy belongs to its own step only, so rows without a value must bound the steps too.
    bounds_ms = np.unique(time_ms[is_data & has_time]).astype(np.int64) if read.per_step else marks_ms
    holds_ms, step = _step_lengths(bounds_ms)
    if marks_ends:
        holds_ms = _step_lengths(-bounds_ms[::-1])[0][::-1]
    holds_ms = holds_ms[bounds_ms.searchsorted(marks_ms)]
    starts_ms = marks_ms - holds_ms * marks_ends
    ends_ms = _ends(starts_ms, holds_ms, stated_ends_ms[rows])
    if isinstance(spec, PowerSeriesSpec):
        if spec.cumulative and not read.per_step:
            raise table.error(f"{options.name('cumulative')} is for energies, but {read.label} is a power")
        if read.per_step and is_running_total(table, read.column, values, spec.cumulative):
            starts_ms, ends_ms = marks_ms[:-1], marks_ms[1:]
            file.doubts[:] = [each for each in file.doubts if each[0] != TOPIC]  # A reading is of an instant.
            values = kw_between_readings(table, read.column, rows, marks_ms, values)
        elif read.per_step:
            if step == _UNEVEN and np.isnan(stated_ends_ms[rows]).any():
                raise table.error(
                    f"{read.label} is the energy of each step, but the steps are uneven, so their lengths "
                    "are not sure. Add a column of ends beside one of starts, or give the power in kW."
                )
            values = kw_of_steps(starts_ms, ends_ms, values)
    gaps = np.flatnonzero(ends_ms < np.append(starts_ms[1:], np.iinfo(np.int64).max))
    table.findings.append(
        f"series: {len(rows):,} rows, {step}, {format_time(starts_ms[0])} to {format_time(ends_ms[-1])}, "
        + (f"mean {values.mean():.3f} g/kWh" if is_carbon else f"mean {values.mean():.5g} {unit_of(spec)}")
        + (f", gaps: {len(gaps) - 1:,}" if len(gaps) > 1 else "")
    )
    if is_carbon:
        median = np.median(values)
        flags += flag_rows(
            "carbon-outlier",
            _outliers(values),
            starts_ms,
            lambda at: f"{table.place(rows[at])}: {values[at]:g} g/kWh, where the median is {median:g}",
        )
    series = StepSeries(np.insert(starts_ms, gaps + 1, ends_ms[gaps]), np.insert(values, gaps + 1, np.nan))

    def bad_cell_within(from_ms: int, to_ms: int) -> str | None:
        within_ms = time_ms - marks_ends
        bad = np.flatnonzero(is_data & ~valid & (within_ms >= from_ms) & (within_ms < to_ms))
        if not len(bad):
            return None
        row = bad[np.argmin(time_ms[bad])]
        written = read.column.as_written(int(row))
        content = f"has {quoted(written)}, which is not a usable number" if written else "is empty"
        if isinstance(spec, PowerSeriesSpec) and read.values[row] < 0:
            content = f"has {quoted(written)}, a flow the other way; give load and generation each by itself"
        more = f", and {len(bad) - 1:,} more rows have no value" if len(bad) > 1 else ""
        return f"In {table.place(row)}, {read.label} {content}{more}"

    flags = file.doubt_flags(int(starts_ms[0])) + flags
    is_typical = has_no_year(columns) or (isinstance(layout, PowerLayout) and layout.typical_year)
    source, label = file.source(table.findings, used), read.label + read.caveat
    return FileSeries(
        table, source, series, label, flags, bad_cell_within, is_typical, not has_no_year(columns)
    )


def _resolve_repeated_hour(times: Instants, rows: Bools, tariff: Ints) -> Floats:
    """In the hour that the clock repeats, the second row with a local time is the later instant."""
    time_ms = times.time_ms.copy()
    repeated = np.flatnonzero(rows & (times.other_ms > time_ms)).tolist()
    newest_first = np.sign(np.diff(time_ms[rows])).sum() < 0
    seen = set()
    for row in reversed(repeated) if newest_first else repeated:
        if (times.time_ms[row], tariff[row]) in seen:
            time_ms[row] = times.other_ms[row]
        seen.add((times.time_ms[row], tariff[row]))
    return time_ms


def _distinct_rows(
    table: Table,
    columns: TimeColumns,
    times: Instants,
    time_ms: Floats,
    read: Values,
    rows: Ints,
    tariff: Ints,
) -> Ints:
    """The rows in order of time, one for each time and tariff."""
    rows = rows[np.lexsort((tariff[rows], time_ms[rows]))]
    repeats = (np.diff(time_ms[rows]) == 0) & (np.diff(tariff[rows]) == 0)
    if (conflicts := repeats & (np.diff(read.values[rows]) != 0)).any():
        first, second = rows[np.argmax(conflicts) :][:2]
        raise table.error(
            f"{format_time(int(time_ms[first]))} already has another value in {table.place(first)}. "
            + _remedy_for_conflict(table, columns, times, first, second),
            second,
        )
    return np.delete(rows, np.flatnonzero(repeats) + 1)


def _remedy_for_conflict(table: Table, columns: TimeColumns, times: Instants, first: int, second: int) -> str:
    """What could tell two rows with one time apart. Only overrides that can do so are named."""
    remedies = []
    for column, one, other in zip(
        table.columns, *table.cells(np.array(sorted([first, second]))), strict=True
    ):
        if one == other or not one:
            continue
        if not columns.clock and (time_kind(column) == "clock" or column.matches(terms.HOUR)):
            joined = table.options.given("time_column", f"{columns.date.override}+{column.override}")
            remedies.append(f"If {column} has the time of day, join it to the date, as in {joined}.")
        elif not holds_numbers(column) and not time_kind(column):
            remedies.append(
                f"They differ in {column}; choose one as in {table.options.given('column', one)}."
            )
    if times.in_default_zone and times.on_clock_change[[first, second]].any():
        remedies.append(
            f"If its times ignore the clock changes, give their zone with {table.options.name('timezone')}."
        )
    return " ".join(remedies[:3]) or "Remove one of the two from the file."


def _step_lengths(starts_ms: Ints) -> tuple[Ints, str]:
    """How long each value holds, and the step in words. A value holds until the next, except before a gap."""
    steps_ms = np.diff(starts_ms)
    usual_ms = int(np.quantile(steps_ms, 0.5, method="lower"))

    def near(one: Ints, other: Ints | int) -> Bools:
        return np.asarray(np.abs(one - other) <= 0.12 * one)  # months and local days vary this much

    if near(steps_ms, usual_ms).mean() >= 0.5:
        # Three equal steps in a row are a change of resolution, not three gaps.
        alike = near(steps_ms[1:], steps_ms[:-1])
        in_run = np.convolve(np.append(alike[1:] & alike[:-1], False), [1, 1, 1])[: len(steps_ms)] > 0
        whole, step = (steps_ms < 1.5 * usual_ms) | in_run, f"step {format_duration(usual_ms)}"
    else:
        whole, step = steps_ms <= max(10 * usual_ms, DAY_MS), _UNEVEN
    # Before a gap and at the end, a value holds for the step before it.
    latest = np.maximum.accumulate(np.where(np.append(whole, False), np.arange(len(starts_ms)), -1))
    holds_ms = np.where(latest >= 0, steps_ms[latest], usual_ms)
    if (months := round(usual_ms / _MONTH_MS)) and abs(usual_ms - months * _MONTH_MS) < 3 * DAY_MS:
        month = (starts_ms[-1] + DAY_MS).astype("datetime64[ms]").astype("datetime64[M]")
        edges = np.array([month, month + np.timedelta64(months, "M")], "datetime64[ms]")
        holds_ms[-1] = np.diff(edges).astype(np.int64)[0]
    holds_ms[:-1] = np.minimum(holds_ms[:-1], steps_ms)
    return holds_ms, step


def _ends(starts_ms: Ints, holds_ms: Ints, stated_ms: Floats) -> Ints:
    """The file's own ends where it has them. One such as 10:59 reaches a next row at 11:00."""
    next_ms = np.append(starts_ms[1:], starts_ms[-1] + holds_ms[-1])
    stated_ms = np.where(np.abs(next_ms - stated_ms) <= 60_000, next_ms, stated_ms)
    stated_ms[:-1] = np.minimum(stated_ms[:-1], next_ms[:-1])
    return np.where(stated_ms > starts_ms, stated_ms, starts_ms + holds_ms).astype(np.int64)


def _outliers(g_per_kwh: Floats) -> Bools:
    """More than any power station emits, or a lone value far from both its neighbours."""
    padded = np.pad(g_per_kwh, 1, mode="reflect")
    low, high = np.minimum(padded[:-2], padded[2:]), np.maximum(padded[:-2], padded[2:])
    lone: Bools = (g_per_kwh > 3 * high + 200) | ((g_per_kwh < low / 10) & (low > 100))
    lone[[0, -1]] = False
    return (g_per_kwh > MOST_G_PER_KWH) | lone
