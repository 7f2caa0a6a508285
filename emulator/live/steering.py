"""Changing a live station from outside: cars, faults and the clock. Nothing here reaches a real charger."""

from contextlib import suppress

import numpy as np

from emulator.engine.simulation import Simulation
from emulator.engine.timeline import OUT_OF_SERVICE
from emulator.live.errors import ConflictError, RealChargerError
from emulator.live.orders import Advance, Car, Pace
from emulator.live.turns import Turns
from emulator.visits import UNKNOWN_VEHICLE, Visits
from scenarios.errors import InputError, suggestion
from scenarios.faults import FAULT_KINDS, Fault
from stations.arrays import NEVER_MS, Ints
from stations.battery import Appetite, appetite


class Steering:
    """When a call returns, its change has been made and booked."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._layout = simulation.plan.layout
        self._turns = Turns(simulation.clock)
        # The last car that was plugged in here at each port, with its phases. The forecourt knows the rest.
        self.guests: dict[int, tuple[Appetite, int]] = {}

    def close(self) -> None:
        self._turns.close()

    async def plug(self, port: int, car: Car) -> None:
        simulation, ports, cars = self._simulation, self._emulated(port), car.as_cars()

        async def plug_in() -> None:
            if simulation.links.station.plugged[port]:
                raise ConflictError(f"Port {self._layout.names[port]} already has a car. Unplug it first.")
            await self._end_session(ports)
            simulation.links.chargers.plug(ports, cars)
            if simulation.verdict:
                never_ms = np.full(1, NEVER_MS)
                visits = Visits(np.full(1, UNKNOWN_VEHICLE), cars, never_ms, never_ms)
                simulation.verdict.note_plugged(ports, visits, simulation.clock.now_ms())
            self.guests[port] = appetite(cars, self._layout.ratings.max_kw[ports]), car.phases
            simulation.events.record(simulation.clock.now_ms(), port, "plugged-in", "on request")
            await simulation.metering.read(ports)

        await self._turns.take(plug_in)
        await self.settle()

    async def unplug(self, port: int) -> None:
        simulation, ports = self._simulation, self._emulated(port)

        async def pull_out() -> None:
            if not simulation.links.station.plugged[port]:
                raise ConflictError(f"Port {self._layout.names[port]} has no car.")
            # Some makes clear their only counter as the car leaves.
            await simulation.metering.read(ports)
            if simulation.verdict:
                simulation.verdict.excuse(ports, "It was unplugged on request.")
            simulation.links.chargers.unplug(ports)
            simulation.events.record(simulation.clock.now_ms(), port, "unplugged", "on request")
            await self._end_session(ports)

        await self._turns.take(pull_out)

    async def inject(self, port: int, fault: Fault) -> None:
        simulation, ports = self._simulation, self._emulated(port)

        async def begin() -> None:
            await simulation.metering.read(ports)
            simulation.injector.inject(fault, ports)
            await simulation.metering.read(ports)

        await self._turns.take(begin)

    async def clear(self, port: int, kind: str | None) -> None:
        simulation, ports = self._simulation, self._emulated(port)
        if kind is not None and kind not in (*FAULT_KINDS, OUT_OF_SERVICE):
            raise InputError(f"kind: '{kind}' is not a kind of fault. {suggestion(kind, FAULT_KINDS)}")

        async def end() -> None:
            simulation.injector.clear(port, kind)
            await simulation.metering.read(ports)

        await self._turns.take(end)

    def set_pace(self, pace: Pace) -> None:
        clock = self._simulation.clock
        self._require_own_time()
        paused = clock.paused if pace.paused is None else pace.paused
        clock.set_pace(pace.speed or clock.speed or 1.0, paused=paused)

    async def advance(self, advance: Advance) -> None:
        self._require_own_time()
        if self._simulation.links.modbus:
            raise ConflictError("With --link modbus the clock cannot jump, as the chargers must be polled.")
        await self._simulation.clock.skip(advance.duration)
        with suppress(ConflictError):  # it reached the end, and the books are closed
            await self._turns.take(self._simulation.metering.read)

    async def settle(self) -> None:
        """Wait until the run has done all that is due now."""

        async def nothing() -> None:
            pass

        await self._turns.take(nothing)

    async def save(self) -> None:
        """Bring the ledger up to this moment."""

        async def commit() -> None:
            await self._simulation.metering.read()
            self._simulation.commit()

        with suppress(ConflictError):  # the run saved itself as it ended
            await self._turns.take(commit)

    async def _end_session(self, ports: Ints) -> None:
        """Book the last of a car that has left, even where a fault hides that from the readings."""
        await self._simulation.metering.read(ports)
        self._simulation.forecourt.depart(ports[self._simulation.books.session[ports] > 0])

    def _emulated(self, port: int) -> Ints:
        if self._layout.real[port]:
            raise RealChargerError(f"Port {self._layout.names[port]} is a real charger. It is only shown.")
        return np.array([port])

    def _require_own_time(self) -> None:
        if self._layout.endpoints:
            raise RealChargerError("A real charger is attached, so the clock cannot be changed.")
        self._turns.require_running()
