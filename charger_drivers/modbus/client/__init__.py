"""The Modbus client: the driver for emulated and real chargers, and parts that can read any device."""

from charger_drivers.modbus.client.context import Target
from charger_drivers.modbus.client.driver import ModbusDriver

__all__ = ["ModbusDriver", "Target"]
