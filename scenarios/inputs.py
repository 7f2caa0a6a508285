"""What a user may say about a session log, a carbon intensity and a price, in a scenario or by flags."""

import codecs
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from scenarios.costs import Money
from scenarios.errors import InputError
from scenarios.fields import ClockTime, InputPath, NonNegative, Section, Zone
from scenarios.readers.layouts.schema import UsersLayouts
from scenarios.readers.values import units

DEFAULT_G_PER_KWH = 443.0


def _known_encoding(name: str) -> str:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is not an encoding; use a name such as utf-8 or cp1252") from None
    return name


def _parse_shift(value: object) -> object:
    text = str(value).strip().lower()
    if text == "start":
        return text
    match = re.fullmatch(r"([+-]?\d{1,2})\s*(?:y|years?)?", text)
    if not match:
        raise ValueError(f'{value!r} is not a shift; write "start", or whole years such as 2 or "-3y"')
    return int(match[1])


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _as_text(value: object) -> object:
    return str(value) if isinstance(value, int) else value


Name = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
DateOrder = Annotated[Literal["dmy", "mdy", "ymd"], BeforeValidator(_lower)]
DecimalMark = Literal[".", ","]
Encoding = Annotated[str, AfterValidator(_known_encoding)]
Shift = Annotated[int | Literal["start"], BeforeValidator(_parse_shift)]
Intensity = Annotated[NonNegative, Field(le=1e9)]
Price = Annotated[float, Field(ge=-1e12, le=1e12, strict=True)]


class SessionFile(Section):
    """A session log. Every key but `file` overrides what the reader would find by itself."""

    file: InputPath
    start_column: Name | None = None
    end_column: Name | None = None
    duration_column: Name | None = None
    charging_time_column: Name | None = None
    energy_column: Name | None = None
    port_column: Name | None = None
    vehicle_column: Name | None = None
    session_column: Name | None = None
    energy_unit: Annotated[str, AfterValidator(units.ENERGY.check)] | None = None
    duration_unit: Annotated[str, AfterValidator(units.DURATION.check)] | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    ignore_offsets: bool = False
    encoding: Encoding | None = None
    sheet: Name | None = None
    file_timezone: Zone | None = None
    unswap_dates: bool = False
    assume_kw: Annotated[float, Field(ge=0.1, le=10_000, strict=True)] | None = None
    layouts: UsersLayouts | None = None


class SeriesFile(Section):
    """The keys that a carbon series and a price series share."""

    file: InputPath | None = None
    column: Name | None = None
    time_column: Name | None = None
    timezone: Zone | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    shift: Shift | None = None
    time_marks: Annotated[Literal["start", "end"], BeforeValidator(_lower)] | None = None
    unswap_dates: bool = False
    sheet: Name | None = None
    layouts: UsersLayouts | None = None

    @model_validator(mode="after")
    def _file_keys_need_a_file(self) -> Self:
        for key in ("column", "time_column", "sheet"):
            if self.file is None and getattr(self, key) is not None:
                raise ValueError(f"a {key.replace('_', ' ')} is named, but there is no file")
        for key in ("time_marks", "unswap_dates", "layouts"):
            if self.file is None and getattr(self, key):
                raise ValueError(f"'{key.replace('_', ' ')}' is for a file, but there is none")
        return self


class CarbonSpec(SeriesFile):
    """The scenario's `[carbon]`: a constant, a value for each hour of the day, or a file."""

    g_per_kwh: Intensity | None = None  # in `unit`, if there is one; None only beside `hourly` or a file
    hourly: Annotated[tuple[Intensity, ...], Field(min_length=24, max_length=24)] | None = None
    unit: Annotated[str, AfterValidator(units.INTENSITY.check)] | None = None
    fallback: Intensity | None = None  # always g/kWh
    source: Name | None = None  # where the figures came from, in the user's words

    @model_validator(mode="before")
    @classmethod
    def _constant_or_file(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        given = [key for key in ("g_per_kwh", "hourly", "file") if keys.get(key) is not None]
        if len(given) > 1:
            raise ValueError(
                f"give {given[0]} or {given[-1]}, not both; `fallback` stands in where a file has gaps"
            )
        if given:
            return keys
        if keys.get("unit") is not None:
            raise ValueError("a unit is given, but no value and no file")
        return {**keys, "g_per_kwh": DEFAULT_G_PER_KWH}


class PriceWindow(Section):
    """A price for part of each local day. It wraps midnight if it ends before it starts."""

    start: ClockTime
    end: ClockTime
    per_kwh: Price

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.minutes():
            raise ValueError('the window starts when it ends; the whole day is "00:00" to "24:00"')
        return self

    def minutes(self) -> list[int]:
        """The minutes of the day that it covers."""
        if self.start <= self.end:
            return list(range(self.start, self.end))
        return [*range(self.start, 1440), *range(self.end)]


class PriceSpec(SeriesFile):
    """The scenario's `[price]`: a flat price with daily windows, or a file."""

    per_kwh: Price | None = None
    windows: tuple[PriceWindow, ...] = ()
    unit: Annotated[str, AfterValidator(units.PRICE.check)] | None = None
    fallback: Price | None = None  # always per kWh
    currency: str = ""
    demand_charge_per_kw: Money = 0.0  # each calendar month, on the highest quarter-hour mean of the import

    @model_validator(mode="after")
    def _one_price_at_every_time(self) -> Self:
        if self.file is not None:
            if self.per_kwh is not None or self.windows:
                raise ValueError("give a price file, or a flat price and windows, not both")
            return self
        minutes = [minute for window in self.windows for minute in window.minutes()]
        if len(set(minutes)) < len(minutes):
            raise ValueError("two price windows overlap")
        if self.per_kwh is None and len(minutes) < 1440:
            where = " for the time outside the windows" if self.windows else ", windows or a file"
            raise ValueError(f"give a flat price per kWh{where}")
        return self


def session_file(file: Path | str, **overrides: object) -> SessionFile:
    """The section that a file argument and its flags stand for. Overrides of None are left out."""
    return _from_flags(SessionFile, "--", {"file": file, **overrides})


def carbon_spec(value: str | None, **overrides: object) -> CarbonSpec:
    """The section that `--carbon NUMBER|FILE` and its flags stand for."""
    return _from_flags(CarbonSpec, "--carbon-", {**_number_or_file(value, "g_per_kwh"), **overrides})


def price_spec(value: str | None, windows: list[str] | None = None, **overrides: object) -> PriceSpec | None:
    """The section for `--price NUMBER|FILE` and `--price-window 18:00-22:00=0.4`; None without either."""
    if (
        value is None
        and not windows
        and all(override is False or override in (None, "") for override in overrides.values())
    ):
        return None
    keys = {**_number_or_file(value, "per_kwh"), "windows": [_window(text) for text in windows or ()]}
    return _from_flags(PriceSpec, "--price-", {**keys, **overrides})


def _window(text: str) -> dict[str, object]:
    match = re.fullmatch(r"\s*([\d:]+)\s*[-–]\s*([\d:]+)\s*=\s*(-?\d*[.,]?\d+)\s*", text)
    if not match:
        raise InputError(f"--price-window: cannot read '{text}'; write it as in 18:00-22:00=0.4")
    return {"start": match[1], "end": match[2], "per_kwh": float(match[3].replace(",", "."))}


def _number_or_file(value: str | None, key: str) -> dict[str, object]:
    if value is None:
        return {}
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", value.strip(), re.IGNORECASE):
        return {key: float(value.replace(",", "."))}
    return {"file": value}


_S = TypeVar("_S", bound=Section)


def _from_flags(section: type[_S], prefix: str, keys: dict[str, object]) -> _S:
    try:
        return section.model_validate({key: value for key, value in keys.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        key = str(first["loc"][0]) if first["loc"] else ""
        key = {"g_per_kwh": "", "per_kwh": "", "file": "", "windows": "window"}.get(key, key)
        flag = (prefix + key.replace("_", "-")).rstrip("-")
        raise InputError(f"{flag}: {first['msg'].removeprefix('Value error, ')}") from None
