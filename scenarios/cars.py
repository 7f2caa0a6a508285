"""Cars that a scenario lists one by one, each with its port and its times."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from scenarios.fields import Duration, Positive, PositiveDuration, Section

MOST_CARS = 10_000

_Name = Annotated[
    str, BeforeValidator(lambda value: str(value) if type(value) is int else value), Field(min_length=1)
]


class CarSpec(Section):
    """One of `[[cars]]`. docs/arrivals.md explains each key."""

    port: _Name
    name: _Name | None = None  # by default its number in the list
    at: Duration = 0
    stay: PositiveDuration | None = None  # by default it never leaves
    wanted_kwh: Positive | None = None  # by default it never stops
    max_kw: Positive | None = None
    phases: Literal[1, 2, 3] = 3
    min_a: Annotated[float, Field(ge=6, le=80, strict=True)] | None = None
