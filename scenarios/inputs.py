"""What a user may say about a session log, a carbon intensity and a price, in a scenario or by flags."""

import codecs
import re
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from scenarios.costs import Money
from scenarios.fields import InputPath, NonNegative, Section, Zone
from scenarios.readers.layouts.schema import DurationUnit, NumberFormats, TimeFormats, UsersLayouts
from scenarios.readers.values import units
from scenarios.tariffs import Price, PriceWindow

DEFAULT_G_PER_KWH = 443.0
INTENSITY_KEYS = ("g_per_kwh", "hourly", "file")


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


def _tab(value: object) -> object:
    return "\t" if value in ("tab", "\\t") else value


def _as_text(value: object) -> object:
    return str(value) if type(value) is int else value


Name = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
DateOrder = Annotated[Literal["dmy", "mdy", "ymd"], BeforeValidator(_lower)]
DecimalMark = Literal[".", ","]
Encoding = Annotated[str, AfterValidator(_known_encoding)]
Shift = Annotated[int | Literal["start"], BeforeValidator(_parse_shift)]
Intensity = Annotated[NonNegative, Field(le=1e9)]


class TableFile(Section):
    """How any file is to be read. Every key overrides what the reader would find by itself."""

    file: InputPath | None = None
    encoding: Encoding | None = None
    separator: Annotated[Literal[",", ";", "|", "\t"], BeforeValidator(_tab)] | None = None
    sheet: Name | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    time_format: TimeFormats = ()
    number_format: NumberFormats = ()
    unswap_dates: bool = False
    layouts: UsersLayouts | None = None


class SessionFile(TableFile):
    """A session log."""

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
    duration_unit: DurationUnit | None = None
    charging_time_unit: DurationUnit | None = None
    idle_unit: DurationUnit | None = None
    ignore_offsets: bool = False
    file_timezone: Zone | None = None
    assume_kw: Annotated[float, Field(ge=0.1, le=10_000, strict=True)] | None = None


class SeriesFile(TableFile):
    """The keys that a carbon series and a price series share."""

    FILE_KEYS: ClassVar[tuple[str, ...]] = (
        *("column", "time_column", "sheet", "time_marks", "unswap_dates", "layouts", "encoding", "separator"),
        *("time_format", "number_format"),
    )

    column: Name | None = None
    time_column: Name | None = None
    timezone: Zone | None = None
    shift: Shift | None = None
    time_marks: Annotated[Literal["start", "end"], BeforeValidator(_lower)] | None = None

    @model_validator(mode="after")
    def _file_keys_need_a_file(self) -> Self:
        for key in () if self.file else self.FILE_KEYS:
            if getattr(self, key) != type(self).model_fields[key].default:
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
        given = [key for key in INTENSITY_KEYS if keys.get(key) is not None]
        if len(given) > 1:
            raise ValueError(
                f"give {given[0]} or {given[-1]}, not both; `fallback` stands in where a file has gaps"
            )
        if not given and keys.get("unit") is not None:
            raise ValueError("a unit is given, but no value and no file")
        return {key: value for key, value in keys.items() if key in given or key not in INTENSITY_KEYS}

    @property
    def is_stand_in(self) -> bool:
        """Whether the user has given no intensity."""
        return self.model_fields_set.isdisjoint(INTENSITY_KEYS)

    @model_validator(mode="after")
    def _with_stand_in(self) -> Self:
        if self.is_stand_in:
            # The section is frozen, and a default must not count as a key that the user has set.
            vars(self)["g_per_kwh"] = DEFAULT_G_PER_KWH
        return self


class PriceSpec(SeriesFile):
    """The scenario's `[price]`: a flat price with windows, or a file."""

    per_kwh: Price | None = None
    windows: Annotated[tuple[PriceWindow, ...], Field(max_length=2016)] = ()
    unit: Annotated[str, AfterValidator(units.PRICE.check)] | None = None
    fallback: Price | None = None  # always per kWh
    export_per_kwh: Price | None = None  # always per kWh
    currency: str = ""
    demand_charge_per_kw: Money = 0.0  # each calendar month, on the highest quarter-hour mean of the import

    @model_validator(mode="after")
    def _one_price_at_every_time(self) -> Self:
        if self.file is not None:
            if self.per_kwh is not None or self.windows:
                raise ValueError("give a price file, or a flat price and windows, not both")
            return self
        covered = np.zeros(1, dtype=np.bool_)
        for number, window in enumerate(self.windows):
            if (covered & (covers := window.covers())).any():
                raise ValueError(f"two price windows overlap: windows.{number} and an earlier one")
            covered = covered | covers
        if self.per_kwh is None and not covered.all():
            where = " for the time outside the windows" if self.windows else ", windows or a file"
            raise ValueError(f"give a flat price per kWh{where}")
        return self
