"""Turning a failed validation into one message that names the key and the cause."""

import re
from collections.abc import Iterator
from typing import get_args, get_origin

from pydantic import BaseModel, ValidationError

from scenarios.errors import suggestion

_PLAIN_WORDS = {
    "missing": "this key is required",
    "tuple_type": "this must be a list; for a section, write its name in double brackets",
    "model_type": "this must be a section, with its name in single brackets",
}


def first_validation_error(error: ValidationError, model: type[BaseModel]) -> tuple[list[str], str]:
    """The parts of the first invalid key, and a sentence that says what is wrong with it."""
    # A misspelt key also shows up as a missing one, and the spelling is the cause.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    parts: list[str] = []
    inner: type[BaseModel] | None = model
    known: list[str] = []
    is_users_name = False  # The part is a key of a dict, and not a field.
    for part in problem["loc"]:
        if is_users_name:
            is_users_name = False
        elif isinstance(part, str):
            if inner is None:
                break  # what follows names the members of a union
            fields = {field.alias or name: field for name, field in inner.model_fields.items()}
            known = list(fields)
            annotation = fields[part].annotation if part in fields else None
            inner, is_users_name = next(_models_in(annotation), None), get_origin(annotation) is dict
        parts.append(str(part))
    if problem["type"] == "extra_forbidden":
        return parts, f"unknown key. {suggestion(parts[-1], known)}"
    if problem["type"] == "value_error":
        return parts, problem["msg"].removeprefix("Value error, ")
    if problem["type"] in ("too_short", "too_long") and (context := problem.get("ctx")):
        least, count = context.get("min_length"), len(problem["input"])
        if least is None:
            return parts, f"this takes at most {context['max_length']:,} values, not {count:,}"
        return parts, f"this needs at least {least} value{'s' * (least > 1)}, not {count}"
    cause = _PLAIN_WORDS.get(problem["type"])
    return parts, cause or f"{problem['msg'].replace('Input should', 'must')}, not {problem['input']!r:.60}"


def explain(error: ValidationError, model: type[BaseModel], place: str | None = None) -> str:
    """The first invalid key and its cause, as a sentence. A `place` stands in for the key."""
    parts, cause = first_validation_error(error, model)
    place = ".".join(parts) if place is None else place
    return f"{place}: " * bool(place) + cause + "." * (cause[-1] not in ".?")


def find_line(text: str, parts: list[str]) -> int | None:
    """The line of a TOML file on which a key is set, or else the line of its section."""
    table: list[str] = []
    seen: dict[str, int] = {}
    best: int | None = None
    for number, line in enumerate(text.splitlines(), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]", line):
            table = header[2].split(".")
            if header[1] == "[[":
                seen[header[2]] = seen.get(header[2], -1) + 1
                table.append(str(seen[header[2]]))
            if parts[: len(table)] == table or (best is None and parts and table[: len(parts)] == parts):
                best = number
        elif key := re.match(r"\s*([\w.-]+)\s*=", line):
            path = table + key[1].split(".")
            if parts[: len(path)] == path:
                return number
    return best


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
