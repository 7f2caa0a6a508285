"""Splitting a vehicle's sessions at the ends of months, so that they add up to its monthly totals.

The ledger has each session's total and each month's. Where one stay crosses a month's end, its part in the
month is what the month's other sessions leave. For stays that cross together an account keeps the parts.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

Amounts = tuple[float, float, float, float]  # kWh, kg of CO₂, cost and solar kWh
NOTHING: Amounts = (0.0, 0.0, 0.0, 0.0)
_TRACE = 1e-6  # what rounding leaves in a sum


class Split(NamedTuple):
    """The stays of one vehicle that cross the end of a month."""

    parts: dict[int, dict[str, Amounts | None]]  # by session and month; None where the ledger cannot tell
    rest: dict[str, Amounts]  # what each month has beyond its whole sessions and its known parts


def months_between(first: str, last: str) -> list[str]:
    """The months from one to another, both included, written as 2025-03."""
    begin, end = (int(month[:4]) * 12 + int(month[5:]) - 1 for month in (first, last))
    return [f"{number // 12:04}-{number % 12 + 1:02}" for number in range(begin, end + 1)]


def is_nothing(amounts: Amounts) -> bool:
    """Whether they are all zero, but for rounding."""
    return max(map(abs, amounts)) < _TRACE


def less(whole: Amounts, parts: Iterable[Amounts | None]) -> Amounts:
    """What is left of the whole without the parts that are known."""
    kwh, kg, cost, solar_kwh = whole
    for part in filter(None, parts):
        kwh, kg, cost, solar_kwh = kwh - part[0], kg - part[1], cost - part[2], solar_kwh - part[3]
    return kwh, kg, cost, solar_kwh


def split_stays(
    stays: Mapping[int, tuple[list[str], Amounts]],
    left: Mapping[str, Amounts],
    kept: Mapping[int, Mapping[str, Amounts]],
) -> Split:
    """Divide each stay's total among its months.

    `left` is each month's total less the sessions that lie wholly within it, and `kept` holds the parts
    that the ledger has kept.
    """
    parts: dict[int, dict[str, Amounts | None]] = {}
    crossing: dict[str, list[int]] = {month: [] for month in left}
    for session, (months, total) in stays.items():
        known = kept.get(session, {} if is_nothing(total) else None)
        parts[session] = {month: None if known is None else known.get(month, NOTHING) for month in months}
        for month in months:
            crossing.setdefault(month, []).append(session)

    def rest(month: str) -> Amounts:
        return less(left.get(month, NOTHING), (parts[session][month] for session in crossing[month]))

    # Each part that is settled may leave only one open in its month, or in its stay.
    to_try = sorted(crossing, reverse=True)
    while to_try:
        month = to_try.pop()
        unsettled = [session for session in crossing[month] if parts[session][month] is None]
        if len(unsettled) != 1:
            continue
        own, total, part = parts[unsettled[0]], stays[unsettled[0]][1], rest(month)
        if not -_TRACE < part[0] < less(total, own.values())[0] + _TRACE:
            continue  # The month holds energy that is not this stay's.
        own[month] = part
        if len(last := [each for each in own if own[each] is None]) == 1:
            own[last[0]] = less(total, own.values())
            to_try.append(last[0])
    return Split(parts, {month: amounts for month in crossing if not is_nothing(amounts := rest(month))})
