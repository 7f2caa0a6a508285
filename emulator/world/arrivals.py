"""The process that lets cars in: to their own port, to a free one, into the queue, or not at all."""

import numpy as np

from emulator.control.context import ControlContext
from emulator.engine.process import Priority, Process
from emulator.setup.demand import Demand
from emulator.world.occupancy import Occupancy
from stations.arrays import MS_PER_HOUR, Floats, Ints, indices_of


class Arrivals(Process):
    """Brings the cars of a session log or a generator."""

    saved_state = "arrived queue turned_away turned_away_kwh longest_wait_ms unmet_kwh"
    priority = Priority.ARRIVALS

    def __init__(self, context: ControlContext, demand: Demand, occupancy: Occupancy) -> None:
        self._clock, self._metering, self._events = context.clock, context.metering, context.events
        self._sessions, self._demand, self._occupancy = context.sessions, demand, occupancy
        # External chargers come first, so that they get used, and then the most powerful.
        self._preference = np.lexsort((-context.ratings.max_kw, ~context.traits.external))
        self._arrived = 0
        self._queue = np.zeros(0, dtype=np.int64)
        self._turned_away = 0
        self._turned_away_kwh = 0.0
        self._longest_wait_ms = 0
        self._unmet_kwh = 0.0
        self._await_next()

    def note_departed(self, ports: Ints, taken_kwh: Floats) -> None:
        """Add up what the cars that are leaving these ports still wanted."""
        short_kwh = self._sessions.declared.need_kwh[ports] - taken_kwh
        self._unmet_kwh += float(short_kwh.sum(where=np.isfinite(short_kwh) & (short_kwh > 1e-6)))

    def facts(self) -> dict[str, float]:
        """The summary's keys."""
        return {
            "unmet_kwh": self._unmet_kwh + self._turned_away_kwh,
            "turned_away": self._turned_away,
            "turned_away_kwh": self._turned_away_kwh,
            "longest_wait_h": self._longest_wait_ms / MS_PER_HOUR,
        }

    async def act(self, due_ms: int) -> None:
        await self._metering.refresh(due_ms)
        demand, now_ms = self._demand, self._clock.now_ms()
        arrived = int(np.searchsorted(demand.arrival_ms, now_ms, side="right"))
        # A car whose stay ends as a port comes free does not plug in.
        late = demand.departure_ms[self._queue] <= now_ms
        self._turn_away(self._queue[late], now_ms)
        waiting = np.concatenate([self._queue[~late], np.arange(self._arrived, arrived)])
        self._arrived = arrived

        ports = self._choose_ports(waiting)
        placed, left = waiting[ports >= 0], waiting[ports < 0]
        stays = demand.gives_up_ms[left] > now_ms
        if demand.queue is not None:
            stays &= np.cumsum(stays) <= demand.queue
        self._queue = left[stays]
        self._turn_away(left[~stays], now_ms)
        if len(placed):
            self._note_wait(placed, due_ms)
            self._occupancy.arrive(ports[ports >= 0], demand.visits(placed), placed)
        self._await_next()

    def _choose_ports(self, waiting: Ints) -> Ints:
        free = self._sessions.working() & ~self._sessions.assigned
        ports = self._demand.port[waiting]
        first_to_ask = np.zeros(len(ports), dtype=np.bool_)
        first_to_ask[np.unique(ports, return_index=True)[1]] = True
        ports[~(free[ports] & first_to_ask)] = -1
        if len(others := indices_of(ports < 0)):
            free[ports[ports >= 0]] = False
            spare = self._preference[free[self._preference]][: len(others)]
            ports[others[: len(spare)]] = spare
        return ports

    def _turn_away(self, cars: Ints, now_ms: int) -> None:
        demand = self._demand
        for car in cars.tolist():
            wanted_kwh = float(demand.cars.wanted_kwh[car] / demand.cars.efficiency[car])
            self._turned_away += 1
            self._turned_away_kwh += wanted_kwh
            who = (
                f"the car of row {demand.source.row[car]}"
                if demand.source
                else f"vehicle {demand.vehicle_names[demand.vehicle[car] - 1]}"
            )
            self._events.record(now_ms, None, "turned-away", f"no free port for {who} ({wanted_kwh:.3f} kWh)")
        if len(cars):
            self._note_wait(cars, now_ms)

    def _note_wait(self, cars: Ints, until_ms: int) -> None:
        waited_ms = np.minimum(self._demand.gives_up_ms[cars], until_ms) - self._demand.arrival_ms[cars]
        self._longest_wait_ms = max(self._longest_wait_ms, int(waited_ms.max()))

    def offer_free_ports(self) -> None:
        """Let waiting cars in if a port has come free."""
        if len(self._queue) and (self._sessions.working() & ~self._sessions.assigned).any():
            self._clock.wake(self)

    def _await_next(self) -> None:
        if self._arrived < len(self._demand.arrival_ms):
            self._clock.wake(self, int(self._demand.arrival_ms[self._arrived]))
        if len(self._queue):
            self._clock.wake(self, int(self._demand.gives_up_ms[self._queue].min()))
