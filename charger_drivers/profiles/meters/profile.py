"""A make of meter: its register map, for the emulated meter and the driver alike."""

import math
from collections.abc import Iterator, Mapping

from charger_drivers.addresses import Framing
from charger_drivers.profiles.meters import sunspec
from charger_drivers.profiles.meters.schema import OF_A_BATTERY, MeterSpec
from charger_drivers.registers.register import Register
from charger_drivers.registers.register_map import RegisterMap, expand


class MeterProfile(RegisterMap[Register]):
    """A SunSpec profile's points are laid out as it is served, or else where a device has this `model`."""

    spec: MeterSpec

    def __init__(self, name: str, spec: MeterSpec, model: sunspec.Model | None = None) -> None:
        entries = sunspec.lay_out(spec, spec.sunspec, model) if spec.sunspec else spec.registers
        self.entries = {
            Register(name, entry, address, phase): entry
            for key, entry in entries.items()
            for name, address, phase in expand(key, entry)
        }
        super().__init__(name, spec, list(self.entries))
        self.scale_factors: dict[Register, Register] = {}
        for register, entry in self.entries.items():
            if register.quantity and (factor := self.by_name.get(entry.scale_factor or "")):
                self.scale_factors[register] = factor
                register.unit = f"{register.unit} × 10^{factor.name}".strip()

    def served_with(self, framing: Framing) -> "MeterProfile":
        """The variant that an emulated one is."""
        return self.variants.get(self.spec.emulates.get(framing, ""), self)

    @property
    def is_battery(self) -> bool:
        """Whether it shows a battery's state or takes its settings."""
        return any(each.quantity in OF_A_BATTERY for each in self.spec.registers.values())

    @property
    def further_models(self) -> set[int]:
        """The SunSpec models that it serves after its first."""
        return {each.model for each in self.spec.registers.values() if each.model}

    def has_points_of(self, model: sunspec.Model) -> bool:
        """Whether this is one of the profile's SunSpec models, in either form."""
        ids = self.spec.sunspec.models if self.spec.sunspec else []
        return model.id in ids or model.id - sunspec.FLOAT_FORM in ids

    def value(self, words: Mapping[Register, bytes], quantity: str, phase: int = 0) -> float:
        """A quantity's value among the words that were read, with its scale factor, or NaN."""
        register = next(iter(self.showing(quantity, phase)), None)
        if register is None or register not in words:
            return math.nan
        value, factor = register.number(words[register]), self.scale_factors.get(register)
        exponent = 0 if factor is None else factor.number(words[factor]) if factor in words else math.nan
        return float(f"{value * 10.0**exponent:.12g}") if abs(exponent) <= 10 and value == value else math.nan

    def problems(self) -> Iterator[str]:
        """A meter needs a power, and the scale factors that it names."""
        quantities = {key: entry.quantity for key, entry in self.spec.registers.items()}
        if "power_w" not in quantities.values():
            yield "registers: none has quantity 'power_w'"
        for key, entry in self.spec.registers.items():
            if entry.model and not self.spec.sunspec:
                yield f"registers.{key}: 'model' is for a profile with [sunspec]"
            if entry.scale_factor is not None and quantities.get(entry.scale_factor) != "scale_factor":
                yield f"registers.{key}: '{entry.scale_factor}' is no register with quantity 'scale_factor'"
        yield from super().problems()
