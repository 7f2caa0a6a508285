"""Columns of lengths of time: `1:30:00`, `2 days 03:00:00`, `1h 30m`, `PT90M`, or numbers in a unit."""

import re

import numpy as np

from scenarios.arrays import Floats
from scenarios.readers.columns import Column, Table
from scenarios.readers.values import units
from scenarios.readers.values.numbers import is_number, read_numbers
from scenarios.readers.values.shapes import LONGEST_VALUE, factorize

_CLOCK = re.compile(
    r"(?:(\d{1,4})(?:\s*(?:d|days?),?\s*|[.:\s](?=\d\d?:\d\d:)))?(\d{1,6}):(\d\d?)(?::(\d\d?(?:\.\d+)?))?"
    r"\s*(?:h|std\.?)?"
)
_PART = re.compile(r"(\d{1,9}(?:\.\d+)?)\s*([a-z]*)\.?[\s,]*")
_SHORT_UNITS = {"u": "h"} | dict.fromkeys(("d", "day", "t", "tag", "j"), "days")
_UNITS_TO_TRY = [units.DURATION.named(name) for name in ("days", "h", "min", "s", "ms", "ns")]


def written_ms(text: str, minutes_first: bool = False) -> float:
    """The length in a cell that has its own units or colons. NaN for a bare number, as for any other text."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", text.lower()) if len(text) <= LONGEST_VALUE else ""
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = map(float, match.groups("0"))
        length_s = (hours * 60 + minutes) * (1 if minutes_first and not match[4] else 60) + seconds
        return (days * 86_400 + length_s) * 1000
    text = re.sub("[pt]", "", text) if text.startswith("p") else re.sub(r"(h\s*\d+)$", r"\1m", text)
    parts = [(n, units.DURATION.find(_SHORT_UNITS.get(unit, unit))) for n, unit in _PART.findall(text)]
    if not parts or _PART.sub("", text):
        return np.nan
    return sum(float(number) * (unit.factor if unit else np.nan) for number, unit in parts)


def holds_durations(column: Column) -> bool:
    """Whether at least half of its cells are numbers or written durations."""
    readable = sum(is_number(text) or written_ms(text) >= 0 for text in column.sample)
    return readable > 0 and readable * 2 >= len(column.sample)


def read_durations(
    table: Table, column: Column, unit_name: str | None, decimal: str | None, stay_ms: Floats | None
) -> tuple[Floats, str] | None:
    """Milliseconds and how they were read; None if they are numbers whose unit nothing tells."""
    numbers, texts, _ = read_numbers(table, column, decimal)
    unit = units.DURATION.named(unit_name) if unit_name else units.DURATION.find(column.key)
    if not unit_name and re.search(r"h:m|m:s", column.name.lower()):
        unit = None
    how, duration_ms = "as written", numbers * 0
    if np.nan_to_num(numbers).any():
        how = f"in {unit.name}" if unit else ""
        if unit is None and stay_ms is not None and (unit := _unit_that_fits(numbers, stay_ms)):
            how = f"in {unit.name}, judging by the stays"
        if unit is None and table.row_word == "row" and re.search(r"h:m", column.name.lower()):
            unit, how = units.DURATION.named("days"), "in days, as a workbook keeps times"
        if unit is None:
            return None
        duration_ms = numbers * unit.factor
    minutes_first = re.search(r"(?<![:hm])(m+|min):s", column.name.lower()) is not None
    others = np.flatnonzero(np.isnan(numbers))
    written, codes = factorize([texts[cell] for cell in others.tolist()])
    duration_ms[others] = np.array([written_ms(text, minutes_first) for text in written])[codes]
    return np.round(duration_ms), how


def _unit_that_fits(numbers: Floats, stay_ms: Floats) -> units.Unit | None:
    """The unit in which the lengths fill a fair part of the stays, and seldom more than all."""
    both = (numbers > 0) & (stay_ms > 0)
    for unit in _UNITS_TO_TRY if both.any() else ():
        shares = numbers[both] * unit.factor / stay_ms[both]
        if np.median(shares) > 0.02 and np.mean(shares < 1.2) >= 0.8:
            return unit
    return None
