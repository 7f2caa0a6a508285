"""The Modbus driver, for emulated and real chargers alike."""

from charger_drivers.modbus_driver.context import Target
from charger_drivers.modbus_driver.driver import ModbusDriver

__all__ = ["ModbusDriver", "Target"]
