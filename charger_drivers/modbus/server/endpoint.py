"""The devices behind one TCP port or on one serial line."""

from dataclasses import dataclass, field

from charger_drivers.modbus.server.register_bank import RegisterBank
from charger_drivers.profiles import Profile
from charger_drivers.profiles.schema import LinkSpec

# With Modbus TCP the IP address names the device, and clients send one of these in place of a unit id.
_DIRECT_UNITS = (0, 255)


@dataclass
class Endpoint:
    """One vendor's device, whose `profile` sets the rules for connections, or with none a gateway to many."""

    profile: Profile | None
    # By unit id. With a socket stride the list has the station and then each socket; else it has one.
    units: dict[int, list[RegisterBank]] = field(default_factory=dict)

    def find(self, unit: int, address: int, over_tcp: bool = False) -> RegisterBank | None:
        """The bank that a request is for. An address past the last socket is the station's to refuse."""
        banks = self.units.get(unit)
        if banks is None:
            if not (self.profile and _is_alias(unit, self.profile.link, over_tcp)):
                return None
            banks = self.units[self.profile.unit]
        if len(banks) == 1:
            return banks[0]
        index = address // banks[0].profile.link.socket_stride
        return banks[index if index < len(banks) else 0]


def _is_alias(unit: int, link: LinkSpec, over_tcp: bool) -> bool:
    """Whether a device with an endpoint of its own takes this unit id for its own."""
    has_one_unit = link.station_unit is None and (link.sockets == 1 or link.socket_stride > 0)
    is_direct = over_tcp and has_one_unit and unit in _DIRECT_UNITS
    return is_direct or unit in link.other_units or (link.any_unit and unit > 0)
