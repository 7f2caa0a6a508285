"""A make of charger: its register map and behaviour, for the emulated device and the driver alike."""

import math
from functools import cached_property

from charger_drivers.addresses import Address
from charger_drivers.errors import ChargerSetupError
from charger_drivers.profiles.register import Firmware, Register, parse_version
from charger_drivers.profiles.schema import ProfileSpec, RegisterSpec, VariantSign
from charger_drivers.profiles.tables import Table
from charger_drivers.profiles.vocabulary import METERS
from stations.pilot import MIN_CURRENT_A


class RegisterMap:
    """The registers of one socket, or those of the station, by address."""

    def __init__(self, registers: list[Register], spec: ProfileSpec, *, station: bool) -> None:
        self.registers = [register for register in registers if register.spec.station == station]
        self._one_table = spec.link.one_table
        self._at: dict[tuple[Table, int], Register] = {}
        listed = {} if station else spec.link.readable
        self._spans = [
            (self._table(table), low, high) for table, spans in listed.items() for low, high in spans
        ]
        for register in self.registers:
            for address in range(register.address, register.end):
                other = self._at.setdefault((self._table(register.spec.table), address), register)
                if other is not register:
                    raise ValueError(f"registers.{register.name}: overlaps '{other.name}' at {address}")

    def at(self, table: Table, address: int) -> Register | None:
        """The register that has a word at this address."""
        return self._at.get((self._table(table), address))

    def is_filler(self, table: Table, address: int) -> bool:
        """Whether a word that holds no readable value may still be read, as zero."""
        return any(each == self._table(table) and low <= address <= high for each, low, high in self._spans)

    def covering(self, table: Table, address: int, count: int) -> list[Register]:
        """The registers that have a word among the `count` from this address."""
        found = (self.at(table, at) for at in range(address, address + count))
        return [register for register in dict.fromkeys(found) if register]

    def _table(self, table: Table) -> Table:
        return "holding" if self._one_table and table == "input" else table


class Profile:
    """A profile as it stands for one firmware version; at first, the version that it emulates."""

    def __init__(self, name: str, spec: ProfileSpec, firmware: Firmware | None = None) -> None:
        self.name = name
        self.spec = spec
        self.title = spec.title or name
        self.link, self.control, self.watchdog = spec.link, spec.control, spec.watchdog
        self.unit = spec.link.unit
        self.firmware = self._emulated_firmware() if firmware is None else firmware
        self.registers = [
            register for name, entry in spec.registers.items() for register in self._expand(name, entry)
        ]
        self.by_name = {register.name: register for register in self.registers}
        self.socket_map = RegisterMap(self.registers, spec, station=False)
        self.station_map = RegisterMap(self.registers, spec, station=True)
        self.warnings: list[str] = []  # about keys of its file that have no effect
        # The make itself and its variants, each with the sign by which the driver knows it.
        self.base = self
        self.variants: list[tuple[VariantSign, Profile]] = []
        self._versions = {self.firmware: self}

    def __repr__(self) -> str:
        return f"Profile({self.name!r})"

    def at_firmware(self, firmware: Firmware) -> "Profile":
        """The same make with the registers of another firmware version."""
        if firmware not in self._versions:
            other = self._versions[firmware] = Profile(self.name, self.spec, firmware)
            other._versions, other.base, other.warnings = self._versions, self.base, self.warnings
        return self._versions[firmware]

    def named(self, name: str) -> list[Register]:
        """The register of this name, or the three that an entry with an address for each phase makes."""
        entry = self.spec.registers.get(name)
        names = (
            [f"{name}_l{phase}" for phase in (1, 2, 3)]
            if entry and isinstance(entry.address, list)
            else [name]
        )
        return [self.by_name[each] for each in names if each in self.by_name]

    @property
    def has_watchdog(self) -> bool:
        """Whether the make has one, even if it is shipped turned off."""
        return self.watchdog.timeout_s > 0 or any(each.quantity == "watchdog_s" for each in self.registers)

    def showing(self, quantity: str, phase: int = 0) -> list[Register]:
        """A socket's readable registers for a quantity: the finest first, then in the file's order."""
        found = [
            register
            for register in self.socket_map.registers
            if (register.quantity, register.phase) == (quantity, phase)
            and register.readable
            and register.spec.read_back
        ]
        return sorted(found, key=lambda register: register.spec.scale)

    @cached_property
    def setters(self) -> dict[str, Register]:
        """The register that writes each setting."""
        writable = [register for register in reversed(self.socket_map.registers) if register.writable]
        return {register.quantity: register for register in writable if register.quantity}

    @cached_property
    def meter(self) -> Register | None:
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

    def takes(self, register: Register, data: bytes) -> bool:
        """Whether a client may write these words to this register."""
        too_high = register.quantity == "setpoint_a" and register.number(data) > self.control.max_a + 1e-4
        return register.in_range(data) and not too_high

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
            raise ChargerSetupError(f"{address}: profile {self.name} has {sockets} behind an address.")
        unit = address.unit if stride else address.unit + address.socket - 1
        if not 0 <= unit <= 255:
            raise ChargerSetupError(f"{address}: a unit id is between 0 and 255.")
        if unit == 0 and address.framing == "rtu":
            raise ChargerSetupError(f"{address}: on a serial line unit 0 addresses every device at once.")
        return unit, stride * address.socket

    def _emulated_firmware(self) -> Firmware:
        for name, entry in self.spec.registers.items():
            if entry.version:
                register = Register(name, entry, 0)
                if register.fits(register.initial):
                    return register.firmware(register.pack(register.initial))
        return ()

    def _expand(self, name: str, entry: RegisterSpec) -> list[Register]:
        if entry.since and self._older_than(entry.since):
            return []
        if entry.older and self._older_than(entry.older.below):
            entry = entry.model_copy(update=entry.older.model_dump(exclude={"below"}, exclude_none=True))
        if isinstance(entry.address, int):
            return [Register(name, entry, entry.address, entry.phase or 0)]
        return [Register(f"{name}_l{phase}", entry, at, phase) for phase, at in enumerate(entry.address, 1)]

    def _older_than(self, version: str) -> bool:
        return bool(self.firmware) and self.firmware < parse_version(version)
