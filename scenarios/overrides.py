"""Changing a scenario by dotted keys, as `--set` does."""

import tomllib
from pathlib import Path
from typing import Any

from scenarios.errors import InputError

# Setting one of these replaces the others, since having two is an error.
_CARBON_SOURCES = ("g_per_kwh", "hourly", "file")
_PATH_KEYS = ("file", "profile")


def parse_value(text: str) -> object:
    """A TOML value, or else the text itself, so that `4h` and `steady` need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def parse_assignment(assignment: str) -> tuple[str, object]:
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set duration=365d.")
    return key.strip(), parse_value(text)


def apply_override(document: dict[str, Any], key: str, value: object) -> None:
    *parents, leaf = key.split(".")
    node: Any = document
    for depth, part in enumerate([*parents, leaf]):
        place = ".".join(parents[:depth])
        if isinstance(node, list) and len(node) == 1 and not part.isdecimal():
            node = node[0]
        if isinstance(node, list):
            if part == str(len(node)) and depth < len(parents):
                node.append({})
            if not part.isdecimal() or int(part) >= len(node):
                raise InputError(
                    f"--set {key}: there are {len(node)} entries in '{place}'. "
                    f"Name one by its number from 0, as in {place}.0"
                )
        elif not isinstance(node, dict):
            raise InputError(f"--set {key}: '{place}' is a value, and has no keys of its own.")
        step: Any = int(part) if isinstance(node, list) else part
        if depth < len(parents):
            is_numbered = [*parents, leaf][depth + 1].isdecimal()
            node = node[step] if isinstance(node, list) else node.setdefault(step, [] if is_numbered else {})
    if leaf in _PATH_KEYS and isinstance(value, str | Path) and Path(value).is_file():
        # Someone who types a path means it from where they stand.
        value = str(Path(value).resolve())
    if parents == ["carbon"] and leaf in _CARBON_SOURCES:
        for source in _CARBON_SOURCES:
            node.pop(source, None)
    node[step] = value
