"""Records of Modbus traffic, decoded only when someone looks at them."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from charger_drivers.registers.register import Register
from charger_drivers.registers.register_map import AnyMap
from charger_drivers.registers.tables import table_of

EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "gateway has no path",
    11: "no such unit behind the gateway",
}
_WRITE_FUNCTIONS = frozenset({5, 6, 15, 16, 21, 22, 23})


def describe_exception(code: int) -> str:
    """A Modbus exception code with its meaning."""
    return f"exception {code} ({EXCEPTIONS.get(code, 'not a standard code')})"


def to_bytes(words: Sequence[int]) -> bytes:
    """16-bit words as bytes, high byte first."""
    return struct.pack(f">{len(words)}H", *words)


def to_words(data: bytes) -> tuple[int, ...]:
    """Bytes as 16-bit words, high byte first."""
    return struct.unpack(f">{len(data) // 2}H", data)


class RegisterValue(NamedTuple):
    """A register's words and what they mean."""

    address: int
    name: str
    value: float | str | None  # in `unit`; None is "not available"
    unit: str
    words: tuple[int, ...]

    @classmethod
    def of(cls, register: Register, data: bytes, offset: int) -> "RegisterValue":
        """Decode the bytes of a register that lies `offset` addresses higher than its profile says."""
        return cls(
            register.address + offset, register.name, register.shown(data), register.unit, to_words(data)
        )

    def __str__(self) -> str:
        if self.value is None:
            return f"{self.name}=n/a"
        # Text comes from the other end of the wire, so its control characters are escaped.
        text = repr(self.value) if isinstance(self.value, str) else f"{self.value:.12g}"
        return f"{self.name}={text} {self.unit}".rstrip()


class Exchange(NamedTuple):
    """One request and its reply."""

    port: int | None  # None if no port has that unit id or address
    peer: str
    unit: int
    function: int
    address: int
    count: int  # type: ignore[assignment]
    values: Sequence[int]  # the words written, or those read
    exception: int | None
    answered: bool = True
    registers: AnyMap | None = None
    offset: int = 0  # of this socket's registers

    @property
    def is_write(self) -> bool:
        """Whether the function is one that writes."""
        return self.function in _WRITE_FUNCTIONS

    def decoded(self) -> list[RegisterValue]:
        """Each register that lies wholly within the words."""
        if self.registers is None:
            return []
        first, data = self.address - self.offset, to_bytes(self.values)
        table = table_of(self.function)
        return [
            RegisterValue.of(
                register, data[2 * (register.address - first) :][: 2 * register.words], self.offset
            )
            for register in self.registers.covering(table, first, len(self.values))
            if first <= register.address and register.end <= first + len(self.values)
        ]

    def written(self) -> dict[str, float | str | None]:
        """The names and values that a write carried, whether or not it was accepted."""
        return {each.name: each.value for each in self.decoded()} if self.is_write else {}

    def describe(self) -> str:
        """One line for the traffic log."""
        action = "write" if self.is_write else "read" if self.function <= 4 else "request"
        line = f"{self.peer} unit {self.unit} {action} FC{self.function} {self.address}×{self.count}"
        if self.values:
            line += ": " + (", ".join(map(str, self.decoded())) or to_bytes(self.values).hex(" ", 2))
        if self.exception is not None:
            line += f" -> {describe_exception(self.exception)}"
        return line if self.answered else f"{line} -> no reply"
