"""The verdict on an outside controller, from what happened at the ports. rules.py states its principles."""

import time
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any

import numpy as np

from charger_drivers.emulated import EmulatedChargers
from charger_drivers.event_kinds import EventKind
from emulator.accounting.events import Event, EventLog
from emulator.checks.back_office import BackOfficeJudge
from emulator.checks.battery_drain import BatteryDrainJudge
from emulator.checks.breakers import BreakerJudge
from emulator.checks.charging import ChargingJudge
from emulator.checks.equal_share import EqualShare
from emulator.checks.excesses import ExcessJudge
from emulator.checks.findings import Finding, Findings, seconds
from emulator.checks.imbalance import ImbalanceJudge
from emulator.checks.knowledge import Knowledge
from emulator.checks.limits import LimitWatch
from emulator.checks.pacing import Pacing
from emulator.checks.persistence import PersistenceJudge
from emulator.checks.rules import BEYOND_CONTROL, CHANGES_THE_DRAW, CHECKS, CUTS_OFF
from emulator.checks.shortfalls import Shortfalls
from emulator.checks.spans import Span, Spans
from emulator.checks.switching import SwitchingJudge
from emulator.checks.watchdogs import WatchdogJudge
from emulator.core.clock import Clock
from emulator.setup.plan import Plan
from scenarios.faults import VerdictSpec
from stations.arrays import NEVER_MS, Bools, Ints, indices_of
from stations.supply import Supply
from stations.visits import Visits


class Verdict:
    """Passes what the controller, the cars and the faults do on to the checks, and gathers their findings.

    Every served run has one, for the figures of its summary. Only one with a `[verdict]` is judged in full.
    """

    def __init__(
        self,
        plan: Plan,
        clock: Clock,
        chargers: EmulatedChargers,
        supply: Supply,
        watchdog_has_expired: Callable[[int], bool],
        events: EventLog,
    ) -> None:
        spec = self._spec = plan.scenario.verdict or VerdictSpec()
        layout, timing, station = plan.layout, plan.timing, supply.station
        self._plan, self._clock, self._supply, self._station = plan, clock, supply, station
        self._is_judged, self._writes = plan.scenario.verdict is not None, 0
        self._beyond_control = np.zeros(len(layout), dtype=np.bool_)
        self._knowledge = Knowledge(layout.site, len(layout), spec.reaction, timing.start_ms)
        self._excesses = ExcessJudge(layout.site, self._knowledge, spec, timing)
        self.limits = LimitWatch(supply, events, timing.start_ms, self._excesses)
        self._reference = EqualShare(layout.site, station, layout.step_a, spec, timing.start_ms)
        self._cars = ChargingJudge(
            station, self._reference, spec.charged_share, layout.names, plan.vehicle_names
        )
        self._watchdogs = WatchdogJudge(layout.names, watchdog_has_expired, spec.reaction)
        self._breakers = BreakerJudge(layout.site, spec.breaker)
        self._switching = SwitchingJudge(chargers, layout.names, spec.contactor_cycles_per_hour)
        self._persistent: dict[str, PersistenceJudge] = {}
        if spec.imbalance_a:
            self._persistent["imbalances"] = ImbalanceJudge(
                supply, spec.imbalance_a, self._excesses.allowed_ms
            )
        if spec.battery_drains is not None:
            self._persistent["battery_drains"] = BatteryDrainJudge(
                supply, plan.premises.volts, self._excesses.allowed_ms
            )
        self.back_office = BackOfficeJudge(
            layout.names, spec.answer_time, clock.now_ms, lambda port: layout.names[port] in self._cut_off
        )
        self.spans = Spans(supply, timing.start_ms)
        self.spans.listeners += [self._take, self._breakers.take, self._switching.take]
        self.spans.listeners += [judge.take for judge in self._persistent.values()]
        self._peak_excess_a, self._began_wall_ms = 0.0, time.time_ns() // 1_000_000
        self._shortfalls = Shortfalls(station, self._reference, spec, self._excesses.allowed_ms)
        self._overbooked_ms = -NEVER_MS  # when a raise last took the offers past a limit
        self._cut_off: list[str] = []
        self.pacing = Pacing(clock, station, self._owed) if self._is_judged and not timing.by_hand else None
        self.back_office.on_call = self._look_again
        events.listeners.append(self._note_event)

    def before_change(self, now_ms: int) -> None:
        """The physics is about to change, or to move on."""
        if self._is_judged:
            self._switching.look(self.spans.ended_ms, self._beyond_control)
            self.spans.end(now_ms)

    def note_write(self, port: int, limit_a: float) -> None:
        """A charger has accepted a write, after which its limit is going to be `limit_a`."""
        station, now_ms = self._station, self._clock.now_ms()
        self._writes += 1
        self.limits.overloads.reaction_ms = self._excesses.allowed_ms
        before_a, limit_a = station.offered_a.item(port), min(limit_a, station.ratings.amps.item(port))
        limit_a *= limit_a >= station.ratings.min_a.item(port)
        if limit_a != before_a:
            self._advance(now_ms)
        self._excesses.note_write(now_ms)
        knowingly = limit_a > before_a or station.flow(port, now_ms).power_w > 0
        self._knowledge.note_write(port, limit_a, now_ms, knowingly=knowingly)
        if limit_a != before_a and self._is_judged:
            span, wanting = self.spans.at(now_ms, now_ms), self._cars.wanting(now_ms)
            if raised := limit_a > before_a and wanting[port]:
                self._knowledge.note_raise(span.current_a, now_ms)
                offered_a = station.offered_a * wanting
                offered_a[port] = limit_a
                if (span.base_load + span.weights @ offered_a > span.limits).any():
                    self._overbooked_ms = now_ms
            expected_a = span.current_a.copy()
            expected_a[port] = limit_a * wanting[port]
            self._excesses.note_new_limit(span, expected_a, port if raised else None)
        if limit_a != before_a or self._writes == 1:
            self._look_again()

    def note_plugged(self, ports: Ints, visits: Visits, now_ms: int) -> None:
        """Cars have plugged in at these ports."""
        self._note_outside_change(ports, now_ms)
        self._cars.note_plugged(ports, visits, now_ms)

    def note_unplugged(self, ports: Ints, now_ms: int) -> None:
        """The cars at these ports are leaving."""
        self._cars.note_unplugged(ports, now_ms)
        self._look_again()

    def note_fault(
        self, kind: str, ports: Ints, having: Callable[[Collection[str]], Bools], now_ms: int
    ) -> None:
        """A fault has begun or ended. `having` gives the ports on which any of some kinds is in force."""
        was_beyond = self._beyond_control.copy()
        # What a fault has just done to a port is not the controller's doing, at its start or at its end.
        self._switching.look(now_ms, was_beyond | having(BEYOND_CONTROL))
        self._note_outside_change(ports if kind in CHANGES_THE_DRAW else ports[:0], now_ms)
        self._beyond_control[:] = having(BEYOND_CONTROL)
        self._cut_off = [self._plan.layout.names[port] for port in indices_of(having(CUTS_OFF))]
        self._watchdogs.note_out_of_reach(self._beyond_control, now_ms)
        if kind in CHANGES_THE_DRAW:
            self._cars.note_fault(kind, self._beyond_control.copy(), now_ms)

    def note_site_change(self, now_ms: int, faulty_meters: Sequence[int]) -> None:
        """The building, the roof, the battery, the limit or a meter's faults have changed."""
        supply, site = self._supply, self._supply.site
        self._knowledge.note_room(np.maximum(supply.limits - supply.base_load, 0), now_ms)
        # A controller may pause every car below a limit that it cannot see, and need not count on unseen sun.
        unseen = {self._plan.premises.meters[number].spec.measures for number in faulty_meters}
        sun = site.base_load(np.zeros((2, 3)), supply.solar) * ("solar" in unseen)
        is_seen = [not unseen & {"grid", "building", each and each.name} for each in site.feeder_of]
        # Nor need it count on the battery, which stops charging as soon as a car takes the power.
        room = np.where(
            is_seen, np.maximum(supply.limits - supply.base_load + supply.storage_load + sun, 0), 0
        )
        self._reference.set_room(room, supply.building[1] - supply.solar[1], now_ms)
        self._look_again()

    def review(self, now_ms: int) -> None:
        """Check whether expired watchdogs have been fed again. Call this after each reading."""
        self._watchdogs.review(now_ms)

    def describe(self, now_ms: int) -> dict[str, Any]:
        """The verdict so far, as the ledger's meta key `verdict` holds it."""
        spec, at_end = self._spec, now_ms >= self._plan.timing.end_ms
        self._advance(now_ms)
        found = {
            "controller_absent": self._absence(now_ms, at_end),
            "limit_violations": self._excesses.findings(self.limits.ongoing(now_ms), now_ms),
            "watchdog_expiries": self._watchdogs.findings(),
            "cars_uncharged": self._cars.findings(now_ms, at_end=at_end),
            "contactor_overuses": self._switching.overuses,
            "phase_switches_under_load": self._switching.switches_under_load,
        }
        if spec.breaker_trips is not None:
            found["breaker_trips"] = self._breakers.findings()
        found |= {name: judge.findings(now_ms) for name, judge in self._persistent.items()}
        if self._plan.options.emulates_ocpp:
            found["invalid_messages"] = self.back_office.invalid
            found["calls_unanswered"] = self.back_office.unanswered(now_ms)
            found["transactions_lost"] = self.back_office.lost()
        checks: list[dict[str, Any]] = [
            {
                "name": name,
                "title": title.format(share=spec.charged_share),
                "count": found[name].counted,
                "allowed": getattr(spec, name, 0),
                "forgiven": found[name].forgiven,
            }
            for name, title in CHECKS
            if name in found
        ]
        failed = any(check["count"] > check["allowed"] for check in checks)
        listed = sorted((each, name) for name, findings in found.items() for each in findings.listed)
        return {
            "outcome": "fail" if failed else "pass" if at_end else "incomplete",
            "checks": checks,
            "findings": [{"check": name, **finding._asdict()} for finding, name in listed],
            "breakers": self._breakers.statement(),
            "ports_cut_off": self._cut_off,
            "wall_span_ms": [self._began_wall_ms, time.time_ns() // 1_000_000],
        }

    def facts(self, described: dict[str, Any], now_ms: int) -> dict[str, object]:
        """The summary's keys, from what `describe` has just given."""
        counts = {check["name"]: check["count"] for check in described["checks"]}
        facts = {"controller_writes": self._writes, "cars_uncharged": counts["cars_uncharged"]}
        if not self._is_judged:
            return facts
        reaction_ms = max(self._excesses.longest_ms, self._shortfalls.longest_ms)
        return facts | {
            "verdict": described["outcome"],
            **{f"verdict_{name}": count for name, count in counts.items()},
            "verdict_breaker_trips": self._breakers.findings().counted,
            "verdict_reaction_s": reaction_ms / 1000 if reaction_ms else None,
            "verdict_peak_excess_a": round(self._peak_excess_a, 2),
            "verdict_delivered_share": self._cars.delivered_share(now_ms),
            "verdict_contactor_cycles": self._switching.cycles,
        }

    def _advance(self, now_ms: int) -> None:
        self._station.catch_up(now_ms)
        self.before_change(now_ms)
        self.limits.advance(now_ms)

    def _note_outside_change(self, ports: Ints, now_ms: int) -> None:
        self._advance(now_ms)
        self._knowledge.note_outside_change(ports, now_ms)
        self._look_again()

    def _look_again(self) -> None:
        if self.pacing:
            self._clock.wake(self.pacing)

    def _take(self, span: Span) -> None:
        self._excesses.take(span, self._beyond_control)
        is_starting = not self._writes and span.until_ms <= self._plan.timing.start_ms + self._spec.reaction
        if not is_starting and (rows := span.broken_with(self._station.plugged)):
            excess_a = (span.load - span.limits) * self._plan.amps_per_unit
            self._peak_excess_a = max(self._peak_excess_a, float(excess_a[rows].max()))

    def _owed(self, now_ms: int) -> dict[Hashable, float]:
        """All that the controller has yet to answer, each with the time that it has for that."""
        spec, allowed_ms = self._spec, self._excesses.allowed_ms + 1
        self._advance(now_ms)
        span = self.spans.at(now_ms, now_ms)
        short = self._shortfalls.follow(self._cars.wanting(now_ms), span.current_a, now_ms)
        if spec.controller_clock == "station" or self._excesses.ended.counted > spec.limit_violations:
            return {}
        owed: dict[Hashable, float] = {
            ("limit", row): allowed_ms for row in span.broken_with(~self._beyond_control)
        }
        owed |= {("share", port): self._shortfalls.allowed_ms for port in short}
        owed |= {("call", call): spec.answer_time + 1 for call in self.back_office.awaited()}
        if now_ms <= self._overbooked_ms + spec.own_excess:
            owed["round of writes", self._overbooked_ms] = spec.own_excess
        owed |= {("watchdog", port): allowed_ms for port in self._watchdogs.awaiting_feed(now_ms)}
        owed |= {name: allowed_ms for name, judge in self._persistent.items() if judge.size(span)}
        if not self._writes:
            owed["first write"] = allowed_ms
        return owed

    def _absence(self, now_ms: int, at_end: bool) -> Findings:
        findings, start_ms = Findings(), self._plan.timing.start_ms
        if not self._writes and (at_end or now_ms > start_ms + self._spec.reaction):
            detail = f"No charger accepted a write in {seconds(now_ms - start_ms)}."
            reason = "A run that no controller wrote to shows nothing about a controller."
            findings.add(Finding(start_ms, "the controller", detail, True, reason))
        return findings

    def _note_event(self, event: Event) -> None:
        if event.kind == EventKind.OCPP_INVALID_MESSAGE:
            self.back_office.note_invalid(event)
        elif event.kind == EventKind.WATCHDOG_EXPIRED and event.port is not None:
            self._watchdogs.note_expiry(event.port, event)
        if event.kind in (EventKind.WATCHDOG_EXPIRED, EventKind.SETPOINT_EXPIRED) and event.port is not None:
            self._knowledge.note_outside_change(np.array([event.port]), event.time_ms)
            self._look_again()
