"""One value in a register map, and how it becomes words and back."""

import math
import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any, ClassVar

from charger_drivers.registers.schema import Raw, RegisterSpec
from charger_drivers.registers.tables import BIT_TABLES

_FORMATS = {"u16": "H", "i16": "h", "u32": "I", "i32": "i", "u64": "Q", "i64": "q", "f32": "f", "f64": "d"}
_ENCODINGS = {"ascii": "latin-1", "utf16": "utf-16-be"}
_FLOAT32_MAX = 3e38
_MOST_REMEMBERED = 256


def reverse_words(data: bytes) -> bytes:
    """The same 16-bit words in the opposite order."""
    return b"".join(data[at : at + 2] for at in range(len(data) - 2, -2, -2))


class Register:
    """A raw value is what the words hold. A value is in the quantity's unit.

    `encode` gives the bytes on the wire for a value, and `number` gives the value of a numeric register's
    bytes. Both use NaN for "not available".
    """

    ROUNDED_DOWN: ClassVar[tuple[str, ...]] = ()  # the quantities that are, beside the counters

    def __init__(self, name: str, spec: RegisterSpec, address: int, phase: int = 0) -> None:
        self.name = name
        self.spec = spec
        self.address = address
        self.phase = phase  # 1 to 3, or 0 for the whole port
        self.quantity = spec.quantity
        self.readable = "r" in spec.access
        self.writable = "w" in spec.access
        self.reads_back = self.readable and spec.read_back  # whether a client can rely on what it shows
        self.unit = spec.unit or spec.UNITS.get(spec.quantity or "", "")
        self.is_text, self.is_counter = spec.is_text, spec.quantity in spec.COUNTERS
        self.has_own_value = not spec.quantity
        self.is_fixed = self.has_own_value and not self.writable  # an emulated one shows `initial` for ever
        self._is_float = spec.type[0] == "f"
        self._struct = struct.Struct(">" + _FORMATS.get(spec.type, "I"))
        self.words = spec.size
        self.end = address + self.words
        self.blank = b"\xff\xff" * self.words  # "not available", and NaN as a float

        bits = 16 * self.words
        self._lowest = -(2 ** (bits - 1)) if spec.type[0] == "i" else 0
        self._highest = 99_999_999 if spec.type == "bcd32" else self._lowest + 2**bits - 1
        if spec.table in BIT_TABLES:
            self._highest = 1
        self._swapped = spec.byte_order == "low-first"
        self._low_first = spec.word_order == "low-first" and not self.is_text
        self._is_bcd = spec.type == "bcd32"
        self._rounding = 1e-6 if self.is_counter or spec.quantity in self.ROUNDED_DOWN else 0.5
        # Meters mark a value that they lack with an end of the type's range.
        ends = {self._highest, *(self._lowest, -self._highest) * (self._lowest < 0)}
        is_marked = spec.quantity and not (self._is_float or self.is_text or spec.table in BIT_TABLES)
        self._blanks = set(map(self.pack, ends)) if is_marked else set()
        # Dividing by 10 gives 6.3 where multiplying by 0.1 gives 6.300000000000001.
        self._per_unit = float(f"{1 / spec.scale:.12g}")

        self.accepted = [span if isinstance(span, list) else [span, span] for span in spec.accepts]
        codes = {key: code if isinstance(code, list) else [code] for key, code in spec.codes.items()}
        self.all_codes = [code for listed in codes.values() for code in listed]
        self._raw_of: dict[float | str, Raw] = {}
        self._value_of: dict[Raw, float] = {}
        self._learn_codes(codes)

        # Most registers hold just a scaled number, which `encode` and `number` convert in one step.
        self._is_plain = not (
            self._raw_of or self.is_text or self._is_bcd or self._low_first or self._swapped or spec.mask
        )
        self.encode: Callable[[Any], bytes] = self._plain_encoder() if self._is_plain else self._encode
        self.number: Callable[[bytes], float] = self._number
        # Except on a counter, most values recur from one request to the next, and from port to port.
        if not self.is_counter:
            remember = lru_cache(_MOST_REMEMBERED)
            self.encode, self.number = remember(self.encode), remember(self.number)

    @property
    def initial(self) -> Raw:
        """The raw value of a register that shows no quantity, until a client writes it."""
        return self.spec.value if self.spec.value is not None else "" if self.is_text else 0

    @property
    def step(self) -> float:
        """The least change of a counter that shows, in its quantity's unit."""
        # A float has no step of its own. Vendors count whole Wh at best, and seven digits hold 10 Wh.
        return (
            min(self.spec.scale, 0.01 if self.spec.type == "f32" else 0.001)
            if self._is_float
            else self.spec.scale
        )

    def fits(self, raw: Raw) -> bool:
        """Whether the register's type can hold this raw value."""
        if isinstance(raw, str):
            size = len(raw.encode(_ENCODINGS.get(self.spec.type, "utf-8"), "replace"))
            return self.is_text and size <= 2 * self.words
        if self._is_float:
            return abs(raw) < _FLOAT32_MAX
        return not self.is_text and isinstance(raw, int) and self._lowest <= raw <= self._highest

    def pack(self, raw: Raw) -> bytes:
        """The bytes on the wire for a raw value."""
        if isinstance(raw, str):
            size = 2 * self.words
            return self._reorder(raw.encode(_ENCODINGS[self.spec.type], "replace")[:size].ljust(size, b"\0"))
        return self._reorder(self._struct.pack(int(str(raw), 16) if self._is_bcd else raw))

    def unpack(self, data: bytes) -> Raw:
        """The raw value in bytes from the wire."""
        data = self._reorder(data)
        if self.is_text:
            return data.decode(_ENCODINGS[self.spec.type], "replace").partition("\0")[0].strip()
        raw: int | float = self._struct.unpack(data)[0]
        if self._is_bcd:
            return int(digits) if (digits := f"{raw:x}").isdigit() else math.nan
        if self.spec.mask:
            return int(raw) & self.spec.mask
        return float(f"{raw:.7g}") if self.spec.type == "f32" else raw

    def to_raw(self, value: float | str) -> Raw:
        """Look up or scale a value. Out of range, a counter wraps and anything else saturates."""
        if value in self._raw_of or isinstance(value, str):
            return self._raw_of[value]
        counts = value * self._per_unit
        if self._is_float:
            return min(counts, _FLOAT32_MAX)
        raw = math.floor(counts + self._rounding)
        if not self._lowest <= raw <= self._highest:
            wraps = self.is_counter and not self.spec.saturates
            raw = raw % (self._highest + 1) if wraps else min(max(raw, self._lowest), self._highest)
        return raw & self.spec.mask if self.spec.mask else raw

    def has_code_for(self, value: float | str) -> bool:
        """Whether `codes` gives a raw value for this value."""
        return value in self._raw_of

    def shown(self, data: bytes) -> float | str | None:
        """The value for a person to read. None is "not available"."""
        if self.is_text:
            return self.unpack(data)
        return None if math.isnan(value := self.number(data)) else int(value) if value.is_integer() else value

    def in_range(self, data: bytes) -> bool:
        """Whether these words are a value that the register is meant to take."""
        if isinstance(raw := self.unpack(data), str):
            return True
        if math.isnan(value := self.number(data)) or (self.quantity and value < 0 and not self.accepted):
            return False
        return not self.accepted or any(low <= raw <= high for low, high in self.accepted)

    def stored(self, data: bytes) -> bytes | None:
        """What a device stores when these words are written, or None if it refuses them."""
        return data if self.in_range(data) else None

    def serial(self, number: int) -> Raw:
        """The raw serial number of the emulated device with this number."""
        if isinstance(first := self.initial, str):
            return first[: -len(str(number))] + str(number)
        return first + number if self.fits(first + number) else first

    def _reorder(self, data: bytes) -> bytes:
        """From the order on the wire to high byte first, or back."""
        data = reverse_words(data) if self._low_first else data
        return reverse_words(data[::-1]) if self._swapped else data

    def _learn_codes(self, codes: dict[str, list[int | str]]) -> None:
        for key, listed in codes.items():
            self._raw_of[float(key)] = listed[0]
            self._value_of = dict.fromkeys(listed, float(key)) | self._value_of

    def _plain_encoder(self) -> Callable[[float], bytes]:
        pack, per_unit, rounding, is_float = self._struct.pack, self._per_unit, self._rounding, self._is_float
        least, most = map(float, (-_FLOAT32_MAX, _FLOAT32_MAX) if is_float else (self._lowest, self._highest))

        def encode(value: float) -> bytes:
            counts = value * per_unit
            if least <= counts < most:
                return pack(counts if is_float else math.floor(counts + rounding))
            return self._encode(value)

        return encode

    def _encode(self, value: float | str) -> bytes:
        return self.blank if value != value else self.pack(self.to_raw(value))

    def _number(self, data: bytes) -> float:
        if data in self._blanks:
            return math.nan
        if self._is_plain and not self._is_float:
            counts: int = self._struct.unpack(data)[0]
            return counts / self._per_unit
        return self._decode(data)

    def _decode(self, data: bytes) -> float:
        if isinstance(raw := self.unpack(data), str) or not math.isfinite(raw):
            return math.nan
        return self._value_of[raw] if raw in self._value_of else raw / self._per_unit
