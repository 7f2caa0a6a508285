"""The keys that a meter's profile adds to those of any device. docs/profile-format.md explains each."""
# ruff: noqa: RUF012

from typing import Annotated, Any, Literal

from pydantic import Field

from charger_drivers.addresses import Framing, Parity
from charger_drivers.registers.schema import Baud, LinkSpec, MapSpec, RegisterSpec, Section, Span, Word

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
# What a controller may write to a battery.
STORAGE_SETTINGS = {
    "rates_in_force": "",
    "charge_percent": "%",
    "discharge_percent": "%",
    "rates_last_s": "s",
}
OF_A_BATTERY = {"soc_percent": "%", "storage_state": "", "storage_max_w": "W", **STORAGE_SETTINGS}
OF_THE_WHOLE = {
    **OF_A_BATTERY,
    "mean_current_a": "A",
    "neutral_current_a": "A",
    "frequency_hz": "Hz",
    "limit_w": "W",
    "inverter_state": "",
    "unit_id": "",
    "serial": "",
    "scale_factor": "",
}

Text = Annotated[str, Field(pattern=r"^[ -~]*$")]


class MeterLinkSpec(LinkSpec):
    """`[link]`, with the serial settings that most meters are shipped with."""

    baud: Baud = 9600
    parity: Parity = "none"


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
    known: list[int | Span] = []

    def is_known(self, code: int) -> bool:
        """Whether a meter that gives this code has the profile's map."""
        return any(at[0] <= code <= at[1] if isinstance(at, list) else at == code for at in self.known)


class SunSpecSpec(Section):
    """`[sunspec]`: the model whose points are the registers, at offsets from its id."""

    models: Annotated[list[Annotated[int, Field(ge=2, le=65_000)]], Field(min_length=1)]
    floats: bool = False
    maker: Annotated[Text, Field(max_length=32)] = "chargeloop"
    product: Annotated[Text, Field(max_length=32)] = "emulated"
    options: Annotated[Text, Field(max_length=16)] = ""
    recognised_by: list[Annotated[str, Field(min_length=1)]] = []


class MeterRegisterSpec(RegisterSpec):
    """One entry of a meter's `[registers]`."""

    UNITS = MEASUREMENTS | OF_THE_WHOLE
    COUNTERS = ("import_kwh", "export_kwh", "total_kwh")

    scale_factor: str | None = None
    two_way_if: int | None = None
    model: Annotated[int, Field(ge=2, le=65_000)] | None = (
        None  # a further SunSpec model that it is a point of
    )

    def problems(self) -> dict[str, object]:
        """With the rules for a meter's quantities."""
        quantity, has_phases = self.quantity, isinstance(self.address, list) or self.phase
        is_measured = quantity not in (None, "serial", "scale_factor")
        is_factor = self.type == "i16" and self.value in range(-10, 11)
        return super().problems() | {
            "text has no 'scale_factor'": self.is_text and self.scale_factor,
            f"'{quantity}' has no phases, so it takes one address": has_phases and quantity in OF_THE_WHOLE,
            "give either a fixed 'value' or a 'quantity'": self.value is not None and is_measured,
            "a scale factor is an i16 with a 'value' of -10 to 10": quantity == "scale_factor"
            and not is_factor,
            "only a register with no quantity can be written": quantity not in (None, *STORAGE_SETTINGS)
            and self.access != "r",
            "'two_way_if' is for a register with no quantity": quantity and self.two_way_if is not None,
        }


class MeterSpec(MapSpec):
    """A meter's whole profile."""

    link: MeterLinkSpec = Field(default_factory=MeterLinkSpec)
    meter: BehaviourSpec
    model_code: ModelCodeSpec | None = None
    sunspec: SunSpecSpec | None = None
    registers: dict[str, MeterRegisterSpec] = Field(max_length=1000)
    variants: dict[str, dict[str, Any]] = Field(default={}, max_length=16)
    emulates: dict[Framing, str] = {}
