"""Reporting real ports that are locked, faulted or without power."""

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.control.condition_timer import CONTRADICTION_MS
from emulator.control.context import ControlContext
from stations.arrays import Ints, any_of
from stations.pilot import Pilot

_CAUSES = {Pilot.E: "it shows state E: no power, or a short on the pilot", Pilot.F: "it is locked or faulted"}


class ServiceReports:
    """Records each change once. An emulated port needs none, since its fault is an event already."""

    saved_state = "reported"

    def __init__(self, context: ControlContext) -> None:
        self._context = context
        self._reported = np.zeros(len(context.ratings), dtype=np.bool_)

    def review(self, at: Ints | slice) -> None:
        """After a reading of these ports."""
        context, status = self._context, self._context.status
        changed = (status.state[at] >= Pilot.E.value) != self._reported[at]
        if not any_of(changed):
            return
        if context.clock.now_ms() < context.timing.start_ms + CONTRADICTION_MS:
            # Some makes show a fault until a controller has written to them.
            changed &= ~context.traits.writable[at]
        for port in status.every_port[at][
            changed & (context.traits.external & ~status.interrupted)[at]
        ].tolist():
            self._reported[port] = not self._reported[port]
            kind, detail = EventKind.PORT_IN_SERVICE, "it can charge again"
            if self._reported[port]:
                kind, detail = (
                    EventKind.PORT_OUT_OF_SERVICE,
                    f"{_CAUSES[Pilot(status.state[port])]}, and cannot charge",
                )
                if said := context.driver.last_error(port):
                    detail += f" (last error: {said})"
            context.events.record(context.clock.now_ms(), port, kind, detail)
