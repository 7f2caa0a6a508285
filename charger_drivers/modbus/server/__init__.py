"""The device server: emulated chargers behind real Modbus listeners."""

from charger_drivers.modbus.server.charger_server import ChargerServer
from charger_drivers.modbus.server.wire_faults import WIRE_FAULTS
from charger_drivers.modbus.traffic import Exchange, RegisterValue

__all__ = ["WIRE_FAULTS", "ChargerServer", "Exchange", "RegisterValue"]
