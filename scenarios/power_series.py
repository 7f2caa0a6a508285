"""What a user may say about a power that varies with time: a building's load or a roof's output."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from scenarios.fields import NonNegative
from scenarios.inputs import SeriesFile
from scenarios.readers.values import units

Kilowatts = Annotated[NonNegative, Field(le=1e7)]


class PowerSeriesSpec(SeriesFile):
    """A constant, a value for each hour of the day, or a file. `scale` multiplies any of them."""

    kw: Kilowatts | None = None
    hourly: Annotated[tuple[Kilowatts, ...], Field(min_length=24, max_length=24)] | None = None
    unit: Annotated[str, AfterValidator(units.POWER.check)] | None = None  # of the file's values
    scale: Annotated[NonNegative, Field(le=1e6)] = 1.0
    typical_year: bool | None = None  # whether the file's year is ignored; by default its layout says
    cumulative: bool | None = None  # whether the file's energies are a meter's readings
    fallback: Kilowatts | None = None  # always kW, and not scaled

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [key for key in ("kw", "hourly", "file") if getattr(self, key) is not None]
        if not given:
            raise ValueError("give a constant as kw, 24 values as hourly, or a file")
        if len(given) > 1:
            raise ValueError(f"give {given[0]} or {given[-1]}, not both")
        for key in ("unit", "typical_year", "cumulative", "fallback", "shift", "date_order", "decimal"):
            if self.file is None and getattr(self, key) is not None:
                raise ValueError(f"'{key}' is for a file, but there is none")
        if self.typical_year and self.shift is not None:
            raise ValueError("give typical_year or shift, not both")
        return self
