"""One value in a register map, and how it becomes words and back."""

import math
import re
import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeAlias

from charger_drivers.profiles.schema import TEXT_TYPES, Raw, RegisterSpec
from charger_drivers.profiles.tables import BIT_TABLES
from charger_drivers.profiles.vocabulary import CHOICES, COUNTERS, HOLD, MEASUREMENTS, QUANTITIES, STATUS_KEYS

Firmware: TypeAlias = tuple[int, ...]

_FORMATS = {"u16": "H", "i16": "h", "u32": "I", "i32": "i", "u64": "Q", "i64": "q", "f32": "f", "f64": "d"}
_ENCODINGS = {"ascii": "latin-1", "utf16": "utf-16-be"}
# Neither a counter nor a limit may show more than there is.
_ROUNDED_DOWN = COUNTERS | {"limit_a", "setpoint_a", "rating_a"}
_FLOAT32_MAX = 3e38
_MOST_REMEMBERED = 256


def parse_version(text: str) -> Firmware:
    """The first dotted number in the text, padded so that 5.22 equals 5.22.0. Empty if there is none."""
    match = re.search(r"[0-9]+(\.[0-9]+)*", text)
    return (*map(int, match[0].split(".")), 0, 0)[:3] if match else ()


def reverse_words(data: bytes) -> bytes:
    """The same 16-bit words in the opposite order."""
    return b"".join(data[at : at + 2] for at in range(len(data) - 2, -2, -2))


def _swap_bytes(data: bytes) -> bytes:
    return reverse_words(data[::-1])


class Register:
    """A raw value is what the words hold. A value is in the quantity's unit, or is a status.

    `encode` gives the bytes on the wire for a value, and `number` gives the value of a numeric register's
    bytes. Both use NaN for "not available".
    """

    def __init__(self, name: str, spec: RegisterSpec, address: int, phase: int = 0) -> None:
        self.name = name
        self.spec = spec
        self.address = address
        self.phase = phase  # 1 to 3, or 0 for the whole port
        self.quantity = spec.quantity
        self.readable = "r" in spec.access
        self.writable = "w" in spec.access
        self.unit = spec.unit or QUANTITIES.get(spec.quantity or "", "")
        self.is_text = spec.type in TEXT_TYPES
        self.tells_of_meter = spec.no_meter_if_zero or spec.no_meter_digit is not None
        self.has_own_value = not spec.quantity or (spec.value is not None and spec.quantity in MEASUREMENTS)
        # Whether the emulated device shows `initial` for ever.
        self.is_fixed = self.has_own_value and not (self.writable or spec.mirrors or self.tells_of_meter)
        self._is_float = spec.type[0] == "f"
        self._struct = struct.Struct(">" + _FORMATS.get(spec.type, "I"))
        self.words = spec.words or self._struct.size // 2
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
        self._measured = spec.quantity in MEASUREMENTS
        self._wraps = spec.quantity in COUNTERS and not spec.saturates
        self._rounding = 1e-6 if spec.quantity in _ROUNDED_DOWN else 0.5
        # Dividing by 10 gives 6.3 where multiplying by 0.1 gives 6.300000000000001.
        self._per_unit = float(f"{1 / spec.scale:.12g}")

        self.accepted = [span if isinstance(span, list) else [span, span] for span in spec.accepts]
        codes = {key: code if isinstance(code, list) else [code] for key, code in spec.codes.items()}
        self.all_codes = [code for listed in codes.values() for code in listed]
        self._raw_of: dict[float | str, Raw] = {}
        self._value_of: dict[Raw, float] = {}
        self._statuses_of: dict[Raw, tuple[str, ...]] = {}
        if spec.quantity == "status":
            self._learn_statuses(codes)
        else:
            for key, listed in codes.items():
                value = math.inf if key == HOLD else float(key)
                self._raw_of[value] = listed[0]
                self._value_of = dict.fromkeys(listed, value) | self._value_of
        # With no code for "on", every accepted value but 0 means that, as with a heartbeat of 0x55AA.
        ons = [max(low, 1) for low, high in self.accepted if high >= max(low, 1)]
        self._on_if_accepted = (
            self.writable and CHOICES.get(spec.quantity) == (0, 1) and not codes and bool(ons)
        )
        if self._on_if_accepted:
            self._raw_of[1] = min(ons)

        # Most registers hold just a scaled number, which `encode` and `number` convert in one step.
        self._is_plain = not (
            self._raw_of or self.is_text or self._is_bcd or self._low_first or self._swapped or spec.mask
        )
        self.encode: Callable[[Any], bytes] = self._plain_encoder() if self._is_plain else self._encode
        self.number: Callable[[bytes], float] = self._number
        # Except on a counter, most values recur from one request to the next, and from port to port.
        if spec.quantity not in COUNTERS:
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
            raw = raw % (self._highest + 1) if self._wraps else min(max(raw, self._lowest), self._highest)
        return raw & self.spec.mask if self.spec.mask else raw

    def has_code_for(self, value: float | str) -> bool:
        """Whether `codes` gives a raw value for this value or status."""
        return value in self._raw_of

    def statuses(self, data: bytes) -> tuple[str, ...]:
        """Every status that this code can mean."""
        raw = self.unpack(data)
        return self._statuses_of.get(raw & ~self.spec.limited_bit if isinstance(raw, int) else raw, ())

    def denies_meter(self, data: bytes) -> bool:
        """Whether these words say that the charger has no meter."""
        raw, digit = self.unpack(data), self.spec.no_meter_digit
        return (self.spec.no_meter_if_zero and raw == 0) or bool(digit and str(raw)[digit - 1 : digit] == "0")

    def shown(self, data: bytes) -> float | str | None:
        """The value for a person to read. None is "not available"."""
        if self.quantity == "status" and not self.is_text:
            letters = [status for status in self.statuses(data) if self.has_code_for(status)]
            named = [key for key in self.spec.codes if any(key in (status, status[0]) for status in letters)]
            return f"{self.unpack(data)} ({'/'.join(named) or 'unknown'})"
        if self.is_text:
            return self.unpack(data)
        if (value := self.number(data)) == math.inf:
            return HOLD
        return None if math.isnan(value) else int(value) if value.is_integer() else value

    def in_range(self, data: bytes) -> bool:
        """Whether a client may write these words."""
        raw = self.unpack(data)
        if isinstance(raw, str):
            return True
        value = self.number(data)
        if math.isnan(value) or (self.quantity and value < 0):
            return False
        is_coded = self._on_if_accepted or raw in self._value_of
        is_choice = self.quantity not in CHOICES or (
            value in CHOICES[self.quantity] and self.to_raw(value) == raw
        )
        if not (is_coded or is_choice):
            return False
        return not self.accepted or any(low <= raw <= high for low, high in self.accepted)

    def firmware(self, data: bytes) -> Firmware:
        """The version that a register with a `version` key shows."""
        raw = self.unpack(data)
        if not isinstance(raw, int):
            return parse_version(str(raw))
        if self.spec.version == "decimal-pairs":
            return raw // 10_000, raw // 100 % 100, raw % 100
        if self.spec.version == "hex-digits":
            return raw >> 8, raw >> 4 & 15, raw & 15
        if self.spec.version == "hex-pairs":
            return parse_version(f"{raw >> 16 & 255:x}.{raw >> 8 & 255:x}")
        return (*self._reorder(data), 0)[:3]

    def _reorder(self, data: bytes) -> bytes:
        """From the order on the wire to high byte first, or back."""
        data = reverse_words(data) if self._low_first else data
        return _swap_bytes(data) if self._swapped else data

    def _learn_statuses(self, codes: dict[str, list[int | str]]) -> None:
        for status, keys in STATUS_KEYS.items():
            if listed := next((codes[key] for key in keys if key in codes), None):
                self._raw_of[status] = listed[0]
            elif status != "E":
                listed = list(self.all_codes)  # It shows only the pilot, so it rules out no fault.
            for code in listed or ():
                self._statuses_of[code] = (*self._statuses_of.get(code, ()), status)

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
        if self._is_plain and not self._is_float and data != self.blank:
            counts: int = self._struct.unpack(data)[0]
            return counts / self._per_unit
        raw = self.unpack(data)
        if isinstance(raw, str) or not math.isfinite(raw) or (self._measured and data == self.blank):
            return math.nan
        if self._on_if_accepted:
            return float(raw != 0)
        return self._value_of[raw] if raw in self._value_of else raw / self._per_unit
