"""What a charge point does and answers when the central system calls (section 5)."""

from collections.abc import Callable

import numpy as np
from ocpp.v16.enums import Measurand

from charger_drivers.ocpp.charge_point import configuration, lifecycle, limits, meter_values, transactions
from charger_drivers.ocpp.charge_point.box import Box
from charger_drivers.ocpp.charge_point.connector import Card, Connector
from charger_drivers.ocpp.charge_point.faults import Misbehaviour
from charger_drivers.ocpp.charge_point.statuses import report_status, report_statuses
from charger_drivers.ocpp.charging_profiles import Purpose, composite_schedule, without_profiles
from charger_drivers.ocpp.frames import ACTIONS, Payload, RpcError, check_call
from charger_drivers.ocpp.traffic import PASSWORD_KEY

ACCEPTED: Payload = {"status": "Accepted"}
MOST_COMPOSITE_PERIODS = 2000
_any_measurands = configuration.list_of([each.value for each in Measurand])


class _RejectedError(Exception):
    """A call is answered with the status Rejected. The message is the reason."""


def answer(box: Box, action: str, payload: Payload) -> Payload | None:
    """Carry out a call and return its result, or None to stay silent. Raises `RpcError`."""
    if _ignores(box, action):
        return None
    if Misbehaviour.BUSY in box.faults:
        raise RpcError("InternalError", "The charge point is busy.")
    if action in ACTIONS and action not in _HANDLERS:
        raise RpcError("NotSupported", "The features are Core, SmartCharging and RemoteTrigger.")
    try:
        check_call(action, payload)
        return _HANDLERS[action](box, payload, box.settings.now_ms())
    except _RejectedError as reason:
        box.notify("ocpp-call-refused", f"rejected a {action}, because {reason}")
        return {"status": "Rejected"}
    except RpcError as error:
        # The text of an error may quote a password.
        cause = error.code if action == "ChangeConfiguration" else error
        box.notify("ocpp-invalid-message", f"received a call that is not valid: {cause}")
        raise
    except Exception as error:
        box.notify("ocpp-invalid-message", f"could not carry out a {action} ({type(error).__name__})")
        raise RpcError("InternalError") from error


def _ignores(box: Box, action: str) -> bool:
    faults = box.faults
    if (
        Misbehaviour.CONNECTION_RESET in faults
        or (Misbehaviour.EARLY_CALLS_IGNORED in faults and not box.registration)
        or (action == "ChangeAvailability" and faults.strikes(Misbehaviour.AVAILABILITY_UNANSWERED))
    ):
        box.hang_up(abruptly=True)
    return not box.online or box.registration == "Rejected" or Misbehaviour.NO_REPLY in faults


def _addressed(box: Box, number: int) -> list[Connector]:
    """One connector, or all for 0."""
    if number and not box.connector(number):
        raise _RejectedError(f"there is no connector {number}")
    return [box.connectors[number - 1]] if number else box.connectors


def _require_accepted(box: Box) -> None:
    if not box.accepted:
        raise _RejectedError("its boot has not been accepted")


def _change_availability(box: Box, request: Payload, now_ms: int) -> Payload:
    connectors, operative = _addressed(box, request["connectorId"]), request["type"] == "Operative"
    if operative or not request["connectorId"]:
        box.operative = operative
    for connector in connectors:
        connector.operative = operative
    if operative:
        box.chargers.write_available(np.array([each.port for each in connectors]), True)
    return (
        ACCEPTED if operative or not any(each.transaction for each in connectors) else {"status": "Scheduled"}
    )


def _change_configuration(box: Box, request: Payload, now_ms: int) -> Payload:
    if request["key"].casefold() == PASSWORD_KEY.casefold():
        if not request["value"]:
            raise _RejectedError("the password is empty")
        box.password = request["value"]
        box.hang_up(abruptly=False)
        return ACCEPTED
    if (key := configuration.key_named(request["key"])) is None:
        return {"status": "NotSupported"}
    if configuration.is_readonly(key):
        raise _RejectedError(f"{key} is read-only")
    try:
        if key in configuration.MEASURAND_KEYS and Misbehaviour.MEASURAND_REBOOT in box.faults:
            value = _any_measurands(request["value"])
        else:
            value = configuration.read_value(key, request["value"])
    except ValueError as expected:
        raise _RejectedError(f"{key} takes {expected}") from None
    # A new interval must not reach back into the time before it was set.
    lifecycle.review(box)
    box.configuration.changed[key] = value
    if key == "HeartbeatInterval":
        lifecycle.plan_heartbeat(box, now_ms)
    return ACCEPTED


def _get_configuration(box: Box, request: Payload, now_ms: int) -> Payload:
    asked, most = request.get("key", []), box.configuration.number("GetConfigurationMaxKeys")
    if len(asked) > most:
        raise RpcError("OccurenceConstraintViolation", f"At most {most} keys can be asked for at once.")
    keys = {name: configuration.key_named(name) for name in asked or configuration.KEY_NAMES}
    values = {key: box.configuration[key] for key in keys.values() if key}
    if configuration.UNITS_KEY in values and Misbehaviour.WATTS_ONLY in box.faults:
        values[configuration.UNITS_KEY] = "power"
    known = [
        {"key": key, "readonly": configuration.is_readonly(key), "value": value}
        for key, value in values.items()
    ]
    unknown = [name for name, key in keys.items() if not key]
    return {"configurationKey": known} | ({"unknownKey": unknown} if unknown else {})


def _remote_start(box: Box, request: Payload, now_ms: int) -> Payload:
    _require_accepted(box)
    if request.get("connectorId") == 0:
        raise _RejectedError("connector 0 cannot have a transaction")
    free = [
        each
        for each in _addressed(box, request.get("connectorId", 0))
        if each.operative
        and not (each.transaction or box.chargers.station.outage[each.port] or box.resetting)
    ]
    if not free:
        raise _RejectedError("the connector is in use or out of service")
    # Left to itself, it prefers a waiting car, and then a connector that no other remote start has claimed.
    connector = max(
        free, key=lambda each: (not (each.card and each.card.remote), box.chargers.station.plugged[each.port])
    )
    if profile := request.get("chargingProfile"):
        if profile["chargingProfilePurpose"] != Purpose.TX:
            raise _RejectedError("its profile is not a TxProfile")
        try:
            limits.with_admitted(box, profile, connector.number, now_ms)
        except ValueError as reason:
            raise _RejectedError(reason) from None
    if not (Misbehaviour.START_BLOCKED in box.faults and limits.would_pause(box, connector, now_ms)):
        state = "shown" if box.configuration.is_on("AuthorizeRemoteTxRequests") else "accepted"
        until_ms = transactions.card_deadline_ms(box, now_ms)
        connector.card, connector.finishing = Card(request["idTag"], state, until_ms, True, profile), False
    box.written.add(connector.number)
    return ACCEPTED


def _remote_stop(box: Box, request: Payload, now_ms: int) -> Payload:
    _require_accepted(box)
    for connector in box.connectors:
        if box.transaction_id(connector) == request["transactionId"]:
            transactions.stop(box, connector, "Remote", now_ms)
            box.written.add(connector.number)
            return ACCEPTED
    raise _RejectedError(f"transaction {request['transactionId']} is not running")


def _reset(box: Box, request: Payload, now_ms: int) -> Payload:
    if request["type"] == "Hard":
        lifecycle.restart(box, "HardReset", now_ms)
    else:
        box.resetting = True
        for connector in box.connectors:
            transactions.stop(box, connector, "SoftReset", now_ms)
    return ACCEPTED


def _unlock_connector(box: Box, request: Payload, now_ms: int) -> Payload:
    if not (connector := box.connector(request["connectorId"])):
        return {"status": "NotSupported"}
    transactions.stop(box, connector, "UnlockCommand", now_ms)
    return {"status": "Unlocked"}


def _set_charging_profile(box: Box, request: Payload, now_ms: int) -> Payload:
    number, fields = request["connectorId"], request["csChargingProfiles"]
    connectors = _addressed(box, number)
    if fields["chargingProfilePurpose"] == Purpose.TX and number:
        running_id = box.transaction_id(connectors[0])
        if not connectors[0].transaction:
            raise _RejectedError(f"connector {number} has no transaction")
        if fields.get("transactionId", running_id) != running_id:
            raise _RejectedError(
                f"transaction {fields['transactionId']} is not running on connector {number}"
            )
    try:
        box.profiles = limits.with_admitted(box, fields, number, now_ms)
    except ValueError as reason:
        raise _RejectedError(reason) from None
    box.written.update(each.number for each in connectors)
    return ACCEPTED


def _clear_charging_profile(box: Box, request: Payload, now_ms: int) -> Payload:
    kept = without_profiles(box.profiles, request)
    cleared, box.profiles = [each for each in box.profiles if each not in kept], kept
    box.written.update(each.number for profile in cleared for each in _addressed(box, profile.connector))
    return ACCEPTED if cleared else {"status": "Unknown"}


def _get_composite_schedule(box: Box, request: Payload, now_ms: int) -> Payload:
    outlets = [box.outlet(each, now_ms) for each in _addressed(box, request["connectorId"])]
    units, duration_s = limits.allowed_units(box), request["duration"]
    if (unit := request.get("chargingRateUnit", min(units, default="A"))) not in units:
        raise _RejectedError(f"limits in {unit} are not taken")
    if duration_s < 0:
        raise _RejectedError("the duration is negative")
    return ACCEPTED | {
        "connectorId": request["connectorId"],
        "scheduleStart": box.stamp(now_ms),
        "chargingSchedule": composite_schedule(
            box.profiles, outlets, unit, now_ms, duration_s, MOST_COMPOSITE_PERIODS
        ),
    }


def _trigger_message(box: Box, request: Payload, now_ms: int) -> Payload:
    wanted, number = request["requestedMessage"], request.get("connectorId")
    if wanted == "BootNotification":
        lifecycle.send_boot(box)
    elif wanted == "Heartbeat":
        box.outbox.add("Heartbeat", {})
    elif wanted == "StatusNotification":
        _addressed(box, number or 0)
        lifecycle.review(box)
        if number is None:
            report_statuses(box, now_ms)
        else:
            report_status(box, number, now_ms)
    elif wanted == "MeterValues":
        numbers = [each.number for each in _addressed(box, number or 0)]
        for each in numbers if number is None else [number]:
            meter_values.send_triggered(box, each, now_ms)
    else:
        return {"status": "NotImplemented"}
    return ACCEPTED


_HANDLERS: dict[str, Callable[[Box, Payload, int], Payload]] = {
    "ChangeAvailability": _change_availability,
    "ChangeConfiguration": _change_configuration,
    "ClearCache": lambda *_: ACCEPTED,  # it keeps no cache of cards
    "ClearChargingProfile": _clear_charging_profile,
    "DataTransfer": lambda *_: {"status": "UnknownVendorId"},
    "GetCompositeSchedule": _get_composite_schedule,
    "GetConfiguration": _get_configuration,
    "RemoteStartTransaction": _remote_start,
    "RemoteStopTransaction": _remote_stop,
    "Reset": _reset,
    "SetChargingProfile": _set_charging_profile,
    "TriggerMessage": _trigger_message,
    "UnlockConnector": _unlock_connector,
}
