"""How wrong the drivers' declarations and the forecasts are."""

from typing import Annotated

from pydantic import Field

from scenarios.fields import Duration, NonNegative, Section

Spread = Annotated[NonNegative, Field(le=2)]


class UncertaintySpec(Section):
    """The scenario's `[uncertainty]`. Each key is a standard deviation: in ms, or as a share of the value."""

    departure: Duration = 0
    need: Spread = 0
    building: Spread = 0
    solar: Spread = 0
    carbon: Spread = 0
    price: Spread = 0
