"""Whether an OCPP back office sends valid messages, answers in time, and acknowledges every transaction."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from time import monotonic
from typing import TYPE_CHECKING, NamedTuple

from emulator.accounting.events import Event
from emulator.checks.findings import Finding, Findings, seconds

if TYPE_CHECKING:
    from charger_drivers.ocpp.frames import Payload

# A clock that a test moves has waited about this long for an answer before it goes on.
_WAITED_BY_HAND_S = 1.9
# Meter values may follow each other all the time, so the clock waits only for a call that is this old.
_PROMPT_S = 0.25
_ALWAYS_AWAITED = ("StartTransaction", "StopTransaction")


class _Call(NamedTuple):
    action: str
    sent_ms: int
    sent_wall_s: float


class BackOfficeJudge:
    """Follows each call of the charge points. A connection is timed on the wall clock at any speed."""

    def __init__(
        self,
        port_names: Sequence[str],
        answer_ms: int,
        now_ms: Callable[[], int],
        has_fault: Callable[[int], bool],
    ) -> None:
        """`has_fault` says whether a fault keeps a port's charge point from taking an answer."""
        self._port_names, self._answer_ms = port_names, answer_ms
        self._now_ms, self._has_fault = now_ms, has_fault
        self._in_flight: dict[int, _Call] = {}
        self.on_call: Callable[[], None] = lambda: None
        # Transaction messages whose last try failed, by their port and content.
        self._unacknowledged: dict[tuple[int, str], Finding] = {}
        self.invalid, self._unanswered = Findings(), Findings()

    def call_sent(self, port: int, action: str) -> None:
        self._in_flight[port] = _Call(action, self._now_ms(), monotonic())
        if action in _ALWAYS_AWAITED:
            self.on_call()

    def call_abandoned(self, port: int) -> None:
        self._in_flight.pop(port, None)

    def call_ended(self, port: int, action: str, payload: Payload, failure: str | None) -> None:
        """`failure` says what came in place of a valid answer."""
        call, key = self._in_flight.pop(port), (port, repr(payload))
        if action in _ALWAYS_AWAITED:
            self.on_call()
        if failure is None:
            self._unacknowledged.pop(key, None)
            if (waited_ms := 1000 * (monotonic() - call.sent_wall_s)) > self._answer_ms:
                self._unanswered.add(
                    self._failed(port, call, f"an answer only after {seconds(round(waited_ms))}")
                )
        elif self._has_fault(port) or not _is_valid(action, payload):
            reason = "A fault of the charge point caused that."
            self._unanswered.add(self._failed(port, call, failure, reason, counted=False))
        elif _is_of_a_transaction(action, payload):
            reason = "No later try was acknowledged, so the back office lacks that part of the session."
            self._unacknowledged.setdefault(key, self._failed(port, call, failure, reason))
        else:
            self._unanswered.add(self._failed(port, call, failure))

    def awaited(self) -> list[Hashable]:
        """The open calls that the clock should wait for."""
        calls, prompt_s = self._in_flight.values(), monotonic() - _PROMPT_S
        return [each for each in calls if each.action in _ALWAYS_AWAITED or each.sent_wall_s < prompt_s]

    def note_invalid(self, event: Event) -> None:
        """A call or an answer has broken the standard's schema."""
        subject = "the back office" if event.port is None else self._subject(event.port)
        detail = event.detail.rstrip(".") + "."
        self.invalid.add(Finding(event.time_ms, subject, detail, True, "It breaks the schema of OCPP 1.6."))

    def unanswered(self, now_ms: int) -> Findings:
        """With the calls that are still waiting, once they are overdue."""
        overdue = (
            self._failed(port, call, "no answer")
            for port, call in self._in_flight.items()
            if now_ms - call.sent_ms > self._answer_ms
            and monotonic() - call.sent_wall_s > min(_WAITED_BY_HAND_S, self._answer_ms / 1000)
            and not self._has_fault(port)
        )
        return self._unanswered.plus(overdue)

    def lost(self) -> Findings:
        """The transaction messages that no try has got through so far."""
        return Findings().plus(self._unacknowledged.values())

    def _failed(self, port: int, call: _Call, got: str, reason: str = "", *, counted: bool = True) -> Finding:
        reason = reason or f"Each call needs a valid answer within {seconds(self._answer_ms)}."
        return Finding(call.sent_ms, self._subject(port), f"Its {call.action} got {got}.", counted, reason)

    def _subject(self, port: int) -> str:
        return f"port {self._port_names[port]}"


def _is_of_a_transaction(action: str, payload: Payload) -> bool:
    return action == "StartTransaction" or "transactionId" in payload


def _is_valid(action: str, payload: Payload) -> bool:
    # The schemas are slow to import, and only a run over OCPP gets here.
    from charger_drivers.ocpp.frames import RpcError
    from charger_drivers.ocpp.schemas import check_call

    try:
        check_call(action, payload)
    except RpcError:
        return False
    return True
