"""Booking a run's energy to sessions, and through them to vehicles and ports."""

from collections.abc import Iterable
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.calendar import month_of, next_month_ms
from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import LoadLog
from emulator.accounting.session_rows import SessionRows, write_sessions
from emulator.accounting.session_rows import SessionSource as SessionSource
from emulator.accounting.vehicle_names import VehicleNames
from emulator.core.vehicles import UNKNOWN_VEHICLE
from stations.arrays import Floats, Ints, sum_of

# Closed sessions are added to the totals and written this many at a time, which costs little more than one.
_SESSIONS_AT_ONCE = 250


class LateEnergy(NamedTuple):
    """Energy that flowed over an earlier span. Session 0 stands for none: the port had no car."""

    port: int
    session: int
    vehicle: int
    span_ms: tuple[int, int]
    energy_kwh: float
    estimated: bool


class Bookkeeper:
    """Holds each port's open session. `write_totals` only reads, so results do not depend on when it runs."""

    saved_state = (
        "load sessions_begun session last_session vehicle start_ms end_ms amounts estimated wanted_kwh "
        "log_index in_earlier_months port_amounts port_sessions occupied_ms month month_amounts "
        "month_sessions unmetered standby_kwh max_kw phases"
    )

    def __init__(
        self,
        ledger: Ledger,
        load: LoadLog,
        *,
        ports: int,
        vehicles: int,
        zone: ZoneInfo,
        priced: bool,
        source: SessionSource | None,
    ) -> None:
        self.load = load
        self._ledger = ledger
        self._zone = zone
        names = load.amount_names
        # The rows of amounts that are in use, by their columns' names.
        self._kinds = {name: kind for kind, name in enumerate(names) if priced or name != "cost"}
        self.vehicle_names = VehicleNames(ledger)
        self._source = source
        self._sessions_begun = 0

        # The open session of each port. After it closes, `session` is 0 and the rest stay.
        self.session = np.zeros(ports, dtype=np.int64)
        self.last_session = np.zeros(ports, dtype=np.int64)
        self.vehicle = np.zeros(ports, dtype=np.int64)
        self.start_ms = np.zeros(ports, dtype=np.int64)
        self.end_ms = np.zeros(ports, dtype=np.int64)
        self.amounts = np.zeros((len(names), ports))
        self.energy_kwh: Floats = self.amounts[0]  # a view
        self.estimated = np.zeros(ports, dtype=np.bool_)
        self._unmetered = np.zeros(ports, dtype=np.bool_)
        self._wanted_kwh = np.full(ports, np.nan)
        self._max_kw, self._phases = np.full(ports, np.nan), np.zeros(ports, dtype=np.int64)
        self._log_index = np.full(ports, -1)
        self._in_earlier_months = np.zeros_like(self.amounts)

        # Totals of closed sessions and of standby.
        self._port_amounts = np.zeros_like(self.amounts)
        self._standby_kwh = np.zeros(ports)
        self._port_sessions = np.zeros(ports, dtype=np.int64)
        self._occupied_ms = np.zeros(ports, dtype=np.int64)
        self._month = month_of(load.start_ms, zone)
        self._month_amounts = np.zeros((len(names), vehicles + 1))
        self._month_sessions = np.zeros(vehicles + 1, dtype=np.int64)
        self._closed: list[tuple[Ints, SessionRows]] = []  # with their ends; not yet in the totals
        self._closed_count = 0

    def open(
        self,
        ports: Ints,
        vehicle: Ints | int,
        now_ms: Ints | int,
        wanted_kwh: Floats | float = np.nan,
        log_index: Ints | int = -1,
        max_kw: Floats | float = np.nan,
        phases: Ints | int = 0,
    ) -> None:
        """Open a session at each of these ports. `max_kw` and `phases` are what the cars declare."""
        first, self._sessions_begun = self._sessions_begun + 1, self._sessions_begun + len(ports)
        self.session[ports] = self.last_session[ports] = np.arange(first, first + len(ports))
        self.vehicle[ports] = vehicle
        self.start_ms[ports] = now_ms
        self.estimated[ports] = self._unmetered[ports] = False
        self._wanted_kwh[ports] = wanted_kwh
        self._log_index[ports] = log_index
        self._max_kw[ports], self._phases[ports] = max_kw, phases
        if len(ports) == 1:
            self._port_sessions[ports.item()] += 1
            self._month_sessions[self.vehicle.item(ports.item())] += 1
        else:
            self._port_sessions[ports] += 1
            np.add.at(self._month_sessions, self.vehicle[ports], 1)

    def open_late(self, port: int, vehicle: int, start_ms: int) -> None:
        """`open` for a session that is heard of late. It counts in its own month, or the run's first."""
        self.open(np.array([port]), vehicle, start_ms)
        if (month := month_of(max(start_ms, self.load.run_start_ms), self._zone)) < self._month:
            self._month_sessions[vehicle] -= 1
            self._add_to_past_month(month, vehicle, 1, np.zeros(len(self.amounts)))

    def rebook_open(self, port: int, vehicle: int) -> None:
        """Move the port's open session to another vehicle, with its count and what it has had.

        If it has crossed the ends of several months, its energy in the earlier ones cannot be told apart
        from other sessions', and stays where it is.
        """
        start_ms = max(self.start_ms.item(port), self.load.run_start_ms)
        month, next_month = (
            month_of(ms, self._zone) for ms in (start_ms, next_month_ms(start_ms, self._zone))
        )
        earlier = self._in_earlier_months[:, port] * (next_month == self._month)
        for owner, sign in ((self.vehicle.item(port), -1), (vehicle, 1)):
            if month < self._month:
                self._add_to_past_month(month, owner, sign, sign * earlier)
            else:
                self._month_sessions[owner] += sign
        # The former vehicle may have nothing left in this month, and then its row would not be rewritten.
        self._ledger.connection.execute(
            "DELETE FROM vehicle_month_rows"
            " WHERE vehicle = ? AND (month = ? OR sessions = 0 AND energy_kwh < 1e-9)",
            (self.vehicle.item(port), self._month),
        )
        self.vehicle[port] = vehicle

    def vehicle_named(self, name: str) -> int:
        """The number of the vehicle with this name, which is added to the ledger if it is new."""
        vehicle = self.vehicle_names.number_of(name)
        if (missing := vehicle + 1 - len(self._month_sessions)) > 0:
            self._month_sessions = np.pad(self._month_sessions, (0, missing))
            self._month_amounts = np.pad(self._month_amounts, ((0, 0), (0, missing)))
        return vehicle

    def mark_unmetered(self, ports: Ints, unmetered: bool = True) -> None:
        """Mark the open sessions at these ports as having no meter, so that their energy is unknown."""
        self._unmetered[ports] = unmetered

    def close(self, ports: Ints, end_ms: Ints | int) -> None:
        """Close the sessions at these ports."""
        self.end_ms[ports] = end_ms
        self._closed.append((self.end_ms[ports], self._sessions_at(ports)))
        self._closed_count += len(ports)
        for kind in self._kinds.values():
            self.amounts[kind][ports] = self._in_earlier_months[kind][ports] = 0.0
        self.session[ports] = 0
        if self._closed_count >= _SESSIONS_AT_ONCE:
            self._add_up_closed()

    def book(self, ports: Ints | slice, energy_kwh: Floats) -> None:
        """Book energy that flowed since the last reading. Where it is not zero, a session is open."""
        amounts = self.load.per_kwh[:, None] * energy_kwh
        if isinstance(ports, slice):
            self.amounts += amounts
        else:
            self.amounts[:, ports] += amounts
        self.load.add(sum_of(energy_kwh))

    def book_one(self, port: int, energy_kwh: float) -> None:
        """`book` for one port."""
        column = self.amounts[:, port]
        column += self.load.per_kwh * energy_kwh
        self.load.add(energy_kwh)

    def book_rows(self, ends_ms: list[int], energy_kwh: Floats, power_kw: list[float]) -> None:
        """Book and close load rows within one day. The result is that of a `book` for each, to the last bit.

        `energy_kwh` has a row for each of them and a column for each port. `power_kw` is read at their ends.
        """
        load, per_kwh = self.load, []
        for end_ms, row_kwh, row_kw in zip(
            ends_ms, np.add.reduce(energy_kwh, 1).tolist(), power_kw, strict=True
        ):
            per_kwh.append(load.per_kwh)
            load.add(row_kwh)
            load.note_power(row_kw, end_ms)
            load.close_row(end_ms)
        amounts = np.array(per_kwh)[:, :, None] * energy_kwh[:, None, :]
        amounts[0] += self.amounts
        self.amounts[:] = np.add.accumulate(amounts)[-1]

    def book_late(
        self,
        port: int,
        session: int,
        vehicle: int,
        span_ms: tuple[int, int],
        energy_kwh: float,
        *,
        estimated: bool = True,
    ) -> None:
        """Book energy of an earlier time to a session, open or closed."""
        self._book_late(LateEnergy(port, session, vehicle, span_ms, energy_kwh, estimated))

    def book_standby(self, port: int, span_ms: tuple[int, int], energy_kwh: float) -> None:
        """Book energy that a port drew with no car: to the port and the unknown vehicle, in no session."""
        self._book_late(LateEnergy(port, 0, UNKNOWN_VEHICLE, span_ms, energy_kwh, estimated=False))

    def by_port(self) -> Floats:
        """Each port's amounts so far, with a column for each port."""
        self._add_up_closed()
        return self._port_amounts + self.amounts

    def totals(self) -> Floats:
        """The run's amounts so far."""
        totals: Floats = self.by_port().sum(axis=1)
        return totals

    def end_interval(self, end_ms: int) -> None:
        """Close the load row, and the month if it is over."""
        at_boundary = end_ms >= self.load.boundary_ms
        self.load.close_row(end_ms)
        if at_boundary and (month := month_of(end_ms, self._zone)) != self._month:
            self._add_up_closed()
            self._write_month()
            self._month = month
            self._month_amounts[:] = self._month_sessions[:] = 0
            self._in_earlier_months[:] = self.amounts

    def write_totals(self, now_ms: int) -> None:
        """Bring every table up to this moment, open sessions included."""
        is_open = self.session > 0
        self._add_up_closed()
        self._write_sessions(self._sessions_at(np.flatnonzero(is_open)), now_ms)
        self._write_month()
        self.load.write_open_row(now_ms)
        columns: dict[str, Ints | Floats] = {
            "sessions": self._port_sessions,
            "occupied_ms": self._occupied_ms + is_open * self._time_in_run_ms(self.start_ms, now_ms),
            "standby_kwh": self._standby_kwh,
            **self._amount_columns(self.by_port()),
        }
        self._ledger.connection.executemany(
            f"UPDATE port_rows SET {' = ?, '.join(columns)} = ? WHERE id = ?",
            zip(*(values.tolist() for values in columns.values()), range(len(is_open)), strict=True),
        )

    def _book_late(self, late: LateEnergy) -> None:
        self._credit(late, self.load.spread(*late.span_ms, late.energy_kwh, estimated=late.estimated))

    def _credit(self, late: LateEnergy, rows: Iterable[tuple[int, Floats]]) -> None:
        """Add late energy's amounts, which come with their load rows' starts, to all other totals."""
        port, session, vehicle = late[:3]
        self._add_up_closed()
        is_open = session > 0 and self.session[port] == session
        total = np.zeros(len(self.amounts))
        for row_start_ms, amounts in rows:
            total += amounts
            month = month_of(row_start_ms, self._zone)
            if month != self._month:
                self._add_to_past_month(month, vehicle, 0, amounts)
                self._in_earlier_months[:, port] += amounts * is_open
            elif not is_open:
                self._month_amounts[:, vehicle] += amounts
        if is_open:
            self.amounts[:, port] += total
            self.estimated[port] |= late.estimated
            return
        self._port_amounts[:, port] += total
        if not session:
            self._standby_kwh[port] += total[0]
            return
        added = self._amount_columns(total)
        self._ledger.connection.execute(
            f"UPDATE session_rows SET {', '.join(f'{name} = {name} + ?' for name in added)},"
            " estimated = max(estimated, ?) WHERE id = ?",
            (*added.values(), late.estimated, session),
        )

    def _add_to_past_month(self, month: str, vehicle: int, sessions: int, amounts: Floats) -> None:
        added = {"sessions": sessions, **self._amount_columns(amounts)}
        self._ledger.connection.execute(
            f"INSERT INTO vehicle_month_rows (month, vehicle, {', '.join(added)})"
            f" VALUES (?, ?{', ?' * len(added)}) ON CONFLICT DO UPDATE"
            f" SET {', '.join(f'{name} = {name} + excluded.{name}' for name in added)}",
            (month, vehicle, *added.values()),
        )

    def _sessions_at(self, ports: Ints) -> SessionRows:
        return SessionRows(
            self.session[ports],
            self.vehicle[ports],
            ports.copy(),
            self.start_ms[ports],
            self.amounts.take(ports, 1),
            self._in_earlier_months.take(ports, 1),
            self._wanted_kwh[ports],
            self.estimated[ports],
            self._unmetered[ports],
            self._max_kw[ports],
            self._phases[ports],
            self._log_index[ports],
        )

    def _add_up_closed(self) -> None:
        """Sums are made one session after the other, so they do not depend on when this runs."""
        if not self._closed:
            return
        ends_ms, batches = zip(*self._closed, strict=True)
        self._closed, self._closed_count = [], 0
        closed = SessionRows._make(np.concatenate(column, axis=-1) for column in zip(*batches, strict=True))
        end_ms = np.concatenate(ends_ms)
        self._write_sessions(closed, end_ms)
        for kind in self._kinds.values():
            amounts = closed.amounts[kind]
            np.add.at(self._port_amounts[kind], closed.port, amounts)
            np.add.at(self._month_amounts[kind], closed.vehicle, amounts - closed.in_earlier_months[kind])
        np.add.at(self._occupied_ms, closed.port, self._time_in_run_ms(closed.start_ms, end_ms))

    def _time_in_run_ms(self, start_ms: Ints, end_ms: Ints | int) -> Ints:
        return np.maximum(end_ms - np.maximum(start_ms, self.load.run_start_ms), 0)

    def _write_sessions(self, sessions: SessionRows, end_ms: Ints | int) -> None:
        write_sessions(self._ledger, sessions, end_ms, self._amount_columns(sessions.amounts), self._source)

    def _write_month(self) -> None:
        amounts = self._month_amounts.copy()
        for kind in self._kinds.values():
            np.add.at(amounts[kind], self.vehicle, self.amounts[kind] - self._in_earlier_months[kind])
        vehicles = np.flatnonzero((self._month_sessions > 0) | (amounts[0] > 0))
        self._ledger.insert(
            "vehicle_month_rows",
            {
                "month": self._month,
                "vehicle": vehicles,
                "sessions": self._month_sessions[vehicles],
                **self._amount_columns(amounts[:, vehicles]),
            },
        )

    def _amount_columns(self, amounts: Floats) -> dict[str, Floats]:
        return {name: amounts[kind] for name, kind in self._kinds.items()}
