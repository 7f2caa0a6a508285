"""The statuses that a charge point reports (section 4.9)."""

from charger_drivers.ocpp.charge_point.connector import Connector
from charger_drivers.ocpp.charge_point.state import ChargePoint
from stations.pilot import Pilot


def follow_status(point: ChargePoint, connector: Connector, now_ms: int) -> None:
    """Derive a connector's status from its pilot, and report it if it has changed."""
    chargers, port = point.chargers, connector.port
    status = connector.derive_status(
        plugged=chargers.station.plugged.item(port),
        faulted=chargers.faulted.item(port),
        locked=chargers.station.outage.item(port) != 0,
        offered=chargers.station.offered_a.item(port) > 0,
        drawing=chargers.shown_flow(port, chargers.now_ms()).state in (Pilot.C, Pilot.D),
    )
    if status != connector.status:
        connector.status = status
        if point.online and point.accepted:
            report_status(point, connector.number, now_ms)


def follow_own_status(point: ChargePoint, now_ms: int) -> None:
    """The same for connector 0, which is out of service only once its last transaction has ended."""
    in_use = point.operative or any(each.transaction for each in point.connectors)
    if (status := "Available" if in_use else "Unavailable") != point.status:
        point.status = status
        if point.online and point.accepted:
            report_status(point, 0, now_ms)


def report_status(point: ChargePoint, number: int, now_ms: int) -> None:
    """Send the status of a connector, or with 0 that of the charge point."""
    status = point.connectors[number - 1].status if number else point.status
    error = "OtherError" if status == "Faulted" else "NoError"
    payload = {"connectorId": number, "errorCode": error, "status": status, "timestamp": point.stamp(now_ms)}
    point.outbox.add("StatusNotification", payload, number)


def report_statuses(point: ChargePoint, now_ms: int) -> None:
    """Send the status of the charge point and of every connector."""
    for number in range(len(point.connectors) + 1):
        report_status(point, number, now_ms)
