"""Changing a scenario by dotted keys, as `--set` does."""

import os
import tomllib
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scenarios.errors import InputError
from scenarios.inputs import INTENSITY_KEYS

_PATH_KEYS = ("file", "profile")

# These are far beyond any real scenario, and well within what Python can parse, copy and print.
MOST_DEPTH = 20
MOST_ENTRIES = 1_000_000
MOST_CHARACTERS = 100_000
MOST_KEY_CHARACTERS = 200
MOST_DIGITS = 100
_TOO_DEEP = f"the value is nested more than {MOST_DEPTH} levels deep"
_TOO_LONG = f"the value has more than {MOST_CHARACTERS:,} characters"
_TOO_LARGE = f"a number has more than {MOST_DIGITS} digits"


def parse_value(text: str, place: str) -> object:
    """A TOML value, or else the text itself, so that `4h` and `steady` need no quotes.

    `place` is the flag and key that an error names.
    """
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"{place}: {_TOO_LONG}.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()
    except RecursionError:
        raise InputError(f"{place}: {_TOO_DEEP}.") from None
    except ValueError:  # Python refuses to read an integer of thousands of digits.
        raise InputError(f"{place}: {_TOO_LARGE}.") from None
    check_size(value, place)
    return value


def check_key(key: object, flag: str) -> None:
    """Raise `InputError` for a key that is not text, or is far too long to be a scenario's."""
    if not isinstance(key, str):
        raise InputError(f"{flag}: a key must be text, as in 'control.policy', not {type(key).__name__}.")
    if len(key) > MOST_KEY_CHARACTERS:
        raise InputError(f"{flag} {key[:40]}…: the key has more than {MOST_KEY_CHARACTERS} characters.")


def check_size(value: object, place: str) -> None:
    """Raise `InputError` for a value that is absurdly deep or large, or that contains itself."""
    waiting, entries = [(value, 0)], 0
    while waiting:
        item, depth = waiting.pop()
        if isinstance(item, int) and abs(item) >= 10**MOST_DIGITS:
            raise InputError(f"{place}: {_TOO_LARGE}.")
        if isinstance(item, str | bytes) and len(item) > MOST_CHARACTERS:
            raise InputError(f"{place}: {_TOO_LONG}.")
        if isinstance(item, Mapping | list | tuple | set | frozenset | deque | range):
            entries += len(item[: MOST_ENTRIES + 1] if isinstance(item, range) else item)
            if depth == MOST_DEPTH:
                raise InputError(f"{place}: {_TOO_DEEP}.")
            if entries > MOST_ENTRIES:
                raise InputError(f"{place}: the value has more than {MOST_ENTRIES:,} entries.")
            inner = [*item, *item.values()] if isinstance(item, Mapping) else item
            waiting += [(each, depth + 1) for each in inner]


def plain(value: Any) -> Any:
    """A value of a checked size, with NumPy's and pandas's numbers and arrays as Python's own."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return [plain(each) for each in value] if isinstance(value, list | tuple) else value


def parse_assignment(assignment: str) -> tuple[str, object]:
    """Split the `KEY=VALUE` of `--set` into the dotted key and its parsed value."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {assignment:.60}: write KEY=VALUE, as in --set duration=365d.")
    key = key.strip()
    check_key(key, "--set")
    return key, parse_value(text, f"--set {key}")


def apply_override(document: dict[str, Any], key: str, value: object) -> None:
    """Set a dotted key in a parsed TOML document, in place. A number in the key is a list index from 0."""
    check_key(key, "--set")
    check_size(value, f"--set {key}")
    value = plain(value)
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
    # Unlike Path.is_file, this does not raise on a name that is too long.
    if leaf in _PATH_KEYS and isinstance(value, str | Path) and os.path.isfile(value):  # noqa: PTH113
        # A path on the command line is relative to the current folder, not to the scenario's.
        value = str(Path(value).resolve())
    if parents == ["carbon"] and leaf in INTENSITY_KEYS:
        for source in INTENSITY_KEYS:  # It replaces the others, since having two is an error.
            node.pop(source, None)
    node[step] = value
