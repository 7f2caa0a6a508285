"""A make of charger: its register map and behaviour, for the emulated device and the driver alike."""

import math
from collections.abc import Container, Iterator
from dataclasses import replace
from functools import cached_property

from charger_drivers.addresses import Address
from charger_drivers.profiles.register import ChargerRegister, Firmware, parse_version
from charger_drivers.profiles.schema import ChargerLinkSpec, ProfileSpec
from charger_drivers.profiles.vocabulary import METERS
from charger_drivers.registers.register_map import RegisterMap, expand
from scenarios.errors import InputError
from stations.pilot import MIN_CURRENT_A


class Profile(RegisterMap[ChargerRegister]):
    """The map of one socket, as it stands for one firmware version; at first, the version that it emulates.

    `station` is the map of the registers that belong to the whole charger. `by_name` has those too.
    """

    spec: ProfileSpec
    link: ChargerLinkSpec

    def __init__(self, name: str, spec: ProfileSpec, firmware: Firmware | None = None) -> None:
        self.control, self.watchdog = spec.control, spec.watchdog
        self.firmware = _emulated_firmware(spec) if firmware is None else firmware
        registers = list(self._registers_of(spec))
        super().__init__(name, spec, [each for each in registers if not each.spec.station])
        self.station = RegisterMap(
            name, spec, [each for each in registers if each.spec.station], fillers=False
        )
        self.by_name = self.station.by_name = {register.name: register for register in registers}
        self.setters = self.setters_without(())
        self.has_setpoint = "setpoint_a" in self.setters  # Without one, the charger can only be watched.
        self._versions = {self.firmware: self}

    def at_firmware(self, firmware: Firmware) -> "Profile":
        """The same make with the registers of another firmware version."""
        if firmware not in self._versions:
            other = self._versions[firmware] = Profile(self.name, self.spec, firmware)
            other._versions, other.base, other.warnings = self._versions, self.base, self.warnings
        return self._versions[firmware]

    @property
    def has_watchdog(self) -> bool:
        """Whether the make has one, even if it is shipped turned off."""
        return self.watchdog.timeout_s > 0 or any(each.quantity == "watchdog_s" for each in self.registers)

    def setters_without(self, missing: Container[str]) -> dict[str, ChargerRegister]:
        """The register that writes each setting, on a charger that refuses to read those named."""
        # Some registers can be written and not read, so only an optional one is given up for that.
        usable = [each for each in self.registers if not (each.spec.optional and each.name in missing)]
        return {each.quantity: each for each in reversed(usable) if each.writable and each.quantity}

    @cached_property
    def meter(self) -> ChargerRegister | None:
        """The lifetime counter, or another where there is none. It is L1's where each phase has its own."""
        counters = (each for quantity in METERS for phase in (0, 1) for each in self.showing(quantity, phase))
        return next(counters, None)

    @property
    def resolution_kwh(self) -> float:
        """The step of the energy counter."""
        return self.meter.step if self.meter else 0.0

    @property
    def least_a(self) -> float:
        """The lowest limit that the charger takes and that is no pause."""
        return round(math.ceil(MIN_CURRENT_A / self.control.step_a - 1e-6) * self.control.step_a, 6)

    def limit_for(self, wanted_a: float, rating_a: float) -> float:
        """The highest limit that the charger takes and that is above neither value; 0 is a pause."""
        step_a = self.control.step_a
        if not wanted_a >= MIN_CURRENT_A - 1e-9:
            return 0.0
        limit_a = round(math.floor(min(wanted_a, rating_a, self.control.max_a) / step_a + 1e-6) * step_a, 6)
        return limit_a if limit_a >= MIN_CURRENT_A else 0.0

    def boot_a(self, rating_a: float, fallback_a: float) -> float:
        """The limit that the charger starts with after a reboot."""
        limit_a = {"rating": rating_a, "fallback": fallback_a, "pause": 0.0}[self.control.boot]
        return min(limit_a, rating_a, self.control.max_a)

    def unattended_a(self, rating_a: float, watchdog_s: float, fallback_a: float) -> float:
        """The most that it may draw once its controller is gone, through its watchdog or a reboot."""
        held_a = fallback_a if watchdog_s > 0 else rating_a
        return min(max(held_a, self.boot_a(rating_a, fallback_a)), rating_a, self.control.max_a)

    def locate(self, address: Address) -> tuple[int, int]:
        """The unit id of a socket, and what to add to its register addresses."""
        stride = self.link.socket_stride
        most = (0x10000 // stride - 1) if stride else self.link.sockets
        if not 1 <= address.socket <= most:
            sockets = "one socket" if most == 1 else f"sockets 1 to {most}"
            raise InputError(f"{address}: profile {self.name} has {sockets} behind an address.")
        unit, _ = super().locate(
            address if stride else replace(address, unit=address.unit + address.socket - 1)
        )
        return unit, stride * address.socket

    def also_answers(self, unit: int, over_tcp: bool) -> bool:
        """Where the unit id chooses the socket or the station, none stands for the device as such."""
        link = self.link
        has_one_unit = link.station_unit is None and (link.sockets == 1 or link.socket_stride > 0)
        return super().also_answers(unit, over_tcp and has_one_unit)

    def _registers_of(self, spec: ProfileSpec) -> Iterator[ChargerRegister]:
        for key, entry in spec.registers.items():
            if entry.older and self._older_than(entry.older.below):
                entry = entry.as_older
            if not (entry.since and self._older_than(entry.since)):
                for name, address, phase in expand(key, entry):
                    yield ChargerRegister(name, entry, address, phase, spec.control.max_a)

    def _older_than(self, version: str) -> bool:
        return bool(self.firmware) and self.firmware < parse_version(version)


def _emulated_firmware(spec: ProfileSpec) -> Firmware:
    versions = (ChargerRegister(name, entry, 0) for name, entry in spec.registers.items() if entry.version)
    return next((each.firmware(each.pack(each.initial)) for each in versions if each.fits(each.initial)), ())
