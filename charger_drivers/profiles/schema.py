"""The keys of a profile file. docs/profiles.md explains each."""

from difflib import get_close_matches
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, model_validator

from charger_drivers.profiles.tables import Table as Table
from charger_drivers.profiles.vocabulary import QUANTITIES, SETTINGS, STATUS_KEYS

Raw: TypeAlias = int | float | str
Word = Annotated[int, Field(ge=0, le=0xFFFF)]
Span = Annotated[list[int], Field(min_length=2, max_length=2)]
Seconds = Annotated[float, Field(ge=0, le=1e6)]
Amps = Annotated[float, Field(ge=0, le=80)]
Scale = Annotated[float, Field(ge=1e-12, le=1e6)]
Version = Annotated[str, Field(pattern=r"^[0-9]{1,9}(\.[0-9]{1,9})*$")]
Codes: TypeAlias = dict[str, int | str | Annotated[list[int | str], Field(min_length=1)]]

TEXT_TYPES = ("ascii", "utf16")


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

    unit: int = Field(default=1, ge=0, le=255)
    any_unit: bool = False
    # The Modbus standard's default for a serial line is 19200 8E1.
    baud: int = Field(default=19_200, ge=300, le=4_000_000)
    parity: Literal["none", "even", "odd"] = "even"
    stop_bits: Literal[1, 2] = 1
    functions: list[Literal[1, 2, 3, 4, 5, 6, 15, 16]] = [3, 6, 16]
    one_table: bool = False
    one_value_per_read: bool = False
    readable: dict[Table, list[Annotated[list[Word], Field(min_length=2, max_length=2)]]] = {}
    max_connections: int | None = Field(default=None, ge=1)
    idle_close_s: Seconds = 0
    request_gap_s: float = Field(default=0, ge=0, le=10)
    write_gap_s: float = Field(default=0, ge=0, le=600)
    sockets: int = Field(default=1, ge=1, le=64)
    socket_stride: Word = 0  # 0: each socket has the next unit id
    station_unit: int | None = Field(default=None, ge=0, le=255)


class ControlSpec(Section):
    """`[control]`: how limits and pauses are written, and what a reboot does."""

    step_a: float = Field(default=1, ge=0.001, le=6)
    max_a: float = Field(default=80, ge=6, le=80)
    pause: Literal["zero", "disable"] = "zero"
    write_function: Literal[6, 16] | None = None
    boot: Literal["rating", "fallback", "pause"] = "rating"
    keeps_settings: bool | str = True
    absent_phases: Literal["zero", "unavailable"] = "zero"


class WatchdogSpec(Section):
    """`[watchdog]`: what feeds it, and what happens when it expires."""

    timeout_s: Seconds = 0
    fallback_a: Amps = 0
    fed_by: list[Literal["any-request", "setpoint_a", "enabled", "alive", "watchdog_s"]] = Field(
        default=["any-request"], min_length=1
    )
    recovers_on: Literal["feed", "setpoint"] = "feed"
    closes_connection: bool = False


class OlderFirmware(Section):
    """A register's keys that differ in firmware `below` a version."""

    below: Version
    scale: Scale | None = None
    codes: Codes | None = None
    word_order: Literal["high-first", "low-first"] | None = None


class RegisterSpec(Section):
    """One entry of `[registers]`. Three addresses make a register for each phase."""

    address: Word | Annotated[list[Word], Field(min_length=3, max_length=3)]
    type: Literal["u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64", "bcd32", "ascii", "utf16"] = "u16"
    words: int | None = Field(default=None, ge=1, le=123)
    word_order: Literal["high-first", "low-first"] = "high-first"
    table: Table = "holding"
    access: Literal["r", "w", "rw"] = "r"
    station: bool = False
    quantity: str | None = None
    scale: Scale = 1
    unit: str | None = None
    value: Raw | None = None
    mirrors: str | None = None
    codes: Codes = {}
    mask: int | None = Field(default=None, ge=1)
    limited_bit: int = Field(default=0, ge=0, le=0xFFFF)
    saturates: bool = False
    accepts: list[int | Span] = []
    otherwise: Literal["refuse", "zero"] = "refuse"
    needs: dict[str, int] = {}
    read_back: bool = True
    setup: int | None = None
    expect: Span | None = None
    optional: bool = False
    version: Literal["text", "bytes", "hex-digits", "decimal-pairs"] | None = None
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
        if self.access != "r" and self.table == "input":
            raise ValueError("input registers cannot be written")
        if self.access != "r" and self.quantity and self.quantity not in SETTINGS:
            raise ValueError(f"'{self.quantity}' cannot be written. Settings are: {', '.join(SETTINGS)}")
        if self.value is not None and self.quantity not in (None, "serial"):
            raise ValueError("give either a fixed 'value' or a 'quantity'")
        if self.setup is not None and self.access == "r":
            raise ValueError("'setup' needs a register that can be written")
        if ((self.mask or self.limited_bit) and self.type[0] != "u") or (text and self.mask):
            raise ValueError("'mask' and 'limited_bit' need an unsigned type")
        if text and (self.expect or self.accepts or self.limited_bit):
            raise ValueError("'expect', 'accepts' and 'limited_bit' need a numeric type")
        if self.version and (self.version == "text") != text:
            raise ValueError("version = 'text' goes with a text register, and the others with a number")
        self._check_codes(self.codes)
        if self.older and self.older.codes is not None:
            self._check_codes(self.older.codes)
        return self

    def _check_codes(self, codes: Codes) -> None:
        if self.quantity != "status":
            if wrong := [key for key in codes if not (key.isascii() and key.isdigit())]:
                raise ValueError(f"the keys of 'codes' are whole values of the quantity, not '{wrong[0]}'")
            return
        known = sorted({key for keys in STATUS_KEYS.values() for key in keys})
        if wrong := [key for key in codes if key not in known]:
            raise ValueError(f"unknown status '{wrong[0]}' in 'codes'. Choose from: {', '.join(known)}.")
        for status, keys in STATUS_KEYS.items():
            if not any(key in codes for key in keys):
                raise ValueError(f"'codes' has none for status {status}")


class ProfileSpec(Section):
    """A whole profile file, after it has been merged with the one that it `extends`."""

    title: str = ""
    extends: str | None = None
    link: LinkSpec = LinkSpec()
    control: ControlSpec = ControlSpec()
    watchdog: WatchdogSpec = WatchdogSpec()
    registers: dict[str, RegisterSpec]
