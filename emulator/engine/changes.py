"""What follows each change at a port or on the site. Parts tell each other of changes only through here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from emulator.accounting.intervals import READ_APART
from scenarios.faults import is_site_meter_fault
from stations.arrays import Floats, Ints
from stations.point_flow import PointFlow
from stations.visits import Visits

if TYPE_CHECKING:
    from emulator.engine.wiring import Parts


class Changes:
    """Each method lists the consequences of one kind of change, in order."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts

    def after_plugging(self, ports: Ints, visits: Visits) -> None:
        """Cars have been plugged in."""
        if verdict := self._parts.verdict:
            verdict.note_plugged(ports, visits, self._parts.clock.now_ms())

    def after_unplugging(self, ports: Ints, emulated: Ints, assigned: Ints, taken_kwh: Floats) -> None:
        """The sessions at `ports` are about to close. The scenario's cars at `assigned` took `taken_kwh`."""
        parts = self._parts
        if parts.status.note_unplugged(emulated):
            parts.guard.note_unplugged(emulated)
            parts.pipeline.note_power()
        if parts.fleet:
            parts.fleet.charged(parts.books.vehicle[assigned], taken_kwh)
        if parts.arrivals:
            parts.arrivals.note_departed(assigned, taken_kwh)
        if parts.verdict:
            parts.verdict.note_unplugged(ports, parts.clock.now_ms())

    def after_session_change(self, departed: Ints | None = None) -> None:
        """Sessions have ended at `departed`. Without it, some have begun, or an outage has begun or ended."""
        self.offer_free_ports()
        if (controller := self._parts.controller) and departed is not None:
            controller.load_manager.note_departures(departed)
        elif controller:
            controller.replan()

    def before_fault(self, kind: str) -> None:
        """A fault is about to begin or end, after which the ports have to be watched."""
        if not is_site_meter_fault(kind):
            self._parts.metering.set_exact(False)

    def after_fault(self, kind: str, ports: Ints) -> None:
        """A fault has begun or ended."""
        parts = self._parts
        if is_site_meter_fault(kind):
            self.after_site_change()
        elif parts.verdict:
            parts.verdict.note_fault(kind, ports, parts.faults.having, parts.clock.now_ms())

    def before_flows_change(self, now_ms: int) -> None:
        """The physics is about to change, or to move on. All that watches the true flows looks first."""
        parts = self._parts
        if parts.verdict:
            parts.verdict.before_change(now_ms)
        if len(parts.connections.supply.limits):
            parts.limits.judge_until(now_ms)
        if parts.connections.meters:
            parts.connections.meters.before_change(now_ms)
        if parts.storage:
            parts.storage.note_ports()

    def after_site_change(self, *, limit: bool = False) -> None:
        """The building, the roof or a meter's faults have changed, and with `limit` the site's limit too."""
        parts = self._parts
        self._tell_verdict()
        # The grid operator signals a limit. Of the building and the roof, the controller has only the meters.
        if limit:
            self.after_limit_change()
        if parts.storage:
            parts.storage.note_site()
        if parts.site_metering:
            parts.site_metering.expect_change()

    def after_storage_change(self) -> None:
        """The battery's power has changed. Our controller takes that off its meters, so its room has not."""
        self._tell_verdict()

    def after_limit_change(self) -> None:
        """The site's limit has changed, or the power by which the battery lets the load pass it."""
        parts, limits = self._parts, self._parts.connections.supply.limits.copy()
        limits[:1] += parts.storage.backup_kw if parts.storage else 0.0
        if parts.controller and parts.sharing.headroom.note_limits(limits):
            self.after_headroom_change(room=True)

    def after_real_meters(self, readings: Mapping[str, PointFlow | None]) -> None:
        """Real meters have shown these flows, by what they measure. One that is lost comes as None."""
        parts = self._parts
        parts.site_gaps.take({what: flow for what, flow in readings.items() if flow}, parts.clock.now_ms())
        parts.site_changes.note_real_meters(
            {what: flow and flow.phase_load() for what, flow in readings.items()}
        )
        if parts.storage:
            parts.storage.note_site()

    def after_gap(self) -> None:
        """Nobody has watched the real devices since the last span, so their counters must close the gap."""
        parts, now_ms = self._parts, self._parts.clock.now_ms()
        parts.guard.lose_sight(parts.status.every_port)
        parts.site_changes.pass_gap(parts.books.intervals.read_ms, now_ms)
        nothing_kw = np.zeros((1, len(parts.status.every_port)))
        parts.books.intervals.note_change(nothing_kw[0], 0.0)
        parts.books.book_span([now_ms], nothing_kw, [0.0], READ_APART)
        parts.books.awaits_flows = bool(parts.site_metering and parts.site_metering.has_real_meters)
        parts.clock.wake(parts.metering)
        if parts.storage:
            parts.clock.wake(parts.storage)

    def after_headroom_change(self, *, room: bool) -> None:
        """The surplus has changed, and with `room` what the limits leave has too."""
        controller, sharing = self._parts.controller, self._parts.sharing
        if controller and sharing.scheduler and (room or sharing.follows_surplus):
            controller.load_manager.note_headroom_change()

    def meters_may_misbehave(self) -> bool:
        """Whether any of the site's meters has a fault."""
        faults = self._parts.faults
        return bool(faults.active and faults.in_force(at_meters=True))

    def roof_peak_kw(self) -> Floats:
        """The most that the roof can give on each phase."""
        return self._parts.site_changes.roof_peak_kw()

    def storage_load(self) -> Floats | None:
        """The phase load that the battery reports, which is positive while it charges; None at rest."""
        supply = self._parts.connections.supply
        return supply.storage if supply.storage_kw else None

    def offer_free_ports(self) -> None:
        """Let waiting cars know that a port may have come free."""
        if source := self._parts.arrivals or self._parts.control_unit:
            source.offer_free_ports()

    def record_notices(self) -> None:
        """Enter what the chargers and the drivers have to say in the events."""
        parts = self._parts
        for port, kind, detail in parts.chargers.take_notices() + parts.connections.driver.take_notices():
            parts.events.record(parts.clock.now_ms(), port, kind, detail)

    def _tell_verdict(self) -> None:
        if (parts := self._parts).verdict:
            faulty = [meter for fault in parts.faults.in_force(at_meters=True) for meter in fault["ports"]]
            parts.verdict.note_site_change(parts.clock.now_ms(), faulty)
