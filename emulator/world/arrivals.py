"""The process that lets cars in: to their own port, to a free one, into the queue, or not at all."""

import math

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.control.context import ControlContext
from emulator.core.process import Priority, Process
from emulator.setup.demand import Demand
from emulator.world.occupancy import Occupancy
from stations.arrays import MS_PER_HOUR, Floats, Ints, any_of, indices_of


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
        self._queue: list[int] = []
        self._turned_away = 0
        self._turned_away_kwh = 0.0
        self._longest_wait_ms = 0
        self._unmet_kwh = 0.0
        self._await_next()

    def note_departed(self, ports: Ints, taken_kwh: Floats) -> None:
        """Add up what the cars that are leaving these ports still wanted."""
        short_kwh = (self._sessions.declared.need_kwh[ports] - taken_kwh).tolist()
        self._unmet_kwh += sum(each for each in short_kwh if 1e-6 < each < math.inf)

    def facts(self) -> dict[str, float]:
        """The summary's keys."""
        return {
            "unmet_kwh": self._unmet_kwh + self._turned_away_kwh,
            "turned_away": self._turned_away,
            "turned_away_kwh": self._turned_away_kwh,
            "longest_wait_h": self._longest_wait_ms / MS_PER_HOUR,
        }

    async def act(self, due_ms: int) -> None:
        await self._metering.prepare_for_arrivals(due_ms)
        demand, now_ms = self._demand, self._clock.now_ms()
        if self._queue:
            # A car whose stay ends as a port comes free does not plug in.
            late = [car for car in self._queue if demand.departure_ms.item(car) <= now_ms]
            self._turn_away(late, now_ms)
            self._queue = [car for car in self._queue if car not in late]
        waiting, count = self._queue, len(demand.arrival_ms)
        while self._arrived < count and demand.arrival_ms.item(self._arrived) <= now_ms:
            waiting.append(self._arrived)
            self._arrived += 1

        placed, ports, self._queue, leaving = [], [], [], []
        for car, port in zip(waiting, self._choose_ports(waiting), strict=True):
            if port >= 0:
                placed.append(car)
                ports.append(port)
            elif demand.gives_up_ms.item(car) > now_ms and len(self._queue) != demand.queue:
                self._queue.append(car)
            else:
                leaving.append(car)
        if leaving:
            self._turn_away(leaving, now_ms)
        if placed:
            self._note_wait(placed, due_ms)
            self._occupancy.arrive(np.array(ports), demand.visits(cars := np.array(placed)), cars)
        self._await_next()

    def _choose_ports(self, waiting: list[int]) -> list[int]:
        """Each car's own port if that is free, or else the best free one; -1 if there is none."""
        free, ports = self._sessions.free(), []
        for car in waiting:
            port = self._demand.port.item(car)
            ports.append(port if port >= 0 and free.item(port) else -1)
            if port >= 0:
                free[port] = False
        if lacking := ports.count(-1):
            spare = iter(self._preference[indices_of(free[self._preference])[:lacking]].tolist())
            ports = [port if port >= 0 else next(spare, -1) for port in ports]
        return ports

    def _turn_away(self, cars: list[int], now_ms: int) -> None:
        demand = self._demand
        for car in cars:
            wanted_kwh = float(demand.cars.wanted_kwh[car] / demand.cars.efficiency[car])
            self._turned_away += 1
            self._turned_away_kwh += wanted_kwh
            who = (
                f"the car of row {demand.source.row[car]}"
                if demand.source
                else f"vehicle {demand.vehicle_names[demand.vehicle[car] - 1]}"
            )
            self._events.record(
                now_ms, None, EventKind.TURNED_AWAY, f"no free port for {who} ({wanted_kwh:.3f} kWh)"
            )
        self._note_wait(cars, now_ms)

    def _note_wait(self, cars: list[int], until_ms: int) -> None:
        for car in cars:
            waited_ms = min(self._demand.gives_up_ms.item(car), until_ms) - self._demand.arrival_ms.item(car)
            self._longest_wait_ms = max(self._longest_wait_ms, waited_ms)

    def offer_free_ports(self) -> None:
        """Let waiting cars in if a port has come free."""
        if self._queue and any_of(self._sessions.free()):
            self._clock.wake(self)

    def _await_next(self) -> None:
        if self._arrived < len(self._demand.arrival_ms):
            self._clock.wake(self, self._demand.arrival_ms.item(self._arrived))
        if self._queue:
            self._clock.wake(self, min(map(self._demand.gives_up_ms.item, self._queue)))
