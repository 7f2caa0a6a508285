"""Series of carbon intensities, prices and power."""

from scenarios.readers.series.rates import read_carbon, read_power, read_price

__all__ = ["read_carbon", "read_power", "read_price"]
