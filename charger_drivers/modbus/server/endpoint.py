"""The devices behind one TCP port or on one serial line."""

from dataclasses import dataclass, field

from charger_drivers.modbus.server.register_bank import RegisterBank
from charger_drivers.profiles import Profile


@dataclass
class Endpoint:
    """One vendor's device, whose `profile` sets the rules for connections, or with none a gateway to many."""

    profile: Profile | None
    # By unit id. With a socket stride the list has the station and then each socket; else it has one.
    units: dict[int, list[RegisterBank]] = field(default_factory=dict)

    def find(self, unit: int, address: int) -> RegisterBank | None:
        """The bank that a request is for. An address past the last socket is the station's to refuse."""
        banks = self.units.get(unit)
        if banks is None:
            if not (self.profile and self.profile.link.any_unit and unit):
                return None
            banks = self.units[self.profile.unit]
        if len(banks) == 1:
            return banks[0]
        index = address // banks[0].profile.link.socket_stride
        return banks[index if index < len(banks) else 0]
