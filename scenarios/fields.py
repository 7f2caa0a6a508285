"""The base class and value types that every section of a scenario shares."""

import re
from datetime import time
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
)

from scenarios.errors import suggestion

_UNIT_MS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_PART = r"(\d+(?:\.\d+)?)\s*(ms|min|[wdhms])\s*"
LONGEST_MS = 100 * 366 * _UNIT_MS["d"]


class Section(BaseModel):
    """A table of a scenario file. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def parse_duration(text: object) -> int:
    """Return the milliseconds in a text such as `90s`, `4h` or `1h30m`, or raise ValueError."""
    if not isinstance(text, str) or not re.fullmatch(f"(?:{_PART})+", text.strip().lower()):
        raise ValueError(f'{text!r} is not a duration; write a number and a unit, as in "90s", "4h" or "30d"')
    parts = re.findall(_PART, text.lower())
    total_ms = sum(float(number) * _UNIT_MS[unit.removesuffix("in")] for number, unit in parts)
    if total_ms > LONGEST_MS:
        raise ValueError(f"{text!r} is longer than the limit of 100 years")
    return round(total_ms)


def format_duration(duration_ms: int) -> str:
    """The shortest exact spelling in one unit, which `parse_duration` reads back."""
    unit = next(unit for unit in ("d", "h", "m", "s", "ms") if duration_ms % _UNIT_MS[unit] == 0)
    return f"{duration_ms // _UNIT_MS[unit]}{unit}" if duration_ms else "0s"


def _longer_than_zero(duration_ms: int) -> int:
    if duration_ms <= 0:
        raise ValueError("must be longer than zero")
    return duration_ms


def check_zone(name: str) -> str:
    """Return an IANA zone's name, or raise ValueError with the closest known one."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggestion(name, available_timezones())
        hint = hint if hint.startswith("Did") else "Use a name such as Europe/Oslo or UTC."
        raise ValueError(f"'{name}' is not a time zone. {hint}") from None
    return name


def _parse_clock_time(value: object) -> int:
    text = value.strftime("%H:%M") if isinstance(value, time) else str(value).strip()
    match = re.fullmatch(r"(\d{1,2}):([0-5]\d)", text)
    if not match or (minutes := int(match[1]) * 60 + int(match[2])) > 1440:
        raise ValueError(f'{value!r} is not a time of day; write it as in "07:30"')
    return minutes


def _beside_scenario(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


# Milliseconds, written with a unit.
Duration = Annotated[int, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
PositiveDuration = Annotated[Duration, AfterValidator(_longer_than_zero)]
# Minutes after local midnight, written "07:30".
ClockTime = Annotated[
    int, BeforeValidator(_parse_clock_time), PlainSerializer(lambda m: f"{m // 60:02}:{m % 60:02}")
]
Zone = Annotated[str, AfterValidator(check_zone)]
InputPath = Annotated[Path, AfterValidator(_beside_scenario)]
Positive = Annotated[float, Field(gt=0, strict=True)]
NonNegative = Annotated[float, Field(ge=0, strict=True)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]


def as_list(value: object) -> object:
    """One text stands for a list of one."""
    return [value] if isinstance(value, str) else value


def _as_range(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value, value)


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("write the lower bound first")
    return bounds


# One value, or [low, high] to draw from uniformly.
PositiveRange = Annotated[tuple[Positive, Positive], BeforeValidator(_as_range), AfterValidator(_ascending)]
NonNegativeRange = Annotated[
    tuple[NonNegative, NonNegative], BeforeValidator(_as_range), AfterValidator(_ascending)
]
ShareRange = Annotated[tuple[Share, Share], BeforeValidator(_as_range), AfterValidator(_ascending)]
DurationRange = Annotated[tuple[Duration, Duration], BeforeValidator(_as_range), AfterValidator(_ascending)]
