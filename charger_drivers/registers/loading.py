"""Reading a register map from a TOML file, with the files that it extends and with its variants."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError

from charger_drivers.registers.register_map import AnyMap
from charger_drivers.registers.schema import MapSpec
from scenarios.errors import InputError, suggestion
from scenarios.text import read_toml
from scenarios.validation_errors import explain

Document: TypeAlias = dict[str, Any]
_Spec = TypeVar("_Spec", bound=MapSpec)
_Map = TypeVar("_Map", bound=AnyMap)

_MAX_EXTENDS = 8


def read_layers(path: Path, find: Callable[[str, Path], Path], depth: int = 0) -> list[tuple[Path, Document]]:
    """The file, then the one that it extends, and so on. `find` gives the path of a name from a folder."""
    document, _ = read_toml(path)
    base = document.get("extends")
    if not isinstance(base, str):
        return [(path, document)]
    if depth == _MAX_EXTENDS:
        raise InputError(f"{path}: extends: the profiles extend each other in a circle.")
    try:
        base_path = find(base, path.parent)
    except InputError as error:
        raise InputError(f"{path}: extends: {error}") from None
    return [(path, document), *read_layers(base_path, find, depth + 1)]


def overlay(base: Document, changes: Document, depth: int = 0) -> Document:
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


def build_map(path: Path, document: Document, model: type[_Spec], make: Callable[[str, _Spec], _Map]) -> _Map:
    """The map of a merged file, with its variants. `make` raises ValueError with a place and a cause."""

    def build(document: Document, place: str = "") -> _Map:
        try:
            return make(path.stem, model.model_validate(document))
        except ValueError as error:
            cause = explain(error, model) if isinstance(error, ValidationError) else error
            raise InputError(f"{path}: {place}{cause}") from None

    base = build(document)
    for name, changes in document.get("variants", {}).items():
        changes = {key: change for key, change in changes.items() if key != "when"}
        base.variants[name] = build(overlay(document, changes), f"variants.{name}.")
        base.variants[name].base = base
    emulates = base.spec.emulates or {}
    for key, name in [("", emulates)] if isinstance(emulates, str) else emulates.items():
        if name not in base.variants:
            place, known = f"{path}: emulates.{key}".rstrip("."), suggestion(name, base.variants)
            raise InputError(f"{place}: the profile has no variant '{name}'. {known}")
    return base
