"""The process that begins and ends faults and outages, at ports and at the site's meters."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, Protocol, TypedDict

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.accounting.events import EventLog, FaultName
from emulator.core.clock import Clock
from emulator.core.process import Priority, Process
from emulator.setup.plan import Plan
from emulator.world.fault_target import EmulatedDevices, FaultTarget
from emulator.world.occupancy import Occupancy
from scenarios.fault_kinds import FAULT_KINDS, OUT_OF_SERVICE
from scenarios.faults import Fault, is_site_meter_fault, is_wire_fault
from scenarios.fields import format_duration
from stations.arrays import NEVER_MS, Bools, Ints


class ActiveFault(TypedDict):
    """A fault that is in force, as plain data."""

    settings: dict[str, Any]  # those of a Fault
    ports: list[int]  # or the numbers of site meters, if its kind is one of theirs
    until_ms: int


class FaultListener(Protocol):
    """The rest of a run."""

    def before_fault(self, kind: str) -> None: ...

    def after_fault(self, kind: str, ports: Ints) -> None: ...


class FaultInjector(Process):
    """Follows the scenario's timeline, and takes further faults from a live station's user."""

    saved_state = "begun active"
    priority = Priority.FAULTS

    def __init__(
        self,
        clock: Clock,
        plan: Plan,
        devices: EmulatedDevices,
        occupancy: Occupancy,
        events: EventLog,
        listener: FaultListener,
    ) -> None:
        self._clock, self._timeline, self._devices = clock, plan.timeline, devices
        self._occupancy, self._events, self._listener = occupancy, events, listener
        self._meter_names = [meter.spec.name for meter in plan.premises.meters]
        self._begun = 0
        self.active: list[ActiveFault] = []
        self._await_next()

    async def act(self, due_ms: int) -> None:
        now_ms, timeline = self._clock.now_ms(), self._timeline
        for entry in [entry for entry in self.active if entry["until_ms"] <= now_ms]:
            self._end(entry, entry["ports"])
        while self._begun < len(timeline) and timeline[self._begun].at_ms <= now_ms:
            self.inject(timeline[self._begun].fault, timeline[self._begun].ports)
            self._begun += 1
        self._await_next()

    def inject(self, fault: Fault, ports: Ints) -> None:
        """Begin a fault now."""
        settings = {name: getattr(fault, name) for name in Fault.model_fields}
        kind = FAULT_KINDS.get(fault.kind)
        duration_ms = fault.duration or (kind and kind.usual_ms)
        if kind and not kind.lasts:
            self._apply(fault.kind, [settings], ports)
        else:
            until_ms = self._clock.now_ms() + duration_ms if duration_ms else NEVER_MS
            self.active.append(ActiveFault(settings=settings, ports=ports.tolist(), until_ms=until_ms))
            self._apply_those_in_force(fault.kind, ports)
            self._clock.wake(self, until_ms)
        self._note_change(fault.kind, ports)
        detail = f"injected for {format_duration(duration_ms)}" if duration_ms else "injected"
        self._record(fault.kind, ports, FaultName(fault.kind), detail)

    def clear(self, place: int, kind: str | None = None, *, at_meter: bool = False) -> None:
        """End the faults of one kind, or all of them, at a port or a site meter."""
        for entry in self.in_force(at_meters=at_meter):
            if place in entry["ports"] and kind in (None, entry["settings"]["kind"]):
                self._end(entry, [place])

    def in_force(self, *, at_meters: bool = False) -> list[ActiveFault]:
        """The faults of the ports, or those of the site's meters."""
        return [each for each in self.active if is_site_meter_fault(each["settings"]["kind"]) == at_meters]

    def having(self, kinds: Collection[str]) -> Bools:
        """Which ports have a fault of any of these kinds in force."""
        having = np.zeros(len(self._devices.chargers.station), dtype=np.bool_)
        for entry in self.in_force():
            having[entry["ports"]] |= entry["settings"]["kind"] in kinds
        return having

    def restore_wires(self) -> None:
        """After a resume: sockets are new, and know nothing of the faults in force."""
        for entry in self.active:
            if is_wire_fault(kind := entry["settings"]["kind"]):
                self._apply_those_in_force(kind, np.array(entry["ports"]))

    def _end(self, entry: ActiveFault, ports: list[int]) -> None:
        entry["ports"] = sorted(set(entry["ports"]) - set(ports))
        self.active = [other for other in self.active if other["ports"]]
        kind = entry["settings"]["kind"]
        still = {port for other in self._of_kind(kind) for port in other["ports"]}
        freed = np.array([port for port in ports if port not in still], dtype=np.int64)
        # A fault with no settings goes on unchanged for as long as another of its kind does.
        has_settings = kind in FAULT_KINDS and FAULT_KINDS[kind].settings
        self._apply_those_in_force(kind, np.array(ports) if has_settings else freed)
        self._record(kind, freed, EventKind.FAULT_ENDED, kind)
        # Two kinds can share one effect, such as state F, which must outlast the one that ended.
        for other in self.active:
            if _share_an_effect(kind, other["settings"]["kind"]):
                self._apply_those_in_force(other["settings"]["kind"], np.intersect1d(freed, other["ports"]))
        self._note_change(kind, np.array(ports))

    def _of_kind(self, kind: str) -> list[ActiveFault]:
        return [entry for entry in self.active if entry["settings"]["kind"] == kind]

    def _apply_those_in_force(self, kind: str, ports: Ints) -> None:
        """Overlapping faults of one kind act together, so ports are grouped by the ones that they have."""
        entries = self._of_kind(kind)
        reached = [set(entry["ports"]) for entry in entries]
        groups: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for port in ports.tolist():
            groups[tuple(number for number, each in enumerate(reached) if port in each)].append(port)
        for numbers, group in groups.items():
            self._apply(kind, [entries[number]["settings"] for number in numbers], np.array(group))

    def _apply(self, kind: str, faults: Sequence[dict[str, Any]], ports: Ints) -> None:
        self._listener.before_fault(kind)
        if kind == OUT_OF_SERVICE:
            self._occupancy.set_in_service(ports, not faults)
            return
        for own in ports[:, None] if is_site_meter_fault(kind) else [ports]:
            FaultTarget(self._devices, kind, own).apply(faults)

    def _note_change(self, kind: str, ports: Ints) -> None:
        if not is_site_meter_fault(kind):
            self._devices.chargers.note_fault(ports, self.having(FAULT_KINDS))
        self._listener.after_fault(kind, ports)

    def _record(self, kind: str, places: Ints, event: EventKind | FaultName, detail: str) -> None:
        for place in places.tolist():
            if is_site_meter_fault(kind):
                self._events.record(
                    self._clock.now_ms(), None, event, f"meter {self._meter_names[place]}: {detail}"
                )
            else:
                self._events.record(self._clock.now_ms(), place, event, detail)

    def _await_next(self) -> None:
        upcoming = [injection.at_ms for injection in self._timeline[self._begun : self._begun + 1]]
        self._clock.wake(self, min([*upcoming, *(entry["until_ms"] for entry in self.active), NEVER_MS]))


def _share_an_effect(kind: str, other: str) -> bool:
    if OUT_OF_SERVICE in (kind, other):
        return "state-f" in (kind, other)
    return kind != other and is_wire_fault(kind) and is_wire_fault(other)
