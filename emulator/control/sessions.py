"""What the control side knows of the car at each port."""

from typing import NamedTuple

import numpy as np

from charger_drivers.interface import Traits
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.control.port_status import PortStatus
from stations.arrays import NEVER_MS, Bools, Floats, Ints, any_nonzero, constant
from stations.pilot import Pilot

# As arrays, which NumPy need not convert at each use.
_NO_CAR, _NO_POWER, _NO_SESSION = map(np.array, (Pilot.A.value, Pilot.E.value, 0))
# Less than this is the rounding of a sum.
_NOTHING_KWH = constant(1e-7)


class Declaration(NamedTuple):
    """What cars tell the station as they plug in. Energies are at the meter, and inf stands for unknown."""

    departure_ms: Ints
    phases: Ints
    need_kwh: Floats
    room_kwh: Floats  # until the battery is full
    max_kw: Floats
    decay_h: Floats  # the time constant of its taper


_UNDECLARED = (NEVER_MS, 3, np.inf, np.inf, np.inf, 1.0)


class Sessions:
    """A session is either assigned, to a car of the scenario, or found from a port's state.

    At a port in `hosts_any_car`, whatever car is plugged in charges in the name of the one assigned, and has
    no session until then. Where a real charger reports transactions, those alone open and close its sessions.
    """

    saved_state = "assigned in_service just_changed declared overstated_kwh"

    def __init__(self, books: Bookkeeper, status: PortStatus, traits: Traits, hosts_any_car: Bools) -> None:
        count = len(hosts_any_car)
        self._books, self._status = books, status
        self._by_state = ~(traits.reports_transactions & traits.external)
        self._controlled = traits.writable & self._by_state
        self.hosts_any_car = hosts_any_car & self._by_state
        self.assigned = np.zeros(count, dtype=np.bool_)
        self.in_service = np.ones(count, dtype=np.bool_)
        self.just_changed = np.zeros(count, dtype=np.bool_)  # since the load manager last acted
        self.declared = Declaration._make(np.full(count, value) for value in _UNDECLARED)
        # A car stops asking at `declared.need_kwh`, as its port shows. Its driver has stated this much more.
        self.overstated_kwh = np.zeros(count)

    @property
    def numbers(self) -> Ints:
        """The number of each port's open session, or 0."""
        return self._books.session

    def take_newcomers(self, known: Ints) -> Bools:
        """Which ports have another session than those `known` to the caller, which are brought up to date."""
        newcomers: Bools = self._books.session != known
        known[:] = self._books.session
        return newcomers

    def occupied(self) -> Bools:
        """Which ports have an open session."""
        occupied: Bools = self._books.session > _NO_SESSION
        return occupied

    def working(self) -> Bools:
        """Which ports can be given to a car, now or once the assigned one has left."""
        # Between booleans `a > b` is `a & ~b`, in half the time.
        has_unknown_car = self.occupied() > (self.assigned | self.hosts_any_car)
        sound = self._status.reachable & (self._status.state < _NO_POWER)
        working: Bools = (self._controlled & self.in_service & sound) > has_unknown_car
        return working

    def free(self) -> Bools:
        """Which ports can be given to a car now."""
        free: Bools = self.working() > self.assigned
        return free

    def needed_kwh(self) -> Floats:
        """What each car will take, less what has been booked to it."""
        needed_kwh: Floats = self.declared.need_kwh - self._books.energy_kwh
        return needed_kwh

    def believed_kwh(self, at: Ints | slice, needed_kwh: Floats) -> Floats:
        """The `needed_kwh` of these ports by their drivers' word. A car that goes past it is filled up."""
        if not any_nonzero(overstated_kwh := self.overstated_kwh[at]):
            return needed_kwh
        stated_kwh = needed_kwh + overstated_kwh
        # A taper never quite ends.
        most_kwh = np.maximum(0.99 * (self.declared.room_kwh[at] - self._books.energy_kwh[at]), needed_kwh)
        return np.minimum(np.where(stated_kwh > _NOTHING_KWH, stated_kwh, np.inf), most_kwh)

    def wants_energy(self) -> Bools:
        """Which ports have a car that has had less than it declared."""
        return self.occupied() & (self.needed_kwh() > _NOTHING_KWH)

    def useful_kw(self) -> Floats:
        """The most that each car can take now, by what it declared."""
        _, _, _, room_kwh, max_kw, decay_h = self.declared
        useful_kw: Floats = np.minimum(max_kw, (room_kwh - self._books.energy_kwh) / decay_h)
        return useful_kw

    def unbooked_cars(self, at: Ints | slice) -> Ints:
        """Those of these ports that show a car, and have no session."""
        state = self._status.state[at]
        shows_car = (state != _NO_CAR) & (state < _NO_POWER) & self._by_state[at]
        return self._status.every_port[at].compress(shows_car & (self._books.session[at] == 0))

    def vanished_cars(self, at: Ints | slice) -> Ints:
        """Those of these ports that have a session, and show no car."""
        gone = (self._status.state[at] == _NO_CAR) & (self._books.session[at] > 0) & self._by_state[at]
        return self._status.every_port[at].compress(gone)

    def open_assigned(
        self,
        ports: Ints,
        vehicle: Ints,
        declaration: Declaration,
        wanted_kwh: Floats | float,
        log_index: Ints | int,
        now_ms: int,
        *,
        own_max_kw: Floats,
    ) -> None:
        """Open sessions for cars of the scenario, in place of any that were found there.

        `own_max_kw` is inf for a car that takes whatever its port gives, which the ledger need not store.
        """
        if any_nonzero(found := self._books.session[ports]):
            self._books.close(ports[found > 0], now_ms)
        self._books.open(
            ports,
            vehicle,
            now_ms,
            wanted_kwh,
            log_index,
            max_kw=own_max_kw,
            phases=declaration.phases,
            taper=(declaration.room_kwh, declaration.decay_h),
        )
        for column, values in zip(self.declared, declaration, strict=True):
            column[ports] = values
        self.assigned[ports] = self.just_changed[ports] = True

    def open_found(self, ports: Ints, vehicle: int, now_ms: int) -> None:
        """Open sessions for cars that came unannounced."""
        self._books.open(ports, vehicle, now_ms)
        self.just_changed[ports] = True

    def open_reported(self, port: int, vehicle: int, start_ms: int) -> None:
        """Open a session that a charger has reported, perhaps long after it began."""
        self._books.open_late(port, vehicle, start_ms)
        self.just_changed[port] = True

    def close(self, ports: Ints, end_ms: Ints | int) -> None:
        """Close sessions, and forget what their cars declared."""
        self._books.close(ports, end_ms)
        for column, value in zip(self.declared, _UNDECLARED, strict=True):
            column[ports] = value
        self.assigned[ports], self.just_changed[ports] = False, True

    def set_in_service(self, ports: Ints, in_service: bool) -> None:
        """A port that is out of service gets no car and no current."""
        self.in_service[ports], self.just_changed[ports] = in_service, True

    def take_changed(self) -> Bools:
        """Which ports have changed since the last call."""
        changed = self.just_changed.copy()
        self.just_changed.fill(False)
        return changed
