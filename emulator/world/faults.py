"""The process that begins and ends faults and outages."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypedDict

import numpy as np

from emulator.accounting.events import EventLog
from emulator.core.clock import Clock
from emulator.setup.timeline import OUT_OF_SERVICE, Injection
from emulator.world.fault_effects import REBOOT_MS, FaultTargets, apply_faults
from emulator.world.occupancy import Occupancy
from emulator.world.timeline_follower import TimelineFollower
from scenarios.faults import FAULT_KINDS, Fault, is_wire_fault
from scenarios.fields import format_duration
from stations.arrays import NEVER_MS, Bools, Ints, any_of

_NO_LASTING_EFFECT = {name for name, kind in FAULT_KINDS.items() if not kind.lasts}


class ActiveFault(TypedDict):
    """A fault that is in force, as plain data."""

    settings: dict[str, Any]  # those of a Fault
    ports: list[int]
    until_ms: int


class FaultInjector(TimelineFollower):
    """Follows the scenario's timeline, and takes further faults from a live station's user."""

    saved_state = "active last_hit_ms"

    def __init__(
        self,
        clock: Clock,
        timeline: Sequence[Injection],
        targets: FaultTargets,
        occupancy: Occupancy,
        events: EventLog,
        after_change: Callable[[str, Ints], None],
    ) -> None:
        super().__init__(clock, timeline)
        self._targets = targets
        self._occupancy, self._events, self._after_change = occupancy, events, after_change
        self.active: list[ActiveFault] = []
        self._last_hit_ms = np.zeros(len(targets.chargers.station), dtype=np.int64)

    def inject(self, fault: Fault, ports: Ints) -> None:
        """Begin a fault now."""
        now_ms = self._clock.now_ms()
        settings = {name: getattr(fault, name) for name in Fault.model_fields}
        duration_ms = fault.duration or (REBOOT_MS if fault.kind == "reboot" else None)
        until_ms = now_ms + duration_ms if duration_ms else NEVER_MS
        if fault.kind in _NO_LASTING_EFFECT:
            self._apply(fault.kind, [fault], ports)
        else:
            self.active.append(ActiveFault(settings=settings, ports=ports.tolist(), until_ms=until_ms))
            self._apply_those_in_force(fault.kind, ports)
            self._clock.wake(self, until_ms)
        self._note_change(fault.kind, ports)
        detail = f"injected for {format_duration(duration_ms)}" if duration_ms else "injected"
        for port in ports.tolist():
            self._events.record(now_ms, port, fault.kind, detail)

    def clear(self, port: int, kind: str | None = None) -> None:
        """End a port's faults of one kind, or all of them."""
        for entry in list(self.active):
            if port in entry["ports"] and kind in (None, entry["settings"]["kind"]):
                self._end(entry, [port])

    def having(self, kinds: Collection[str]) -> Bools:
        """Which ports have a fault of any of these kinds in force."""
        having = np.zeros(len(self._targets.chargers.station), dtype=np.bool_)
        for entry in self.active:
            having[entry["ports"]] |= entry["settings"]["kind"] in kinds
        return having

    def next_trouble_ms(self, read_ms: int) -> int:
        """When the next fault or outage begins or ends. It is 0 while anything that a fault did may last.

        `read_ms` is when the ports were last read, which is when what a fault did to an empty one shows.
        """
        chargers = self._targets.chargers
        has_met_fault = chargers.station.plugged & (chargers.station.plugged_ms <= self._last_hit_ms)
        in_force = any(entry["settings"]["kind"] != OUT_OF_SERVICE for entry in self.active)
        lingers = any_of(has_met_fault | (self._last_hit_ms > read_ms)) or chargers.meters.will_wrap()
        return 0 if in_force or lingers else self.due_ms

    def restore_wires(self) -> None:
        """After a resume: sockets are new, and know nothing of the faults in force."""
        for entry in self.active:
            if is_wire_fault(kind := entry["settings"]["kind"]):
                self._apply_those_in_force(kind, np.array(entry["ports"]))

    def _end(self, entry: ActiveFault, ports: list[int]) -> None:
        entry["ports"] = sorted(set(entry["ports"]) - set(ports))
        self.active = [other for other in self.active if other["ports"]]
        kind = entry["settings"]["kind"]
        freed = np.array(ports)[~self.having([kind])[ports]]
        # A fault with no settings goes on unchanged for as long as another of its kind does.
        has_settings = kind in FAULT_KINDS and FAULT_KINDS[kind].settings
        self._apply_those_in_force(kind, np.array(ports) if has_settings else freed)
        for port in freed.tolist():
            self._events.record(self._clock.now_ms(), port, "fault-ended", kind)
        # Two kinds can share one effect, such as state F, which must outlast the one that ended.
        for other in self.active:
            if _share_an_effect(kind, other["settings"]["kind"]):
                self._apply_those_in_force(other["settings"]["kind"], np.intersect1d(freed, other["ports"]))
        self._note_change(kind, np.array(ports))

    def _apply_those_in_force(self, kind: str, ports: Ints) -> None:
        """Overlapping faults of one kind act together, so ports are grouped by the ones that they have."""
        entries = [entry for entry in self.active if entry["settings"]["kind"] == kind]
        reached = [set(entry["ports"]) for entry in entries]
        groups: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for port in ports.tolist():
            groups[tuple(number for number, each in enumerate(reached) if port in each)].append(port)
        for numbers, group in groups.items():
            faults = [Fault.model_construct(**entries[number]["settings"]) for number in numbers]
            self._apply(kind, faults, np.array(group))

    def _apply(self, kind: str, faults: list[Fault], ports: Ints) -> None:
        if kind == OUT_OF_SERVICE:
            self._occupancy.set_in_service(ports, not faults)
        else:
            apply_faults(self._targets, kind, faults, ports)

    def _note_change(self, kind: str, ports: Ints) -> None:
        self._last_hit_ms[ports] = self._clock.now_ms()
        self._after_change(kind, ports)

    def _end_those_due(self, now_ms: int) -> None:
        for entry in [entry for entry in self.active if entry["until_ms"] <= now_ms]:
            self._end(entry, entry["ports"])

    def _ends_ms(self) -> list[int]:
        return [entry["until_ms"] for entry in self.active]


def _share_an_effect(kind: str, other: str) -> bool:
    if OUT_OF_SERVICE in (kind, other):
        return "state-f" in (kind, other)
    return kind != other and is_wire_fault(kind) and is_wire_fault(other)
