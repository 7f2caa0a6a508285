"""The keys of a profile file. docs/profiles.md explains each."""

import math
from difflib import get_close_matches
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, model_validator

from charger_drivers.profiles.tables import BIT_TABLES, WRITE_FUNCTIONS
from charger_drivers.profiles.tables import Table as Table
from charger_drivers.profiles.vocabulary import (
    CHOICES,
    HOLD,
    MEASUREMENTS,
    OUT_OF_SERVICE,
    QUANTITIES,
    SETTINGS,
    STATUS_KEYS,
)

Raw: TypeAlias = int | float | str
Word = Annotated[int, Field(ge=0, le=0xFFFF)]
Unit = Annotated[int, Field(ge=0, le=255)]
Order: TypeAlias = Literal["high-first", "low-first"]
Span = Annotated[list[int], Field(min_length=2, max_length=2)]
Seconds = Annotated[float, Field(ge=0, le=1e6)]
Amps = Annotated[float, Field(ge=0, le=80)]
Scale = Annotated[float, Field(ge=1e-12, le=1e6)]
Version = Annotated[str, Field(pattern=r"^[0-9]{1,9}(\.[0-9]{1,9})*$")]
Codes: TypeAlias = dict[str, int | str | Annotated[list[int | str], Field(min_length=1)]]

TEXT_TYPES = ("ascii", "utf16")
MAX_READ_WORDS = 125
_RECOVERY_WRITES = {
    "feed": (),
    "setpoint": ("setpoint_a",),
    "alive-enabled-setpoint": ("alive", "enabled", "setpoint_a"),
}


def closest(wrong: str, known: list[str]) -> str:
    """A sentence to append to an error: the closest known name, or else all of them."""
    if close := get_close_matches(wrong, known, n=1):
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(known)}."


class Section(BaseModel):
    """A table of a profile file. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class LinkSpec(Section):
    """`[link]`: unit ids, serial settings, functions, and the limits on connections and requests."""

    unit: Unit = 1
    other_units: list[Unit] = []
    any_unit: bool = False
    # The Modbus standard's default for a serial line is 19200 8E1.
    baud: int = Field(default=19_200, ge=300, le=4_000_000)
    parity: Literal["none", "even", "odd"] = "even"
    stop_bits: Literal[1, 2] = 1
    functions: list[Literal[1, 2, 3, 4, 5, 6, 15, 16]] = [3, 6, 16]
    one_table: bool = False
    one_value_per_read: bool = False
    max_read_words: int = Field(default=MAX_READ_WORDS, ge=1, le=MAX_READ_WORDS)
    readable: dict[Table, list[Annotated[list[Word], Field(min_length=2, max_length=2)]]] = {}
    max_connections: int | None = Field(default=None, ge=1)
    idle_close_s: Seconds = 0
    request_gap_s: float = Field(default=0, ge=0, le=10)
    write_gap_s: float = Field(default=0, ge=0, le=600)
    sockets: int = Field(default=1, ge=1, le=64)
    socket_stride: Word = 0  # 0: each socket has the next unit id
    station_unit: Unit | None = None


class ControlSpec(Section):
    """`[control]`: how limits and pauses are written, and what a reboot does."""

    step_a: float = Field(default=1, ge=0.001, le=6)
    max_a: float = Field(default=80, ge=6, le=80)
    pause: Literal["zero", "disable"] = "zero"
    zero_means: Literal["pause", "no-limit"] = "pause"
    write_function: Literal[6, 16] | None = None
    boot: Literal["rating", "fallback", "pause"] = "rating"
    keeps_settings: bool | str = True
    absent_phases: Literal["zero", "unavailable", "missing"] = "zero"
    absent_meter: Literal["zero", "unavailable"] = "zero"
    release_s: Seconds = 0
    switch_pause_s: Seconds = 0
    switch_gap_s: Seconds = 0


class WatchdogSpec(Section):
    """`[watchdog]`: what feeds it, and what happens when it expires."""

    timeout_s: Seconds = 0
    fallback: Amps | Literal["hold"] = Field(default=0.0, alias="fallback_a")
    fed_by: list[Literal["any-request", "setpoint_a", "enabled", "alive", "watchdog_s"]] = Field(
        default=["any-request"], min_length=1
    )
    recovers_on: Literal["feed", "setpoint", "alive-enabled-setpoint"] = "feed"
    shows_error: bool = False
    closes_connection: bool = False

    @property
    def fallback_a(self) -> float:
        """Infinite where the last limit is held, since that may be anything."""
        return math.inf if isinstance(self.fallback, str) else self.fallback

    @property
    def recovery_writes(self) -> tuple[str, ...]:
        """The settings that a driver writes, in this order, to end a fallback. None if a feed ends it."""
        return _RECOVERY_WRITES[self.recovers_on]


class OlderFirmware(Section):
    """A register's keys that differ in firmware `below` a version."""

    below: Version
    scale: Scale | None = None
    codes: Codes | None = None
    word_order: Order | None = None


class RegisterSpec(Section):
    """One entry of `[registers]`. Three addresses make a register for each phase."""

    address: Word | Annotated[list[Word], Field(min_length=3, max_length=3)]
    type: Literal["u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64", "bcd32", "ascii", "utf16"] = "u16"
    words: int | None = Field(default=None, ge=1, le=123)
    word_order: Order = "high-first"
    byte_order: Order = "high-first"
    table: Table = "holding"
    access: Literal["r", "w", "rw"] = "r"
    station: bool = False
    quantity: str | None = None
    phase: Literal[1, 2, 3] | None = None
    scale: Scale = 1
    unit: str | None = None
    value: Raw | None = None
    mirrors: str | None = None
    codes: Codes = {}
    mask: int | None = Field(default=None, ge=1)
    limited_bit: int = Field(default=0, ge=0, le=0xFFFF)
    overrules_status: bool = False
    no_meter_if_zero: bool = False
    no_meter_digit: int | None = Field(default=None, ge=1, le=20)
    saturates: bool = False
    accepts: list[int | Span] = []
    otherwise: Literal["refuse", "zero", "highest"] = "refuse"
    needs: dict[str, int] = {}
    read_back: bool = True
    setup: int | None = None
    setup_is_mode: bool = True
    expect: Span | None = None
    optional: bool = False
    version: Literal["text", "bytes", "hex-digits", "hex-pairs", "decimal-pairs"] | None = None
    since: Version | None = None
    older: OlderFirmware | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        text = self.type in TEXT_TYPES
        if self.quantity is not None and self.quantity not in QUANTITIES:
            raise ValueError(f"unknown quantity '{self.quantity}'. {closest(self.quantity, [*QUANTITIES])}")
        if text != (self.words is not None):
            raise ValueError("'words' gives the length of ascii and utf16 registers, and of no others")
        if text and self.quantity not in (None, "status", "serial"):
            raise ValueError(f"'{self.quantity}' is a number and needs a numeric type")
        if self.access != "r" and self.table not in WRITE_FUNCTIONS:
            raise ValueError("input registers and discrete inputs cannot be written")
        if self.table in BIT_TABLES and (self.type != "u16" or self.byte_order != "high-first"):
            raise ValueError("a coil or a discrete input is one bit, and has no 'type' or 'byte_order'")
        if self.table in BIT_TABLES and self.quantity and self.quantity not in CHOICES:
            raise ValueError(f"one bit cannot hold '{self.quantity}'")
        if self.otherwise == "highest" and self.quantity != "setpoint_a":
            raise ValueError("otherwise = 'highest' is for a setpoint, whose highest value is control.max_a")
        if self.access != "r" and self.quantity and self.quantity not in SETTINGS:
            raise ValueError(f"'{self.quantity}' cannot be written. Settings are: {', '.join(SETTINGS)}")
        if self.value is not None and self.quantity not in (None, "serial", *MEASUREMENTS):
            raise ValueError("give either a fixed 'value' or a 'quantity'")
        if self.setup is not None and self.access == "r":
            raise ValueError("'setup' needs a register that can be written")
        if ((self.mask or self.limited_bit) and self.type[0] != "u") or (text and self.mask):
            raise ValueError("'mask' and 'limited_bit' need an unsigned type")
        if text and (self.expect or self.accepts or self.no_meter_if_zero or self.no_meter_digit):
            raise ValueError(
                "'expect', 'accepts', 'no_meter_if_zero' and 'no_meter_digit' need a numeric type"
            )
        if self.version and (self.version == "text") != text:
            raise ValueError("version = 'text' goes with a text register, and the others with a number")
        self._check_codes(self.codes)
        if self.older and self.older.codes is not None:
            self._check_codes(self.older.codes)
        return self

    def _check_codes(self, codes: Codes) -> None:
        if self.quantity != "status":
            named = [HOLD] if self.quantity == "fallback_a" else []
            if wrong := [key for key in codes if not (key.isascii() and key.isdigit()) and key not in named]:
                raise ValueError(f"the keys of 'codes' are whole values of the quantity, not '{wrong[0]}'")
            return
        known = sorted({key for keys in STATUS_KEYS.values() for key in keys})
        if wrong := [key for key in codes if key not in known]:
            raise ValueError(f"unknown status '{wrong[0]}' in 'codes'. Choose from: {', '.join(known)}.")
        for status, keys in STATUS_KEYS.items():
            if status not in OUT_OF_SERVICE and not any(key in codes for key in keys):
                raise ValueError(f"'codes' has none for status {status}")


class VariantSign(Section):
    """A variant's `when`: the register, and the span of its raw values, by which the driver knows it."""

    name: str = Field(alias="register")
    holds: Span


class VariantSpec(Section):
    """One of `[variants]`: a relative of the make, as changes to the rest of the file."""

    when: VariantSign
    control: dict[str, object] = {}
    watchdog: dict[str, object] = {}
    registers: dict[str, object] = {}


class ProfileSpec(Section):
    """A whole profile file, after it has been merged with the one that it `extends`."""

    title: str = ""
    extends: str | None = None
    link: LinkSpec = LinkSpec()
    control: ControlSpec = ControlSpec()
    watchdog: WatchdogSpec = WatchdogSpec()
    registers: dict[str, RegisterSpec]
    variants: dict[str, VariantSpec] = Field(default={}, max_length=16)
    emulates: str | None = None  # a variant's name
