"""Reading a register map from a TOML file, with the files that it extends and with its variants."""

import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from charger_drivers.errors import ChargerSetupError
from charger_drivers.registers.register_map import AnyMap
from charger_drivers.registers.schema import MapSpec, closest

Document: TypeAlias = dict[str, Any]
_Spec = TypeVar("_Spec", bound=MapSpec)
_Map = TypeVar("_Map", bound=AnyMap)

MAX_FILE_BYTES = 1_000_000
_MAX_EXTENDS = 8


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
    try:
        # TOML starts with ASCII as JSON does, so JSON's rule tells the three encodings apart.
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ChargerSetupError(f"{path}, line {line}: this is not UTF-8. Save the file as UTF-8.") from None
    return re.sub(r"\r+\n?", "\n", text)


def read_layers(path: Path, find: Callable[[str, Path], Path], depth: int = 0) -> list[tuple[Path, Document]]:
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
            cause = _explain(error, document, model) if isinstance(error, ValidationError) else error
            raise ChargerSetupError(f"{path}: {place}{cause}") from None

    base = build(document)
    for name, changes in document.get("variants", {}).items():
        changes = {key: change for key, change in changes.items() if key != "when"}
        base.variants[name] = build(overlay(document, changes), f"variants.{name}.")
        base.variants[name].base = base
    emulates = base.spec.emulates or {}
    for key, name in [("", emulates)] if isinstance(emulates, str) else emulates.items():
        if name not in base.variants:
            place, known = f"{path}: emulates.{key}".rstrip("."), closest(name, [*base.variants])
            raise ChargerSetupError(f"{place}: the profile has no variant '{name}'. {known}")
    return base


def _explain(error: ValidationError, document: Document, model: type[BaseModel]) -> str:
    """The place and cause of a file's first mistake."""
    # A misspelt key also shows as a missing one, and the misspelling is the cause.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    keys: list[str] = []
    node: Any = document
    for key in problem["loc"]:
        if isinstance(node, dict) and key in node:
            keys.append(str(key))
            node = node[key]
            if field := model.model_fields.get(str(key)):
                inner: list[Any] = [field.annotation, *get_args(field.annotation)]
                model = next((each for each in inner if hasattr(each, "model_fields")), model)
    place = ".".join(keys) or "top level"
    if problem["type"] == "missing":
        return f"{place}: the key '{problem['loc'][-1]}' is missing"
    if problem["type"] == "extra_forbidden":
        known = [field.alias or name for name, field in model.model_fields.items()]
        return f"{place}: unknown key. {closest(keys[-1], known)}"
    if problem["type"] == "value_error":
        return f"{place}: {problem['msg'].removeprefix('Value error, ')}"
    if problem["type"] in ("model_type", "dict_type"):
        return f"{place}: this must be a table, not {node!r:.60}"
    return f"{place}: {problem['msg'].replace('Input should', 'this must')}, not {node!r:.60}"
