"""What a charge point does and answers when the central system calls (section 5)."""

import re
from collections.abc import Callable

import numpy as np

from charger_drivers.event_kinds import EventKind
from charger_drivers.ocpp.charge_point import configuration, lifecycle, limits, meter_values, transactions
from charger_drivers.ocpp.charge_point.connector import Card, Connector
from charger_drivers.ocpp.charge_point.state import ChargePoint
from charger_drivers.ocpp.charge_point.statuses import report_status, report_statuses
from charger_drivers.ocpp.charging_profiles import Purpose, composite_schedule, without_profiles
from charger_drivers.ocpp.frames import Payload, RpcError
from charger_drivers.ocpp.traffic import PASSWORD_KEY

ACCEPTED: Payload = {"status": "Accepted"}
MOST_COMPOSITE_PERIODS = 2000


class _RejectedError(Exception):
    """A call is answered with the status Rejected. The message is the reason."""


def answer(point: ChargePoint, action: str, payload: Payload) -> Payload | None:
    """Carry out a call and return its result, or None to stay silent. Raises `RpcError`."""
    if _ignores(point, action):
        return None
    if "busy" in point.faults:
        raise RpcError("InternalError", "The charge point is busy.")
    try:
        if point.firmware.examines:
            from charger_drivers.ocpp.schemas import check_call

            check_call(action, payload, supported=action in _HANDLERS)
        return _HANDLERS[action](point, payload, point.firmware.now_ms())
    except _RejectedError as reason:
        point.notify(EventKind.OCPP_CALL_REFUSED, f"rejected a {action}, because {reason}")
        return {"status": "Rejected"}
    except RpcError as error:
        # The text of an error may quote a password.
        cause = error.code if action == "ChangeConfiguration" else error
        if error.code != "NotSupported":
            point.notify(EventKind.OCPP_INVALID_MESSAGE, f"received a call that is not valid: {cause}")
        raise
    except Exception as error:
        point.notify(
            EventKind.OCPP_INVALID_MESSAGE, f"could not carry out a {action} ({type(error).__name__})"
        )
        raise RpcError("InternalError") from error


def _ignores(point: ChargePoint, action: str) -> bool:
    faults = point.faults
    if (
        "connection-reset" in faults
        or ("ocpp-early-calls-ignored" in faults and not point.registration)
        or (action == "ChangeAvailability" and faults.strikes("ocpp-availability-unanswered"))
    ):
        point.hang_up(abruptly=True)
    return not point.online or point.registration == "Rejected" or "no-reply" in faults


def _addressed(point: ChargePoint, number: int) -> list[Connector]:
    """One connector, or all for 0."""
    if number and not point.connector(number):
        raise _RejectedError(f"there is no connector {number}")
    return [point.connectors[number - 1]] if number else point.connectors


def _require_accepted(point: ChargePoint) -> None:
    if not point.accepted:
        raise _RejectedError("its boot has not been accepted")


def _change_availability(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    connectors, operative = _addressed(point, request["connectorId"]), request["type"] == "Operative"
    if operative or not request["connectorId"]:
        point.operative = operative
    for connector in connectors:
        connector.operative = operative
    if operative:
        point.chargers.write_available(np.array([each.port for each in connectors]), True)
    in_use = any(each.transaction or each.status == "Preparing" for each in connectors)
    return {"status": "Scheduled"} if in_use and not operative else ACCEPTED


def _change_configuration(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    if request["key"].casefold() == PASSWORD_KEY.casefold():
        if not re.fullmatch("([0-9a-fA-F]{2}){16,20}", request["value"]):
            raise _RejectedError("the password is not 16 to 20 bytes in hex")
        point.password = bytes.fromhex(request["value"])
        point.hang_up(abruptly=False)
        return ACCEPTED
    if (key := configuration.key_named(request["key"])) is None:
        return {"status": "NotSupported"}
    if configuration.is_readonly(key):
        raise _RejectedError(f"{key} is read-only")
    try:
        if key in configuration.MEASURAND_KEYS and "ocpp-measurand-reboot" in point.faults:
            value = request["value"].replace(" ", "")
        else:
            value = configuration.read_value(key, request["value"])
    except ValueError as expected:
        raise _RejectedError(f"{key} takes {expected}") from None
    # A new interval must not reach back into the time before it was set.
    lifecycle.review(point)
    point.configuration[key] = value
    if key == "HeartbeatInterval":
        lifecycle.plan_heartbeat(point, now_ms)
    return ACCEPTED


def _get_configuration(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    asked, most = request.get("key", []), point.configuration.number("GetConfigurationMaxKeys")
    if len(asked) > most:
        raise RpcError("OccurenceConstraintViolation", f"At most {most} keys can be asked for at once.")
    keys = {name: configuration.key_named(name) for name in asked or configuration.KEY_NAMES}
    values = {key: point.configuration[key] for key in keys.values() if key}
    if configuration.UNITS_KEY in values and "ocpp-watts-only" in point.faults:
        values[configuration.UNITS_KEY] = "power"
    known = [
        {"key": key, "readonly": configuration.is_readonly(key), "value": value}
        for key, value in values.items()
    ]
    unknown = [name for name, key in keys.items() if not key]
    return {"configurationKey": known} | ({"unknownKey": unknown} if unknown else {})


def _remote_start(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    _require_accepted(point)
    if request.get("connectorId") == 0:
        raise _RejectedError("connector 0 cannot have a transaction")
    free = [
        each
        for each in _addressed(point, request.get("connectorId", 0))
        if each.operative
        and not (each.transaction or point.chargers.station.outage[each.port] or point.resetting)
    ]
    if not free:
        raise _RejectedError("the connector is in use or out of service")
    # Left to itself, it prefers a waiting car, and then a connector that no other remote start has claimed.
    connector = max(
        free,
        key=lambda each: (not (each.card and each.card.remote), point.chargers.station.plugged[each.port]),
    )
    if profile := request.get("chargingProfile"):
        if profile["chargingProfilePurpose"] != Purpose.TX:
            raise _RejectedError("its profile is not a TxProfile")
        try:
            limits.with_admitted(point, profile, connector.number, now_ms)
        except ValueError as reason:
            raise _RejectedError(reason) from None
    if not ("ocpp-start-blocked" in point.faults and limits.would_pause(point, connector, now_ms)):
        state = "shown" if point.configuration.is_on("AuthorizeRemoteTxRequests") else "accepted"
        until_ms = transactions.card_deadline_ms(point, now_ms)
        connector.card, connector.finishing = Card(request["idTag"], state, until_ms, True, profile), False
    point.written.add(connector.number)
    return ACCEPTED


def _remote_stop(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    _require_accepted(point)
    for connector in point.connectors:
        if point.transaction_id(connector) == request["transactionId"]:
            transactions.stop(point, connector, "Remote", now_ms)
            point.written.add(connector.number)
            return ACCEPTED
    raise _RejectedError(f"transaction {request['transactionId']} is not running")


def _reset(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    if request["type"] == "Hard":
        lifecycle.restart(point, "HardReset", now_ms)
    else:
        point.resetting = True
        for connector in point.connectors:
            transactions.stop(point, connector, "SoftReset", now_ms)
    return ACCEPTED


def _unlock_connector(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    if not (connector := point.connector(request["connectorId"])):
        return {"status": "NotSupported"}
    transactions.stop(point, connector, "UnlockCommand", now_ms)
    return {"status": "Unlocked"}


def _set_charging_profile(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    number, fields = request["connectorId"], request["csChargingProfiles"]
    if number and not point.connector(number):
        raise RpcError("PropertyConstraintViolation", f"There is no connector {number}.")  # erratum 3.39
    connectors = _addressed(point, number)
    if fields["chargingProfilePurpose"] == Purpose.TX and number:
        running_id = point.transaction_id(connectors[0])
        if not connectors[0].transaction:
            raise _RejectedError(f"connector {number} has no transaction")
        if fields.get("transactionId", running_id) != running_id:
            raise _RejectedError(
                f"transaction {fields['transactionId']} is not running on connector {number}"
            )
    try:
        point.profiles = limits.with_admitted(point, fields, number, now_ms)
    except ValueError as reason:
        raise _RejectedError(reason) from None
    point.written.update(each.number for each in connectors)
    return ACCEPTED


def _clear_charging_profile(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    kept = without_profiles(point.profiles, request)
    cleared, point.profiles = [each for each in point.profiles if each not in kept], kept
    point.written.update(each.number for profile in cleared for each in _addressed(point, profile.connector))
    return ACCEPTED if cleared else {"status": "Unknown"}


def _get_composite_schedule(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    outlets = [point.outlet(each, now_ms) for each in _addressed(point, request["connectorId"])]
    units, duration_s = limits.allowed_units(point), request["duration"]
    if (unit := request.get("chargingRateUnit", min(units, default="A"))) not in units:
        raise _RejectedError(f"limits in {unit} are not taken")
    if duration_s < 0:
        raise _RejectedError("the duration is negative")
    return ACCEPTED | {
        "connectorId": request["connectorId"],
        "scheduleStart": point.stamp(now_ms),
        "chargingSchedule": composite_schedule(
            point.profiles, outlets, unit, now_ms, duration_s, MOST_COMPOSITE_PERIODS
        ),
    }


def _trigger_message(point: ChargePoint, request: Payload, now_ms: int) -> Payload:
    wanted, number = request["requestedMessage"], request.get("connectorId")
    if wanted == "BootNotification":
        lifecycle.send_boot(point)
    elif wanted == "Heartbeat":
        point.outbox.add("Heartbeat", {})
    elif wanted == "StatusNotification":
        _addressed(point, number or 0)
        lifecycle.review(point)
        if number is None:
            report_statuses(point, now_ms)
        else:
            report_status(point, number, now_ms)
    elif wanted == "MeterValues":
        numbers = [each.number for each in _addressed(point, number or 0)]
        for each in numbers if number is None else [number]:
            meter_values.send_triggered(point, each, now_ms)
    else:
        return {"status": "NotImplemented"}
    return ACCEPTED


_HANDLERS: dict[str, Callable[[ChargePoint, Payload, int], Payload]] = {
    "ChangeAvailability": _change_availability,
    "ChangeConfiguration": _change_configuration,
    "ClearCache": lambda *_: {"status": "Rejected"},  # it keeps no cache of cards (erratum 3.23)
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
