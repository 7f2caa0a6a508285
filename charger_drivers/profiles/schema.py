"""The keys that a charger's profile adds to those of any device. docs/profile-format.md explains each."""
# ruff: noqa: RUF012

import math
from itertools import chain
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from charger_drivers.profiles import vocabulary
from charger_drivers.profiles.vocabulary import (
    CHOICES,
    HOLD,
    MEASUREMENTS,
    OUT_OF_SERVICE,
    SETTINGS,
    STATUS_KEYS,
)
from charger_drivers.registers.schema import (
    Codes,
    LinkSpec,
    MapSpec,
    Order,
    RegisterSpec,
    Scale,
    Seconds,
    Section,
    Span,
    Unit,
    Word,
)
from charger_drivers.registers.tables import BIT_TABLES

Version = Annotated[str, Field(pattern=r"^[0-9]{1,9}(\.[0-9]{1,9})*$")]

_RECOVERY_WRITES = {
    "feed": (),
    "setpoint": ("setpoint_a",),
    "alive-enabled-setpoint": ("alive", "enabled", "setpoint_a"),
}


class ChargerLinkSpec(LinkSpec):
    """`[link]`, with the pace of writes and the places of a charger's sockets."""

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
    fallback: Annotated[float, Field(ge=0, le=80)] | Literal["hold", "unknown"] = Field(
        default=0.0, alias="fallback_a"
    )
    fed_by: list[Literal["any-request", "setpoint_a", "enabled", "alive", "watchdog_s"]] = Field(
        default=["any-request"], min_length=1
    )
    recovers_on: Literal["feed", "setpoint", "alive-enabled-setpoint"] = "feed"
    shows_error: bool = False
    closes_connection: bool = False

    @property
    def fallback_a(self) -> float:
        """Infinite where the last limit is held, and the highest of all currents where it is not known."""
        return (
            {HOLD: math.inf, "unknown": 80.0}[self.fallback]
            if isinstance(self.fallback, str)
            else self.fallback
        )

    @property
    def in_words(self) -> str:
        """As in "60 s, then 6 A"."""
        named = {HOLD: "the last limit", "unknown": "a current that is not known"}
        return f"{self.timeout_s:g} s, then {named.get(str(self.fallback), f'{self.fallback_a:g} A')}"

    @property
    def has_own_feed(self) -> bool:
        """Whether the driver feeds it through another register than those of the limit."""
        return self.fed_by[0] in ("alive", "watchdog_s")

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


class ChargerRegisterSpec(RegisterSpec):
    """One entry of a charger's `[registers]`."""

    UNITS = vocabulary.QUANTITIES
    COUNTERS = vocabulary.COUNTERS
    NAMED_VALUES = {"fallback_a": [HOLD], "status": sorted({*chain(*STATUS_KEYS.values())})}

    station: bool = False
    mirrors: str | None = None
    limited_bit: int = Field(default=0, ge=0, le=0xFFFF)
    overrules_status: bool = False
    no_meter_if_zero: bool = False
    no_meter_digit: int | None = Field(default=None, ge=1, le=20)
    otherwise: Literal["refuse", "zero", "highest"] = "refuse"
    setup: int | None = None
    setup_is_mode: bool = True
    expect: Span | None = None
    version: Literal["text", "bytes", "hex-digits", "hex-pairs", "decimal-pairs"] | None = None
    since: Version | None = None
    older: OlderFirmware | None = None

    @property
    def as_older(self) -> Self:
        """The entry as it is in firmware below `older.below`."""
        changes = self.older.model_dump(exclude={"below"}, exclude_none=True) if self.older else {}
        return self.model_copy(update=changes)

    def problems(self) -> dict[str, object]:
        """With the rules for the keys that only a charger has."""
        text, quantity, written = self.is_text, self.quantity, self.access != "r"
        return super().problems() | {
            f"one bit cannot hold '{quantity}'": self.table in BIT_TABLES
            and quantity not in (None, *CHOICES),
            "otherwise = 'highest' is for a setpoint": self.otherwise == "highest"
            and quantity != "setpoint_a",
            f"'{quantity}' cannot be written. Settings are: {', '.join(SETTINGS)}": written
            and quantity not in (None, *SETTINGS),
            "give either a fixed 'value' or a 'quantity'": self.value is not None
            and quantity not in (None, "serial", *MEASUREMENTS),
            "'setup' needs a register that can be written": self.setup is not None and not written,
            "'limited_bit' needs an unsigned type": self.limited_bit and self.type[0] != "u",
            "'expect', 'no_meter_if_zero' and 'no_meter_digit' need a numeric type": text
            and (self.expect or self.no_meter_if_zero or self.no_meter_digit),
            "version = 'text' goes with a text register, and the others with a number": self.version
            and (self.version == "text") != text,
        }

    @model_validator(mode="after")
    def _check_statuses(self) -> Self:
        for codes in (self.codes, self.as_older.codes):
            self._check_codes(codes)
            for status, keys in STATUS_KEYS.items() if self.quantity == "status" else ():
                if status not in OUT_OF_SERVICE and not any(key in codes for key in keys):
                    raise ValueError(f"'codes' has none for status {status}")
        return self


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


class ProfileSpec(MapSpec):
    """A charger's whole profile."""

    link: ChargerLinkSpec = ChargerLinkSpec()
    control: ControlSpec = ControlSpec()
    watchdog: WatchdogSpec = WatchdogSpec()
    registers: dict[str, ChargerRegisterSpec]
    variants: dict[str, VariantSpec] = Field(default={}, max_length=16)
    emulates: str | None = None
