"""A charge point's boots, heartbeats and resets, and the one function that brings it up to the present."""

from charger_drivers.ocpp.charge_point import meter_values, transactions
from charger_drivers.ocpp.charge_point.box import Box
from charger_drivers.ocpp.charge_point.configuration import MEASURAND_KEYS, MEASURANDS
from charger_drivers.ocpp.charge_point.faults import Misbehaviour
from charger_drivers.ocpp.charge_point.limits import apply_limits
from charger_drivers.ocpp.charge_point.outbox import NO_TRANSACTION_ID, Message
from charger_drivers.ocpp.charge_point.statuses import follow_box_status, follow_status, report_statuses
from charger_drivers.ocpp.frames import Payload
from stations.arrays import NEVER_MS

# The wait before another BootNotification, where the central system names none.
BOOT_RETRY_S = 10
# Under the fault ocpp-measurand-reboot, a box stays up for this long.
UPTIME_MS = 10_000
_LONGEST_SERIAL = 25


def review(box: Box) -> int:
    """Do all that the physics, the last message and the timers call for. Return when a timer is next due."""
    now_ms, outbox = box.settings.now_ms(), box.outbox
    if not box.powered:
        restart(box, "PowerLoss", now_ms)
        box.reviewed_ms = now_ms
        return NEVER_MS
    if now_ms >= outbox.retry_ms:
        outbox.retry_ms = NEVER_MS
    _follow_resets(box, now_ms)
    _follow_boot(box, now_ms)

    due_ms = [transactions.follow_car(box, connector, now_ms) for connector in box.connectors]
    _note_finished_cars(box, now_ms)
    due_ms.append(apply_limits(box, now_ms))
    for connector in box.connectors:
        follow_status(box, connector, now_ms)
    follow_box_status(box, now_ms)
    due_ms.append(meter_values.send_due(box, now_ms))

    if now_ms >= box.heartbeat_due_ms:
        plan_heartbeat(box, now_ms)
        if box.online and box.accepted:
            outbox.add("Heartbeat", {})
    box.reviewed_ms = now_ms
    boot_due_ms = box.boot_due_ms if box.online else NEVER_MS
    return min(*due_ms, boot_due_ms, box.heartbeat_due_ms, box.reboot_due_ms, outbox.retry_ms)


def go_online(box: Box) -> None:
    """A connection has opened. A boot is owed for each start, not for each connection."""
    review(box)
    box.online = True
    if box.accepted:
        report_statuses(box, box.settings.now_ms())


def send_boot(box: Box) -> None:
    """Send a BootNotification."""
    if Misbehaviour.NO_BOOT in box.faults:
        return
    serial = box.identity[:_LONGEST_SERIAL]
    if Misbehaviour.LONG_SERIAL in box.faults:
        serial = serial.rjust(_LONGEST_SERIAL + 7, "0")
    payload = {
        "chargePointVendor": "chargeloop",
        "chargePointModel": "emulated",
        "chargePointSerialNumber": serial,
        "firmwareVersion": "1",
    }
    box.outbox.add("BootNotification", payload)
    box.boot_due_ms = NEVER_MS


def plan_heartbeat(box: Box, now_ms: int) -> None:
    """Count the heartbeat's interval from now."""
    interval_s = box.configuration.number("HeartbeatInterval") * box.settings.heartbeats
    box.heartbeat_due_ms = now_ms + interval_s * 1000 if interval_s else NEVER_MS


def take_answer(box: Box, message: Message, result: Payload | None) -> None:
    """Act on the answer to a call. `result` fits its schema, or is None after an error or a timeout."""
    now_ms, outbox, setting = box.settings.now_ms(), box.outbox, box.configuration.number
    if message.transaction and result is None:
        attempts, interval_s = (
            setting("TransactionMessageAttempts"),
            setting("TransactionMessageRetryInterval"),
        )
        if outbox.retries(attempts, interval_s * 1000, now_ms):
            return
        box.notify("ocpp-message-dropped", f"gave up on a {message.action} after {outbox.failures} tries")
    if message.action == "StartTransaction":
        if result is None:
            outbox.ids[message.transaction] = NO_TRANSACTION_ID
        elif box.faults.strikes(Misbehaviour.START_REPEATED, every=2):
            return
        else:
            transactions.take_start_answer(box, message, result, now_ms)
    outbox.remove(message)
    if message.action == "Authorize":
        transactions.take_authorization(box, message, result, now_ms)
    elif message.action == "BootNotification" and result:
        box.notify("ocpp-boot", f"had its boot answered with {result['status']}")
        _register(box, result["status"], result["interval"], now_ms)
    elif message.action == "BootNotification" and not box.accepted:
        box.boot_due_ms = now_ms + BOOT_RETRY_S * 1000


def restart(box: Box, reason: str, now_ms: int) -> None:
    """Stop every transaction, and begin again with a boot. Profiles, keys and the queue are kept."""
    box.hang_up(abruptly=reason not in ("SoftReset", "HardReset"))
    for connector in box.connectors:
        transactions.stop(box, connector, reason, now_ms)
        connector.card, connector.finishing = None, False
    box.registration, box.resetting = "", False
    box.boot_due_ms, box.heartbeat_due_ms, box.reboot_due_ms = 0, NEVER_MS, NEVER_MS


def _register(box: Box, status: str, interval_s: int, now_ms: int) -> None:
    box.registration, interval_s = status, min(max(interval_s, 0), 999_999_999)
    if box.accepted:
        if interval_s:
            box.configuration.changed["HeartbeatInterval"] = str(interval_s)
        box.boot_due_ms = NEVER_MS
        plan_heartbeat(box, now_ms)
        report_statuses(box, now_ms)
    else:
        if status == "Rejected":
            box.forget_calls()
        box.boot_due_ms = now_ms + (interval_s or BOOT_RETRY_S) * 1000


def _follow_boot(box: Box, now_ms: int) -> None:
    if box.online and now_ms >= box.boot_due_ms:
        if Misbehaviour.NO_BOOT in box.faults:
            _register(box, "Accepted", 0, now_ms)
        else:
            send_boot(box)


def _follow_resets(box: Box, now_ms: int) -> None:
    if box.resetting and not (box.online and box.outbox.peek(with_queue=box.accepted)):
        restart(box, "SoftReset", now_ms)
    crashes = (
        Misbehaviour.MEASURAND_REBOOT in box.faults
        and box.accepted
        and any(each not in MEASURANDS for key in MEASURAND_KEYS for each in box.configuration.items_of(key))
    )
    box.reboot_due_ms = min(box.reboot_due_ms, now_ms + UPTIME_MS) if crashes else NEVER_MS
    if now_ms >= box.reboot_due_ms:
        restart(box, "Reboot", now_ms)


def _note_finished_cars(box: Box, now_ms: int) -> None:
    """Tell a car that stopped by itself from one that was paused, before the limits change."""
    for connector in box.connectors:
        if (transaction := connector.transaction) and connector.limit_a is not None:
            was_charging = connector.status == "Charging"
            follow_status(box, connector, now_ms)
            if connector.status == "Charging" or (was_charging and connector.status == "SuspendedEV"):
                transaction.finished_drawing = connector.status != "Charging"
