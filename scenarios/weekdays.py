"""Days of the week and months as a scenario writes them: "mon-fri", "nov-mar" or ["sat", "sun"]."""

import re
from collections.abc import Callable
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_DAY_SPANS = {"weekdays": "mon-fri", "weekends": "sat-sun", "weekend": "sat-sun", "daily": "mon-sun"}
EVERY_DAY = tuple(range(7))


def _parse_spans(value: object, number_of: Callable[[str], int], count: int) -> tuple[int, ...]:
    """The numbers that some spans cover, where a span may wrap round the end of the week or the year."""
    numbers: set[int] = set()
    for span in ",".join(map(str, value if isinstance(value, list | tuple) else [value])).lower().split(","):
        ends = re.split("[-–]", _DAY_SPANS.get(span.strip(), span), maxsplit=1)
        first, last = number_of(ends[0].strip()), number_of(ends[-1].strip())
        numbers.update((first + step) % count for step in range((last - first) % count + 1))
    return tuple(sorted(numbers))


def _day_number(text: str) -> int:
    # Numbers are refused, because some count from Sunday and some from Monday.
    for number, name in enumerate(_DAYS):
        if len(text) >= 2 and name.startswith(text):
            return number
    advice = 'write days as in "weekdays", "weekends", "mon-thu" or ["mon", "wed"]'
    raise ValueError(f"'{text}' is not a day of the week; {advice}")


def _month_number(text: str) -> int:
    for number, name in enumerate(_MONTHS):
        if text.removeprefix("0") == str(number + 1) or (len(text) >= 3 and name.startswith(text)):
            return number
    raise ValueError(f"""'{text}' is not a month; write months as in "nov-mar", ["jun", "jul"] or [6, 7]""")


# In order, with 0 for Monday and for January.
Weekdays = Annotated[
    tuple[int, ...],
    BeforeValidator(lambda value: _parse_spans(value, _day_number, 7)),
    PlainSerializer(lambda days: [_DAYS[day][:3] for day in days]),
]
Months = Annotated[
    tuple[int, ...],
    BeforeValidator(lambda value: _parse_spans(value, _month_number, 12)),
    PlainSerializer(lambda months: [_MONTHS[month][:3] for month in months]),
]
