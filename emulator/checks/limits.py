"""Finding every stretch of time in which the site or a feeder is over its limit.

This is analysis, not control: it sees the true currents of emulated ports, and the last reading of
real ones. Limits hold on the net flow, with the building and the roof: the site's on import, and a feeder's
both ways. Between two changes the net import can only fall, so it is highest just after a change, and the
export is highest just before the next.
"""

from bisect import bisect_left
from typing import Any, Literal, Protocol

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.accounting.events import EventLog
from emulator.checks.load_history import LoadHistory
from emulator.checks.overloads import Excess, Overloads
from emulator.checks.spans import IDLE_A
from stations.arrays import NEVER_MS, Bools, Floats, any_of, identical, indices_of
from stations.site import PortWeights
from stations.supply import Supply

_LONGEST_LOOK_MS = 900_000
AT_MOST = ", if ports that show no flow draw all that they may"

Status = Literal["within", "brief", "overload"]


class ExcessListener(Protocol):
    """Told of each excess in the order of time."""

    def excess_began(self, row: int, at_ms: int, weights: Floats, current_a: Floats) -> None:
        """The cars' load on the limit is `weights @ current_a`, with an entry for each port."""

    def excess_ended(self, excess: Excess) -> None: ...


class LimitWatch:
    """Records excesses as events, and sums them up for the summary."""

    saved_state = (
        "history changed_ms over_since_ms worst lowest_limit without_cars_ms largest_excess violations "
        "excess_ms longest_ms overloads"
    )

    def __init__(
        self,
        supply: Supply,
        events: EventLog,
        start_ms: int,
        listener: ExcessListener | None,
        reaction_ms: int = 0,
    ) -> None:
        """`judge_until` must be called before every change of the supply or its station."""
        site, station = self._site, self._station = supply.site, supply.station
        self._supply, self._events, self._listener = supply, events, listener
        # A load below this is too much export. It is None where no feeder has a roof.
        floor = np.where(site.in_amps & site.has_roof, -supply.tolerated, -np.inf)
        self._floor = floor if np.isfinite(floor).any() else None
        self.overloads = Overloads(len(site), reaction_ms)
        self.history = LoadHistory(site, start_ms)
        self._changed_ms = start_ms
        self._weights = PortWeights(site, station.ratings)

        self._never_over_ms = np.full(len(site), NEVER_MS)
        self._over_since_ms = self._never_over_ms.copy()
        self._worst = np.zeros(len(site))
        self._lowest_limit = np.full(len(site), np.inf)
        self._without_cars_ms = np.zeros(len(site), dtype=np.int64)
        self._largest_excess = np.zeros(len(site))
        self._violations = 0
        self._excess_ms = 0
        self._longest_ms = 0

    def advance(self, now_ms: int) -> None:
        """Judge all the time before this instant."""
        if len(self._site):
            self._station.catch_up(now_ms)
            self.judge_until(now_ms)

    def loads(self, now_ms: int) -> Floats:
        """The true net load on each limit."""
        self._station.catch_up(now_ms)
        return self._load(now_ms)[0]

    def ongoing(self, now_ms: int) -> list[Excess]:
        """The excesses that have not ended, up to now."""
        return [self._excess(row, now_ms) for row in indices_of(self._over_since_ms < now_ms).tolist()]

    def statuses(self, loads: Floats, now_ms: int) -> list[Status]:
        """Whether each of the present `loads` is "within" its limit, a "brief" excess or an "overload"."""
        statuses: list[Status] = ["within"] * len(loads)
        for row in indices_of(self._over(loads)).tolist():
            since_ms = min(self._over_since_ms.item(row), now_ms)
            statuses[row] = "overload" if self.overloads.is_overload(row, since_ms, now_ms) else "brief"
        return statuses

    def worst_excesses(self) -> list[dict[str, Any]]:
        """The ledger's meta key `worst_excesses`, for the time that has been judged."""
        return [
            {
                "name": self._site.names[each.row],
                "unit": self._site.units[each.row],
                "start_ms": each.start_ms,
                "duration_s": (each.end_ms - each.start_ms) / 1000,
                "load": round(each.worst, 2),
                "limit": each.limit,
                "overload": overload,
            }
            for overload, each in self.overloads.worst(self.ongoing(self._changed_ms))
        ]

    def facts(self) -> dict[str, float]:
        """The summary's keys, for the time that has been judged."""
        if not len(self._site):
            return {}
        going_ms = self._changed_ms - int(self._over_since_ms.min())
        ongoing = self.ongoing(self._changed_ms)
        overloads = self.overloads.count + sum(self.overloads.is_overload(*each[:3]) for each in ongoing)
        return {
            "limit_violations": self._violations,
            "limit_overloads": overloads,
            "limit_brief_excesses": self._violations - overloads,
            "limit_reaction_s": self.overloads.reaction_ms / 1000,
            "limit_excess_s": self._excess_ms / 1000,
            "limit_excess_longest_s": max(self._longest_ms, going_ms) / 1000,
            "limit_excess_kw": float(self._largest_excess[~self._site.in_amps].max(initial=0)),
            "limit_excess_a": float(self._largest_excess[self._site.in_amps].max(initial=0)),
        }

    def judge_until(self, now_ms: int) -> None:
        """`advance`, where the station has caught up. All changes at one instant are judged as one."""
        changed_ms = self._changed_ms
        if now_ms <= changed_ms:
            return
        if now_ms - changed_ms > _LONGEST_LOOK_MS:
            # Cars fill up unannounced, which the chart of the load must show.
            for at_ms in self.history.edges_between(changed_ms, now_ms, _LONGEST_LOOK_MS):
                self._judge_until(at_ms)
        self._judge_until(now_ms)

    def _judge_until(self, now_ms: int) -> None:
        changed_ms = self._changed_ms
        if now_ms <= changed_ms:
            return
        (load, current_a), limits = self._load(changed_ms), self._supply.limits
        # Cars only lessen an export, so they matter only while the roof alone would break a limit.
        if self._floor is not None and any_of(self._supply.base_load < self._floor):
            floor, last = self._floor, self._load(now_ms - 1)[0]
            if any_of(begins := (last < floor) & (load >= floor)):
                rows = indices_of(begins).tolist()
                self._judge_until(
                    changed_ms
                    + bisect_left(
                        range(changed_ms, now_ms),
                        True,
                        key=lambda at_ms: any_of((self._load(at_ms)[0] < floor)[rows]),
                    )
                )
                self._judge_until(now_ms)
                return
            self.history.add(load, limits, changed_ms, now_ms)
            self.history.add_export(np.where(last < floor, last, 0), changed_ms)
            first, load = load, np.where(last < floor, last, load)
        else:
            self.history.add(first := load, limits, changed_ms, now_ms)
        self._changed_ms = now_ms
        over = self._over(load)
        if not any_of(over) and identical(self._over_since_ms, self._never_over_ms):
            return
        was_over = self._over_since_ms < NEVER_MS
        for row in indices_of(was_over & ~over).tolist():
            self._end(row, changed_ms)
        for row in indices_of(over & ~was_over).tolist():
            self._begin(row, float(first[row]), changed_ms)
            if self._listener:
                self._listener.excess_began(row, changed_ms, self._weights.on_limits[row], current_a)
        if any_of(over):
            np.copyto(self._worst, load, where=over & (abs(load) > abs(self._worst)))
            np.maximum(self._largest_excess, abs(load) - limits, out=self._largest_excess, where=over)
            np.minimum(self._lowest_limit, limits, out=self._lowest_limit, where=over)
            self._without_cars_ms += (now_ms - changed_ms) * (
                over & (self._weights.on_limits.dot(current_a) < IDLE_A)
            )
            self._excess_ms += self._follow_fall(over, changed_ms, now_ms) - changed_ms

    def _follow_fall(self, over: Bools, from_ms: int, until_ms: int) -> int:
        """End the excesses that filling batteries end. Returns when the last one did, or `until_ms`."""
        still_over = self._over(self._load(until_ms - 1)[0])
        instants = range(from_ms, until_ms)
        ends = sorted(
            (
                from_ms
                + bisect_left(instants, True, key=lambda at_ms: not self._over(self._load(at_ms)[0])[row]),
                row,
            )
            for row in indices_of(over & ~still_over).tolist()
        )
        for end_ms, row in ends:
            self._end(row, end_ms)
        return until_ms if any_of(still_over) else ends[-1][0]

    def _load(self, at_ms: int) -> tuple[Floats, Floats]:
        """The load on each limit, and the current of each emulated port."""
        power_kw, phases = self._station.power_and_phases(at_ms)
        self._weights.follow(phases)
        current_a = power_kw / self._weights.kw_per_a
        load = self._weights.on_limits.dot(current_a)
        if self._station.may_draw_reactive:
            # A cable carries the whole current, however poor its power factor.
            current_a = self._station.current_a(power_kw)
            load = np.where(self._site.in_amps, self._weights.on_limits.dot(current_a), load)
        return load + self._supply.base_load, current_a

    def _over(self, load: Floats) -> Bools:
        over: Bools = load > self._supply.tolerated
        return over if self._floor is None else over | (load < self._floor)

    def _begin(self, row: int, load: float, at_ms: int) -> None:
        site = self._site
        self._over_since_ms[row] = at_ms
        self._violations += 1
        detail = f"{site.names[row]}: {abs(load):.1f} of {self._supply.limits[row]:g} {site.units[row]}"
        detail += ", in export" if load < 0 else AT_MOST * self._supply.has_unmeasured_load
        self._events.record(at_ms, None, EventKind.LIMIT_EXCEEDED, detail)

    def _end(self, row: int, at_ms: int) -> None:
        site, excess = self._site, self._excess(row, at_ms)
        lasted_ms = at_ms - excess.start_ms
        self._longest_ms = max(self._longest_ms, lasted_ms)
        self._over_since_ms[row], self._worst[row] = NEVER_MS, 0
        self._lowest_limit[row], self._without_cars_ms[row] = np.inf, 0
        worst = f"{abs(excess.worst):.1f} {site.units[row]}"
        detail = f"{site.names[row]}: after {lasted_ms / 1000:g} s, at most {worst}"
        detail += "" if self.overloads.add(excess) else "; a brief excess"
        self._events.record(at_ms, None, EventKind.LIMIT_RESTORED, detail)
        if self._listener:
            self._listener.excess_ended(excess)

    def _excess(self, row: int, until_ms: int) -> Excess:
        return Excess(
            row,
            int(self._over_since_ms[row]),
            until_ms,
            float(self._worst[row]),
            float(self._lowest_limit[row]),
            int(self._without_cars_ms[row]),
        )
