"""The windows of a tariff: a price for part of the day, on some days of the week, in some months."""

import re
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from scenarios.arrays import Bools
from scenarios.fields import ClockTime, Section
from scenarios.weekdays import EVERY_DAY, Weekdays

Price = Annotated[float, Field(ge=-1e12, le=1e12, strict=True)]

_NAMES = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_ADVICE = 'write months as in "nov-mar", ["jun", "jul"] or [6, 7]'


def _parse_months(value: object) -> tuple[int, ...]:
    months: set[int] = set()
    for span in ",".join(map(str, value if isinstance(value, list | tuple) else [value])).lower().split(","):
        ends = re.split("[-–]", span, maxsplit=1)
        first, last = _month_number(ends[0].strip()), _month_number(ends[-1].strip())
        months.update((first + step) % 12 for step in range((last - first) % 12 + 1))
    return tuple(sorted(months))


def _month_number(text: str) -> int:
    for number, name in enumerate(_NAMES):
        if text.removeprefix("0") == str(number + 1) or (len(text) >= 3 and name.startswith(text)):
            return number
    raise ValueError(f"'{text}' is not a month; {_ADVICE}")


# In order, with 0 for January.
Months = Annotated[
    tuple[int, ...],
    BeforeValidator(_parse_months),
    PlainSerializer(lambda months: [_NAMES[month][:3] for month in months]),
]


class PriceWindow(Section):
    """One of `[[price.windows]]`. It wraps midnight if it ends before it starts."""

    start: ClockTime = 0
    end: ClockTime = 1440
    days: Weekdays | None = None
    months: Months | None = None
    per_kwh: Price

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.covers().any():
            raise ValueError('the window starts when it ends; the whole day is "00:00" to "24:00"')
        return self

    def covers(self) -> Bools:
        """Whether it holds, by the month, the weekday and the minute that the local clock shows."""
        minute = np.arange(1440)
        has_begun, goes_on = minute >= self.start, minute < self.end
        covered = np.zeros((12, 7, 1440), dtype=np.bool_)
        covered[np.ix_(self.months or range(12), self.days or EVERY_DAY)] = (
            has_begun & goes_on if self.start <= self.end else has_begun | goes_on
        )
        return covered

    def in_words(self) -> str:
        """When it holds, as in "from 07:00 to 20:00 on sat/sun"."""
        written = self.model_dump()
        words = f"from {written['start']} to {written['end']}"
        for word, key in (("on", "days"), ("in", "months")):
            words += f" {word} {'/'.join(written[key])}" if written[key] else ""
        return words
