"""JSON as it stands in a page, whole or in pieces."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

_ENCODER = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False)


@dataclass(frozen=True)
class JsonText:
    """A value that is already JSON. Rows take a tenth of the memory as text that they take as objects."""

    pieces: list[str]


def to_json(value: object) -> str:
    """JSON that cannot end the script element that it stands in."""
    return _ENCODER.encode(value).replace("<", "\\u003c")


def json_pieces(value: object) -> Iterator[str]:
    """`to_json` in pieces. The value may be `JsonText`, or dicts that hold some."""
    if isinstance(value, JsonText):
        yield from value.pieces
    elif isinstance(value, dict):
        yield "{"
        for place, (key, member) in enumerate(value.items()):
            yield f"{',' if place else ''}{to_json(key)}:"
            yield from json_pieces(member)
        yield "}"
    else:
        yield to_json(value)


def size_of(value: object) -> int:
    """The bytes that a value takes in the page."""
    return sum(len(piece.encode(errors="replace")) for piece in json_pieces(value))
