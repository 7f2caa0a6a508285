"""Which car stands at which port, and the process that ends each stay."""

from typing import Protocol

import numpy as np

from charger_drivers.emulated import EmulatedChargers
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.control.context import ControlContext
from emulator.control.sessions import Declaration
from emulator.core.process import Priority, Process
from emulator.core.vehicles import UNKNOWN_VEHICLE
from emulator.setup.uncertainty import DriverErrors
from stations.arrays import NEVER_MS, Bools, Floats, Ints, all_of, earliest_of, indices_of
from stations.battery import charge_demand
from stations.visits import Visits


class OccupancyListener(Protocol):
    """The rest of a run, which is told of each change as it happens."""

    def after_plugging(self, ports: Ints, visits: Visits) -> None: ...

    def after_unplugging(self, ports: Ints, emulated: Ints, assigned: Ints, taken_kwh: Floats) -> None:
        """The sessions at `ports` are about to close. The scenario's cars at `assigned` took `taken_kwh`."""

    def after_session_change(self, departed: Ints | None = None) -> None: ...


class Occupancy(Process):
    """Plugs and unplugs emulated cars, and tells the control side what each one declares."""

    saved_state = "departure_ms battery_kwh"
    priority = Priority.DEPARTURES

    def __init__(
        self,
        context: ControlContext,
        chargers: EmulatedChargers,
        books: Bookkeeper,
        listener: OccupancyListener,
        errors: DriverErrors | None = None,
    ) -> None:
        self._clock, self._metering, self._sessions = context.clock, context.metering, context.sessions
        self._chargers, self._emulated = chargers, ~context.traits.external
        self._status, self._books, self._listener, self._errors = context.status, books, listener, errors
        self._departure_ms = np.full(len(self._emulated), NEVER_MS)
        self.battery_kwh = np.full(len(self._emulated), np.inf)  # of each port's last car, for the live page

    def arrive(
        self, ports: Ints, visits: Visits, log_index: Ints | int = -1, *, has_target: bool = True
    ) -> None:
        """Plug in cars of the scenario. With `has_target`, their needs are booked as `wanted_kwh`."""
        now_ms, emulated = self._clock.now_ms(), self._emulated[ports]
        if all_of(emulated):
            demand = self._chargers.plug(ports, visits.cars)
        else:
            self._chargers.plug(ports[emulated], visits.cars[emulated])
            demand = charge_demand(visits.cars, self._chargers.station.ratings.max_kw[ports])
        wanted_kwh = demand.need_kwh if has_target else np.nan
        departure_ms = visits.declared_departure_ms
        if self._errors:
            departure_ms, self._sessions.overstated_kwh[ports] = self._errors.declare(
                visits.vehicle, departure_ms, demand.need_kwh, now_ms
            )
        declaration = Declaration(departure_ms, visits.cars.phases, *demand)
        self._sessions.open_assigned(
            ports, visits.vehicle, declaration, wanted_kwh, log_index, now_ms, own_max_kw=visits.cars.max_kw
        )
        self._leave_by(ports, visits.departure_ms)
        self.battery_kwh[ports] = visits.cars.capacity_kwh
        self._listener.after_plugging(ports, visits)
        self._listener.after_session_change()

    def plug_unannounced(self, ports: Ints, visits: Visits) -> None:
        """Plug in cars that declare nothing. The next reading finds them."""
        self._chargers.plug(ports, visits.cars)
        self.battery_kwh[ports] = visits.cars.capacity_kwh
        self._listener.after_plugging(ports, visits)

    def set_in_service(self, ports: Ints, in_service: bool) -> None:
        """Begin or end an outage. The scenario's car leaves a port that goes out of service."""
        self._sessions.set_in_service(ports, in_service)
        if not in_service:
            self._leave_by(ports[self._sessions.assigned[ports]], self._clock.now_ms())
        self._listener.after_session_change()
        self._chargers.set_faulted(ports[self._emulated[ports]], not in_service)

    async def act(self, due_ms: int) -> None:
        ports = indices_of(self._departure_ms <= self._clock.now_ms())
        await self._metering.prepare_for_departures(due_ms, self._status.power_w[ports])
        self._departure_ms[ports] = NEVER_MS
        await self.end_sessions(ports)
        self._clock.wake(self, earliest_of(self._departure_ms))

    async def end_sessions(self, ports: Ints) -> None:
        """Unplug cars and close their sessions. The ports have just been read."""
        if len(ports) and not self._clock.stops_for_io:
            # Time has run on since that reading, and the energy of that moment is theirs too.
            self._chargers.unplug(ports[self._emulated[ports]])
            await self._metering.read(ports)
        self.depart(_among(ports, self._books.session[ports].astype(np.bool_)))

    def depart(self, ports: Ints) -> None:
        """Unplug cars and close their sessions, with no further reading."""
        if not len(ports):
            return
        emulated, assigned = (
            _among(ports, self._emulated[ports]),
            _among(ports, self._sessions.assigned[ports]),
        )
        self._chargers.unplug(emulated)
        # An emulated car knows what it got, whatever a faulty meter says.
        taken_kwh = self._chargers.station.taken_kwh(assigned)
        if len(emulated) < len(ports):
            taken_kwh = np.where(self._emulated[assigned], taken_kwh, self._books.energy_kwh[assigned])
        self._listener.after_unplugging(ports, emulated, assigned, taken_kwh)
        self._sessions.close(ports, self._clock.now_ms())
        self._departure_ms[ports] = NEVER_MS
        self._listener.after_session_change(departed=ports)

    def open_found_sessions(self, answered: Ints | slice) -> None:
        """After a reading: open a session for each car that came unannounced."""
        if len(ports := self._sessions.unbooked_cars(answered)):
            # A late answer may still show an emulated car that has left.
            is_there = np.where(self._emulated, self._chargers.station.plugged, ~self._sessions.hosts_any_car)
            if len(ports := ports[is_there[ports]]):
                self._sessions.open_found(ports, UNKNOWN_VEHICLE, self._clock.now_ms())
                self._listener.after_session_change()

    def close_found_sessions(self, answered: Ints | slice) -> None:
        """After a reading has been booked: close the session of each car that left unannounced."""
        if len(ports := self._sessions.vanished_cars(answered)):
            stays = self._chargers.station.plugged | (self._sessions.hosts_any_car & self._sessions.assigned)
            self.depart(ports[~stays[ports]])

    def _leave_by(self, ports: Ints, time_ms: Ints | int) -> None:
        self._departure_ms[ports] = departure_ms = np.minimum(self._departure_ms[ports], time_ms)
        if len(ports):
            self._clock.wake(self, earliest_of(departure_ms))


def _among(ports: Ints, chosen: Bools) -> Ints:
    return ports if all_of(chosen) else ports[chosen]
