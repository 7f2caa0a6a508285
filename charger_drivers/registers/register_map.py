"""The registers of one device, by address, by name and by quantity."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Generic, Self, TypeAlias, TypeVar, cast

from charger_drivers.addresses import Address
from charger_drivers.registers.register import Register
from charger_drivers.registers.schema import MapSpec, RegisterSpec
from charger_drivers.registers.tables import READ_FUNCTION, Table
from scenarios.errors import InputError

R_co = TypeVar("R_co", bound=Register, covariant=True)

# With Modbus TCP the IP address names the device, and clients send one of these in place of a unit id.
DIRECT_UNITS = (0, 255)


def expand(name: str, entry: RegisterSpec) -> list[tuple[str, int, int]]:
    """The name, address and phase of each register that an entry makes."""
    if isinstance(entry.address, list):
        return [(f"{name}_l{phase}", at, phase) for phase, at in enumerate(entry.address, 1)]
    if entry.repeat > 1:
        return [(f"{name}_{n + 1}", entry.address + n * entry.size, 0) for n in range(entry.repeat)]
    return [(name, entry.address, entry.phase or 0)]


class RegisterMap(Generic[R_co]):
    """What a client or a server needs to know of a make. Each kind of device has a subclass."""

    def __init__(self, name: str, spec: MapSpec, registers: Sequence[R_co], *, fillers: bool = True) -> None:
        self.name, self.spec, self.title = name, spec, spec.title or name
        self.link, self.unit = spec.link, spec.link.unit
        self.registers = registers
        self.by_name: Mapping[str, R_co] = {register.name: register for register in registers}
        self.warnings: list[str] = []  # about keys of its file that have no effect
        self.base: Self = cast(Self, self)  # the make of which this is a variant
        self.variants: dict[str, Self] = {}
        self._at: dict[tuple[Table, int], R_co] = {}
        readable = spec.link.readable if fillers else {}
        self._spans = [
            (self._table(key), low, high) for key, spans in readable.items() for low, high in spans
        ]
        for register in registers:
            for address in range(register.address, register.end):
                other = self._at.setdefault((self._table(register.spec.table), address), register)
                if other is not register:
                    raise ValueError(f"registers.{register.name}: overlaps '{other.name}' at {address}")

    def at(self, table: Table, address: int) -> R_co | None:
        """The register that has a word at this address."""
        return self._at.get((self._table(table), address))

    def is_filler(self, table: Table, address: int) -> bool:
        """Whether a word that holds no readable value may still be read, as zero."""
        return any(each == self._table(table) and low <= address <= high for each, low, high in self._spans)

    def covering(self, table: Table, address: int, count: int) -> list[R_co]:
        """The registers that have a word among the `count` from this address."""
        found = (self.at(table, at) for at in range(address, address + count))
        return [register for register in dict.fromkeys(found) if register]

    def named(self, name: str) -> list[R_co]:
        """The register of this name, or all those that the entry of this name makes."""
        entry = self.spec.registers.get(name)
        names = [each for each, _, _ in expand(name, entry)] if entry else [name]
        return [self.by_name[each] for each in names if each in self.by_name]

    def showing(self, quantity: str, phase: int = 0) -> list[R_co]:
        """The readable registers for a quantity: the finest first, then in the file's order."""
        found = [each for each in self.registers if (each.quantity, each.phase) == (quantity, phase)]
        return sorted((each for each in found if each.reads_back), key=lambda register: register.spec.scale)

    def locate(self, address: Address) -> tuple[int, int]:
        """The unit id of the device at an address, and what to add to its register addresses."""
        if not 0 <= address.unit <= 255:
            raise InputError(f"{address}: a unit id is between 0 and 255.")
        if address.unit == 0 and address.framing == "rtu":
            raise InputError(f"{address}: on a serial line unit 0 addresses every device at once.")
        return address.unit, 0

    def also_answers(self, unit: int, over_tcp: bool) -> bool:
        """Whether a device with an endpoint of its own takes this unit id for its own."""
        link = self.link
        return (over_tcp and unit in DIRECT_UNITS) or unit in link.other_units or (link.any_unit and unit > 0)

    def problems(self) -> Iterator[str]:
        """The place and cause of each mistake that no single key shows."""
        for register in self.by_name.values():
            spec, place, function = (
                register.spec,
                f"registers.{register.name}",
                READ_FUNCTION[register.spec.table],
            )
            if register.end > 0x10000:
                yield f"{place}: it runs past address 65535"
            for raw in (register.initial, *register.all_codes):
                if not register.fits(raw):
                    yield (
                        f"{place}: {raw!r} does not fit type {spec.type}"
                        + f" of {spec.words} words" * spec.is_text
                    )
            if register.readable and function not in self.link.functions:
                yield f"{place}: it is read with function {function}, which link.functions lacks"
            for name in spec.needs:
                if name not in self.by_name or self.by_name[name].is_text:
                    yield f"{place}: '{name}' must be a numeric register"

    def _table(self, table: Table) -> Table:
        return "holding" if self.link.one_table and table == "input" else table


AnyMap: TypeAlias = RegisterMap[Register]
