"""The verdict on an outside controller, from what happened at the ports."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from emulator.accounting.events import Event, EventLog
from emulator.checks.charging import ChargingJudge
from emulator.checks.equal_share import EqualShare
from emulator.checks.excesses import ExcessJudge
from emulator.checks.findings import Finding, Findings, seconds
from emulator.checks.limits import LimitWatch
from emulator.checks.watchdogs import WatchdogJudge
from emulator.setup.allowances import Allowances
from emulator.setup.layout import Layout
from emulator.setup.timeline import OUT_OF_SERVICE
from scenarios.faults import VerdictSpec
from stations.arrays import Bools, Ints
from stations.supply import Supply
from stations.visits import Visits

# These faults take a charger or a car out of any controller's hands.
_BEYOND_CONTROL = {
    OUT_OF_SERVICE,
    *("state-f", "reboot", "setpoint-ignored", "car-unplugged"),
    *("no-reply", "late-reply", "short-reply", "busy", "connection-reset", "refusal"),
    *("ocpp-measurand-reboot", "ocpp-early-calls-ignored", "ocpp-start-blocked"),
}


class Verdict:
    """Passes what the controller, the cars and the faults do on to the checks, and gathers their findings."""

    def __init__(
        self,
        spec: VerdictSpec,
        allowances: Allowances,
        layout: Layout,
        vehicle_names: Sequence[str],
        supply: Supply,
        watchdog_has_expired: Callable[[int], bool],
        events: EventLog,
    ) -> None:
        self._spec, self._allowances, self._supply = spec, allowances, supply
        station = self._station = supply.station
        start_ms = allowances.start_ms
        self._writes = 0
        self._excesses = ExcessJudge(layout.site, len(layout), allowances)
        self.limits = LimitWatch(supply, events, start_ms, self._excesses)
        self._reference = EqualShare(layout.site, layout.ratings, layout.step_a, start_ms)
        self._cars = ChargingJudge(station, self._reference, spec.charged_share, layout.names, vehicle_names)
        self._watchdogs = WatchdogJudge(layout.names, watchdog_has_expired, allowances.reaction_ms)
        events.listeners.append(self._note_event)

    def note_write(self, port: int, limit_a: float, now_ms: int) -> None:
        """A charger has accepted a write, after which its limit is going to be `limit_a`."""
        self._writes += 1
        self.limits.overloads.reaction_ms = self._allowances.reaction_ms
        station = self._station
        before_a, limit_a = station.offered_a.item(port), min(limit_a, station.ratings.amps.item(port))
        if limit_a != before_a:
            self.limits.advance(now_ms)
        is_expected = limit_a > before_a or self._excesses.allows(port, limit_a)
        knowingly = is_expected or station.flow(port, now_ms).power_w > 0
        self._excesses.note_write(port, limit_a, now_ms, knowingly=knowingly)

    def note_plugged(self, ports: Ints, visits: Visits, now_ms: int) -> None:
        """Cars have plugged in at these ports."""
        self._excesses.note_outside_change(ports)
        self._cars.note_plugged(
            ports, visits, self._allowances.charging_by_ms(now_ms, visits.departure_ms), now_ms
        )

    def note_unplugged(self, ports: Ints, now_ms: int) -> None:
        """The cars at these ports are leaving."""
        self._cars.note_unplugged(ports, now_ms)

    def excuse(self, ports: Ints, reason: str) -> None:
        """Forgive the cars that are now at these ports for any shortfall, with this reason."""
        self._cars.excuse(ports, reason)

    def note_fault(
        self, kind: str, ports: Ints, having: Callable[[Collection[str]], Bools], now_ms: int
    ) -> None:
        """A fault has begun or ended. `having` gives the ports on which any of some kinds is in force."""
        self.limits.advance(now_ms)
        self._excesses.note_outside_change(ports)
        self._watchdogs.note_out_of_reach(having(_BEYOND_CONTROL), now_ms)
        self._reference.reserve(having({*_BEYOND_CONTROL, "car-overdraw"}), now_ms)
        if kind in _BEYOND_CONTROL:
            self.excuse(ports, f"The fault {kind} took it out of the controller's hands.")

    def note_site_change(self, now_ms: int, *, meter_has_fault: bool) -> None:
        """The building, the roof, the limit or a meter's faults have changed."""
        room = np.maximum(self._supply.limits - self._supply.base_load, 0)
        self._excesses.note_room(room, now_ms)
        # A controller that cannot see the site may pause every car.
        self._reference.set_room(room * (not meter_has_fault), now_ms)

    def review(self, now_ms: int) -> None:
        """Check whether expired watchdogs have been fed again. Call this after each reading."""
        self._watchdogs.review(now_ms)

    def describe(self, now_ms: int) -> dict[str, Any]:
        """The verdict so far, as the ledger's meta key `verdict` holds it."""
        spec, at_end = self._spec, now_ms >= self._allowances.end_ms
        self.limits.advance(now_ms)
        checks = {
            "controller_absent": ("No write from any controller", 0, self._absence(now_ms, at_end)),
            "limit_violations": (
                "Limit violations past the reaction time",
                spec.limit_violations,
                self._excesses.findings(self.limits.ongoing(now_ms), now_ms),
            ),
            "watchdog_expiries": (
                "Watchdog expiries on reachable chargers",
                spec.watchdog_expiries,
                self._watchdogs.findings(),
            ),
            "cars_uncharged": (
                f"Cars that left with under {spec.charged_share:.0%} of their need",
                spec.cars_uncharged,
                self._cars.findings(now_ms, at_end=at_end),
            ),
        }
        failed = any(found.counted > allowed for _, allowed, found in checks.values())
        listed = sorted((each, name) for name, (_, _, found) in checks.items() for each in found.listed)
        return {
            "outcome": "fail" if failed else "pass" if at_end else "incomplete",
            "checks": [
                {
                    "name": name,
                    "title": title,
                    "count": found.counted,
                    "allowed": allowed,
                    "forgiven": found.forgiven,
                }
                for name, (title, allowed, found) in checks.items()
            ],
            "findings": [{"check": name, **finding._asdict()} for finding, name in listed],
        }

    def facts(self, described: dict[str, Any], *, with_outcome: bool) -> dict[str, object]:
        """The summary's keys, from what `describe` has just given."""
        counts = {check["name"]: check["count"] for check in described["checks"]}
        facts = {"controller_writes": self._writes, "cars_uncharged": counts["cars_uncharged"]}
        outcome = {"verdict": described["outcome"]} | {f"verdict_{name}": n for name, n in counts.items()}
        return facts | outcome if with_outcome else facts

    def _absence(self, now_ms: int, at_end: bool) -> Findings:
        findings, start_ms = Findings(), self._allowances.start_ms
        if not self._writes and (at_end or now_ms > self._allowances.first_write_by_ms):
            detail = f"No charger accepted a write in {seconds(now_ms - start_ms)}."
            reason = "A run that no controller wrote to shows nothing about a controller."
            findings.add(Finding(start_ms, "the controller", detail, True, reason))
        return findings

    def _note_event(self, event: Event) -> None:
        if event.kind == "watchdog-expired" and event.port is not None:
            self._watchdogs.note_expiry(event.port, event)
