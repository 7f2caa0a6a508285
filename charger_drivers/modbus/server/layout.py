"""Which ports sit behind which listener, and under which unit ids."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from charger_drivers.modbus.server.register_bank import Bank
from charger_drivers.profiles import Profile

# The unit ids that a gateway can pass on.
UNITS_PER_GATEWAY = 247


@dataclass
class Endpoint:
    """What one TCP port serves: a vendor's charger, or a gateway to many."""

    profile: Profile | None  # None for a gateway
    # By unit id. With a socket stride the list has the station and then each socket; else it has one.
    units: dict[int, list[Bank]] = field(default_factory=dict)
    places: dict[int, tuple[int, int]] = field(default_factory=dict)  # each port's unit id and socket

    def find(self, unit: int, address: int) -> Bank | None:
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

    def banks_of(self, port: int) -> list[Bank]:
        """The port's own registers, then its station's."""
        unit, socket = self.places[port]
        banks = self.units[unit]
        if len(banks) > 1:
            return [banks[socket], banks[0]]
        station_unit = self.profile.link.station_unit if self.profile else None
        return banks if station_unit is None else banks + self.units[station_unit]

    def add_charger(self, profile: Profile, sockets: tuple[int, ...], unit: int) -> None:
        stride = profile.link.socket_stride
        station = Bank(sockets[0], profile, profile.station_map, 0, sockets)
        if stride:
            self.units[unit] = [station]
        elif self.profile and profile.link.station_unit is not None:
            self.units[profile.link.station_unit] = [station]
        for index, port in enumerate(sockets):
            self.places[port] = (unit, index + 1) if stride else (unit + index, 1)
            bank = Bank(port, profile, profile.socket_map, stride * (index + 1), sockets)
            self.units.setdefault(self.places[port][0], []).append(bank)


def lay_out(profiles: Mapping[int, Profile], *, share: bool, alone: Collection[int]) -> list[Endpoint]:
    """Endpoints in the order of their first ports."""
    alone = set(alone)
    groups: list[tuple[Profile | None, list[int]]] = []
    filling: dict[Profile | None, list[int]] = {}
    for port in sorted(profiles):
        kind = None if share else profiles[port]
        if port in alone:
            groups.append((profiles[port], [port]))
            continue
        if kind not in filling or len(filling[kind]) == (kind.link.sockets if kind else UNITS_PER_GATEWAY):
            filling[kind] = []
            groups.append((kind, filling[kind]))
        filling[kind].append(port)

    endpoints = [Endpoint(profile) for profile, _ in groups]
    for endpoint, (profile, ports) in zip(endpoints, groups, strict=True):
        if profile:
            endpoint.add_charger(profile, tuple(ports), profile.unit)
        else:
            for unit, port in enumerate(ports, 1):
                endpoint.add_charger(profiles[port], (port,), unit)
    return endpoints
