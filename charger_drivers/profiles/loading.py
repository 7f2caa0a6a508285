"""Reading profile files, bundled or a user's own."""

import codecs
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from functools import cache, reduce
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import BaseModel, ValidationError

from charger_drivers.errors import ChargerSetupError
from charger_drivers.profiles import schema
from charger_drivers.profiles.checks import check_profile
from charger_drivers.profiles.idle_keys import idle_keys
from charger_drivers.profiles.profile import Profile

_Layer: TypeAlias = tuple[Path, dict[str, Any]]

MAX_FILE_BYTES = 1_000_000
_FOLDER = Path(__file__).parent
_METERS_FOLDER = _FOLDER.parent / "meters"
_MAX_EXTENDS = 8
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SECTIONS: dict[str, type[BaseModel]] = {
    "link": schema.LinkSpec,
    "control": schema.ControlSpec,
    "watchdog": schema.WatchdogSpec,
    "registers": schema.RegisterSpec,
    "variants": schema.VariantSpec,
}
_INNER_SECTIONS: dict[str, type[BaseModel]] = {"older": schema.OlderFirmware, "when": schema.VariantSign}


def bundled_profiles() -> list[str]:
    """Their names, with `generic` first."""
    return sorted((path.stem for path in _FOLDER.glob("*.toml")), key=lambda name: (name != "generic", name))


def profile_path(name_or_path: str, folder: Path = Path()) -> Path:
    """The file of a bundled profile, or else this path from `folder`."""
    if name_or_path in bundled_profiles():
        return _FOLDER / f"{name_or_path}.toml"
    path = folder / name_or_path
    # `Path.is_file` raises for a name that is too long.
    if re.fullmatch(r"[\w-]*", name_or_path) and not os.path.isfile(path):  # noqa: PTH113
        if name_or_path in (each.stem for each in _METERS_FOLDER.glob("*.toml")):
            raise ChargerSetupError(
                f"{name_or_path} is a meter, not a charger. Name it in a scenario's [[meters]]."
            )
        raise ChargerSetupError(
            f"There is no profile {name_or_path!r}. {schema.closest(name_or_path, bundled_profiles())}"
        )
    return path


def load_profile(name_or_path: str) -> Profile:
    """A bundled profile by name, or a TOML file by its path."""
    path = profile_path(name_or_path)
    return _load_bundled(path) if path.parent == _FOLDER else _load(path)


def read_profile_text(path: Path) -> str:
    """A profile's text from UTF-8, UTF-16 or UTF-32, with Unix line endings."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ChargerSetupError(
            f"{path}: cannot read the profile: {getattr(error, 'strerror', error)}."
        ) from None
    if len(data) > MAX_FILE_BYTES:
        raise ChargerSetupError(f"{path}: a profile may have at most {MAX_FILE_BYTES:,} bytes.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ChargerSetupError(f"{path}, line {line}: this is not UTF-8. Save the file as UTF-8.") from None
    return re.sub(r"\r+\n?", "\n", text)


def _load(path: Path) -> Profile:
    layers = read_layers(path)
    document = reduce(overlay, [layer for _, layer in reversed(layers)])
    try:
        base = _build(path.stem, document)
        by_name = {name: _build_variant(base, document, name) for name in base.spec.variants}
        if (emulated := base.spec.emulates) and emulated not in by_name:
            known = schema.closest(emulated, [*by_name]) if by_name else "It has none."
            raise ValueError(f"emulates: the profile has no variant '{emulated}'. {known}")
    except ValueError as error:
        raise ChargerSetupError(f"{path}: {error}") from None
    base.variants = [(base.spec.variants[name].when, variant) for name, variant in by_name.items()]
    profile = by_name[emulated] if emulated else base
    profile.warnings += _warnings(base, by_name, layers)
    return profile


_load_bundled = cache(_load)


def _build(name: str, document: dict[str, Any]) -> Profile:
    try:
        profile = Profile(name, schema.ProfileSpec.model_validate(document))
    except ValidationError as error:
        raise ValueError(explain(error, document)) from None
    check_profile(profile)
    return profile


def _build_variant(base: Profile, document: dict[str, Any], name: str) -> Profile:
    sign = base.by_name.get(base.spec.variants[name].when.name)
    if sign is None or sign.is_text or sign.spec.station or not sign.readable:
        raise ValueError(
            f"variants.{name}.when.register: this must be a readable, numeric register of the socket"
        )
    changes = {key: change for key, change in document["variants"][name].items() if key != "when"}
    try:
        variant = _build(base.name, overlay(document, changes))
    except ValueError as error:
        raise ValueError(f"variants.{name}.{error}") from None
    if sign.name not in variant.by_name:
        raise ValueError(f"variants.{name}: it must keep the register '{sign.name}' that tells it apart")
    variant.base = base
    return variant


def _warnings(base: Profile, variants: dict[str, Profile], layers: list[_Layer]) -> list[str]:
    """A sentence for each key with no effect that a user's file has. Keys of bundled files are not theirs."""
    idle = idle_keys(base)
    for name, variant in variants.items():
        idle |= {("variants", name, *place): why for place, why in idle_keys(variant).items()}
    warnings = []
    for place, why in idle.items():
        path = next((path for path, layer in layers if _has_key(layer, place)), None)
        if path and path.parent != _FOLDER:
            warnings.append(f"{path}: {'.'.join(place)} {why}.")
    return warnings


def _has_key(node: object, place: tuple[str, ...]) -> bool:
    return not place or (isinstance(node, dict) and place[0] in node and _has_key(node[place[0]], place[1:]))


def read_layers(path: Path, find: Callable[[str, Path], Path] = profile_path, depth: int = 0) -> list[_Layer]:
    """The file, then the one that it extends, and so on. `find` gives the path of a name from a folder."""
    try:
        document = tomllib.loads(read_profile_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ChargerSetupError(f"{path}: this is not valid TOML: {error}") from None
    base = document.get("extends")
    if not isinstance(base, str):
        return [(path, document)]
    if depth == _MAX_EXTENDS:
        raise ChargerSetupError(f"{path}: extends: the profiles extend each other in a circle.")
    try:
        base_path = find(base, path.parent)
    except ChargerSetupError as error:
        raise ChargerSetupError(f"{path}: extends: {error}") from None
    return [(path, document), *read_layers(base_path, find, depth + 1)]


def overlay(base: dict[str, Any], changes: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """Merge down to the keys of a register. `false` removes a register, or a key that is not a switch."""
    merged = dict(base)
    for key, change in changes.items():
        old = base.get(key, False)
        if change is False and not isinstance(old, bool) and key != "keeps_settings":
            del merged[key]
        elif isinstance(old, dict) and isinstance(change, dict) and depth < 2:
            merged[key] = overlay(old, change, depth + 1)
        else:
            merged[key] = change
    return merged


def explain(
    error: ValidationError,
    document: dict[str, Any],
    sections: Mapping[str, type[BaseModel]] = _SECTIONS,
    top: type[BaseModel] = schema.ProfileSpec,
) -> str:
    """The place and cause of a file's first mistake. `sections` and `top` are the models of its tables."""
    # A misspelt key also shows as a missing one, and the misspelling is the cause.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    keys: list[str] = []
    node: Any = document
    for key in problem["loc"]:
        if isinstance(node, dict) and key in node:
            keys.append(str(key))
            node = node[key]
    place = ".".join(keys) or "top level"
    if problem["type"] == "missing":
        return f"{place}: the key '{problem['loc'][-1]}' is missing"
    if problem["type"] == "extra_forbidden":
        model = sections.get(keys[0], top)
        model = _INNER_SECTIONS.get(keys[2], model) if len(keys) > 3 else model
        known = [field.alias or name for name, field in model.model_fields.items()]
        return f"{place}: unknown key. {schema.closest(keys[-1], known)}"
    if problem["type"] == "value_error":
        return f"{place}: {problem['msg'].removeprefix('Value error, ')}"
    if problem["type"] in ("model_type", "dict_type"):
        return f"{place}: this must be a table, not {node!r:.60}"
    return f"{place}: {problem['msg'].replace('Input should', 'this must')}, not {node!r:.60}"
