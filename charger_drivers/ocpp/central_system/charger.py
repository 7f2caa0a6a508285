"""One charger as the central system sees it, and the answers to its calls. No call is checked by a schema."""

import asyncio
from collections.abc import Callable, Collection, Sequence
from datetime import UTC, tzinfo
from typing import NamedTuple

from websockets.asyncio.connection import Connection

from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Notice
from charger_drivers.ocpp.central_system.charger_clock import ChargerClock
from charger_drivers.ocpp.central_system.connector import PILOT_OF_STATUS, Connector, Target
from charger_drivers.ocpp.central_system.meter_values import number, read_samples, whole_number
from charger_drivers.ocpp.central_system.outbox import Outbox
from charger_drivers.ocpp.central_system.transaction_log import TransactionLog
from charger_drivers.ocpp.frames import Payload, RpcError, printable
from charger_drivers.ocpp.peer import Outcome, Peer
from charger_drivers.ocpp.timestamps import format_time
from charger_drivers.ocpp.traffic import OcppExchange

HEARTBEAT_S = 300
# Longer than the standard's 20 characters, which some chargers exceed.
LONGEST_CARD = 64
_LONGEST_ERROR = 200
_NOTEWORTHY_CLOCK_ERROR_MS = 60_000
_TRANSACTION_CALLS = ("StartTransaction", "StopTransaction", "MeterValues")
_PLAIN_ANSWERS: dict[str, Payload] = {
    "DataTransfer": {"status": "UnknownVendorId"},
    "DiagnosticsStatusNotification": {},
    "FirmwareStatusNotification": {},
    "LogStatusNotification": {},
    "SecurityEventNotification": {},
    "SignedFirmwareStatusNotification": {},
}
_STATUSES = {status.lower(): status for status in PILOT_OF_STATUS}


class Terms(NamedTuple):
    """What holds for every charger of a central system."""

    timeout_s: float
    zone: tzinfo = UTC  # of timestamps that have no offset
    cards: Collection[str] | None = None  # in upper case; None accepts every card
    on_traffic: Callable[[OcppExchange], None] | None = None


class Charger:
    """A charge point with its connectors. `on_change` is told when a reading would show something new."""

    saved_state = "clock transactions"

    def __init__(
        self, targets: Sequence[Target], terms: Terms, outbox: Outbox, on_change: Callable[[], None]
    ) -> None:
        self.identity = targets[0].identity
        self.connectors = {target.connector: Connector(target) for target in targets}
        self.now_ms, self.time_of_day_ms, self.on_change = outbox.now_ms, outbox.time_of_day_ms, on_change
        self._terms, self._outbox, self._first_port = terms, outbox, targets[0].port
        self.clock = ChargerClock(outbox.now_ms, terms.zone)
        self.transactions = TransactionLog(self.connectors, outbox, self.warn_once)
        self.peer: Peer | None = None
        self.why_offline = "it has not connected"
        self.connected_ms = 0
        self.boots = 0
        self.has_called = False  # on this connection
        self.changed = asyncio.Event()  # for whoever writes to it
        self._warned: set[tuple[str, str]] = set()

    def attach(self, socket: Connection) -> Peer:
        """Take a new connection in place of any earlier one."""
        report = self._report if self._terms.on_traffic else None
        self.peer = Peer(socket, self.answer, self._when_saved, report)
        self.connected_ms, self.has_called = self.now_ms(), False
        self.changed.set()
        for connector in self.connectors.values():
            connector.forget_limits()
        return self.peer

    def detach(self, peer: Peer, why: str) -> None:
        """A connection has ended."""
        if self.peer is peer:
            self.peer, self.why_offline = None, why
            self.on_change()

    async def call(self, action: str, payload: Payload) -> Payload:
        """The result of a call, which is empty after an error or no answer. Raises ConnectionError."""
        if self.peer is None:
            raise ConnectionError(self.why_offline)
        try:
            return await self.peer.call(action, payload, self._terms.timeout_s)
        except (RpcError, TimeoutError):
            return {}

    async def await_saving(self) -> None:
        """Return once the run's state is in the ledger. Raises ConnectionError if the run has ended."""
        if self._outbox.is_closed or not await self._outbox.is_saved():
            raise ConnectionError("the run has ended")

    def warn_once(self, kind: EventKind, detail: str) -> None:
        """Put something in the run's events, unless it is there already."""
        if (kind, detail) not in self._warned:
            self._warned.add((kind, detail))
            self._outbox.notices.append(Notice(self._first_port, kind, detail))

    def answer(self, action: str, payload: Payload) -> Payload | None:
        """The result of one of the charger's calls. Without one, the charger keeps the call for later."""
        if not self.has_called or action == "BootNotification":
            self.has_called = True
            self.changed.set()
        if self._outbox.is_closed and action in _TRANSACTION_CALLS:
            return None
        if action in _PLAIN_ANSWERS:
            return _PLAIN_ANSWERS[action]
        if action not in _HANDLERS:
            from charger_drivers.ocpp.schemas import check_call

            check_call(action, payload, supported=False)
        try:
            result = _HANDLERS[action](self, payload)
        except Exception as error:
            self.warn_once(
                EventKind.OCPP_CALL_FAILED, f"its {action} could not be handled ({type(error).__name__})"
            )
            raise RpcError("InternalError") from error
        if abs(self.clock.ahead_ms) > _NOTEWORTHY_CLOCK_ERROR_MS:
            self.warn_once(
                EventKind.OCPP_CLOCK, "the charger's clock is wrong, so its timestamps are corrected"
            )
        return result

    async def _when_saved(self, action: str, frame: str) -> str | None:
        """A charger forgets a start or a stop once it is answered, so the answer waits for the ledger."""
        must_wait = action in ("StartTransaction", "StopTransaction")
        return None if must_wait and not await self._outbox.is_saved() else frame

    def _boot(self, payload: Payload) -> Payload:
        self.boots += 1
        for connector in self.connectors.values():
            connector.forget_limits()
        return {
            "status": "Accepted",
            "currentTime": format_time(self.time_of_day_ms()),
            "interval": HEARTBEAT_S,
        }

    def _heartbeat(self, payload: Payload) -> Payload:
        return {"currentTime": format_time(self.time_of_day_ms())}

    def _authorize(self, payload: Payload) -> Payload:
        cards = self._terms.cards
        accepted = cards is None or _card(payload).upper() in cards
        return {"idTagInfo": {"status": "Accepted" if accepted else "Invalid"}}

    def _status(self, payload: Payload) -> Payload:
        self.clock.read(payload.get("timestamp"))
        connector = self.connectors.get(whole_number(payload.get("connectorId")) or 0)
        if connector and (status := _STATUSES.get(str(payload.get("status")).lower())):
            codes = [payload.get(key) for key in ("errorCode", "vendorErrorCode", "info")]
            error = ", ".join(printable(code, _LONGEST_ERROR) for code in codes if code and code != "NoError")
            before = connector.status
            connector.note_status(status, error, self.now_ms())
            if connector.status != before or self.connected_ms > connector.status_ms:
                self.changed.set()
                self.on_change()
        return {}

    def _start(self, payload: Payload) -> Payload:
        connector, at = (
            whole_number(payload.get("connectorId")) or 0,
            self.clock.read(payload.get("timestamp")),
        )
        if connector not in self.connectors:
            self.warn_once(
                EventKind.OCPP_UNLISTED, "a connector that is not in [[ports]] charges, and is not booked"
            )
        register_kwh = number(payload.get("meterStart")) / 1000
        transaction_id = self.transactions.start(
            connector, self._outbox.spelling_of(_card(payload)), at, register_kwh
        )
        self.on_change()
        return {"transactionId": transaction_id, **self._authorize(payload)}

    def _stop(self, payload: Payload) -> Payload:
        at = self.clock.read(payload.get("timestamp"))
        data = read_samples(payload.get("transactionData"), self.clock)
        known_as, register_kwh = whole_number(payload.get("transactionId")), number(payload.get("meterStop"))
        self.transactions.stop(
            known_as, self._outbox.spelling_of(_card(payload)), at, register_kwh / 1000, data
        )
        self.on_change()
        return self._authorize(payload) if payload.get("idTag") else {}

    def _meter_values(self, payload: Payload) -> Payload:
        known_as, which = whole_number(payload.get("transactionId")), whole_number(payload.get("connectorId"))
        # Connector 0 is the whole charger, but some chargers send a transaction's values under it.
        which = which or self.transactions.connector_of(known_as)
        if which in self.connectors:
            connector, now_ms = self.connectors[which], self.now_ms()
            limit_a = connector.limit_a(now_ms)
            for sample in read_samples(payload.get("meterValue"), self.clock):
                connector.note_sample(sample)
                self.transactions.sample(which, known_as, sample)
            if connector.ignores_limit(now_ms):
                self.changed.set()
            if abs(connector.limit_a(now_ms) - limit_a) > 1:
                self.on_change()
        return {}

    def _report(self, action: str, payload: Payload, outcome: Outcome, incoming: bool) -> None:
        connector = self.connectors.get(whole_number(payload.get("connectorId")) or 0)
        port = connector.target.port if connector else self._first_port
        if self._terms.on_traffic:
            self._terms.on_traffic(
                OcppExchange.of(port, self.identity, not incoming, action, payload, outcome)
            )


_HANDLERS: dict[str, Callable[[Charger, Payload], Payload]] = {
    "Authorize": Charger._authorize,
    "BootNotification": Charger._boot,
    "Heartbeat": Charger._heartbeat,
    "MeterValues": Charger._meter_values,
    "StartTransaction": Charger._start,
    "StatusNotification": Charger._status,
    "StopTransaction": Charger._stop,
}


def _card(payload: Payload) -> str:
    return printable(payload.get("idTag") or "", LONGEST_CARD).strip()
