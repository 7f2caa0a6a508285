"""The firmware of emulated chargers: what lies between a setpoint and the pilot.

The in-process driver and the Modbus devices both act through it, so a fault shows on either link.
All of its state is in arrays, which lets a run save and restore it.
"""

from collections.abc import Callable

import numpy as np

from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Notice
from stations.arrays import NEVER_MS, Bools, Floats, Ints, all_of, any_of, earliest_of
from stations.battery import Cars, ChargeDemand
from stations.meters import Meters
from stations.pilot import Pilot
from stations.station import Flow, Station


class EmulatedChargers:
    """Every emulated port of a station, as arrays."""

    saved_state = (
        "station meters setpoint_a available faulted powered cut_off ignores_setpoint ignores_phase_switch "
        "setpoint_life_ms expires_ms authorised obeyed_a shows_b slow_release_ms slow_switch_ms "
        "slow_switch_gap_ms released_ms next_switch_ms has_fault last_fault_ms"
    )

    def __init__(self, station: Station, now_ms: Callable[[], int]) -> None:
        count = len(station)
        self.station = station
        self.meters = Meters(station)
        self.now_ms = now_ms
        self.boot_a = station.ratings.amps.copy()  # the limit after a reboot
        self.setpoint_a = np.zeros(count)
        self.available = np.ones(count, dtype=np.bool_)
        self.authorised = np.ones(count, dtype=np.bool_)  # without this no current is offered at all
        self._obeyed_a = np.zeros(count)
        # How long a make takes over things. Whoever emulates the make sets these.
        self.release_ms = np.zeros(count, dtype=np.int64)  # in state F, after it is made available again
        self.switch_pause_ms = np.zeros(count, dtype=np.int64)  # without current, to switch phases
        self.switch_gap_ms = np.zeros(count, dtype=np.int64)  # after a switch, in which it ignores another
        self._notices: list[Notice] = []
        # Called after the power changes, for a device server whose registers depend on it.
        self.after_power_change: Callable[[Ints, bool], None] | None = None
        # Called after a car has come or gone, or a fault has begun or ended.
        self.after_port_change: Callable[[Ints], None] | None = None

        self._has_fault = False
        self._last_fault_ms = np.zeros(count, dtype=np.int64)  # when one last began or ended
        self.faulted = np.zeros(count, dtype=np.bool_)
        self.powered = np.ones(count, dtype=np.bool_)
        self.cut_off = np.zeros(count, dtype=np.bool_)  # a wire fault, as the in-process driver sees it
        self.ignores_setpoint = np.zeros(count, dtype=np.bool_)
        self.ignores_phase_switch = np.zeros(count, dtype=np.bool_)
        self.shows_b = np.zeros(count, dtype=np.bool_)  # it reports state B while the car charges
        # As the make's times above, but set by faults. The longer of the two applies.
        self._slow_release_ms = np.zeros(count, dtype=np.int64)
        self._slow_switch_ms = np.zeros(count, dtype=np.int64)
        self._slow_switch_gap_ms = np.zeros(count, dtype=np.int64)
        self._released_ms = np.full(count, -NEVER_MS)
        self._next_switch_ms = np.full(count, -NEVER_MS)
        self._setpoint_life_ms = np.full(count, NEVER_MS)
        self._expires_ms = np.full(count, NEVER_MS)

    def plug(self, ports: Ints, cars: Cars) -> ChargeDemand:
        """Plug in cars, and return what they will take here."""
        now_ms = self.now_ms()
        self.meters.before_plug(ports, now_ms)
        demand = self.station.plug(ports, cars, now_ms)
        self._announce(ports)
        return demand

    def unplug(self, ports: Ints) -> None:
        self.station.unplug(ports, self.now_ms())
        self._announce(ports)

    def shown_flow(self, port: int, now_ms: int) -> Flow[float, int]:
        """A port's flow as its charger reports it. The energy is still true: `meters` distorts that."""
        meters = self.meters
        if self.shows_b[port] or (meters.distorted and (meters.absent[port] or meters.standby_w[port])):
            return Flow._make(column.item() for column in self.shown_flows(np.array([port]), now_ms))
        return self.station.flow(port, now_ms)

    def shown_flows(self, ports: Ints | slice, now_ms: int) -> Flow[Floats, Ints]:
        """`shown_flow` for many ports."""
        flow, meters = self.station.flow(ports, now_ms), self.meters
        if any_of(self.shows_b):
            hidden = self.shows_b[ports] & (flow.state < Pilot.E.value)
            flow = flow._replace(state=np.where(hidden, np.minimum(flow.state, Pilot.B.value), flow.state))
        if meters.distorted:
            meters.count_standby(ports, now_ms)
            present = ~meters.absent[ports]
            power_w = (flow.power_w + meters.standby_w[ports]) * present
            flow = flow._replace(power_w=power_w, current_a=flow.current_a * present)
        return flow

    def write_setpoints(self, ports: Ints, limit_a: Floats) -> None:
        self.setpoint_a[ports] = limit_a
        self._expires_ms[ports] = self.now_ms() + self._setpoint_life_ms[ports]
        self._apply(ports[~self.ignores_setpoint[ports]] if any_of(self.ignores_setpoint) else ports)

    def write_phases(self, ports: Ints, phases: int) -> None:
        """Switch to one phase or three, unless the last switch was too recent."""
        station, now_ms = self.station, self.now_ms()
        changes = station.port_phases[ports] != np.minimum(phases, station.ratings.phases[ports])
        ports = ports[changes & ~self.ignores_phase_switch[ports]]
        too_soon = self._next_switch_ms[ports] > now_ms
        for port in ports[too_soon].tolist():
            wait_s = (self._next_switch_ms[port] - now_ms) / 1000
            self.notify(
                Notice(
                    port, EventKind.PHASE_SWITCH_TOO_SOON, f"ignored; the next is possible in {wait_s:g} s"
                )
            )
        ports = ports[~too_soon]
        self._next_switch_ms[ports] = now_ms + np.maximum(self.switch_gap_ms, self._slow_switch_gap_ms)[ports]
        station.switch_phases(
            ports, phases, now_ms, np.maximum(self.switch_pause_ms, self._slow_switch_ms)[ports]
        )

    def write_available(self, ports: Ints, available: bool) -> None:
        """Put ports in state F, or release them from it."""
        if available:
            locked = ports[~self.available[ports]]
            self._released_ms[locked] = (
                self.now_ms() + np.maximum(self.release_ms, self._slow_release_ms)[locked]
            )
        self.available[ports] = available
        self._show_outages(ports)

    def set_slow_release(self, ports: Ints, delay_ms: int) -> None:
        """Keep ports in state F for this long after each release. A release under way takes no longer."""
        self._slow_release_ms[ports] = delay_ms
        latest_ms = self.now_ms() + np.maximum(self.release_ms[ports], delay_ms)
        self._released_ms[ports] = np.minimum(self._released_ms[ports], latest_ms)
        self._show_outages(ports)

    def set_slow_switch(self, ports: Ints, pause_ms: int, gap_ms: int) -> None:
        """Make a phase switch pause the charge, and ignore the next for a time."""
        self._slow_switch_ms[ports], self._slow_switch_gap_ms[ports] = pause_ms, gap_ms

    def note_fault(self, ports: Ints, in_force: Bools) -> None:
        """A fault has begun or ended at these ports. `in_force` says which of all ports have one now."""
        self._last_fault_ms[ports], self._has_fault = self.now_ms(), any_of(in_force)

    def are_undisturbed_since(self, since_ms: int) -> bool:
        """Whether no fault has acted after this instant, and nothing is left of what an earlier one did."""
        station = self.station
        has_met_fault = station.plugged & (station.plugged_ms <= self._last_fault_ms)
        lingers = any_of(has_met_fault | (self._last_fault_ms > since_ms)) or self.meters.will_wrap()
        return not (self._has_fault or lingers)

    def set_faulted(self, ports: Ints, faulted: bool) -> None:
        self.faulted[ports] = faulted
        self._show_outages(ports)
        self._announce(ports)

    def set_authorised(self, ports: Ints, authorised: bool) -> None:
        """Let ports offer their setpoints, or nothing, as a charger does outside a transaction."""
        self.authorised[ports] = authorised
        self._offer(ports, self._obeyed_a[ports])

    def set_powered(self, ports: Ints, powered: bool) -> None:
        """Cut the power or restore it. A charger is silent without it, and comes back with no setpoint."""
        self.powered[ports] = powered
        self.available[ports] = True
        self.setpoint_a[ports] = self.boot_a[ports]
        self._apply(ports)
        self._show_outages(ports)
        if self.after_power_change:
            self.after_power_change(ports, powered)

    def set_setpoint_life(self, ports: Ints, life_ms: int | None) -> None:
        """Make a setpoint give way to the port's rating this long after it was last written."""
        # A setpoint that is already running out keeps its age.
        since_ms = np.where(
            self._expires_ms < NEVER_MS, self._expires_ms - self._setpoint_life_ms, self.now_ms()
        )
        self._setpoint_life_ms[ports] = NEVER_MS if life_ms is None else life_ms
        self._expires_ms[ports] = since_ms[ports] + self._setpoint_life_ms[ports]

    def next_expiry_ms(self) -> int:
        """When `expire` next has work to do, on the station's clock."""
        return min(earliest_of(self._expires_ms), NEVER_MS)

    def expire(self) -> None:
        ports = np.flatnonzero(self._expires_ms <= self.now_ms())
        self._expires_ms[ports] = NEVER_MS
        self.setpoint_a[ports] = self.station.ratings.amps[ports]
        self._apply(ports)
        self._notices += [
            Notice(port, EventKind.SETPOINT_EXPIRED, "the charger went back to its rating")
            for port in ports.tolist()
        ]

    def notify(self, notice: Notice) -> None:
        self._notices.append(notice)

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def _apply(self, ports: Ints) -> None:
        self._obeyed_a[ports] = limit_a = self.setpoint_a[ports]
        self._offer(ports, limit_a)

    def _offer(self, ports: Ints, limit_a: Floats) -> None:
        if not all_of(self.authorised):
            limit_a = limit_a * self.authorised[ports]
        self.station.offer(ports, limit_a, self.now_ms())

    def _announce(self, ports: Ints) -> None:
        if self.after_port_change:
            self.after_port_change(ports)

    def _show_outages(self, ports: Ints) -> None:
        dark = ~self.powered[ports]
        faulted = ~dark & (self.faulted[ports] | ~self.available[ports])
        now_ms = self.now_ms()
        releasing = ~dark & ~faulted & (self._released_ms[ports] > now_ms)
        for which, state in ((dark, Pilot.E), (faulted, Pilot.F), (~(dark | faulted | releasing), None)):
            self.station.set_outage(ports[which], state, now_ms)
        self.station.set_outage(ports[releasing], Pilot.F, now_ms, self._released_ms[ports[releasing]])
