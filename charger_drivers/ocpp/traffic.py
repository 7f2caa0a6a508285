"""Records of OCPP traffic, put into words only when someone looks at them."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, NamedTuple, Protocol

# Every live station imports this module, and must not wait for the OCPP libraries.
if TYPE_CHECKING:
    from charger_drivers.ocpp.frames import Payload
    from charger_drivers.ocpp.peer import Outcome

PASSWORD_KEY = "AuthorizationKey"
_WRITES = frozenset(
    {
        "ChangeAvailability",
        "ChangeConfiguration",
        "ClearChargingProfile",
        "RemoteStartTransaction",
        "RemoteStopTransaction",
        "Reset",
        "SetChargingProfile",
        "UnlockConnector",
    }
)


class CallListener(Protocol):
    """Follows the calls of charge points, each of which has one in flight at most."""

    def call_sent(self, port: int, action: str) -> None: ...

    def call_ended(self, port: int, action: str, payload: Payload, failure: str | None) -> None:
        """`failure` says what came in place of a valid answer."""

    def call_abandoned(self, port: int) -> None:
        """The charge point has stopped waiting, for a reason of its own."""


class OcppExchange(NamedTuple):
    """One call and its answer. A call that concerns a whole charge point belongs to its first port."""

    port: int | None
    identity: str
    from_central: bool
    action: str
    payload: Payload
    result: Payload | None
    error: str | None

    @classmethod
    def of(
        cls,
        port: int | None,
        identity: str,
        from_central: bool,
        action: str,
        payload: Payload,
        outcome: Outcome,
    ) -> OcppExchange:
        """The record of what a `Peer` reports, without any password."""
        result = outcome if isinstance(outcome, dict) else None
        error = str(outcome) if isinstance(outcome, Exception) else None
        if _sets_password(action, payload):
            # The text of an error may quote the value.
            payload, error = {"key": PASSWORD_KEY, "value": "(hidden)"}, error and error.partition(":")[0]
        if (
            action == "GetConfiguration"
            and result
            and isinstance(keys := result.get("configurationKey"), list)
        ):
            result = result | {"configurationKey": [_without_password(entry) for entry in keys]}
        return cls(port, identity, from_central, action, payload, result, error)

    @property
    def is_write(self) -> bool:
        """Whether the central system asks for a change."""
        return self.from_central and self.action in _WRITES

    @property
    def answered(self) -> bool:
        """Whether a result or an error came back."""
        return self.result is not None or self.error is not None

    @property
    def exception(self) -> str | None:
        """The error, or the status with which the call was refused."""
        status = (self.result or {}).get("status")
        refused = status in ("Rejected", "NotSupported", "NotImplemented")
        return self.error or (status if refused else None)

    def shortened(self) -> OcppExchange:
        """The same with each group of meter values put into one short text, if they are well formed."""
        try:
            groups = [
                ", ".join(map(_sample_text, each["sampledValue"])) for each in self.payload["meterValue"]
            ]
        except (KeyError, TypeError):
            return self
        return self._replace(payload=self.payload | {"meterValue": groups})

    def describe(self) -> str:
        """One line for the traffic log. What came from the other end has its control characters escaped."""
        answer = "no reply" if self.result is None else json.dumps(self.result)
        answer = f"error {_escaped(self.error)}" if self.error else answer
        verb = "receives" if self.from_central else "sends"
        return f"{self.identity} {verb} {_escaped(self.action)} {json.dumps(self.payload)} -> {answer}"


def _sample_text(sample: Payload) -> str:
    return " ".join(str(sample[key]) for key in ("measurand", "phase", "value", "unit") if key in sample)


def _names_password(entry: object) -> bool:
    return isinstance(entry, dict) and str(entry.get("key")).casefold() == PASSWORD_KEY.casefold()


def _sets_password(action: str, payload: Payload) -> bool:
    return action == "ChangeConfiguration" and _names_password(payload)


def _without_password(entry: object) -> object:
    return {"key": PASSWORD_KEY, "value": "(hidden)"} if _names_password(entry) else entry


def _escaped(text: str) -> str:
    return text if text.isprintable() else ascii(text)
