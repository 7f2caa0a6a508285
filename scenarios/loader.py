"""Reading a scenario from a file or by name."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from scenarios.absent_parts import drop_absent_parts
from scenarios.catalogue import bundled_scenarios, every_bundled_file
from scenarios.errors import InputError, suggestion
from scenarios.overrides import apply_override, check_size
from scenarios.schema import Scenario
from scenarios.text import read_toml
from scenarios.validation_errors import explain, find_line, first_validation_error

MOST_BASES = 8


@dataclass(frozen=True)
class LoadedScenario:
    """A validated scenario, with its name and the place that it came from."""

    scenario: Scenario
    name: str
    label: str  # how messages refer to it
    folder: Path  # where its relative paths start
    changed_keys: tuple[str, ...] = ()  # by `--set`


def load_scenario(reference: str | Path, overrides: Mapping[str, object] | None = None) -> LoadedScenario:
    """Read a TOML file or a bundled scenario, and change the dotted keys in `overrides`.

    Raises `InputError` for a scenario that cannot be read or is not valid.
    """
    path = locate_scenario(reference)
    label = str(reference)
    document, text = _read(path, label)
    return build_scenario(document, overrides, name=path.stem, label=label, folder=path.parent, text=text)


def _read(path: Path, label: str, depth: int = 0) -> tuple[dict[str, Any], str]:
    """A file's keys, laid over those of its `base`, and its text."""
    document, text = read_toml(path, label)
    if (base := document.pop("base", None)) is None:
        return document, text
    if not isinstance(base, str):
        raise InputError(f"{label}: base: write the name of a bundled scenario, or a file.")
    if depth == MOST_BASES:
        raise InputError(f"{label}: base: the files are based on each other, or more than {MOST_BASES} deep.")
    beside = path.parent / base
    if beside.is_file() and beside.parent.resolve() != path.parent.resolve():
        raise InputError(f"{label}: base: the file must be in the same folder, where relative paths start.")
    try:
        base_path = locate_scenario(beside if beside.is_file() else base)
    except InputError as error:
        raise InputError(f"{label}: base: {error}") from None
    return _laid_over(_read(base_path, base, depth + 1)[0], document), text


def _laid_over(base: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key. Any other value, a list included, replaces the base's."""
    tables = [key for key in own if isinstance(own[key], dict) and isinstance(base.get(key), dict)]
    return base | own | {key: _laid_over(base[key], own[key]) for key in tables}


def build_scenario(
    document: dict[str, Any],
    overrides: Mapping[str, object] | None = None,
    *,
    name: str,
    label: str,
    folder: Path = Path(),
    text: str = "",
) -> LoadedScenario:
    """Apply `overrides` to a parsed TOML `document`, in place, and validate it.

    `name`, `label` and `folder` are those of `LoadedScenario`. `text` is the file's content, which lets an
    error name its line.
    """
    for key, value in document.items():
        check_size(value, f"{label}: {key:.60}")
    for key, value in (overrides or {}).items():
        apply_override(document, key, value)
    drop_absent_parts(document)
    try:
        scenario = Scenario.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        parts, _ = first_validation_error(error, Scenario)
        key = ".".join(parts)
        if any(
            f"{changed}.".startswith(f"{key}.") or key.startswith(f"{changed}.")
            for changed in overrides or {}
        ):
            place = f"{label}, --set {key}"
        else:
            line = find_line(text, parts)
            place = label + (f", line {line}" if line else "") + (f": {key}" if key else "")
        raise InputError(explain(error, Scenario, place)) from None
    return LoadedScenario(scenario, name, label, folder, tuple(overrides or ()))


def locate_scenario(reference: str | Path) -> Path:
    """Return the file with this path, or else that of the bundled scenario with this name."""
    bundled = every_bundled_file()
    if Path(reference).is_file():
        return Path(reference)
    if str(reference) in bundled:
        return bundled[str(reference)]
    if Path(reference).suffix or Path(reference).parent != Path():
        raise InputError(f"{reference}: there is no such file.")
    hint = suggestion(str(reference), bundled_scenarios())
    raise InputError(f"{reference}: there is no such file or bundled scenario. {hint}")
