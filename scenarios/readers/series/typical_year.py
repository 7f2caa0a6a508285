"""A typical year, or any year taken as one, placed on the dates of a run."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta, tzinfo

import numpy as np

from scenarios.local_times import instant_ms, local_time
from scenarios.series import StepSeries


def on_run_dates(
    series: StepSeries, start_ms: int, end_ms: int, zone: tzinfo, *, follows_people: bool
) -> StepSeries:
    """Give each day the values of its own date, or else of that date in the file's latest year that has it.

    `series` ends with NaN, and so does the result, which is also NaN wherever no year has a value. The sun
    keeps its dates and ignores the clock changes. What `follows_people` keeps weekdays and local times.
    """
    zone = zone if follows_people else UTC
    padded = StepSeries(
        np.append(series.starts_ms[0] - 1, series.starts_ms), np.append(np.nan, series.values)
    )
    first, last = (local_time(int(ms), zone).date() for ms in series.starts_ms[[0, -1]])
    starts_ms, values = [], []
    day = local_time(start_ms, zone).date()
    # Cars that stay past the run's end are planned for with the days after it.
    while day <= local_time(end_ms, zone).date() + timedelta(days=2):
        from_ms, to_ms = instant_ms(day, zone), instant_ms(day + timedelta(days=1), zone)
        known = StepSeries(np.array([from_ms]), np.array([np.nan]))
        for source in _days_like(day, first, last, follows_people):
            by_ms = instant_ms(datetime.combine(day, time(12)), zone) - instant_ms(
                datetime.combine(source, time(12)), zone
            )
            low, high = padded.starts_ms.searchsorted([from_ms - by_ms, to_ms - by_ms])
            edges_ms = np.union1d(known.starts_ms, padded.starts_ms[low:high] + by_ms)
            so_far = known.at(edges_ms)
            known = StepSeries(edges_ms, np.where(np.isnan(so_far), padded.at(edges_ms - by_ms), so_far))
            if not np.isnan(known.values).any():
                break
        starts_ms.append(known.starts_ms)
        values.append(known.values)
        day += timedelta(days=1)
    return StepSeries(np.concatenate([*starts_ms, [to_ms]]), np.concatenate([*values, [np.nan]]))


def _days_like(day: date, first: date, last: date, same_weekday: bool) -> Iterator[date]:
    """The days from `first` to `last` that may stand in for `day`, the best first."""
    days = [day]
    for year in range(last.year + 1, first.year - 2, -1):
        try:
            days.append(day.replace(year=year))
        except ValueError:  # 29 February
            days.append(date(year, 2, 28))
    if same_weekday:
        nearest = [each + timedelta(days=(day.weekday() - each.weekday() + 3) % 7 - 3) for each in days]
        # The nearest such weekday may lie just outside the file.
        days = nearest + [
            each + timedelta(days=7 if each <= first else -7) for each in nearest if not first < each < last
        ]
    return (each for each in days if first <= each <= last)
