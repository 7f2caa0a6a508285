"""Meter profiles, bundled or a user's own. One file gives both the emulated meter and its driver."""

import os
import re
from dataclasses import dataclass
from functools import cache, reduce
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from charger_drivers.addresses import Framing
from charger_drivers.errors import ChargerSetupError
from charger_drivers.meters import schema, sunspec
from charger_drivers.meters.register_maps import MeterMap
from charger_drivers.profiles import bundled_profiles
from charger_drivers.profiles.describing import register_table, text_table
from charger_drivers.profiles.loading import explain, overlay, profile_path, read_layers
from charger_drivers.profiles.schema import closest
from charger_drivers.profiles.tables import READ_FUNCTION

_FOLDER = Path(__file__).parent
_SECTIONS: dict[str, type[BaseModel]] = {
    "link": schema.MeterLinkSpec,
    "meter": schema.BehaviourSpec,
    "model_code": schema.ModelCodeSpec,
    "sunspec": schema.SunSpecSpec,
    "registers": schema.MeterRegisterSpec,
}


@dataclass(frozen=True, eq=False)
class MeterProfile:
    """A make of meter. `maps` has its registers under the key "", and those of each variant by name."""

    name: str
    spec: schema.MeterSpec
    maps: dict[str, MeterMap]

    def served_with(self, framing: Framing) -> MeterMap:
        """The registers that an emulated one has."""
        return self.maps[self.spec.emulates.get(framing, "")]


def bundled_meters() -> list[str]:
    """The names of the bundled profiles."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def meter_path(name_or_path: str, folder: Path = Path()) -> Path:
    """The file of a bundled profile, or else this path from `folder`."""
    if name_or_path in bundled_meters():
        return _FOLDER / f"{name_or_path}.toml"
    path = folder / name_or_path
    if re.fullmatch(r"[\w-]*", name_or_path) and not os.path.isfile(path):  # noqa: PTH113
        raise ChargerSetupError(
            f"There is no meter profile {name_or_path!r}. {closest(name_or_path, bundled_meters())}"
        )
    return path


def is_meter_profile(name_or_path: str) -> bool:
    """Whether this names a meter's profile and not a charger's. Raises ChargerSetupError if it is neither."""

    def find(name: str, folder: Path) -> Path:
        is_file = os.path.isfile(folder / name)  # noqa: PTH113
        if re.fullmatch(r"[\w-]*", name) and not is_file and name not in known:
            raise ChargerSetupError(f"There is no profile {name!r}. {closest(name, known)}")
        return meter_path(name) if name in bundled_meters() else profile_path(name, folder)

    known = [*bundled_profiles(), *bundled_meters()]
    return any("meter" in layer for _, layer in read_layers(find(name_or_path, Path()), find))


def load_meter(name_or_path: str, folder: Path = Path()) -> MeterProfile:
    """A bundled profile by name, or a TOML file by its path from `folder`."""
    path = meter_path(name_or_path, folder)
    return _load_bundled(path) if path.parent == _FOLDER else _load(path)


def list_meters() -> str:
    """A table with a row for each bundled profile."""
    profiles = map(load_meter, bundled_meters())
    return text_table(
        [("Profile", "Unit", "Meter"), *((p.name, str(p.spec.link.unit), p.spec.title) for p in profiles)]
    )


def describe_meter(profile: MeterProfile) -> str:
    """One make's settings, and the register map that is served with each framing."""
    spec, link = profile.spec, profile.spec.link
    direction = "generation" if spec.meter.kind == "inverter" else spec.meter.positive
    facts = [
        ("Profile", f"{profile.name}: {spec.title}"),
        ("Unit id", str(link.unit)),
        ("Serial line", f"{link.baud} baud, parity {link.parity}, stop bits {link.stop_bits}"),
        ("Functions", ", ".join(map(str, link.functions))),
        ("Power", f"positive for {direction}"),
    ]
    tcp, rtu = profile.served_with("tcp"), profile.served_with("rtu")
    parts = [text_table(facts), register_table(tcp, tcp.registers)]
    if rtu is not tcp:
        parts += ["With RTU framing, as on a serial line:", register_table(rtu, rtu.registers)]
    return "\n\n".join(parts)


def _load(path: Path) -> MeterProfile:
    document = reduce(overlay, [layer for _, layer in reversed(read_layers(path, meter_path))])
    try:
        maps = {"": _build(path.stem, document)}
        spec = maps[""].meter_spec
        for name, changes in spec.variants.items():
            try:
                maps[name] = _build(path.stem, overlay(document, changes))
            except ValueError as error:
                raise ValueError(f"variants.{name}.{error}") from None
        for framing, name in spec.emulates.items():
            if name not in maps:
                raise ValueError(f"emulates.{framing}: the profile has no variant '{name}'")
    except ValueError as error:
        raise ChargerSetupError(f"{path}: {error}") from None
    return MeterProfile(path.stem, spec, maps)


_load_bundled = cache(_load)


def _build(name: str, document: dict[str, Any]) -> MeterMap:
    try:
        spec = schema.MeterSpec.model_validate(document)
    except ValidationError as error:
        raise ValueError(explain(error, document, _SECTIONS, schema.MeterSpec)) from None
    quantities = {key: entry.quantity for key, entry in spec.registers.items()}
    if "power_w" not in quantities.values():
        raise ValueError("registers: none has quantity 'power_w'")
    for key, entry in spec.registers.items():
        if entry.scale_factor is not None and quantities.get(entry.scale_factor) != "scale_factor":
            raise ValueError(
                f"registers.{key}: '{entry.scale_factor}' is no register with quantity 'scale_factor'"
            )
    registers = sunspec.served_map(name, spec) if spec.sunspec else MeterMap(name, spec, spec.registers)
    for register in registers.registers:
        place, function = f"registers.{register.name}", READ_FUNCTION[register.spec.table]
        if register.end > 0x10000:
            raise ValueError(f"{place}: it runs past address 65535")
        if not register.fits(register.initial):
            raise ValueError(f"{place}: {register.initial!r} does not fit type {register.spec.type}")
        if function not in spec.link.functions:
            raise ValueError(f"{place}: it is read with function {function}, which link.functions lacks")
    return registers
