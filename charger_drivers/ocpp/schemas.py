"""Checking payloads against the standard's schemas. Importing this takes a while, so it is done on demand."""

import json
from decimal import Decimal, DecimalException

from ocpp.messages import get_validator
from ocpp.v16.enums import Action

from charger_drivers.ocpp.frames import CALL, RESULT, VERSION, Payload, RpcError, to_json

ACTIONS = frozenset(action.value for action in Action)
LARGEST_NUMBER = 10**15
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


def check_call(action: str, payload: Payload, *, supported: bool = True) -> None:
    """Raise `RpcError` unless the action is a supported one of OCPP 1.6 and the payload fits its schema."""
    if action not in ACTIONS:
        raise RpcError("NotImplemented", f"OCPP {VERSION} has no action {action!r}.")
    if not supported:
        raise RpcError("NotSupported", f"This end of the connection does not take {action}.")
    _check(CALL, action, payload)


def check_result(action: str, payload: Payload) -> None:
    """Raise `RpcError` unless the payload fits the schema of the action's answer."""
    _check(RESULT, action, payload)


def _check(kind: int, action: str, payload: Payload) -> None:
    exact = (kind, action) in _HOLD_LIMITS
    validator = get_validator(kind, action, VERSION, Decimal if exact else float)
    try:
        instance = json.loads(
            to_json(payload),
            parse_int=lambda text: int(_bounded(text)),
            parse_float=lambda text: _bounded(text) if exact else float(_bounded(text)),
            parse_constant=_bounded,
        )
        error = next(validator.iter_errors(instance), None)
    except (DecimalException, OverflowError):
        raise RpcError("PropertyConstraintViolation", f"A number is beyond {LARGEST_NUMBER:.0e}.") from None
    if error:
        code = _CODE_OF_KEYWORD.get(str(error.validator), "PropertyConstraintViolation")
        raise RpcError(code, f"{'.'.join(map(str, error.absolute_path)) or action}: {error.message}")


def _bounded(text: str) -> Decimal:
    if abs(number := Decimal(text)) > LARGEST_NUMBER:
        raise OverflowError
    return number
