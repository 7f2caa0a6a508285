"""A fleet's cars at the station: they answer the broadcast, and plug in where they are granted a port."""

from emulator.accounting.ledger import Ledger
from emulator.allocation.fleet import FleetAllocation, FleetRound
from emulator.control.sessions import Sessions
from emulator.world.occupancy import Occupancy
from stations.arrays import Ints, indices_of
from stations.visits import Visits


class FleetCars:
    """The control unit's `Fleet`. Batteries, routines and costs stay on this side of it."""

    _granted: Visits

    def __init__(
        self, allocation: FleetAllocation, occupancy: Occupancy, sessions: Sessions, ledger: Ledger
    ) -> None:
        self._allocation, self._occupancy, self._sessions, self._ledger = (
            allocation,
            occupancy,
            sessions,
            ledger,
        )
        self.levels, self.fills_free_ports = allocation.levels, allocation.fills_free_ports

    async def vacate(self) -> None:
        await self._occupancy.end_sessions(indices_of(self._sessions.assigned))

    def hold_round(self, start_ms: int, capacity: Ints) -> FleetRound:
        outcome = self._allocation.allocate(start_ms, capacity)
        self._granted = outcome.visits
        self._ledger.add_rows("trace_rows", outcome.trace)
        return outcome

    def hold_late_round(self, now_ms: int, free: Ints) -> Ints:
        grants, self._granted = self._allocation.allocate_late(now_ms, free)
        return grants

    def next_arrival_ms(self, now_ms: int) -> int:
        return self._allocation.next_arrival_ms(now_ms)

    def send_to(self, ports: Ints) -> None:
        # A fleet car may fill up over several periods, so one session has no target.
        self._occupancy.arrive(ports, self._granted, has_target=False)
