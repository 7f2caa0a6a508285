"""Which watchdog expiries count against an outside controller."""

from collections.abc import Callable, Sequence

import numpy as np

from emulator.accounting.events import Event
from emulator.checks.findings import Finding, Findings, seconds
from stations.arrays import NEVER_MS, Bools


class WatchdogJudge:
    """An expiry is forgiven if the charger was out of reach, and was fed again soon after it came back."""

    def __init__(
        self, port_names: Sequence[str], has_expired: Callable[[int], bool], reaction_ms: float
    ) -> None:
        self._port_names, self._has_expired, self._reaction_ms = port_names, has_expired, reaction_ms
        self._back_ms = np.full(len(port_names), -NEVER_MS)  # NEVER_MS while a port is out of reach
        self._awaiting_feed: dict[int, Event] = {}
        self._findings = Findings()

    def note_out_of_reach(self, out_of_reach: Bools, now_ms: int) -> None:
        """Note which ports a fault now keeps the controller from reaching."""
        self._back_ms = np.where(out_of_reach, NEVER_MS, np.minimum(self._back_ms, now_ms))

    def note_expiry(self, port: int, event: Event) -> None:
        """Count an expiry, or defer judging it if the port is out of reach or has only just come back."""
        self._settle(port, event.time_ms, fed=True)
        if event.time_ms <= self._back_ms[port] + self._reaction_ms:
            self._awaiting_feed[port] = event
        else:
            self._findings.add(self._finding(port, event, True, "The charger could be reached."))

    def review(self, now_ms: int) -> None:
        """Judge the deferred expiries of ports that have been fed again, or should have been by now."""
        for port in list(self._awaiting_feed):
            self._settle(port, now_ms, fed=not self._has_expired(port))

    def awaiting_feed(self, now_ms: int) -> list[int]:
        """The ports that are back within reach, and whose watchdogs are still expired."""
        return [
            port for port in self._awaiting_feed if self._back_ms[port] <= now_ms and self._has_expired(port)
        ]

    def findings(self) -> Findings:
        """Return the findings so far. Deferred expiries are shown as forgiven."""
        return self._findings.plus(self._forgiven(*each) for each in self._awaiting_feed.items())

    def _settle(self, port: int, now_ms: int, *, fed: bool) -> None:
        if port not in self._awaiting_feed:
            return
        if fed:
            self._findings.add(self._forgiven(port, self._awaiting_feed.pop(port)))
        elif now_ms > self._back_ms[port] + self._reaction_ms:
            reason = (
                "The charger was out of reach then, but the controller did not feed it again within "
                f"{seconds(self._reaction_ms)} of its return."
            )
            self._findings.add(self._finding(port, self._awaiting_feed.pop(port), True, reason))

    def _forgiven(self, port: int, event: Event) -> Finding:
        return self._finding(port, event, False, "A fault had put the charger out of the controller's reach.")

    def _finding(self, port: int, event: Event, counted: bool, reason: str) -> Finding:
        subject = f"port {self._port_names[port]}"
        return Finding(event.time_ms, subject, f"Its watchdog was {event.detail}.", counted, reason)
