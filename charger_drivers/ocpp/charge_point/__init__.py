"""Emulated ports as OCPP 1.6J charge points. Only `link` and `charge_points` do any I/O."""

from charger_drivers.ocpp.charge_point.charge_points import ChargePoints
from charger_drivers.ocpp.charge_point.options import ConnectionOptions, Firmware

__all__ = ["ChargePoints", "ConnectionOptions", "Firmware"]
