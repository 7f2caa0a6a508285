"""Which car stands at which port, and the process that sees them off."""

from collections.abc import Callable

import numpy as np

from emulator.accounting.bookkeeper import Bookkeeper
from emulator.checks.verdict import Verdict
from emulator.engine.clock import Clock, Duty, Stage
from emulator.engine.links import Links
from emulator.engine.metering import Metering
from emulator.engine.plan import Plan
from emulator.visits import UNKNOWN_VEHICLE, Visits
from stations.arrays import NEVER_MS, Bools, Floats, Ints, any_of, indices_of
from stations.battery import appetite
from stations.pilot import Pilot


class Forecourt(Duty):
    """A session is either assigned, to a car of the scenario, or found from a port's state.

    At a real port, whatever car is plugged in stands in for the one assigned.
    """

    stage = Stage.DEPARTURES

    def __init__(
        self,
        plan: Plan,
        clock: Clock,
        links: Links,
        books: Bookkeeper,
        metering: Metering,
        verdict: Verdict | None,
    ) -> None:
        count = len(plan.layout)
        self._plan, self._clock, self._links = plan, clock, links
        self._books, self._metering, self._verdict = books, metering, verdict
        self.on_change: list[Callable[[], None]] = []
        metering.before_booking.append(self._find_arrivals)
        metering.after_booking.append(self._find_departures)

        # Real ports that wait for the scenario's cars. A car on one has no session until it is granted.
        self.stand_in = plan.layout.real & plan.writable & plan.scenario.has_demand
        self.assigned = np.zeros(count, dtype=np.bool_)
        self.in_service = np.ones(count, dtype=np.bool_)
        self.just_changed = np.zeros(count, dtype=np.bool_)  # plugged or unplugged since it was last read
        self._departure_ms = np.full(count, NEVER_MS)

        # What each car declared at plug-in.
        self.declared_departure_ms = np.full(count, NEVER_MS)
        self.need_kwh = np.full(count, np.inf)
        self.room_kwh = np.full(count, np.inf)
        self.max_kw = np.full(count, np.inf)
        self.decay_h = np.ones(count)
        self.car_phases = np.full(count, 3)

        self.unmet_kwh = 0.0

    def occupied(self) -> Bools:
        return self._books.session > 0

    def working(self) -> Bools:
        """Ports that can be given to a car, now or once the assigned one has left."""
        metering = self._metering
        taken_by_stranger = self.occupied() & ~self.assigned & ~self.stand_in
        sound = metering.reachable & (metering.state < Pilot.E.value)
        return self._plan.writable & self.in_service & sound & ~taken_by_stranger

    def arrive(self, ports: Ints, visits: Visits, log_index: Ints | int = -1) -> None:
        layout, now_ms = self._plan.layout, self._clock.now_ms()
        if layout.endpoints:
            self._books.close(ports[self._books.session[ports] > 0], now_ms)
            emulated = ~layout.real[ports]
            self._links.chargers.plug(ports[emulated], visits.cars[emulated])
        else:
            self._links.chargers.plug(ports, visits.cars)
        car = appetite(visits.cars, layout.ratings.max_kw[ports])
        # A fleet car may fill up over several periods, so one session has no target.
        wanted_kwh = np.nan if self._plan.scheme else np.where(np.isinf(car.need_kwh), np.nan, car.need_kwh)
        self._books.open(ports, visits.vehicle, now_ms, wanted_kwh, log_index)
        self.need_kwh[ports], self.room_kwh[ports], self.max_kw[ports], self.decay_h[ports] = car
        self.car_phases[ports] = visits.cars.phases
        self.declared_departure_ms[ports] = visits.declared_departure_ms
        self.assigned[ports] = True
        if self._verdict:
            self._verdict.note_plugged(ports, visits, now_ms)
        self.leave_by(ports, visits.departure_ms)
        self._changed(ports)

    def set_in_service(self, ports: Ints, in_service: bool) -> None:
        self.in_service[ports] = in_service
        if not in_service:
            self.leave_by(ports[self.assigned[ports]], self._clock.now_ms())
        self._changed(ports)

    def leave_by(self, ports: Ints, time_ms: Ints | int) -> None:
        self._departure_ms[ports] = np.minimum(self._departure_ms[ports], time_ms)
        self._clock.wake(self, int(self._departure_ms.min()))

    async def act(self, due_ms: int) -> None:
        await self._metering.refresh(due_ms)
        ports = indices_of(self._departure_ms <= self._clock.now_ms())
        self._departure_ms[ports] = NEVER_MS
        await self.see_off(ports)
        self._clock.wake(self, int(self._departure_ms.min()))

    async def see_off(self, ports: Ints) -> None:
        """Unplug cars and close their sessions. The ports have just been read."""
        if len(ports) and not self._clock.holds:
            # Time has run on since that reading, and the energy of that moment is theirs too.
            self._links.chargers.unplug(ports[~self._plan.layout.real[ports]])
            await self._metering.read(ports)
        self.depart(ports[self._books.session[ports] > 0])

    def depart(self, ports: Ints) -> None:
        """Unplug cars and close their sessions, with no further reading."""
        if not len(ports):
            return
        emulated = ports[~self._plan.layout.real[ports]]
        self._links.chargers.unplug(emulated)
        self._metering.note_unplugged(emulated)
        self._take_stock(ports[self.assigned[ports]])
        if self._verdict:
            self._verdict.note_unplugged(ports, self._clock.now_ms())
        self._books.close(ports, self._clock.now_ms())
        self.assigned[ports] = False
        self._departure_ms[ports] = self.declared_departure_ms[ports] = NEVER_MS
        self.need_kwh[ports] = self.room_kwh[ports] = self.max_kw[ports] = np.inf
        self.decay_h[ports], self.car_phases[ports] = 1, 3
        self._changed(ports)

    def _take_stock(self, ports: Ints) -> None:
        taken_kwh = self._taken_kwh(ports)
        if self._plan.scheme:
            self._plan.scheme.charged(self._books.vehicle[ports], taken_kwh)
            return
        need_kwh = np.where(np.isinf(self.need_kwh[ports]), 0, self.need_kwh[ports])
        short_kwh = need_kwh - taken_kwh
        self.unmet_kwh += float(short_kwh.sum(where=short_kwh > 1e-6))

    def _taken_kwh(self, ports: Ints) -> Floats:
        """What each car itself knows that it got, whatever a faulty meter says."""
        station = self._links.station
        return np.where(
            self._plan.layout.real[ports], self._books.amounts[0][ports], station.taken_kwh(ports)
        )

    def _find_arrivals(self, at: Ints | slice) -> None:
        state = self._metering.state[at]
        unbooked = (state != Pilot.A.value) & (self._books.session[at] == 0)
        if any_of(unbooked):
            ports = self._metering.every_port[at][unbooked & (state < Pilot.E.value)]
            # A late answer may still show an emulated car that has left.
            ports = ports[(self._plan.layout.real & ~self.stand_in | self._links.station.plugged)[ports]]
            if len(ports):
                self._books.open(ports, UNKNOWN_VEHICLE, self._clock.now_ms())
                self._changed(ports)

    def _find_departures(self, at: Ints | slice) -> None:
        gone = (self._metering.state[at] == Pilot.A.value) & (self._books.session[at] > 0)
        if any_of(gone):
            ports = self._metering.every_port[at][gone]
            self.depart(ports[~(self._links.station.plugged | self.stand_in & self.assigned)[ports]])

    def _changed(self, ports: Ints) -> None:
        self.just_changed[ports] = True
        for listener in self.on_change:
            listener()
