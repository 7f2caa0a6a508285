"""Days of the week as a scenario writes them: "mon-fri", "weekends" or ["sat", "sun"]."""

import re
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SPANS = {"weekdays": "mon-fri", "weekends": "sat-sun", "weekend": "sat-sun", "daily": "mon-sun"}
_ADVICE = 'write days as in "weekdays", "weekends", "mon-thu" or ["mon", "wed"]'
EVERY_DAY = tuple(range(7))


def _parse_days(value: object) -> tuple[int, ...]:
    texts = value if isinstance(value, list | tuple) else [value]
    # Numbers are refused, because some count from Sunday and some from Monday.
    if not texts or not all(isinstance(text, str) for text in texts):
        raise ValueError(_ADVICE)
    days: set[int] = set()
    for span in ",".join(map(str, texts)).lower().split(","):
        ends = re.split("[-–]", _SPANS.get(span.strip(), span), maxsplit=1)
        first, last = _day_number(ends[0].strip()), _day_number(ends[-1].strip())
        days.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    return tuple(sorted(days))


def _day_number(text: str) -> int:
    for number, name in enumerate(_NAMES):
        if len(text) >= 2 and name.startswith(text):
            return number
    raise ValueError(f"'{text}' is not a day of the week; {_ADVICE}")


# In order, with 0 for Monday.
Weekdays = Annotated[
    tuple[int, ...],
    BeforeValidator(_parse_days),
    PlainSerializer(lambda days: [_NAMES[day][:3] for day in days]),
]
