"""The windows of a tariff: a price for part of the day, on some days of the week, in some months."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from scenarios.arrays import Bools
from scenarios.fields import ClockTime, Section
from scenarios.weekdays import EVERY_DAY, Months, Weekdays

Price = Annotated[float, Field(ge=-1e12, le=1e12, strict=True)]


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
