"""Columns of lengths of time: `1:30:00`, `2 days 03:00:00`, `1h 30m`, `PT90M`, or numbers in a unit."""

import re
from functools import lru_cache

import numpy as np

from scenarios.arrays import Floats
from scenarios.readers.columns import Column, Table
from scenarios.readers.values import units
from scenarios.readers.values.numbers import is_number, read_numbers
from scenarios.readers.values.shapes import LONGEST_VALUE, Shapes, Span, shape_of
from scenarios.readers.values.zones import DAY_MS

_CLOCK = re.compile(
    r"(?:(0{1,4})(?:\s*(?:d|days?),?\s*|[.:\s](?=00?:00:)))?(0{1,6}):(00?)(?::(00?)([.,]0+)?)?\s*(?:h|std\.?)?"
)
_PART = re.compile(r"(0{1,9})([.,]0+)?\s*([a-z]*)\.?[\s,]*")
_SHORT_UNITS = {"u": "h"} | dict.fromkeys(("d", "day", "t", "tag", "j"), "days")
_UNITS_TO_TRY = [units.DURATION.named(name) for name in ("days", "h", "min", "s", "ms", "ns")]


@lru_cache(maxsize=4096)
def _terms(shape: str, minutes_first: bool = False) -> tuple[tuple[Span, float], ...]:
    """Spans of digits and the ms that each counts. None of them for a bare number."""
    shape = shape.lower()
    if len(shape) > LONGEST_VALUE:
        return ()

    def fraction(span: Span, unit_ms: float) -> tuple[Span, float]:
        digits = min(span[1] - span[0] - 1, 9)
        return (span[0] + 1, span[0] + 1 + digits), unit_ms / 10**digits

    if match := _CLOCK.fullmatch(shape):
        steps = (
            (DAY_MS, 60_000, 1000, 0) if minutes_first and not match[4] else (DAY_MS, 3_600_000, 60_000, 1000)
        )
        terms: list[tuple[Span, float]] = [(match.span(n), ms) for n, ms in enumerate(steps, 1) if match[n]]
        return (*terms, fraction(match.span(5), 1000)) if match[5] else tuple(terms)
    if shape.startswith("p"):
        shape = shape.replace("p", " ").replace("t", " ")
    terms, position = [], len(shape) - len(shape.lstrip())
    while match := _PART.match(shape, position):
        unit = units.DURATION.find(_SHORT_UNITS.get(match[3], match[3]))
        if not match[3] and terms and terms[-1][1] == 3_600_000:  # 1h30
            unit = units.DURATION.named("min")
        if unit is None:
            return ()
        terms.append((match.span(1), unit.factor))
        if match[2]:
            terms.append(fraction(match.span(2), unit.factor))
        position = match.end()
    return tuple(terms) if position == len(shape) else ()


def holds_durations(column: Column) -> bool:
    """Whether at least half of its cells are numbers or written durations."""
    readable = sum(is_number(text) or bool(_terms(shape_of(text))) for text in column.sample)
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
    shapes = Shapes(texts)
    for shape, cells in shapes:
        if terms := _terms(shape, minutes_first):
            duration_ms[cells] = sum(shapes.digits(cells, span) * float(unit_ms) for span, unit_ms in terms)
    return np.round(duration_ms), how


def _unit_that_fits(numbers: Floats, stay_ms: Floats) -> units.Unit | None:
    """The unit in which the lengths fill a fair part of the stays, and seldom more than all."""
    both = (numbers > 0) & (stay_ms > 0)
    for unit in _UNITS_TO_TRY if both.any() else ():
        shares = numbers[both] * unit.factor / stay_ms[both]
        if np.median(shares) > 0.05 and np.mean(shares < 1.2) >= 0.8:
            return unit
    return None
