"""The Modbus server. `ChargerServer` emulates chargers; the parts below it can serve any device."""

from charger_drivers.modbus.server.charger_server import ChargerServer
from charger_drivers.modbus.server.wire_faults import WIRE_FAULTS

__all__ = ["WIRE_FAULTS", "ChargerServer"]
