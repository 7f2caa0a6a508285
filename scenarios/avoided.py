"""The combustion car that charging is compared with."""

from typing import Annotated

from pydantic import Field

from scenarios.fields import Section


class AvoidedSpec(Section):
    """The scenario's `[avoided]`: what an electric car and a combustion car use over 100 km."""

    # At the charger's meter, so with charging losses.
    ev_kwh_per_100km: Annotated[float, Field(ge=0.1, le=1000, strict=True)] = 20.0
    fuel_l_per_100km: Annotated[float, Field(ge=0, le=1000, strict=True)] = 7.0
    # Petrol at the tailpipe. Diesel is about 2.68.
    fuel_kg_per_l: Annotated[float, Field(ge=0, le=100, strict=True)] = 2.31

    @property
    def km_per_kwh(self) -> float:
        """How far one charged kWh drives."""
        return 100 / self.ev_kwh_per_100km

    @property
    def combustion_kg_per_kwh(self) -> float:
        """What the combustion car emits over the distance that one charged kWh drives."""
        return self.fuel_l_per_100km * self.fuel_kg_per_l / self.ev_kwh_per_100km
