"""The statuses that a charge point reports (section 4.9)."""

from charger_drivers.ocpp.charge_point.box import Box
from charger_drivers.ocpp.charge_point.connector import Connector
from stations.pilot import Pilot


def follow_status(box: Box, connector: Connector, now_ms: int) -> None:
    """Derive a connector's status from its pilot, and report it if it has changed."""
    chargers, port = box.chargers, connector.port
    status = connector.derive_status(
        plugged=chargers.station.plugged.item(port),
        faulted=chargers.faulted.item(port),
        locked=chargers.station.outage.item(port) != 0,
        offered=chargers.station.offered_a.item(port) > 0,
        drawing=chargers.shown_flow(port, chargers.now_ms()).state in (Pilot.C, Pilot.D),
    )
    if status != connector.status:
        connector.status = status
        if box.online and box.accepted:
            report_status(box, connector.number, now_ms)


def follow_box_status(box: Box, now_ms: int) -> None:
    """The same for connector 0, which is out of service only once its last transaction has ended."""
    in_use = box.operative or any(each.transaction for each in box.connectors)
    if (status := "Available" if in_use else "Unavailable") != box.status:
        box.status = status
        if box.online and box.accepted:
            report_status(box, 0, now_ms)


def report_status(box: Box, number: int, now_ms: int) -> None:
    """Send the status of a connector, or with 0 that of the box."""
    status = box.connectors[number - 1].status if number else box.status
    error = "OtherError" if status == "Faulted" else "NoError"
    payload = {"connectorId": number, "errorCode": error, "status": status, "timestamp": box.stamp(now_ms)}
    box.outbox.add("StatusNotification", payload, number)


def report_statuses(box: Box, now_ms: int) -> None:
    """Send the status of the box and of every connector."""
    for number in range(len(box.connectors) + 1):
        report_status(box, number, now_ms)
