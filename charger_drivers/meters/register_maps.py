"""A meter's registers at their addresses, and how its values become words and back."""

import math
from collections.abc import Iterator, Mapping

from charger_drivers.meters.schema import COUNTERS, QUANTITIES, MeterRegisterSpec, MeterSpec
from charger_drivers.profiles import Profile
from charger_drivers.profiles.register import Register
from charger_drivers.profiles.schema import LinkSpec, ProfileSpec, RegisterSpec

_SHARED_KEYS = {"address", "type", "words", "word_order", "table", "access", "scale", "value", "accepts"}


class MeterMap(Profile):
    """The registers of one meter, in the form that register banks and clients take for any device."""

    def __init__(self, name: str, spec: MeterSpec, entries: Mapping[str, MeterRegisterSpec]) -> None:
        self.meter_spec = spec
        entries = dict(_without_repeats(entries))
        # The charger's schema knows neither a meter's quantities nor its echo, so it is not asked to check.
        link = LinkSpec().model_copy(update=dict(spec.link))
        registers = {name: _register_spec(entry) for name, entry in entries.items()}
        super().__init__(
            name,
            ProfileSpec(title=spec.title, registers={}).model_copy(
                update={"link": link, "registers": registers}
            ),
        )
        by_spec = {id(registers[name]): entry for name, entry in entries.items()}
        self.entries = {register: by_spec[id(register.spec)] for register in self.registers}
        self.scale_factors = {
            register: self.by_name[entry.scale_factor]
            for register, entry in self.entries.items()
            if entry.scale_factor
        }


def size_of(entry: MeterRegisterSpec) -> int:
    """The words of one register of this entry."""
    return entry.words or int(entry.type[1:]) // 16


def _without_repeats(entries: Mapping[str, MeterRegisterSpec]) -> Iterator[tuple[str, MeterRegisterSpec]]:
    for name, entry in entries.items():
        if entry.repeat == 1 or not isinstance(entry.address, int):
            yield name, entry
            continue
        for n in range(entry.repeat):
            yield f"{name}_{n + 1}", entry.model_copy(update={"address": entry.address + n * size_of(entry)})


def _register_spec(entry: MeterRegisterSpec) -> RegisterSpec:
    unit = QUANTITIES.get(entry.quantity or "", "")
    if entry.scale_factor and entry.quantity:
        unit = f"{unit} × 10^{entry.scale_factor}".strip()
    keys = entry.model_dump(include=_SHARED_KEYS) | {"quantity": entry.quantity, "unit": unit}
    return RegisterSpec(address=0).model_copy(update=keys)


def counts_of(register: Register, value: float, exponent: int = 0) -> float:
    """A value in the register's own steps, where its scale factor is `exponent`."""
    return value / register.spec.scale / 10.0**exponent


def most_counts(register: Register) -> int:
    """The largest integer that a register holds. With its negative, it stands for "not available"."""
    return (1 << 16 * register.words - (register.spec.type[0] == "i")) - 1


def encode(register: Register, value: float, exponent: int = 0) -> bytes:
    """The words for a value. A counter is rounded down and wraps; anything else saturates."""
    counts = counts_of(register, value, exponent)
    if register.spec.type[0] == "f":
        return register.pack(counts + 0.0)
    most = most_counts(register)
    if register.quantity in COUNTERS:
        return register.pack(math.floor(counts + 1e-6) % (most + 1))
    return register.pack(min(max(round(counts), -most if register.spec.type[0] == "i" else 0), most))


def decode(register: Register, data: bytes, exponent: float = 0) -> float:
    """The value in these words. NaN where the meter marks it as not available or out of range."""
    counts = float(register.unpack(data))
    is_marker = register.spec.type[0] != "f" and abs(counts) >= most_counts(register)
    if is_marker or not math.isfinite(counts) or not -10 <= exponent <= 10:
        return math.nan
    return float(f"{counts * register.spec.scale * 10.0**exponent:.12g}")
