"""What the ports, the grid connection, the roof and the battery cost, whatever energy flows."""

from typing import Annotated

from pydantic import Field

from scenarios.fields import NonNegative, Section

Money = Annotated[NonNegative, Field(le=1e12)]


class CostsSpec(Section):
    """The scenario's `[costs]`, in the currency of `[price]`. A run bears its share of a year."""

    port_per_year: Money | None = None  # for each port whose group has no `cost_per_year`
    connection_per_year: Money | None = None
    connection_per_kw_year: Money | None = None  # for each kW of `site.limit_kw`, or else of the peak import
    solar_per_year: Money | None = None
    solar_per_kw_year: Money | None = None  # for each kW of the roof's size
    storage_per_year: Money | None = None
    storage_per_kwh_year: Money | None = None  # for each kWh of `storage.capacity_kwh`
    storage_per_kw_year: Money | None = None  # for each kW of `storage.max_kw`
