"""The frames of OCPP-J."""

from typing import Any, NamedTuple, TypeAlias

import pydantic_core

VERSION = "1.6"
SUBPROTOCOL = f"ocpp{VERSION}"
MOST_FRAME_BYTES = 2**20
# The standard's own frames have at most 7 levels of arrays and objects.
MOST_NESTING = 32

CALL, RESULT, ERROR = 2, 3, 4
CLOSE_TIMEOUT_S = 1.0
ENERGY = "Energy.Active.Import.Register"  # the measurand of a value that names none

Payload: TypeAlias = dict[str, Any]

_LONGEST_TEXT = 200


class RpcError(Exception):
    """A call that failed, with the `code` and `text` of its error frame."""

    def __init__(self, code: str, text: str = "") -> None:
        self.code, self.text = printable(code, _LONGEST_TEXT), printable(text, _LONGEST_TEXT)
        super().__init__(f"{self.code}: {self.text}" if text else self.code)


class Frame(NamedTuple):
    """A call, a result or an error. `rest` is what follows the id, and is not checked."""

    kind: object
    id: str | int
    rest: list[Any]


def to_json(value: object) -> str:
    """JSON without spaces."""
    return pydantic_core.to_json(value).decode()


def read_frame(text: str) -> Frame:
    """Raises ValueError unless the text is a JSON array that begins with a kind and an id."""
    items = pydantic_core.from_json(text, allow_inf_nan=False)
    if text.count("[") + text.count("{") > MOST_NESTING and _is_too_deep(items):
        raise ValueError(f"it is nested more than {MOST_NESTING} levels deep")
    if not isinstance(items, list) or len(items) < 2 or type(items[1]) not in (str, int):
        raise ValueError("it is not an array with a type and an id")
    return Frame(items[0], items[1], items[2:])


def printable(value: object, longest: int) -> str:
    """Text from the other end, without the characters that a terminal would act on."""
    return "".join(each if each.isprintable() else "\ufffd" for each in str(value)[:longest].rstrip("\0"))


def _is_too_deep(value: object) -> bool:
    level = [value]
    for _ in range(MOST_NESTING):
        nested = (
            each.values() if isinstance(each, dict) else each
            for each in level
            if isinstance(each, dict | list)
        )
        level = [item for each in nested for item in each]
    return any(isinstance(each, dict | list) for each in level)
