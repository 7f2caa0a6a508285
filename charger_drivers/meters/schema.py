"""The keys of a meter's profile file. docs/meters.md explains each."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from charger_drivers.profiles.schema import (
    MAX_READ_WORDS,
    Order,
    Raw,
    Scale,
    Section,
    Span,
    Unit,
    Word,
    closest,
)

# Each quantity with its unit. Three addresses give one register for each phase.
MEASUREMENTS = {
    "voltage_v": "V",
    "line_voltage_v": "V",
    "current_a": "A",
    "power_w": "W",
    "apparent_power_va": "VA",
    "reactive_power_var": "var",
    "power_factor": "",
    "import_kwh": "kWh",
    "export_kwh": "kWh",
    "total_kwh": "kWh",
}
OF_THE_WHOLE = {
    "mean_current_a": "A",
    "neutral_current_a": "A",
    "frequency_hz": "Hz",
    "inverter_state": "",
    "unit_id": "",
    "serial": "",
    "scale_factor": "",
}
QUANTITIES = MEASUREMENTS | OF_THE_WHOLE
COUNTERS = frozenset({"import_kwh", "export_kwh", "total_kwh"})

Text = Annotated[str, Field(pattern=r"^[ -~]*$")]


class MeterLinkSpec(Section):
    """`[link]`: the keys of a charger's `[link]` that apply to a meter."""

    unit: Unit = 1
    baud: int = Field(default=9600, ge=300, le=4_000_000)
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    functions: list[Literal[3, 4, 6, 8, 16]] = Field(default=[3, 6, 16])
    one_table: bool = False
    max_read_words: int = Field(default=MAX_READ_WORDS, ge=2, le=MAX_READ_WORDS)
    readable: dict[
        Literal["holding", "input"], list[Annotated[list[Word], Field(min_length=2, max_length=2)]]
    ] = Field(default_factory=dict)
    max_connections: int | None = Field(default=None, ge=1)
    request_gap_s: float = Field(default=0, ge=0, le=10)


class BehaviourSpec(Section):
    """`[meter]`: its signs, and the reads that it refuses."""

    kind: Literal["meter", "inverter"] = "meter"
    positive: Literal["import", "export"] = "import"
    signed_current: bool = False
    even_reads: bool = False


class ModelCodeSpec(Section):
    """`[model_code]`: what a read of exactly one word gives, at `address` or else anywhere."""

    address: Word | None = None
    value: Word
    known: list[int | Span] = Field(default_factory=list)

    def is_known(self, code: int) -> bool:
        """Whether a meter that gives this code has the profile's map."""
        return any(
            each[0] <= code <= each[1] if isinstance(each, list) else each == code for each in self.known
        )


class SunSpecSpec(Section):
    """`[sunspec]`: the model whose points are the registers, at offsets from its id."""

    models: Annotated[list[Annotated[int, Field(ge=2, le=65_000)]], Field(min_length=1)]
    floats: bool = False
    maker: Annotated[Text, Field(max_length=32)] = "chargeloop"
    product: Annotated[Text, Field(max_length=32)] = "emulated"
    options: Annotated[Text, Field(max_length=16)] = ""
    recognised_by: list[Annotated[str, Field(min_length=1)]] = Field(default_factory=list)


class MeterRegisterSpec(Section):
    """One entry of `[registers]`."""

    address: Word | Annotated[list[Word], Field(min_length=3, max_length=3)]
    type: Literal["u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64", "ascii"] = "u16"
    words: int | None = Field(default=None, ge=1, le=123)
    word_order: Order = "high-first"
    table: Literal["holding", "input"] = "holding"
    access: Literal["r", "rw"] = "r"
    quantity: str | None = None
    scale: Scale = 1
    scale_factor: str | None = None
    value: Raw | None = None
    repeat: int = Field(default=1, ge=1, le=32)
    accepts: list[int | Span] = Field(default_factory=list)
    two_way_if: int | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        quantity, is_text, phases = self.quantity, self.type == "ascii", isinstance(self.address, list)
        if quantity is not None and quantity not in QUANTITIES:
            raise ValueError(f"unknown quantity '{quantity}'. {closest(quantity, [*QUANTITIES])}")
        problems = {
            "'words' gives the length of ascii registers, and of no others": is_text != bool(self.words),
            "only 'serial' is text, and it needs type ascii": quantity and is_text != (quantity == "serial"),
            "text has no 'word_order', 'scale', 'scale_factor', 'accepts' or 'two_way_if'": is_text
            and {"word_order", "scale", "scale_factor", "accepts", "two_way_if"} & self.model_fields_set,
            f"'{quantity}' has no phases, so it takes one address": phases and quantity in OF_THE_WHOLE,
            "give either a fixed 'value' or a 'quantity'": self.value is not None
            and quantity not in (None, "serial", "scale_factor"),
            "a scale factor is an i16 whose 'value' is from -10 to 10": quantity == "scale_factor"
            and (self.type != "i16" or self.value not in range(-10, 11)),
            "only a holding register with no quantity can be written": self.access == "rw"
            and (quantity or self.table == "input"),
            "'accepts' needs a register that can be written": self.accepts and self.access == "r",
            "'repeat' is for a register with one address and no quantity": self.repeat > 1
            and (quantity or phases),
            "'two_way_if' is for a register with no quantity": quantity and self.two_way_if is not None,
        }
        for problem, is_so in problems.items():
            if is_so:
                raise ValueError(problem)
        return self


class MeterSpec(Section):
    """A whole file, merged with the one that it `extends`, or one of its `variants` merged with that."""

    title: str = ""
    extends: str | None = None
    emulates: dict[Literal["tcp", "rtu"], str] = Field(
        default_factory=dict
    )  # the variant that is served with each framing
    link: MeterLinkSpec = MeterLinkSpec()
    meter: BehaviourSpec
    model_code: ModelCodeSpec | None = None
    sunspec: SunSpecSpec | None = None
    registers: dict[str, MeterRegisterSpec] = Field(max_length=1000)
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict, max_length=16)
