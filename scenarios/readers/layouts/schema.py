"""What a file of layouts may say. docs/layouts.md explains each key."""

import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, ValidationInfo

from scenarios.errors import InputError
from scenarios.fields import Positive, Section, Zone, as_list
from scenarios.readers.values import units
from scenarios.text import read_toml
from scenarios.validation_errors import explain

# One name, or several of which the first that the file has is used.
Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]


def _check_time_format(form: str) -> str:
    try:
        datetime.strptime(datetime(2024, 2, 28, tzinfo=UTC).strftime(form), form)
    except (ValueError, re.error):
        form = ""
    has_date = re.search("%[dj]", form) and re.search("%[Yy]", form)
    if not (has_date or (re.search("%[HI]", form) and not re.search("%[djYy]", form))):
        raise ValueError("write a whole date, a time of day or both, as in %d.%m.%Y %H:%M")
    return form


def _check_number_format(form: str) -> str:
    if form.count("#") != 1 or form.strip() == "#":
        raise ValueError('write what stands around the number, with one # for it, as in "about # kWh"')
    return form


TimeFormats = Annotated[
    tuple[Annotated[str, AfterValidator(_check_time_format)], ...], BeforeValidator(as_list)
]
NumberFormats = Annotated[
    tuple[Annotated[str, AfterValidator(_check_number_format)], ...], BeforeValidator(as_list)
]
DurationUnit = Annotated[str, AfterValidator(units.DURATION.check)]


class Layout(Section):
    """The keys that every layout has. A file is in this layout if it has all the `fields`."""

    name: str
    fields: Annotated[Names, Field(min_length=1)]
    timezone: Zone | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: TimeFormats = ()
    number_format: NumberFormats = ()
    sheet: str | None = None
    note: str | None = None


class SessionLayout(Layout):
    """A publisher's session log."""

    start_column: Names = ()
    end_column: Names = ()
    duration_column: Names = ()
    charging_time_column: Names = ()
    charge_start_column: Names = ()
    idle_column: Names = ()
    energy_column: Names = ()
    energy_unit_column: Names = ()
    parts_column: Names = ()
    cancels_column: Names = ()
    port_column: Names = ()
    vehicle_column: Names = ()
    session_column: Names = ()
    energy_unit: Annotated[str, AfterValidator(units.ENERGY.check)] | None = None
    energy_scale: Positive = 1.0
    duration_unit: DurationUnit | None = None
    charging_time_unit: DurationUnit | None = None
    idle_unit: DurationUnit | None = None
    level: Literal[1, 2, 3] | None = None
    assume_kw: Positive | None = None
    skip_rows: dict[str, Names] = Field(default_factory=dict)


class SeriesLayout(Layout):
    """A publisher's series."""

    time_column: Names = ()
    column: Names = ()
    time_marks: Literal["start", "end", "within"] | None = None  # "within": anywhere in its hour
    standard_time: bool = False  # its local times ignore summer time
    unit: str | None = None


class CarbonLayout(SeriesLayout):
    """A publisher's series of carbon intensities."""

    unit: Annotated[str, AfterValidator(units.INTENSITY.check)] | None = None


class PriceLayout(SeriesLayout):
    """A publisher's series of prices."""

    unit: Annotated[str, AfterValidator(units.PRICE.check)] | None = None


class PowerLayout(SeriesLayout):
    """A publisher's series of a building's load or a roof's output."""

    unit: Annotated[str, AfterValidator(units.POWER.check)] | None = None
    typical_year: bool = False


class Layouts(Section):
    """A file of layouts. Within each kind the first that fits is used."""

    sessions: tuple[SessionLayout, ...] = ()
    carbon: tuple[CarbonLayout, ...] = ()
    price: tuple[PriceLayout, ...] = ()
    building: tuple[PowerLayout, ...] = ()
    solar: tuple[PowerLayout, ...] = ()
    bundled: bool = True  # whether chargeloop's own layouts are tried after these


def load_layouts(path: Path) -> Layouts:
    """Read a TOML file of layouts. An InputError names the file, the place and the cause."""
    try:
        return Layouts.model_validate(read_toml(path)[0])
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Layouts)}") from None


def _from_file(value: object, info: ValidationInfo) -> object:
    if value == "none":
        return Layouts(bundled=False)
    if isinstance(value, str | Path):
        return load_layouts((info.context or {}).get("folder", Path()) / Path(value).expanduser())
    return value


# The file is read at once, so that a scenario carries its layouts into the ledger and to a sweep's workers.
UsersLayouts = Annotated[Layouts, BeforeValidator(_from_file)]
