"""The frames of OCPP-J, and checking their payloads against the standard's schemas."""

import json
import math
from decimal import Decimal, DecimalException
from typing import Any, NamedTuple, TypeAlias

from ocpp.messages import MessageType, get_validator
from ocpp.v16.enums import Action

VERSION = "1.6"
SUBPROTOCOL = f"ocpp{VERSION}"
MOST_FRAME_BYTES = 2**20
ACTIONS = frozenset(action.value for action in Action)
CALL, RESULT, ERROR = MessageType.Call, MessageType.CallResult, MessageType.CallError

Payload: TypeAlias = dict[str, Any]

# Limits must be multiples of 0.1, which only decimal arithmetic can tell.
_HOLD_LIMITS = {
    (CALL, "SetChargingProfile"),
    (CALL, "RemoteStartTransaction"),
    (RESULT, "GetCompositeSchedule"),
}
_CODE_OF_KEYWORD = {
    "type": "TypeConstraintViolation",
    "required": "ProtocolError",
    "additionalProperties": "FormationViolation",
    "minItems": "OccurenceConstraintViolation",
}
_LONGEST_TEXT = 200


class RpcError(Exception):
    """A call that failed, with the `code` and `text` of its error frame."""

    def __init__(self, code: str, text: str = "") -> None:
        self.code, self.text = code[:_LONGEST_TEXT], text[:_LONGEST_TEXT]
        super().__init__(f"{self.code}: {self.text}" if text else self.code)


class Frame(NamedTuple):
    """A call, a result or an error. `rest` is what follows the id, and is not checked."""

    kind: object
    id: str | int
    rest: list[Any]


def to_json(value: object) -> str:
    """JSON without spaces, in ASCII."""
    return json.dumps(value, separators=(",", ":"))


def read_frame(text: str | bytes) -> Frame:
    """Raises ValueError unless the text is a JSON array that begins with a kind and an id."""
    try:
        items = json.loads(text, parse_float=_finite, parse_constant=_finite)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(items, list) or len(items) < 2 or type(items[1]) not in (str, int):
        raise ValueError("it is not an array with a type and an id")
    return Frame(items[0], items[1], items[2:])


def check_call(action: str, payload: Payload) -> None:
    """Raise `RpcError` unless the action is one of OCPP 1.6 and the payload fits its schema."""
    _check(CALL, action, payload)


def check_result(action: str, payload: Payload) -> None:
    """Raise `RpcError` unless the payload fits the schema of the action's answer."""
    _check(RESULT, action, payload)


def _check(kind: int, action: str, payload: Payload) -> None:
    if action not in ACTIONS:
        raise RpcError("NotImplemented", f"OCPP {VERSION} has no action {action!r}.")
    exact = (kind, action) in _HOLD_LIMITS
    validator = get_validator(kind, action, VERSION, Decimal if exact else float)
    try:
        instance = json.loads(to_json(payload), parse_float=Decimal) if exact else payload
        error = next(validator.iter_errors(instance), None)
    except (DecimalException, RecursionError):
        raise RpcError("PropertyConstraintViolation", "A value is too large.") from None
    if error:
        code = _CODE_OF_KEYWORD.get(str(error.validator), "PropertyConstraintViolation")
        raise RpcError(code, f"{'.'.join(map(str, error.absolute_path)) or action}: {error.message}")


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text[:20]} is not a finite number")
    return number
