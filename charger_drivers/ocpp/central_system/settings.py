"""The calls that set a charger up and ask it for messages."""

from charger_drivers.ocpp.central_system.charger import Charger
from charger_drivers.ocpp.central_system.connector import Connector
from charger_drivers.ocpp.frames import Payload

SAMPLED_DATA = "MeterValuesSampledData"
SAMPLE_INTERVAL = "MeterValueSampleInterval"
ALIGNED_INTERVAL = "ClockAlignedDataInterval"


class Settings:
    """Writes to one charger. Every method raises ConnectionError if the connection is lost."""

    def __init__(self, charger: Charger) -> None:
        self._charger = charger

    async def read(self, key: str) -> str | None:
        """A configuration key's value. Keys are asked for singly, so one bad answer costs no other."""
        entries = (await self._charger.call("GetConfiguration", {"key": [key]})).get("configurationKey")
        for entry in entries if isinstance(entries, list) else ():
            if isinstance(entry, dict) and str(entry.get("key")).lower() == key.lower() and "value" in entry:
                return str(entry["value"])
        return None

    async def change(self, key: str, value: object) -> bool:
        """Whether the charger took the value."""
        result = await self._charger.call("ChangeConfiguration", {"key": key, "value": str(value)})
        return status_of(result) in ("accepted", "rebootrequired")

    async def trigger(self, message: str, connector: Connector) -> bool:
        """Whether the charger has promised to send this message."""
        payload = {"requestedMessage": message, "connectorId": connector.target.connector}
        return status_of(await self._charger.call("TriggerMessage", payload)) == "accepted"

    async def set_available(self, connector: Connector, available: bool) -> bool:
        """Whether the connector is in service, or out of it. That takes the end of its transaction."""
        charger, number = self._charger, connector.target.connector
        payload = {"connectorId": number, "type": "Operative" if available else "Inoperative"}
        status = status_of(await charger.call("ChangeAvailability", payload))
        if status == "scheduled" and (running := charger.transactions.running_id(number)) is not None:
            status = status_of(await charger.call("RemoteStopTransaction", {"transactionId": running}))
        return status == "accepted"


def status_of(result: Payload) -> str:
    """The status in a call's result, in lower case."""
    return str(result.get("status")).lower()
