"""Changing a live station from outside: cars, faults, the site and the clock. No real device is changed."""

from contextlib import suppress

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.core.vehicles import UNKNOWN_VEHICLE
from emulator.engine.simulation import Simulation
from emulator.live.command_queue import CommandQueue
from emulator.live.commands import Advance, Car, Pace, SiteChange
from emulator.live.errors import ConflictError, RealChargerError
from emulator.setup.premises import Premises
from emulator.setup.timeline import why_without_effect
from emulator.world.faults import FaultInjector
from scenarios.errors import InputError, suggestion
from scenarios.fault_kinds import FAULT_KINDS, OUT_OF_SERVICE
from scenarios.faults import Fault, is_site_meter_fault
from stations.arrays import Ints
from stations.battery import ChargeDemand, charge_demand
from stations.visits import Visits

# What a scenario must have for each value of the site to be changed.
_NEEDED = {
    "building_kw": "an emulated building, such as building.kw = 0",
    "solar_kw": "an emulated roof, such as solar.kw = 0",
    "limit_kw": "a site.limit_kw",
}


def changeable(premises: Premises) -> list[str]:
    """The fields of a `SiteChange` that this site takes."""
    sources = (premises.building, premises.solar, premises.limit_kw)
    return [key for key, source in zip(_NEEDED, sources, strict=True) if source is not None]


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
            parts.events.record(self._simulation.clock.now_ms(), port, EventKind.PLUGGED_IN, "on request")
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
            parts.chargers.unplug(ports)
            parts.events.record(self._simulation.clock.now_ms(), port, EventKind.UNPLUGGED, "on request")
            await self._end_session(ports)

        await self._commands.run(pull_out)

    async def inject(self, port: int, fault: Fault) -> None:
        """Begin a fault on an emulated port."""
        parts, ports = self._parts, self._emulated(port)
        if is_site_meter_fault(fault.kind):
            raise InputError(f"kind: '{fault.kind}' is a fault of one of the site's meters, not of a port.")
        if reason := why_without_effect(fault.kind, self._simulation.plan.options):
            raise InputError(f"kind: '{fault.kind}' would have no effect, because {reason}.")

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

    async def inject_at_meter(self, meter: int, fault: Fault) -> None:
        """Begin a fault on an emulated meter of the site."""
        faults = self._meter_faults(meter, fault.kind)

        async def begin() -> None:
            faults.inject(fault, np.array([meter]))

        await self._commands.run(begin)
        await self.settle()

    async def clear_at_meter(self, meter: int, kind: str | None) -> None:
        """End the meter's faults of one kind, or all of them if `kind` is None."""
        faults = self._meter_faults(meter, kind)

        async def end() -> None:
            faults.clear(meter, kind, at_meter=True)

        await self._commands.run(end)
        await self.settle()

    async def change_site(self, change: SiteChange) -> None:
        """Hold the building's load, the roof's output or the limit at a value, or let it go. All or none."""
        plan, changes = self._simulation.plan, self._parts.site_changes
        values = change.model_dump(exclude_unset=True)
        for key in values:
            if key not in changeable(plan.premises):
                raise ConflictError(f"{key} cannot be changed. For that the scenario needs {_NEEDED[key]}.")
        most_kw = plan.scenario.site.limit_kw
        if self._layout.real.any() and most_kw and (change.limit_kw or 0) > most_kw:
            raise RealChargerError(
                f"A real charger is attached, so the limit cannot be raised above {most_kw:g} kW."
            )
        setters = {
            "building_kw": changes.set_building_kw,
            "solar_kw": changes.set_solar_kw,
            "limit_kw": changes.set_limit_kw,
        }

        async def apply() -> None:
            await self._parts.metering.read()
            for key, kw in values.items():
                await setters[key](kw)

        await self._commands.run(apply)
        await self.settle()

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

    def _meter_faults(self, meter: int, kind: str | None) -> FaultInjector:
        spec, faults = self._simulation.plan.premises.meters[meter].spec, self._parts.faults
        if spec.endpoint:
            raise RealChargerError(f"Meter {spec.name} is a real meter, so it is read-only.")
        if kind is not None and not is_site_meter_fault(kind):
            kinds = ", ".join(filter(is_site_meter_fault, FAULT_KINDS))
            raise InputError(f"kind: '{kind}' is not a fault of a site meter. Those are {kinds}.")
        return faults

    def _require_adjustable_clock(self) -> None:
        if self._simulation.plan.scenario.has_endpoints:
            raise RealChargerError("A real charger or meter is attached, so the clock cannot be changed.")
        self._commands.require_running()
