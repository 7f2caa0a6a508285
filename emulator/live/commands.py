"""What may be asked of a live station, checked in the same way for HTTP and for Python."""

from typing import Annotated, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from emulator.setup.options import FASTEST
from scenarios.errors import InputError
from scenarios.fields import Duration, Section, Share
from scenarios.overrides import check_size, plain
from scenarios.power_series import Kilowatts
from scenarios.validation_errors import explain
from stations.arrays import DAY_MS
from stations.battery import Cars
from stations.visits import usual_cars

LONGEST_ADVANCE_MS = 366 * DAY_MS

Command = TypeVar("Command", bound=BaseModel)
Amount = Annotated[float, Field(ge=0.001, le=100_000, strict=True)]

_USUAL = usual_cars(1)


class Car(Section):
    """A car to plug in. By default it has a 60 kWh battery at 20%, and stops charging at 95%."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    capacity_kwh: Amount | None = None
    soc: Share | None = None
    """The state of charge at plug-in, from 0 to 1."""
    wanted_kwh: Annotated[float, Field(ge=0, le=100_000, strict=True)] | None = None
    """It stops once it has this much. Given alone, the car has no battery to fill, and never tapers."""
    max_kw: Amount | None = None
    """Its on-board charger. By default, the port's rating."""
    phases: Annotated[int, Field(ge=1, le=3, strict=True)] = 3

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.wanted_kwh and self._has_battery:
            capacity_kwh, initial_kwh = self._battery_kwh()
            if self.wanted_kwh > capacity_kwh - initial_kwh + 1e-9:
                raise ValueError(f"wanted_kwh: the battery has room for {capacity_kwh - initial_kwh:g} kWh")
        return self

    def as_cars(self) -> Cars:
        """Return this car as the physics takes it, with the defaults filled in."""
        capacity_kwh, initial_kwh = self._battery_kwh() if self._has_battery else (float("inf"), 0.0)
        wanted_kwh = self.wanted_kwh
        if wanted_kwh is None:
            stops_at = float((_USUAL.initial_kwh + _USUAL.wanted_kwh)[0] / _USUAL.capacity_kwh[0])
            wanted_kwh = max(stops_at * capacity_kwh - initial_kwh, 0)
        return Cars.of(
            1,
            capacity_kwh=capacity_kwh,
            initial_kwh=initial_kwh,
            wanted_kwh=wanted_kwh,
            max_kw=self.max_kw or float("inf"),
            phases=self.phases,
        )

    @property
    def _has_battery(self) -> bool:
        return self.wanted_kwh is None or self.capacity_kwh is not None or self.soc is not None

    def _battery_kwh(self) -> tuple[float, float]:
        usual_kwh = float(_USUAL.capacity_kwh[0])
        capacity_kwh = self.capacity_kwh or usual_kwh
        soc = float(_USUAL.initial_kwh[0]) / usual_kwh if self.soc is None else self.soc
        return capacity_kwh, soc * capacity_kwh


class Pace(Section):
    """A change to the clock. `speed` is a multiple of real time. A field that is left out is not changed."""

    speed: Annotated[float, Field(gt=0, le=FASTEST, strict=True)] | None = None
    paused: Annotated[bool, Field(strict=True)] | None = None


class SiteChange(Section):
    """Powers to hold from now on. Null goes back to the scenario's, and a field that is left out stays."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    building_kw: Kilowatts | None = None
    """The building's load."""
    solar_kw: Kilowatts | None = None
    """The roof's output."""
    limit_kw: Kilowatts | None = None
    """The limit on the net import, in place of the scenario's limit and curtailments."""


class Advance(Section):
    """How far to move the clock on, such as "90s" or "1h". The limit is 366 days."""

    duration: Duration

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if self.duration > LONGEST_ADVANCE_MS:
            raise ValueError("duration: the clock advances by at most 366d at once")
        return self


def parse_command(model: type[Command], fields: object) -> Command:
    """Validate `fields` as a `model`. Raises `InputError` with the first invalid field and the cause."""
    check_size(fields, "the request")
    try:
        return model.model_validate(plain(fields))
    except ValidationError as error:
        raise InputError(explain(error, model)) from None
