"""What a charger's register adds to any device's: statuses, switches, versions and a highest limit."""

import math
import re
from typing import TypeAlias

from charger_drivers.profiles.schema import ChargerRegisterSpec
from charger_drivers.profiles.vocabulary import CHOICES, HOLD, MEASUREMENTS, STATUS_KEYS
from charger_drivers.registers.register import Register
from charger_drivers.registers.schema import Raw

Firmware: TypeAlias = tuple[int, ...]


def parse_version(text: str) -> Firmware:
    """The first dotted number in the text, padded so that 5.22 equals 5.22.0. Empty if there is none."""
    match = re.search(r"[0-9]+(\.[0-9]+)*", text)
    return (*map(int, match[0].split(".")), 0, 0)[:3] if match else ()


class ChargerRegister(Register):
    """A value may also be a status, which is a key of STATUS_KEYS. `max_a` is the make's highest setpoint."""

    spec: ChargerRegisterSpec
    # A limit may not show more than there is.
    ROUNDED_DOWN = ("limit_a", "setpoint_a", "rating_a")

    def __init__(
        self, name: str, spec: ChargerRegisterSpec, address: int, phase: int = 0, max_a: float = math.inf
    ) -> None:
        self._max_a = max_a
        self._statuses_of: dict[Raw, tuple[str, ...]] = {}
        super().__init__(name, spec, address, phase)
        self.tells_of_meter = spec.no_meter_if_zero or spec.no_meter_digit is not None
        self.has_own_value |= spec.value is not None and spec.quantity in MEASUREMENTS
        self.is_fixed = self.has_own_value and not (self.writable or spec.mirrors or self.tells_of_meter)
        self._blanks = {self.blank} if spec.quantity in MEASUREMENTS else set()

    def statuses(self, data: bytes) -> tuple[str, ...]:
        """Every status that this code can mean."""
        raw = self.unpack(data)
        return self._statuses_of.get(raw & ~self.spec.limited_bit if isinstance(raw, int) else raw, ())

    def denies_meter(self, data: bytes) -> bool:
        """Whether these words say that the charger has no meter."""
        raw, digit = self.unpack(data), self.spec.no_meter_digit
        return (self.spec.no_meter_if_zero and raw == 0) or bool(digit and str(raw)[digit - 1 : digit] == "0")

    def shown(self, data: bytes) -> float | str | None:
        """A status is shown with its letters."""
        if self.quantity == "status" and not self.is_text:
            letters = [status for status in self.statuses(data) if self.has_code_for(status)]
            named = [key for key in self.spec.codes if any(key in (status, status[0]) for status in letters)]
            return f"{self.unpack(data)} ({'/'.join(named) or 'unknown'})"
        return HOLD if self.number(data) == math.inf else super().shown(data)

    def in_range(self, data: bytes) -> bool:
        """A setting that has only a few values takes no other."""
        raw, value, choices = self.unpack(data), self.number(data), CHOICES.get(self.quantity)
        is_choice = not choices or (value in choices and self.to_raw(value) == raw)
        return bool(is_choice or self._on_if_accepted or raw in self._value_of) and super().in_range(data)

    def stored(self, data: bytes) -> bytes | None:
        """Some makes store a zero or their highest setpoint in place of a value that is out of range."""
        too_high = self.quantity == "setpoint_a" and self.number(data) > self._max_a + 1e-4
        if self.in_range(data) and not too_high:
            return data
        if self.spec.otherwise == "highest" and too_high:
            return self.encode(self._max_a)
        return bytes(len(data)) if self.spec.otherwise == "zero" else None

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

    def _learn_codes(self, codes: dict[str, list[int | str]]) -> None:
        # With no code for "on", every accepted value but 0 means that, as with a heartbeat of 0x55AA.
        ons = [max(low, 1) for low, high in self.accepted if high >= max(low, 1)]
        self._on_if_accepted = self.writable and CHOICES.get(self.quantity) == (0, 1) and not codes and ons
        if self._on_if_accepted:
            self._raw_of[1] = min(ons)
        if self.quantity != "status":
            super()._learn_codes({"inf" if key == HOLD else key: listed for key, listed in codes.items()})
            return
        for status, keys in STATUS_KEYS.items():
            if listed := next((codes[key] for key in keys if key in codes), None):
                self._raw_of[status] = listed[0]
            elif status != "E":
                listed = list(self.all_codes)  # It shows only the pilot, so it rules out no fault.
            for code in listed or ():
                self._statuses_of[code] = (*self._statuses_of.get(code, ()), status)

    def _decode(self, data: bytes) -> float:
        return float(self.unpack(data) != 0) if self._on_if_accepted else super()._decode(data)
