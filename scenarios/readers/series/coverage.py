"""Fitting a series from a file to the time that it must cover: shifts, gaps and the fallback value."""

from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scenarios.arrays import Ints
from scenarios.local_times import DAY_MS
from scenarios.power_series import PowerSeriesSpec
from scenarios.readers.columns import Table
from scenarios.readers.option_names import OptionNames
from scenarios.readers.series.steps import SeriesSpec, read_series, unit_of
from scenarios.readers.series.typical_year import on_run_dates
from scenarios.readers.values.zones import format_time
from scenarios.records import Rate
from scenarios.series import StepSeries


def rate_from_file(
    spec: SeriesSpec, start_ms: int, needed: tuple[ArrayLike, ArrayLike], zone: ZoneInfo, options: OptionNames
) -> Rate:
    """Read and shift a series. Without a fallback it must cover `needed`: starts and ends in ms."""
    read = read_series(spec, zone.key, options)
    table, source, series, label, flags, bad_cell_within, is_typical, has_year = read
    description = f"{table.name}, {label}"
    flag_times_ms = np.array([flag.time_ms for flag in flags], dtype=np.int64)
    by_ms = 0
    if isinstance(spec, PowerSeriesSpec):
        description += f", times {spec.scale:g}" * (spec.scale != 1)
        is_typical = is_typical and spec.shift is None if spec.typical_year is None else spec.typical_year
    own_span = " to ".join(format_time(ms, zone) for ms in series.starts_ms[[0, -1]])
    if is_typical:
        end_ms, has_weekdays = int(np.max(needed[1])), options.section == "building" and has_year
        series = on_run_dates(series, start_ms, end_ms, zone, follows_people=has_weekdays)
        flag_times_ms = np.full(len(flags), start_ms)
        description += ", as a typical year"
    elif spec.shift == "start":
        by_ms = start_ms - series.starts_ms[0]
        series, flag_times_ms = StepSeries(series.starts_ms + by_ms, series.values), flag_times_ms + by_ms
        description += f", shifted to start at {format_time(start_ms)}"
    elif spec.shift:
        series, flag_times_ms = _shift_years(series, spec.shift), _add_years(flag_times_ms, spec.shift)
        description += f", shifted by {spec.shift:+} year{'s' * (abs(spec.shift) > 1)}"

    def bad_cell(from_ms: int, to_ms: int) -> str | None:
        if is_typical:
            return bad_cell_within(0, np.iinfo(np.int64).max)
        years = spec.shift if isinstance(spec.shift, int) else 0
        return bad_cell_within(*_add_years(np.array([from_ms, to_ms]) - by_ms, -years).tolist())

    # The first value of a StepSeries holds for all earlier time, so it must be the "no value" too.
    starts_ms = np.append(series.starts_ms[0] - 1, series.starts_ms)
    values = np.append(np.nan, series.values)
    missing = np.isnan(values)
    if spec.fallback is None:
        span = own_span if is_typical else None
        _require_cover(table, StepSeries(starts_ms, values), needed, zone, spec, span, bad_cell)
        filled, stands_in = StepSeries(starts_ms[~missing], values[~missing]), StepSeries.constant(0)
    else:
        filled = StepSeries(starts_ms, np.where(missing, spec.fallback, values))
        stands_in = StepSeries(starts_ms, missing.astype(np.float64))
        description += f", and {spec.fallback:g} {unit_of(spec)} where it has no value"
    moved = tuple(flag._replace(time_ms=ms) for flag, ms in zip(flags, flag_times_ms.tolist(), strict=True))
    return Rate(filled, stands_in, bool(spec.shift), description, source, moved)


def _require_cover(
    table: Table,
    series: StepSeries,
    needed: tuple[ArrayLike, ArrayLike],
    zone: ZoneInfo,
    spec: SeriesSpec,
    typical_span: str | None,
    bad_cell_within: Callable[[int, int], str | None],
) -> None:
    """Raise InputError for the first gap that is needed. A typical year has its file's span in words."""
    starts_ms, ends_ms = (np.atleast_1d(np.asarray(times, dtype=np.int64)) for times in needed)
    missing = np.isnan(series.values)
    first, last = (
        np.maximum(np.searchsorted(series.starts_ms, times_ms, side="right") - 1, 0)
        for times_ms in (starts_ms, np.maximum(ends_ms - 1, starts_ms))
    )
    gaps = np.flatnonzero(missing)
    next_gap = gaps[np.searchsorted(gaps, first)]
    if not (uncovered := next_gap <= last).any():
        return
    gap = next_gap[uncovered].min()
    present = np.flatnonzero(~missing)
    resumes = present[present > gap]
    from_ms = series.starts_ms[gap] if gap else starts_ms.min()
    to_ms = series.starts_ms[resumes[0]] if len(resumes) else ends_ms.max()
    is_outside = not (len(present) and present[0] < gap < present[-1])
    if is_outside:  # name only the time that is needed
        from_ms, to_ms = max(from_ms, starts_ms[uncovered].min()), min(to_ms, ends_ms.max())
    name = table.options.name
    problem = f"there is no value from {format_time(from_ms, zone)} to {format_time(to_ms, zone)}"
    if bad_cell := bad_cell_within(int(series.starts_ms[gap] if gap else from_ms - DAY_MS), int(to_ms)):
        raise table.error(
            f"{problem}. {bad_cell}. Correct it, or give a value for the gaps with {name('fallback')}."
        )
    if typical_span:
        raise table.error(
            f"{problem}. The file, from {typical_span}, is taken as a typical year, and lacks that time of "
            f"year. Give a value for the gaps with {name('fallback')}."
        )
    first_ms, last_ms = series.starts_ms[present[0]], series.starts_ms[present[-1] + 1]
    could_fit = is_outside and last_ms - first_ms >= ends_ms.max() - starts_ms.min()
    raise table.error(
        f"{problem}. {'The shifted series' if spec.shift else 'The series'} runs from "
        f"{format_time(first_ms, zone)} to {format_time(last_ms, zone)}. "
        f"Give a value for the gaps with {name('fallback')}"
        + (f', or move the series with {name("shift")} (whole years, or "start").' if could_fit else ".")
        + (
            f" With {name('typical_year')} = true its days stand for the same time of any year."
            if isinstance(spec, PowerSeriesSpec) and could_fit
            else ""
        )
    )


def _add_years(times_ms: Ints, years: int) -> Ints:
    """The same UTC date and time in another year; 29 February becomes the 28th where there is none."""
    moved = pd.DatetimeIndex(times_ms.astype("datetime64[ms]")) + pd.DateOffset(years=years)
    return moved.to_numpy("datetime64[ms]").astype(np.int64)


def _shift_years(series: StepSeries, years: int) -> StepSeries:
    """A leap day that the file lacks repeats 28 February, and one that the new year lacks is dropped."""
    moved_ms = _add_years(series.starts_ms, years)
    dates = moved_ms.astype("datetime64[ms]")
    marches = np.unique(dates.astype("datetime64[Y]")).astype("datetime64[M]") + np.timedelta64(2, "M")
    marches_ms = marches.astype("datetime64[ms]").astype(np.int64)
    late_february = np.isin(moved_ms // DAY_MS + 2, marches_ms // DAY_MS)
    starts_ms = np.unique(
        np.concatenate([moved_ms, moved_ms[late_february] + DAY_MS, marches_ms, marches_ms - DAY_MS])
    )
    origins_ms = _add_years(starts_ms, -years)
    return StepSeries(starts_ms, np.where(origins_ms < series.starts_ms[0], np.nan, series.at(origins_ms)))
