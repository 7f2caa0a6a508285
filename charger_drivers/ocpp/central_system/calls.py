"""Short calls to a charger. Each raises ConnectionError if the connection is lost."""

from charger_drivers.ocpp.central_system.charger import Charger
from charger_drivers.ocpp.central_system.meter_values import objects
from charger_drivers.ocpp.frames import Payload


async def status_of(charger: Charger, action: str, payload: Payload) -> str:
    """The status with which the charger answers a call, in lower case."""
    return str((await charger.call(action, payload)).get("status")).lower()


async def read_key(charger: Charger, key: str) -> str | None:
    """A configuration key's value. Keys are asked for singly, so one bad answer costs no other."""
    entries = objects((await charger.call("GetConfiguration", {"key": [key]})).get("configurationKey"))
    values = (each.get("value") for each in entries if str(each.get("key")).lower() == key.lower())
    return next((str(value) for value in values if value is not None), None)


async def change_key(charger: Charger, key: str, value: str) -> bool:
    """Whether the charger took the value."""
    status = await status_of(charger, "ChangeConfiguration", {"key": key, "value": value})
    return status in ("accepted", "rebootrequired")


async def trigger(charger: Charger, message: str, number: int) -> bool:
    """Whether the charger has promised to send this message for a connector."""
    payload = {"requestedMessage": message, "connectorId": number}
    return await status_of(charger, "TriggerMessage", payload) == "accepted"


async def set_available(charger: Charger, number: int, available: bool) -> bool:
    """Whether a connector is in service, or out of it. That takes the end of its transaction."""
    payload = {"connectorId": number, "type": "Operative" if available else "Inoperative"}
    status = await status_of(charger, "ChangeAvailability", payload)
    if status == "scheduled" and (running := charger.transactions.running_id(number)) is not None:
        status = await status_of(charger, "RemoteStopTransaction", {"transactionId": running})
    if status != "accepted" and not available:
        # It would otherwise go out of service when its car leaves, and stay so.
        await set_available(charger, number, True)
    return status == "accepted"
