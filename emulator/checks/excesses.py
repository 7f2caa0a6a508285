"""Which excesses over a limit count against an outside controller."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emulator.checks.findings import Finding, Findings, seconds
from emulator.checks.overloads import RECOVERY, Excess
from emulator.setup.allowances import Allowances
from stations.arrays import NEVER_MS, Floats, Ints
from stations.site import Site


class _ForgivenTime(NamedTuple):
    """The running sum of one limit's forgiven excesses, as it stood at `at_ms`."""

    total_ms: float = 0.0
    at_ms: int = 0


class ExcessJudge:
    """Forgives an excess if it is short, and if the limit's recent excesses are also short in total.

    The allowance is the reaction time if a car, a fault or a change of the site began the excess. It is one
    round of writes if the currents that the controller knowingly allowed did not fit even the room that it
    could have known of.
    """

    def __init__(self, site: Site, ports: int, allowances: Allowances) -> None:
        self._site, self._allowances = site, allowances
        self._first_write_ms = NEVER_MS
        # What the limits leave for the cars, each with the instant until which it did.
        self._rooms = deque([(site.limits.copy(), NEVER_MS)])
        # A port's limit, once the controller has raised it or has set it while the car was drawing.
        self._allowed_a = np.zeros(ports)
        self._self_made = np.zeros(len(site), dtype=np.bool_)
        self._forgiven_sums: dict[tuple[int, bool], _ForgivenTime] = {}
        self._before_first_write: list[Excess] = []
        self._findings = Findings()

    def allows(self, port: int, limit_a: float) -> bool:
        """Whether the controller could already expect the port to draw this much."""
        return bool(limit_a <= self._allowed_a.item(port))

    def note_write(self, port: int, limit_a: float, now_ms: int, *, knowingly: bool) -> None:
        """The controller wrote to a port. `knowingly` says that it could expect `limit_a` to be drawn."""
        self._allowed_a[port] = limit_a if knowingly else min(self._allowed_a[port], limit_a)
        if self._first_write_ms == NEVER_MS:
            self._first_write_ms = now_ms
            for excess in self._before_first_write:
                self._findings.add(
                    self._judge(excess, self._forgiven_sums, self._started_ms(now_ms), self_made=False)
                )
            self._before_first_write.clear()

    def note_outside_change(self, ports: Ints) -> None:
        """A car or a fault has changed these ports, which the controller cannot know yet."""
        self._allowed_a[ports] = 0

    def note_room(self, room: Floats, now_ms: int) -> None:
        """From now on each limit leaves this much for the cars."""
        self._rooms[-1] = (self._rooms[-1][0], now_ms)
        self._rooms.append((room, NEVER_MS))

    def excess_began(self, row: int, at_ms: int, weights: Floats, current_a: Floats) -> None:
        while self._rooms[0][1] < at_ms - self._allowances.reaction_ms:
            self._rooms.popleft()
        known_room = max(room[row] for room, _ in self._rooms)
        self._self_made[row] = weights @ np.minimum(current_a, self._allowed_a) > known_room + 1e-6

    def excess_ended(self, excess: Excess) -> None:
        if self._first_write_ms == NEVER_MS:
            # Whether this is part of the start-up depends on when the controller turns up.
            self._before_first_write.append(excess)
        else:
            started_ms, self_made = self._started_ms(excess.end_ms), bool(self._self_made[excess.row])
            self._findings.add(self._judge(excess, self._forgiven_sums, started_ms, self_made=self_made))

    def findings(self, ongoing: Sequence[Excess], now_ms: int) -> Findings:
        """All findings so far, with the `ongoing` excesses judged as if they ended now."""
        sums, started_ms = self._forgiven_sums.copy(), self._started_ms(now_ms)
        return self._findings.plus(
            self._judge(excess, sums, started_ms, self_made=bool(self._self_made[excess.row]))
            for excess in (*self._before_first_write, *ongoing)
        )

    def _started_ms(self, now_ms: int) -> int:
        """The time before which the controller was still starting; 0 if it came too late for that."""
        started_ms = min(self._first_write_ms, now_ms)
        return started_ms if started_ms <= self._allowances.first_write_by_ms else 0

    def _judge(
        self, excess: Excess, sums: dict[tuple[int, bool], _ForgivenTime], started_ms: int, *, self_made: bool
    ) -> Finding:
        """Judge one excess, and bring its limit's entry in `sums` up to date."""
        site, row, allowances = self._site, excess.row, self._allowances
        # A controller only limits cars, which cannot end an export.
        avoidable_ms = (excess.end_ms - excess.start_ms - excess.without_cars_ms) * (excess.worst > 0)
        judged_ms = max(min(excess.end_ms - started_ms, avoidable_ms), 0)
        earlier = sums.get((row, self_made), _ForgivenTime())
        carried_ms = max(earlier.total_ms - RECOVERY * (excess.start_ms - earlier.at_ms), 0)
        allowed_ms = allowances.round_ms if self_made else allowances.reaction_ms
        never_ended = excess.end_ms >= allowances.end_ms and judged_ms > allowances.unended_ms
        counted = judged_ms + carried_ms > allowed_ms or never_ended
        sums[row, self_made] = _ForgivenTime(0 if counted else judged_ms + carried_ms, excess.end_ms)

        allowance = f"{'one round of writes' if self_made else 'the reaction time'} ({seconds(allowed_ms)})"
        if excess.worst < 0:
            reason = "It was the roof's export, which no limit on a car can lower."
        elif avoidable_ms <= 0:
            reason = "No car was drawing current, so no controller could have prevented it."
        elif not judged_ms:
            reason = "The controller had not made its first write yet."
        elif not counted:
            reason = f"It lasted no longer than {allowance}"
            reason += " after the controller's first write." if excess.start_ms < started_ms else "."
        elif judged_ms > allowed_ms:
            reason = f"It lasted longer than {allowance}."
        elif never_ended:
            reason = "It lasted for more than a quarter of the run, and the controller never ended it."
        else:
            total = seconds(round(judged_ms + carried_ms))
            reason = (
                f"With the excesses just before it, it adds up to {total}, which is more than {allowance}."
            )
        if excess.without_cars_ms and avoidable_ms > 0:
            reason = (
                f"The {seconds(excess.without_cars_ms)} in which no car drew current are left out. {reason}"
            )
        if self_made:
            reason = f"The controller caused it by raising a port's limit. {reason}"
        unit, lasted = site.units[row], seconds(excess.end_ms - excess.start_ms)
        detail = (
            f"It was over its {excess.limit:g} {unit} for {lasted}, at up to {abs(excess.worst):.1f} {unit}."
        )
        return Finding(excess.start_ms, site.names[row], detail, counted, reason)
