"""From a card and a plug to a transaction, and its end (sections 4.1, 4.8 and 4.10)."""

from contextlib import suppress

import numpy as np

from charger_drivers.event_kinds import EventKind
from charger_drivers.ocpp.charge_point.connector import Card, Connector, Transaction
from charger_drivers.ocpp.charge_point.limits import with_admitted
from charger_drivers.ocpp.charge_point.meter_values import keep_for_stop, register_wh
from charger_drivers.ocpp.charge_point.outbox import Message
from charger_drivers.ocpp.charge_point.state import ChargePoint
from charger_drivers.ocpp.charge_point.statuses import follow_status
from charger_drivers.ocpp.charging_profiles import Purpose, own_limit
from charger_drivers.ocpp.frames import Payload
from stations.arrays import NEVER_MS

# Under the fault ocpp-stop-unknown-id, a stop names this transaction.
UNKNOWN_TRANSACTION_ID = 2**31 - 2


def follow_car(point: ChargePoint, connector: Connector, now_ms: int) -> int:
    """Take the steps that the car, the card and the availability call for. Return when a card times out."""
    chargers, port = point.chargers, connector.port
    plugged = chargers.station.plugged.item(port)
    if not plugged:
        stop(point, connector, "EVDisconnected", now_ms)
        connector.finishing = False
    if connector.transaction:
        return NEVER_MS
    if not connector.operative and connector.status == "Preparing":
        follow_status(point, connector, now_ms)  # the standard has no way from Preparing to Unavailable
    if not (connector.operative or connector.status == "Preparing") and chargers.available.item(port):
        chargers.write_available(np.array([port]), False)
    if not chargers.available.item(port):
        connector.card, connector.finishing = None, False
    _drop_stale_card(connector, plugged, now_ms)

    ready = point.accepted and not (point.resetting or chargers.station.outage.item(port))
    if ready and plugged and point.firmware.auto_start and not (connector.card or connector.finishing):
        connector.card = Card(point.firmware.card_at(port), "shown")
    follow_status(point, connector, now_ms)
    if ready and (card := connector.card):
        if card.state == "shown":
            _authorize(point, connector, card)
        if card.state == "accepted" and plugged:
            _start(point, connector, card, now_ms)
    return connector.card.until_ms if connector.card else NEVER_MS


def take_authorization(point: ChargePoint, message: Message, result: Payload | None, now_ms: int) -> None:
    """Act on the answer to Authorize. Without one, the card is treated as it would be offline."""
    connector = point.connectors[message.connector - 1]
    card = connector.card
    if not card or card.state != "asked" or card.tag != point.outbox.payload_of(message)["idTag"]:
        return
    status = result["idTagInfo"]["status"] if result else None
    if status == "Accepted" or (status is None and _starts_offline(point)):
        card.state = "accepted"
    else:
        card.state, card.until_ms = "refused", min(card.until_ms, card_deadline_ms(point, now_ms))
        point.notify(
            EventKind.OCPP_CARD_REFUSED,
            f"was told that the card {card.tag!r} is {status or 'unchecked'}",
            connector,
        )


def take_start_answer(point: ChargePoint, message: Message, result: Payload, now_ms: int) -> None:
    """Note the transaction's id. If its card is not accepted, stop it or withhold its energy."""
    point.outbox.ids[message.transaction] = result["transactionId"]
    connector, status = point.connectors[message.connector - 1], result["idTagInfo"]["status"]
    transaction = connector.transaction
    if status != "Accepted" and transaction and transaction.number == message.transaction:
        point.notify(
            EventKind.OCPP_CARD_REFUSED, f"was told that the card {transaction.tag!r} is {status}", connector
        )
        if point.configuration.is_on("StopTransactionOnInvalidId"):
            stop(point, connector, "DeAuthorized", now_ms)
        else:
            transaction.withheld = True


def card_deadline_ms(point: ChargePoint, now_ms: int) -> int:
    """Until when a connector waits for the plug, or for a better card."""
    timeout_s = point.configuration.number("ConnectionTimeOut")
    return now_ms + timeout_s * 1000 if timeout_s else NEVER_MS


def stop(point: ChargePoint, connector: Connector, reason: str, now_ms: int) -> None:
    """End the connector's transaction, if it has one."""
    if not (transaction := connector.transaction):
        return
    point.chargers.set_authorised(np.array([connector.port]), False)
    send_stop(point, connector, transaction, reason, now_ms)
    point.profiles = [
        each for each in point.profiles if (each.purpose, each.connector) != (Purpose.TX, connector.number)
    ]
    connector.transaction, connector.limit_a, connector.finishing = None, None, True
    follow_status(point, connector, now_ms)


def send_stop(
    point: ChargePoint, connector: Connector, transaction: Transaction, reason: str, now_ms: int
) -> None:
    """Send the StopTransaction, with the meter as it is now."""
    keep_for_stop(point, connector, "StopTxnSampledData", "Transaction.End", now_ms)
    payload: Payload = {
        "idTag": transaction.tag,
        "meterStop": int(register_wh(point, connector))
        - transaction.start_wh * ("ocpp-ends-from-zero" in point.faults),
        "timestamp": point.stamp(now_ms),
        "reason": reason,
    }
    if transaction.stop_data:
        payload["transactionData"] = transaction.stop_data
    if "ocpp-stop-unknown-id" in point.faults:
        payload["transactionId"] = UNKNOWN_TRANSACTION_ID
    if "ocpp-stop-skipped" not in point.faults:
        point.outbox.add("StopTransaction", payload, connector.number, transaction.number)


def _drop_stale_card(connector: Connector, plugged: bool, now_ms: int) -> None:
    """A card goes when its time is up or its car has left. Only that of a remote start waits for a car."""
    if card := connector.card:
        if now_ms >= card.until_ms and (not plugged or card.state == "refused"):
            connector.card, connector.finishing = None, plugged
        elif not plugged and not (card.remote and card.state != "refused"):
            connector.card = None
        elif now_ms >= card.until_ms:
            card.until_ms = NEVER_MS


def _authorize(point: ChargePoint, connector: Connector, card: Card) -> None:
    if point.configuration.is_on("LocalPreAuthorize") and not card.remote:
        card.state = "accepted"
    elif point.online:
        card.state = "asked"
        point.outbox.add("Authorize", {"idTag": card.tag}, connector.number)
    elif _starts_offline(point):
        card.state = "accepted"


def _starts_offline(point: ChargePoint) -> bool:
    return all(map(point.configuration.is_on, ("LocalAuthorizeOffline", "AllowOfflineTxForUnknownId")))


def _start(point: ChargePoint, connector: Connector, card: Card, now_ms: int) -> None:
    start_wh, number = int(register_wh(point, connector)), point.outbox.count + 1
    connector.card, connector.transaction = None, Transaction(number, card.tag, now_ms, start_wh)
    connector.transaction.first_limit_a = own_limit(point.profiles, point.outlet(connector, now_ms), now_ms)[
        0
    ].amps
    payload = {
        "connectorId": connector.number,
        "idTag": card.tag,
        "meterStart": 0
        if point.faults.keys() & {"ocpp-zero-meter-start", "ocpp-ends-from-zero"}
        else start_wh,
        "timestamp": point.stamp(now_ms),
    }
    point.outbox.add("StartTransaction", payload, connector.number, number)
    keep_for_stop(point, connector, "StopTxnSampledData", "Transaction.Begin", now_ms)
    if card.profile:
        # It was admitted with the remote start, but the store may have filled since.
        with suppress(ValueError):
            point.profiles = with_admitted(point, card.profile, connector.number, now_ms)
