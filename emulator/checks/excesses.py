"""Which excesses over a limit count against an outside controller."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emulator.checks.findings import Finding, Findings, seconds
from emulator.checks.knowledge import Knowledge
from emulator.checks.overloads import RECOVERY, Excess
from emulator.checks.spans import IDLE_A, Span
from emulator.setup.timing import Timing
from scenarios.faults import VerdictSpec
from stations.arrays import NEVER_MS, Bools, Floats, indices_of
from stations.site import Site

# A run that is shorter than the reaction time must not forgive everything.
UNENDED_SHARE_OF_RUN = 0.25


class _ForgivenTime(NamedTuple):
    """The running sum of one limit's forgiven excesses, as it stood at `at_ms`."""

    total_ms: float = 0.0
    at_ms: int = 0


class _Blame(NamedTuple):
    """What the controller had to do with an excess."""

    self_made: bool = False
    worsened_ms: int = 0  # for how long a limit that it raised meanwhile added to it
    powerless_ms: int = 0  # for how long only ports beyond its control drew on the limit


class ExcessJudge:
    """Forgives an excess if it is short, and if the limit's recent excesses are also short in total."""

    def __init__(self, site: Site, knowledge: Knowledge, spec: VerdictSpec, timing: Timing) -> None:
        self._site, self._knowledge, self._spec, self._timing = site, knowledge, spec, timing
        # The cars' own time to follow is not the controller's.
        self.allowed_ms = spec.reaction + timing.car_reaction_ms
        self.first_write_ms = NEVER_MS
        self._self_made = np.zeros(len(site), dtype=np.bool_)
        self._worsened_ms, self._powerless_ms = np.zeros((2, len(site)), dtype=np.int64)
        self._worsened_since_ms = np.full(len(site), NEVER_MS)
        self._forgiven_sums: dict[tuple[int, bool], _ForgivenTime] = {}
        self._before_first_write: list[tuple[Excess, _Blame]] = []
        self.ended = Findings()
        self.longest_ms = 0  # the most time that any excess has been judged for

    def note_write(self, now_ms: int) -> None:
        """A charger has accepted a write."""
        if self.first_write_ms == NEVER_MS:
            self.first_write_ms = now_ms
            for excess, blame in self._before_first_write:
                self.ended.add(self._judge(excess, blame, self._forgiven_sums, now_ms))
            self._before_first_write.clear()

    def note_new_limit(self, span: Span, expected_a: Floats, raised: int | None) -> None:
        """A limit has changed at the start of this span, so the ports are going to draw `expected_a`."""
        now_ms = span.from_ms
        knew = self._knowledge.knew_of_excess(span.weights, expected_a, now_ms) & span.is_over
        for row in indices_of(~knew & (self._worsened_since_ms < NEVER_MS)).tolist():
            self._worsened_ms[row] += max(now_ms - self._worsened_since_ms[row], 0)
            self._worsened_since_ms[row] = NEVER_MS
        if raised is not None:
            rows = knew & (span.weights[:, raised] > 0)
            self._worsened_since_ms[rows] = np.minimum(self._worsened_since_ms[rows], now_ms)

    def take(self, span: Span, beyond_control: Bools) -> None:
        """Note the time in which an excess was out of the controller's hands."""
        only_faulted = span.weights @ (span.current_a * ~beyond_control) < IDLE_A
        powerless = span.is_over & only_faulted & (span.load - span.base_load >= IDLE_A)
        self._powerless_ms += (span.until_ms - span.from_ms) * powerless

    def excess_began(self, row: int, at_ms: int, weights: Floats, current_a: Floats) -> None:
        self._self_made[row] = self._knowledge.knew_of_excess(weights, current_a, at_ms)[row]

    def excess_ended(self, excess: Excess) -> None:
        row, blame = excess.row, self._blame(excess)
        self._worsened_ms[row], self._powerless_ms[row], self._worsened_since_ms[row] = 0, 0, NEVER_MS
        if self.first_write_ms == NEVER_MS:
            # Whether this is part of the start-up depends on when the controller turns up.
            self._before_first_write.append((excess, blame))
        else:
            self.ended.add(self._judge(excess, blame, self._forgiven_sums, excess.end_ms))

    def findings(self, ongoing: Sequence[Excess], now_ms: int) -> Findings:
        """All findings so far, with the `ongoing` excesses judged as if they ended now."""
        sums, waiting = self._forgiven_sums.copy(), [(each, self._blame(each)) for each in ongoing]
        return self.ended.plus(
            self._judge(excess, blame, sums, now_ms)
            for excess, blame in (*self._before_first_write, *waiting)
        )

    def _blame(self, excess: Excess) -> _Blame:
        row = excess.row
        # The car takes as long to follow the raise as it does to follow the correction.
        going_ms = max(excess.end_ms - self._timing.car_reaction_ms - self._worsened_since_ms.item(row), 0)
        if self._self_made[row]:
            return _Blame(self_made=True)
        return _Blame(False, self._worsened_ms.item(row) + going_ms, self._powerless_ms.item(row))

    def _judge(
        self, excess: Excess, blame: _Blame, sums: dict[tuple[int, bool], _ForgivenTime], now_ms: int
    ) -> Finding:
        """Judge one excess, and bring its limit's entry in `sums` up to date."""
        site, row, timing, own_ms = self._site, excess.row, self._timing, self._spec.own_excess
        started_ms = min(self.first_write_ms, now_ms)
        started_ms *= started_ms <= timing.start_ms + self._spec.reaction
        # A controller only limits cars, which cannot end an export.
        left_out_ms = excess.without_cars_ms + blame.powerless_ms
        avoidable_ms = (excess.end_ms - excess.start_ms - left_out_ms) * (excess.worst > 0)
        judged_ms = max(min(excess.end_ms - started_ms, avoidable_ms), 0)
        self.longest_ms = max(self.longest_ms, judged_ms)
        earlier = sums.get((row, blame.self_made), _ForgivenTime())
        total_ms = judged_ms + max(earlier.total_ms - RECOVERY * (excess.start_ms - earlier.at_ms), 0)
        allowed_ms = own_ms if blame.self_made else self.allowed_ms
        allowance = (
            f"{'one round of writes' if blame.self_made else 'the reaction time'} ({seconds(allowed_ms)})"
        )
        unended_ms = UNENDED_SHARE_OF_RUN * (timing.end_ms - timing.start_ms)
        # The first row that applies decides.
        counted, reason = next(
            (counts, why)
            for applies, counts, why in (
                (excess.worst < 0, False, "It was the roof's export, which no limit on a car can lower."),
                (
                    avoidable_ms <= 0 and blame.powerless_ms,
                    False,
                    "Only ports that a fault had taken from the controller drew current.",
                ),
                (
                    avoidable_ms <= 0,
                    False,
                    "No car was drawing current, so no controller could have prevented it.",
                ),
                (not judged_ms, False, "The controller had not made its first write yet."),
                (judged_ms > allowed_ms, True, f"It lasted longer than {allowance}."),
                (
                    blame.worsened_ms > own_ms,
                    True,
                    f"The controller raised a port's limit meanwhile, for {seconds(blame.worsened_ms)}.",
                ),
                (
                    excess.end_ms >= timing.end_ms and judged_ms > unended_ms,
                    True,
                    "It lasted for more than a quarter of the run, and the controller never ended it.",
                ),
                (
                    total_ms > allowed_ms,
                    True,
                    f"With the excesses just before it, it adds up to {seconds(round(total_ms))}, which is "
                    f"more than {allowance}.",
                ),
                (
                    excess.start_ms < started_ms,
                    False,
                    f"It lasted no longer than {allowance} after the controller's first write.",
                ),
                (True, False, f"It lasted no longer than {allowance}."),
            )
            if applies
        )
        sums[row, blame.self_made] = _ForgivenTime(0 if counted else total_ms, excess.end_ms)
        if left_out_ms and avoidable_ms > 0:
            reason = f"The {seconds(left_out_ms)} with no car to lower are left out. {reason}"
        if blame.self_made:
            reason = f"The controller caused it by raising a port's limit. {reason}"
        unit, lasted = site.units[row], seconds(excess.end_ms - excess.start_ms)
        detail = (
            f"It was over its {excess.limit:g} {unit} for {lasted}, at up to {abs(excess.worst):.1f} {unit}."
        )
        return Finding(excess.start_ms, site.names[row], detail, counted, reason)
