"""The devices behind one TCP port or on one serial line."""

from dataclasses import dataclass, field

from charger_drivers.modbus.server.register_bank import RegisterBank
from charger_drivers.registers.register_map import AnyMap


@dataclass
class Endpoint:
    """One vendor's device, whose `profile` sets the rules for connections, or with none a gateway to many."""

    profile: AnyMap | None
    # By unit id. With a socket stride the list has the station and then each socket; else it has one.
    units: dict[int, list[RegisterBank]] = field(default_factory=dict)

    def find(self, unit: int, address: int, over_tcp: bool = False) -> RegisterBank | None:
        """The bank that a request is for. An address past the last socket is the station's to refuse."""
        banks = self.units.get(unit)
        if banks is None:
            if not (self.profile and self.profile.also_answers(unit, over_tcp)):
                return None
            banks = self.units[self.profile.unit]
        if len(banks) == 1:
            return banks[0]
        index = address // banks[1].offset
        return banks[index if index < len(banks) else 0]
