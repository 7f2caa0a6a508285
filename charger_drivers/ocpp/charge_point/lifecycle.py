"""A charge point's boots, heartbeats and resets, and the one function that brings it up to the present."""

from charger_drivers.event_kinds import EventKind
from charger_drivers.ocpp.charge_point import meter_values, transactions
from charger_drivers.ocpp.charge_point.configuration import MEASURAND_KEYS, MEASURANDS
from charger_drivers.ocpp.charge_point.limits import apply_limits
from charger_drivers.ocpp.charge_point.outbox import NO_TRANSACTION_ID, Message
from charger_drivers.ocpp.charge_point.state import ChargePoint
from charger_drivers.ocpp.charge_point.statuses import follow_own_status, follow_status, report_statuses
from charger_drivers.ocpp.frames import Payload
from stations.arrays import NEVER_MS

# The wait before another BootNotification, where the central system names none.
BOOT_RETRY_S = 10
# Under the fault ocpp-measurand-reboot, a charge point stays up for this long.
UPTIME_MS = 10_000
_LONGEST_SERIAL = 25


def review(point: ChargePoint) -> int:
    """Do all that the physics, the last message and the timers call for. Return when a timer is next due."""
    now_ms, outbox = point.firmware.now_ms(), point.outbox
    if not point.powered:
        restart(point, "PowerLoss", now_ms)
        point.reviewed_ms = now_ms
        return NEVER_MS
    if now_ms >= outbox.retry_ms:
        outbox.retry_ms = NEVER_MS
    _follow_resets(point, now_ms)
    _follow_boot(point, now_ms)

    due_ms = [transactions.follow_car(point, connector, now_ms) for connector in point.connectors]
    _note_finished_cars(point, now_ms)
    due_ms.append(apply_limits(point, now_ms))
    for connector in point.connectors:
        follow_status(point, connector, now_ms)
    follow_own_status(point, now_ms)
    due_ms.append(meter_values.send_due(point, now_ms))

    if now_ms >= point.heartbeat_due_ms:
        plan_heartbeat(point, now_ms)
        if point.online and point.accepted:
            outbox.add("Heartbeat", {})
    point.reviewed_ms = now_ms
    boot_due_ms = point.boot_due_ms if point.online else NEVER_MS
    return min(*due_ms, boot_due_ms, point.heartbeat_due_ms, point.reboot_due_ms, outbox.retry_ms)


def go_online(point: ChargePoint) -> None:
    """A connection has opened. A boot is owed for each start, not for each connection."""
    review(point)
    point.online = True
    if point.accepted:
        report_statuses(point, point.firmware.now_ms())


def send_boot(point: ChargePoint) -> None:
    """Send a BootNotification."""
    if "ocpp-no-boot" in point.faults:
        return
    serial = point.identity[:_LONGEST_SERIAL]
    if "ocpp-long-serial" in point.faults:
        serial = serial.rjust(_LONGEST_SERIAL + 7, "0")
    payload = {
        "chargePointVendor": point.firmware.vendor,
        "chargePointModel": point.firmware.model,
        "chargePointSerialNumber": serial,
        "firmwareVersion": "1",
    }
    point.outbox.add("BootNotification", payload)
    point.boot_due_ms = NEVER_MS


def plan_heartbeat(point: ChargePoint, now_ms: int) -> None:
    """Count the heartbeat's interval from now."""
    interval_s = point.configuration.number("HeartbeatInterval") * point.firmware.examines
    point.heartbeat_due_ms = now_ms + interval_s * 1000 if interval_s else NEVER_MS


def take_answer(point: ChargePoint, message: Message, result: Payload | None) -> None:
    """Act on the answer to a call. `result` fits its schema, or is None after an error or a timeout."""
    now_ms, outbox, setting = point.firmware.now_ms(), point.outbox, point.configuration.number
    if message.transaction and result is None:
        attempts, interval_s = (
            setting("TransactionMessageAttempts"),
            setting("TransactionMessageRetryInterval"),
        )
        if outbox.retries(attempts, interval_s * 1000, now_ms):
            return
        point.notify(
            EventKind.OCPP_MESSAGE_DROPPED, f"gave up on a {message.action} after {outbox.failures} tries"
        )
    if message.action == "StartTransaction":
        if result is None:
            outbox.ids[message.transaction] = NO_TRANSACTION_ID
        elif point.faults.strikes("ocpp-start-repeated", every=2):
            return
        else:
            transactions.take_start_answer(point, message, result, now_ms)
    outbox.remove(message)
    if message.action == "Authorize":
        transactions.take_authorization(point, message, result, now_ms)
    elif message.action == "BootNotification" and result:
        point.notify(EventKind.OCPP_BOOT, f"had its boot answered with {result['status']}")
        _register(point, result["status"], result["interval"], now_ms)
    elif message.action == "BootNotification" and not point.accepted:
        point.boot_due_ms = now_ms + BOOT_RETRY_S * 1000


def restart(point: ChargePoint, reason: str, now_ms: int) -> None:
    """Stop every transaction, and begin again with a boot. Profiles, keys and the queue are kept."""
    point.hang_up(abruptly=reason not in ("SoftReset", "HardReset"))
    for connector in point.connectors:
        transactions.stop(point, connector, reason, now_ms)
        connector.card, connector.finishing = None, False
    point.registration, point.resetting = "", False
    point.boot_due_ms, point.heartbeat_due_ms, point.reboot_due_ms = 0, NEVER_MS, NEVER_MS


def _register(point: ChargePoint, status: str, interval_s: int, now_ms: int) -> None:
    point.registration, interval_s = status, min(max(interval_s, 0), 999_999_999)
    if point.accepted:
        if interval_s:
            point.configuration["HeartbeatInterval"] = str(interval_s)
        point.boot_due_ms = NEVER_MS
        plan_heartbeat(point, now_ms)
        report_statuses(point, now_ms)
    else:
        if status == "Rejected":
            point.forget_calls()
        point.boot_due_ms = now_ms + (interval_s or BOOT_RETRY_S) * 1000


def _follow_boot(point: ChargePoint, now_ms: int) -> None:
    if point.online and now_ms >= point.boot_due_ms:
        if "ocpp-no-boot" in point.faults:
            _register(point, "Accepted", 0, now_ms)
        else:
            send_boot(point)


def _follow_resets(point: ChargePoint, now_ms: int) -> None:
    if point.resetting and not (point.online and point.outbox.peek(with_queue=point.accepted)):
        restart(point, "SoftReset", now_ms)
    crashes = (
        "ocpp-measurand-reboot" in point.faults
        and point.accepted
        and any(
            each not in MEASURANDS for key in MEASURAND_KEYS for each in point.configuration.items_of(key)
        )
    )
    point.reboot_due_ms = min(point.reboot_due_ms, now_ms + UPTIME_MS) if crashes else NEVER_MS
    if now_ms >= point.reboot_due_ms:
        restart(point, "Reboot", now_ms)


def _note_finished_cars(point: ChargePoint, now_ms: int) -> None:
    """Tell a car that stopped by itself from one that was paused, before the limits change."""
    for connector in point.connectors:
        if (transaction := connector.transaction) and connector.limit_a is not None:
            was_charging = connector.status == "Charging"
            follow_status(point, connector, now_ms)
            if connector.status == "Charging" or (was_charging and connector.status == "SuspendedEV"):
                transaction.finished_drawing = connector.status != "Charging"
