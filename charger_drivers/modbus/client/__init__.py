"""The Modbus driver, for emulated and real chargers alike."""

from charger_drivers.modbus.client.context import Target
from charger_drivers.modbus.client.driver import ModbusDriver

__all__ = ["ModbusDriver", "Target"]
