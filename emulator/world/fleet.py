"""A fleet's cars at the station: they answer the broadcast, and plug in where they are granted a port."""

from emulator.accounting.ledger import Ledger
from emulator.allocation.fleet import FleetAllocation, FleetRound
from emulator.control.sessions import Sessions
from emulator.world.occupancy import Occupancy
from stations.arrays import Ints, indices_of


class FleetCars:
    """The control unit's `Fleet`. Batteries, routines and costs stay on this side of it."""

    _latest: FleetRound

    def __init__(
        self, allocation: FleetAllocation, occupancy: Occupancy, sessions: Sessions, ledger: Ledger
    ) -> None:
        self._allocation, self._occupancy, self._sessions, self._ledger = (
            allocation,
            occupancy,
            sessions,
            ledger,
        )
        self.levels = allocation.levels

    async def vacate(self) -> None:
        await self._occupancy.end_sessions(indices_of(self._sessions.assigned))

    def hold_round(self, start_ms: int, capacity: Ints) -> FleetRound:
        self._latest = self._allocation.allocate(start_ms, capacity)
        self._ledger.add_rows("trace_rows", self._latest.trace)
        return self._latest

    def send_to(self, ports: Ints) -> None:
        # A fleet car may fill up over several periods, so one session has no target.
        self._occupancy.arrive(ports, self._latest.visits, has_target=False)
