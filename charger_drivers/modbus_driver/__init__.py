"""The Modbus driver, for emulated and real chargers alike."""

from charger_drivers.modbus_driver.driver import ModbusDriver
from charger_drivers.modbus_driver.port import Target

__all__ = ["ModbusDriver", "Target"]
