"""Reading profile files, bundled or a user's own."""

import codecs
import os
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from charger_drivers.errors import ChargerSetupError
from charger_drivers.profiles import schema
from charger_drivers.profiles.checks import check_profile
from charger_drivers.profiles.profile import Profile

MAX_FILE_BYTES = 1_000_000
_FOLDER = Path(__file__).parent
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
}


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
    document = _read_document(path)
    try:
        profile = Profile(path.stem, schema.ProfileSpec.model_validate(document))
        check_profile(profile)
    except ValidationError as error:
        raise ChargerSetupError(f"{path}: {_explain(error, document)}") from None
    except ValueError as error:
        raise ChargerSetupError(f"{path}: {error}") from None
    return profile


_load_bundled = cache(_load)


def _read_document(path: Path, depth: int = 0) -> dict[str, Any]:
    try:
        document = tomllib.loads(read_profile_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ChargerSetupError(f"{path}: this is not valid TOML: {error}") from None
    base = document.get("extends")
    if not isinstance(base, str):
        return document
    if depth == _MAX_EXTENDS:
        raise ChargerSetupError(f"{path}: extends: the profiles extend each other in a circle.")
    try:
        base_path = profile_path(base, path.parent)
    except ChargerSetupError as error:
        raise ChargerSetupError(f"{path}: extends: {error}") from None
    return _overlay(_read_document(base_path, depth + 1), document)


def _overlay(base: dict[str, Any], changes: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """Merge down to the keys of a register. `false` in place of a register removes it."""
    merged = dict(base)
    for key, change in changes.items():
        old = base.get(key)
        if isinstance(old, dict) and change is False:
            del merged[key]
        elif isinstance(old, dict) and isinstance(change, dict) and depth < 2:
            merged[key] = _overlay(old, change, depth + 1)
        else:
            merged[key] = change
    return merged


def _explain(error: ValidationError, document: dict[str, Any]) -> str:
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
        model = _SECTIONS.get(keys[0], schema.ProfileSpec)
        known = [*(schema.OlderFirmware if keys[2:-1] == ["older"] else model).model_fields]
        return f"{place}: unknown key. {schema.closest(keys[-1], known)}"
    if problem["type"] == "value_error":
        return f"{place}: {problem['msg'].removeprefix('Value error, ')}"
    if problem["type"] in ("model_type", "dict_type"):
        return f"{place}: this must be a table, not {node!r:.60}"
    return f"{place}: {problem['msg'].replace('Input should', 'this must')}, not {node!r:.60}"
