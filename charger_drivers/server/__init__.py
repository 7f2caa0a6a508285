"""The device server: emulated chargers behind real Modbus listeners."""

from charger_drivers.server.charger_server import ChargerServer
from charger_drivers.server.wire_faults import WIRE_FAULTS
from charger_drivers.traffic import Exchange, RegisterValue

__all__ = ["WIRE_FAULTS", "ChargerServer", "Exchange", "RegisterValue"]
