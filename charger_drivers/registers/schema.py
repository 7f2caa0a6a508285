"""The keys that the profile of any device has. docs/profile-format.md explains each."""

from collections.abc import Container, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, model_validator

from charger_drivers.addresses import LineSettings, Parity
from charger_drivers.registers.tables import BIT_TABLES, MAX_READ_WORDS, WRITE_FUNCTIONS, Table
from scenarios.errors import suggestion

Raw: TypeAlias = int | float | str
Word = Annotated[int, Field(ge=0, le=0xFFFF)]
Unit = Annotated[int, Field(ge=0, le=255)]
Order: TypeAlias = Literal["high-first", "low-first"]
Span = Annotated[list[int], Field(min_length=2, max_length=2)]
Seconds = Annotated[float, Field(ge=0, le=1e6)]
Scale = Annotated[float, Field(ge=1e-12, le=1e6)]
Codes: TypeAlias = dict[str, int | str | Annotated[list[int | str], Field(min_length=1)]]
Baud = Annotated[int, Field(ge=300, le=4_000_000)]


class Section(BaseModel):
    """A table of a profile file. It is immutable, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class LinkSpec(Section):
    """`[link]`: unit ids, serial settings, functions, and the limits on connections and requests."""

    unit: Unit = 1
    other_units: list[Unit] = []
    any_unit: bool = False
    # The Modbus standard's default for a serial line is 19200 8E1.
    baud: Baud = 19_200
    parity: Parity = "even"
    stop_bits: Literal[1, 2] = 1
    functions: list[Literal[1, 2, 3, 4, 5, 6, 8, 15, 16]] = [3, 6, 16]
    one_table: bool = False
    one_value_per_read: bool = False
    max_read_words: int = Field(default=MAX_READ_WORDS, ge=1, le=MAX_READ_WORDS)
    readable: dict[Table, list[Annotated[list[Word], Field(min_length=2, max_length=2)]]] = {}
    max_connections: int | None = Field(default=None, ge=1)
    idle_close_s: Seconds = 0
    request_gap_s: float = Field(default=0, ge=0, le=10)

    def line(self, baud: int | None, parity: Parity | None, stop_bits: int | None = None) -> LineSettings:
        """The serial settings that the make is shipped with, except for those that are given."""
        return LineSettings(baud or self.baud, parity or self.parity, stop_bits or self.stop_bits)


class RegisterSpec(Section):
    """One entry of `[registers]`. Each kind of device lists its quantities in a subclass."""

    UNITS: ClassVar[Mapping[str, str]] = {}  # each quantity with its unit
    COUNTERS: ClassVar[Container[str | None]] = ()
    NAMED_VALUES: ClassVar[Mapping[str | None, list[str]]] = {}  # keys of `codes` that are not numbers

    address: Word | Annotated[list[Word], Field(min_length=3, max_length=3)]
    repeat: int = Field(default=1, ge=1, le=32)
    type: Literal["u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64", "bcd32", "ascii", "utf16"] = "u16"
    words: int | None = Field(default=None, ge=1, le=123)
    word_order: Order = "high-first"
    byte_order: Order = "high-first"
    table: Table = "holding"
    access: Literal["r", "w", "rw"] = "r"
    quantity: str | None = None
    phase: Literal[1, 2, 3] | None = None
    scale: Scale = 1
    unit: str | None = None
    value: Raw | None = None
    codes: Codes = {}
    mask: int | None = Field(default=None, ge=1)
    saturates: bool = False
    accepts: list[int | Span] = []
    needs: dict[str, int] = {}
    read_back: bool = True
    optional: bool = False

    @property
    def is_text(self) -> bool:
        """Whether it holds characters."""
        return self.type in ("ascii", "utf16")

    @property
    def size(self) -> int:
        """The words of one register."""
        return self.words or int(self.type[-2:]) // 16

    def problems(self) -> dict[str, object]:
        """Each rule between the keys, and whether it is broken. A kind of device adds its own."""
        text, quantity, is_bit = self.is_text, self.quantity, self.table in BIT_TABLES
        return {
            "'words' gives the length of ascii and utf16 registers, and of no others": text
            != bool(self.words),
            f"'{quantity}' is a number and needs a numeric type": text
            and quantity not in (None, "status", "serial"),
            "input registers and discrete inputs cannot be written": self.access != "r"
            and self.table not in WRITE_FUNCTIONS,
            "a coil or a discrete input is one bit, and has no 'type' or 'byte_order'": is_bit
            and (self.type != "u16" or self.byte_order != "high-first"),
            "'mask' needs an unsigned type": self.mask and (text or self.type[0] != "u"),
            "'accepts' needs a numeric type": text and self.accepts,
            "'repeat' is for a register with one address and no quantity": self.repeat > 1
            and (quantity or isinstance(self.address, list)),
        }

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.quantity is not None and self.quantity not in self.UNITS:
            raise ValueError(f"unknown quantity '{self.quantity}'. {suggestion(self.quantity, self.UNITS)}")
        self._check_codes(self.codes)
        if problem := next((rule for rule, is_broken in self.problems().items() if is_broken), None):
            raise ValueError(problem)
        return self

    def _check_codes(self, codes: Codes) -> None:
        named = self.NAMED_VALUES.get(self.quantity, [])
        for key in codes:
            if key not in named and (self.quantity == "status" or not (key.isascii() and key.isdigit())):
                known = ", ".join(["whole values of the quantity"] * (self.quantity != "status") + named)
                raise ValueError(f"unknown key '{key}' in 'codes'. Choose from: {known}.")


class MapSpec(Section):
    """A whole file, merged with the one that it `extends`, or one of its variants merged with that."""

    title: str = ""
    extends: str | None = None
    link: LinkSpec
    registers: Mapping[str, RegisterSpec]
    variants: Mapping[str, Any] = {}
    emulates: str | Mapping[Any, str] | None = None  # a variant's name, or one for each framing
