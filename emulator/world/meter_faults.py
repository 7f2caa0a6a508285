"""The process that begins and ends the faults of the site's meters."""

from collections.abc import Callable, Sequence
from typing import Any, TypedDict

from emulator.accounting.events import EventLog
from emulator.core.clock import Clock
from emulator.setup.timeline import Injection
from emulator.world.timeline_follower import TimelineFollower
from scenarios.faults import Fault
from scenarios.fields import format_duration
from stations.arrays import NEVER_MS, Ints


class ActiveMeterFault(TypedDict):
    """A fault that is in force on one meter, as plain data."""

    settings: dict[str, Any]  # those of a Fault
    meter: int
    until_ms: int


class MeterFaults(TimelineFollower):
    """`apply` gives a meter the joint effect of all its faults of one kind."""

    saved_state = "active"

    def __init__(
        self,
        clock: Clock,
        timeline: Sequence[Injection],
        names: Sequence[str],
        apply: Callable[[int, str, Sequence[Fault]], None],
        events: EventLog,
        after_change: Callable[[], None],
    ) -> None:
        super().__init__(clock, timeline)
        self._names = names
        self._apply, self._events, self._after_change = apply, events, after_change
        self.active: list[ActiveMeterFault] = []

    def inject(self, fault: Fault, meters: Ints) -> None:
        """Begin a fault now."""
        settings = {name: getattr(fault, name) for name in Fault.model_fields}
        until_ms = self._clock.now_ms() + fault.duration if fault.duration else NEVER_MS
        lasting = f" for {format_duration(fault.duration)}" if fault.duration else ""
        for meter in meters.tolist():
            self.active.append(ActiveMeterFault(settings=settings, meter=meter, until_ms=until_ms))
            self._update(meter, fault.kind, fault.kind, f"injected{lasting}")
        self._clock.wake(self, until_ms)

    def clear(self, meter: int, kind: str | None = None) -> None:
        """End a meter's faults of one kind, or all of them."""
        self._end(
            [
                each
                for each in self.active
                if each["meter"] == meter and kind in (None, each["settings"]["kind"])
            ]
        )

    def _end(self, entries: list[ActiveMeterFault]) -> None:
        for entry in entries:
            self.active.remove(entry)
            self._update(entry["meter"], kind := entry["settings"]["kind"], "fault-ended", kind)

    def _update(self, meter: int, kind: str, event: str, detail: str) -> None:
        in_force = [each["settings"] for each in self.active if each["meter"] == meter]
        self._apply(meter, kind, [Fault.model_construct(**each) for each in in_force if each["kind"] == kind])
        self._events.record(self._clock.now_ms(), None, event, f"meter {self._names[meter]}: {detail}")
        self._after_change()

    def _end_those_due(self, now_ms: int) -> None:
        self._end([entry for entry in self.active if entry["until_ms"] <= now_ms])

    def _ends_ms(self) -> list[int]:
        return [entry["until_ms"] for entry in self.active]
