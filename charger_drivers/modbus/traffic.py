"""Records of Modbus traffic, decoded only when someone looks at them."""

import struct
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from charger_drivers.profiles.profile import RegisterMap
from charger_drivers.profiles.register import Register
from charger_drivers.profiles.schema import Table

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
    registers: RegisterMap | None = None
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
        table: Table = "input" if self.function == 4 else "holding"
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


class GuardedCallback:
    """Wraps an `on_traffic` callback, so that its error, such as a full disk, breaks no exchange."""

    def __init__(self, callback: Callable[[Exchange], None]) -> None:
        self._callback = callback
        self._error: Exception | None = None

    def __call__(self, exchange: Exchange) -> None:
        try:
            self._callback(exchange)
        except Exception as error:
            self._error = self._error or error

    def raise_held(self) -> None:
        """Raise the first error since the last call, if there was one."""
        error, self._error = self._error, None
        if error:
            raise error


class TrafficLog:
    """An `on_traffic` callback that appends one decoded line per exchange to a file."""

    def __init__(self, path: Path, now_ms: Callable[[], int], port_names: Sequence[object]) -> None:
        self._file = path.open("a", encoding="utf-8", buffering=1)
        self._now_ms = now_ms
        self._port_names = port_names

    def __call__(self, exchange: Exchange) -> None:
        time = datetime.fromtimestamp(self._now_ms() / 1000, UTC).isoformat(timespec="milliseconds")
        port = "-" if exchange.port is None else self._port_names[exchange.port]
        self._file.write(f"{time} port {port} {exchange.describe()}\n")

    def close(self) -> None:
        """Close the file."""
        self._file.close()
