"""Emulated ports as register banks: behind which endpoint each sits, and under which unit id."""

from collections.abc import Collection
from dataclasses import dataclass, field

from charger_drivers.modbus.server.emulated_socket import EmulatedSocket
from charger_drivers.modbus.server.endpoint import Endpoint
from charger_drivers.modbus.server.firmware import Firmware
from charger_drivers.modbus.server.register_bank import RegisterBank
from charger_drivers.profiles import Profile
from scenarios.errors import InputError

# The unit ids that a gateway can pass on.
UNITS_PER_GATEWAY = 247


@dataclass
class ChargerEndpoint(Endpoint):
    """An endpoint that also knows where each of its ports is."""

    profile: Profile | None
    places: dict[int, tuple[int, int]] = field(default_factory=dict)  # each port's unit id and socket

    def banks_of(self, port: int) -> list[RegisterBank]:
        """The port's own registers, then its station's."""
        unit, socket = self.places[port]
        banks = self.units[unit]
        if len(banks) > 1:
            return [banks[socket], banks[0]]
        station_unit = self.profile.link.station_unit if self.profile else None
        return banks if station_unit is None else banks + self.units[station_unit]

    def add_charger(self, firmware: Firmware, sockets: tuple[int, ...], unit: int) -> None:
        """Add a charger with these ports as its sockets, from this unit id."""
        first, profile = sockets[0], firmware.profiles[sockets[0]]
        stride = profile.link.socket_stride
        devices = [EmulatedSocket(firmware, port, sockets) for port in sockets]
        station = RegisterBank(devices[0], first, profile.station, missing=firmware.missing)
        if stride:
            self.units[unit] = [station]
        elif self.profile and profile.link.station_unit is not None:
            self.units[profile.link.station_unit] = [station]
        for index, (port, device) in enumerate(zip(sockets, devices, strict=True)):
            self.places[port] = (unit, index + 1) if stride else (unit + index, 1)
            offset = stride * (index + 1)
            bank = RegisterBank(device, port, profile, offset, firmware.missing)
            self.units.setdefault(self.places[port][0], []).append(bank)


def lay_out(firmware: Firmware, *, share: bool, alone: Collection[int]) -> list[ChargerEndpoint]:
    """Endpoints in the order of their first ports."""
    profiles, alone = firmware.profiles, set(alone)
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

    endpoints = [ChargerEndpoint(profile) for profile, _ in groups]
    for endpoint, (profile, ports) in zip(endpoints, groups, strict=True):
        if profile:
            endpoint.add_charger(firmware, tuple(ports), profile.unit)
        else:
            for unit, port in enumerate(ports, 1):
                endpoint.add_charger(firmware, (port,), unit)
    return endpoints


def lay_out_bus(firmware: Firmware) -> ChargerEndpoint:
    """All ports on one serial line, under consecutive unit ids from the first one's profile.

    They start from 1 where that id leaves no room, as with a make that has 255 for Modbus TCP.
    """
    ports = sorted(firmware.profiles)
    if len(ports) > UNITS_PER_GATEWAY:
        raise InputError(
            f"A serial line has {UNITS_PER_GATEWAY} unit ids, and there are {len(ports):,} ports."
        )
    bus, first_unit = ChargerEndpoint(None), firmware.profiles[ports[0]].unit
    for unit, port in enumerate(ports, first_unit if 0 < first_unit <= 256 - len(ports) else 1):
        bus.add_charger(firmware, (port,), unit)
    return bus
