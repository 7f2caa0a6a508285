"""Cars that a scenario lists one by one, each with its port and its times."""

from typing import Annotated, Literal

from pydantic import Field

from scenarios.fields import Duration, Positive, PositiveDuration, Section
from scenarios.inputs import Name

MOST_CARS = 10_000


class CarSpec(Section):
    """One of `[[cars]]`. docs/arrivals.md explains each key."""

    port: Name
    name: Name | None = None  # by default its number in the list
    at: Duration = 0
    stay: PositiveDuration | None = None  # by default it never leaves
    wanted_kwh: Positive | None = None  # by default it never stops
    max_kw: Positive | None = None
    phases: Literal[1, 2, 3] = 3
    min_a: Annotated[float, Field(ge=6, le=80, strict=True)] | None = None
