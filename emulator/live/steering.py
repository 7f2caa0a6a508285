"""Changing a live station from outside: cars, faults and the clock. Nothing here reaches a real charger."""

from contextlib import suppress

import numpy as np

from emulator.engine.simulation import Simulation
from emulator.live.command_queue import CommandQueue
from emulator.live.commands import Advance, Car, Pace
from emulator.live.errors import ConflictError, RealChargerError
from emulator.setup.timeline import OUT_OF_SERVICE
from emulator.visits import UNKNOWN_VEHICLE, Visits
from scenarios.errors import InputError, suggestion
from scenarios.faults import FAULT_KINDS, Fault
from stations.arrays import Ints
from stations.battery import ChargeDemand, charge_demand


class Steering:
    """Carries out commands on a running station.

    A `port` is an index from 0. When a call returns, its change has been made and booked.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._parts = simulation, simulation.parts
        self._layout = simulation.plan.layout
        self._commands = CommandQueue(simulation.clock)
        # The last car that was plugged in on request at each port, with its phases.
        self.requested_cars: dict[int, tuple[ChargeDemand, int]] = {}

    def close(self) -> None:
        """Refuse all further commands."""
        self._commands.close()

    async def plug(self, port: int, car: Car) -> None:
        """Plug a car into a free emulated port. Its session is booked to the vehicle `unknown`."""
        parts, ports, cars = self._parts, self._emulated(port), car.as_cars()

        async def plug_in() -> None:
            if parts.chargers.station.plugged[port]:
                raise ConflictError(f"Port {self._layout.names[port]} already has a car. Unplug it first.")
            await self._end_session(ports)
            parts.occupancy.plug_unannounced(ports, Visits.staying(np.full(1, UNKNOWN_VEHICLE), cars))
            self.requested_cars[port] = charge_demand(cars, self._layout.ratings.max_kw[ports]), car.phases
            parts.events.record(self._simulation.clock.now_ms(), port, "plugged-in", "on request")
            await parts.metering.read(ports)

        await self._commands.run(plug_in)
        await self.settle()

    async def unplug(self, port: int) -> None:
        """Unplug the car at an emulated port, and close its session."""
        parts, ports = self._parts, self._emulated(port)

        async def pull_out() -> None:
            if not parts.chargers.station.plugged[port]:
                raise ConflictError(f"Port {self._layout.names[port]} has no car.")
            # Some makes clear their only counter as the car leaves.
            await parts.metering.read(ports)
            if parts.verdict:
                parts.verdict.excuse(ports, "It was unplugged on request.")
            parts.chargers.unplug(ports)
            parts.events.record(self._simulation.clock.now_ms(), port, "unplugged", "on request")
            await self._end_session(ports)

        await self._commands.run(pull_out)

    async def inject(self, port: int, fault: Fault) -> None:
        """Begin a fault on an emulated port."""
        parts, ports = self._parts, self._emulated(port)

        async def begin() -> None:
            await parts.metering.read(ports)
            parts.faults.inject(fault, ports)
            await parts.metering.read(ports)

        await self._commands.run(begin)

    async def clear(self, port: int, kind: str | None) -> None:
        """End the port's faults of one kind, or all of them if `kind` is None."""
        parts, ports = self._parts, self._emulated(port)
        if kind is not None and kind not in (*FAULT_KINDS, OUT_OF_SERVICE):
            raise InputError(f"kind: '{kind}' is not a kind of fault. {suggestion(kind, FAULT_KINDS)}")

        async def end() -> None:
            parts.faults.clear(port, kind)
            await parts.metering.read(ports)

        await self._commands.run(end)

    def set_pace(self, pace: Pace) -> None:
        """Change the clock's speed, or pause or resume it."""
        clock = self._simulation.clock
        self._require_adjustable_clock()
        paused = clock.paused if pace.paused is None else pace.paused
        clock.set_pace(pace.speed or clock.speed or 1.0, paused=paused)

    async def advance(self, advance: Advance) -> None:
        """Move the clock on, and read every port once all that was due has happened."""
        self._require_adjustable_clock()
        if self._simulation.connections.modbus:
            raise ConflictError("With --link modbus the clock cannot jump, as the chargers must be polled.")
        await self._simulation.clock.skip(advance.duration)
        with suppress(ConflictError):  # the run reached its end, and its ledger is closed
            await self._commands.run(self._parts.metering.read)

    async def settle(self) -> None:
        """Wait until the run has done all that is due now."""

        async def nothing() -> None:
            pass

        await self._commands.run(nothing)

    async def save(self) -> None:
        """Bring the ledger up to this moment."""

        async def commit() -> None:
            await self._parts.metering.read()
            self._simulation.commit()

        with suppress(ConflictError):  # the run saved itself as it ended
            await self._commands.run(commit)

    async def _end_session(self, ports: Ints) -> None:
        """Book a departed car's last energy and close its session, even if a fault hides the departure."""
        await self._parts.metering.read(ports)
        self._parts.occupancy.depart(ports[self._parts.books.session[ports] > 0])

    def _emulated(self, port: int) -> Ints:
        if self._layout.real[port]:
            raise RealChargerError(f"Port {self._layout.names[port]} is a real charger, so it is read-only.")
        return np.array([port])

    def _require_adjustable_clock(self) -> None:
        if self._layout.endpoints:
            raise RealChargerError("A real charger is attached, so the clock cannot be changed.")
        self._commands.require_running()
