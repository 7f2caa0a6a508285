"""Series of carbon intensities and prices."""

from scenarios.readers.series.rates import read_carbon, read_price

__all__ = ["read_carbon", "read_price"]
