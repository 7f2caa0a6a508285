"""The parts of a run that concern the building, the roof and the meters, and what follows their changes."""

from collections.abc import Mapping

from charger_drivers.interface import Readings
from emulator.checks.limits import LimitWatch
from emulator.checks.verdict import Verdict
from emulator.control.context import ControlContext, Sharing
from emulator.control.controller import Controller
from emulator.control.site_metering import SiteMetering
from emulator.engine.connections import Connections
from emulator.setup.plan import Plan
from emulator.world.faults import FaultInjector
from emulator.world.site_changes import SiteChanges
from stations.arrays import Floats, Ints


class SiteParts:
    """Made after the controller or the verdict, which it tells of every change of the site."""

    def __init__(
        self,
        plan: Plan,
        connections: Connections,
        context: ControlContext,
        limits: LimitWatch,
        control: tuple[Controller, Sharing] | None,
        verdict: Verdict | None,
        faults: FaultInjector,
    ) -> None:
        premises, clock, events = plan.premises, context.clock, context.events
        self._clock, self._limits, self._control, self._verdict = clock, limits, control, verdict
        self._supply, self._points, self._meters = connections.supply, connections.points, connections.meters
        self._traits = connections.traits
        if self._meters:
            self._supply.station.before_change = self._before_change
        elif len(plan.layout.site):
            self._supply.station.before_change = limits.judge_until

        self.changes = SiteChanges(clock, premises, self._supply, context.metering, events, self.after_change)
        self._faults, self.metering = faults, None
        # Without a scheduler nothing depends on what the meters show, unless they are real.
        if control and self._meters and premises.has_flows and (control[1].scheduler or premises.stand_ins):
            self.metering = SiteMetering(
                context,
                plan.layout.site,
                premises,
                self._meters,
                control[1].headroom,
                control[0].setpoints,
                self,
            )
        self.after_change()

    def by_name(self) -> dict[str, object]:
        """The parts that have `saved_state`, as in `Parts.by_name`."""
        watches = self.metering.watches if self.metering else {}
        return {
            "supply": self._supply,
            "site_changes": self.changes,
            "site_metering": self.metering,
            "headroom": self._control and self._control[1].headroom,
            **{f"meter_watch_{number}": watch for number, watch in watches.items()},
            **{f"measuring_point_{number}": point for number, point in enumerate(self._points)},
        }

    def after_change(self) -> None:
        """The building, the roof, the limit or a meter's faults have changed."""
        if self._verdict:
            self._verdict.note_site_change(self._clock.now_ms(), meter_has_fault=self.meters_may_misbehave())
        # The grid operator signals a limit. Of the building and the roof, the controller has only the meters.
        if self._control and self._control[1].headroom.note_limits(self._supply.limits):
            self.after_headroom_change(room=True)
        if self.metering:
            self.metering.expect_change()

    def after_real_ports(self, ports: Ints, readings: Readings, now_ms: int) -> None:
        """Real ports have answered, and each holds its load on the supply until it answers again."""
        supply, sampled = self._supply, ports[self._traits.reading_age_ms[ports] > 0]
        before = supply.real_ports[sampled]
        line_a = readings.best_line_a(supply.station.ratings.volts[ports])
        supply.note_real_ports(ports, readings.power_w, line_a, now_ms)
        self.changes.note_sampled_ports((supply.real_ports[sampled] - before).sum(axis=0), now_ms)

    def after_real_meters(self, loads: Mapping[str, Floats]) -> None:
        """Real meters have shown these phase loads, by what they measure."""
        self.changes.note_real_meters(loads)

    def after_headroom_change(self, *, room: bool) -> None:
        """The surplus has changed, and with `room` what the limits leave has too."""
        if self._control:
            controller, sharing = self._control
            if sharing.scheduler and (room or sharing.follows_surplus):
                controller.load_manager.note_headroom_change()

    def meters_may_misbehave(self) -> bool:
        """Whether any meter has a fault."""
        return bool(self._faults.in_force(at_meters=True))

    def roof_peak_kw(self) -> Floats:
        """The most that the roof can give on each phase."""
        return self.changes.roof_peak_kw()

    def _before_change(self, now_ms: int) -> None:
        if len(self._supply.site):
            self._limits.judge_until(now_ms)
        if self._meters:
            self._meters.before_change(now_ms)
        for point in self._points:
            point.advance(now_ms)
