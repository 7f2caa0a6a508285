"""Dates whose day and month a spreadsheet has swapped, which it does wherever the day is 12 or less."""

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.local_times import DAY_MS
from scenarios.readers.columns import Table

# A swap moves a date by at least 27 days, and rows that were sorted by another time are out by much less.
_LEAST_JUMP_DAYS = 20


def check_for_swaps(table: Table, local_ms: Floats, *, undo: bool) -> Floats:
    """Raise a doubt if the order of rows shows swapped dates. With `undo`, return them put right instead."""
    rows = np.flatnonzero(~np.isnan(local_ms))
    swapped = _shown_by_order(local_ms[rows] // DAY_MS)
    option = table.options.name("unswap_dates")
    if swapped is None and not undo:
        return local_ms
    why = "as the order of rows shows"
    if swapped is None:
        swapped = _with_day_and_month_swapped(local_ms[rows]) != local_ms[rows]
        why = "wherever the day is 12 or less, as the rows are in no order that could tell"
    if not len(rows := rows[swapped]):
        if undo:
            table.doubt("dates", f"{option} has no effect, as no date looks swapped.")
        return local_ms
    mended_ms = local_ms.copy()
    mended_ms[rows] = _with_day_and_month_swapped(local_ms[rows])
    if undo:
        table.findings.append(f"dates: day and month swapped back in {len(rows):,} rows, {why}")
        return mended_ms
    written, meant = (
        np.datetime64(int(times_ms[rows[0]] // DAY_MS), "D") for times_ms in (local_ms, mended_ms)
    )
    table.doubt(
        "dates",
        f"day and month look swapped in {len(rows):,} of {len(table):,} rows, {why}: {table.place(rows[0])} "
        f"has {written} where {meant} would fit. They are taken as written; {option} puts them right.",
    )
    return local_ms


def check_stays_for_swaps(table: Table, start_ms: Floats, end_ms: Floats) -> None:
    """Raise a doubt if stays that end before they start, or months later, would be short once swapped."""
    stay_days = (end_ms - start_ms) / DAY_MS
    odd = np.flatnonzero(np.abs(stay_days) >= _LEAST_JUMP_DAYS)
    mended_ms = _with_day_and_month_swapped(end_ms[odd]) - _with_day_and_month_swapped(start_ms[odd])
    short = odd[(mended_ms >= 0) & (mended_ms < 3 * DAY_MS)]
    if len(short) > max(1, len(odd) / 2) and not any(topic == "dates" for topic, _ in table.file.doubts):
        table.doubt(
            "dates",
            f"day and month look swapped: {len(short):,} stays, from {table.place(short[0])} on, last for "
            "weeks or end before they start, and would be short with the two exchanged. Other rows may be "
            f"in the wrong month too; {table.options.name('unswap_dates')} puts them right.",
        )


def nearest_reading(local_ms: Floats, start_ms: Floats) -> Floats:
    """Each time as written or with day and month swapped, whichever is nearer to its row's start."""
    other_ms = _with_day_and_month_swapped(local_ms)
    return np.where(np.abs(other_ms - start_ms) < np.abs(local_ms - start_ms), other_ms, local_ms)


def _with_day_and_month_swapped(local_ms: Floats) -> Floats:
    days = (np.nan_to_num(local_ms) // DAY_MS).astype(np.int64)
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    day, month = days - months.astype("datetime64[D]").astype(np.int64), months.astype(np.int64) % 12
    other = (months + (day - month).astype("timedelta64[M]")).astype("datetime64[D]").astype(np.int64) + month
    return np.asarray(local_ms + np.where(day < 12, other - days, 0) * DAY_MS)


def _shown_by_order(days: Floats) -> Bools | None:
    """Which of these days, in the order of their rows, are swapped. None if the rows are in no order.

    Days past the 12th cannot have been swapped. Each run of rows between two of them was swapped if
    it steps backwards in time, and all but stops doing so once it is swapped back.
    """
    none = np.zeros(len(days), np.bool_)
    if not len(days) or np.abs(np.diff(days, prepend=days[0])).max() < _LEAST_JUMP_DAYS:
        return none
    dates = days.astype(np.int64).astype("datetime64[D]")
    is_sure = (dates - dates.astype("datetime64[M]")).astype(np.int64) >= 12
    sure_steps = np.diff(days[is_sure])
    if not sure_steps.any():
        sure_steps = np.diff(_with_day_and_month_swapped(days * DAY_MS)) / DAY_MS
    direction = 1 if np.sign(sure_steps).sum() >= 0 else -1
    if (sure_steps * direction < -3).sum() > 0.2 * np.count_nonzero(sure_steps):
        return None
    other, run = _with_day_and_month_swapped(days * DAY_MS) / DAY_MS, np.cumsum(is_sure)
    as_written, as_swapped = (
        np.bincount(run[:-1], np.maximum(-direction * np.diff(each), 0), run[-1] + 1)
        for each in (days, other)
    )
    proven = (as_written >= _LEAST_JUMP_DAYS) & (as_swapped <= as_written / 4)
    disproven = (as_swapped >= _LEAST_JUMP_DAYS) & (as_written <= as_swapped / 4)
    if not proven.any() or (as_written - as_swapped)[proven].sum() < as_written.sum() / 5:
        return none
    # A spreadsheet swaps all that it can, unless the file was joined from several.
    swapped: Bools = (other != days) & (proven[run] | (not disproven.any()))
    return swapped
