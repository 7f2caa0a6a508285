"""Booking a run's energy to sessions, and through them to vehicles and ports."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from emulator.accounting.calendar import month_of
from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import LoadLog
from stations.arrays import Floats, Ints


@dataclass(frozen=True)
class SessionSource:
    """Where replayed sessions came from, by their index in the log."""

    row: Ints
    name: NDArray[np.object_] | None


class Bookkeeper:
    """Holds each port's open session. `write_totals` only reads, so results do not depend on when it runs."""

    saved_state = (
        "load sessions_begun session last_session vehicle start_ms end_ms amounts estimated wanted_kwh "
        "log_index in_earlier_months port_amounts port_sessions occupied_ms month month_amounts "
        "month_sessions"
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
        self._priced = priced
        self._kinds = range(3 if priced else 2)  # the rows of amounts that are in use
        self._source = source
        self._sessions_begun = 0

        # The open session of each port. After it closes, `session` is 0 and the rest stay.
        self.session = np.zeros(ports, dtype=np.int64)
        self.last_session = np.zeros(ports, dtype=np.int64)
        self.vehicle = np.zeros(ports, dtype=np.int64)
        self.start_ms = np.zeros(ports, dtype=np.int64)
        self.end_ms = np.zeros(ports, dtype=np.int64)
        self.amounts = np.zeros((3, ports))
        self.energy_kwh = self.amounts[0]  # a view
        self.estimated = np.zeros(ports, dtype=np.bool_)
        self._wanted_kwh = np.full(ports, np.nan)
        self._log_index = np.full(ports, -1)
        self._in_earlier_months = np.zeros((3, ports))

        # Totals of closed sessions.
        self.port_amounts = np.zeros((3, ports))
        self._port_sessions = np.zeros(ports, dtype=np.int64)
        self._occupied_ms = np.zeros(ports, dtype=np.int64)
        self._month = month_of(load.start_ms, zone)
        self._month_amounts = np.zeros((3, vehicles + 1))
        self._month_sessions = np.zeros(vehicles + 1, dtype=np.int64)

    def open(
        self,
        ports: Ints,
        vehicle: Ints | int,
        now_ms: Ints | int,
        wanted_kwh: Floats | float = np.nan,
        log_index: Ints | int = -1,
    ) -> None:
        self.session[ports] = self.last_session[ports] = self._sessions_begun + 1 + np.arange(len(ports))
        self._sessions_begun += len(ports)
        self.vehicle[ports] = vehicle
        self.start_ms[ports] = now_ms
        self.estimated[ports] = False
        self._wanted_kwh[ports] = wanted_kwh
        self._log_index[ports] = log_index
        self._port_sessions[ports] += 1
        np.add.at(self._month_sessions, self.vehicle[ports], 1)

    def close(self, ports: Ints, now_ms: int) -> None:
        self._write_sessions(ports, now_ms)
        vehicle = self.vehicle[ports]
        for kind in self._kinds:
            amounts, earlier = self.amounts[kind], self._in_earlier_months[kind]
            self.port_amounts[kind][ports] += amounts[ports]
            np.add.at(self._month_amounts[kind], vehicle, amounts[ports] - earlier[ports])
            amounts[ports] = earlier[ports] = 0
        self._occupied_ms[ports] += now_ms - self.start_ms[ports]
        self.end_ms[ports] = now_ms
        self.session[ports] = 0

    def book(self, ports: Ints | slice, energy_kwh: Floats) -> None:
        """Book energy that flowed since the last reading. Where it is not zero, a session is open."""
        for kind in self._kinds:
            self.amounts[kind][ports] += self.load.per_kwh[kind] * energy_kwh
        self.load.add(float(energy_kwh.sum()))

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
        is_open = self.session[port] == session
        total = np.zeros(3)
        for row_start_ms, amounts in self.load.spread(*span_ms, energy_kwh):
            total += amounts
            month = month_of(row_start_ms, self._zone)
            if month != self._month:
                self._ledger.connection.execute(
                    "INSERT INTO vehicle_month_rows (month, vehicle, sessions, energy_kwh, co2_kg, cost)"
                    " VALUES (?1, ?2, 0, ?3, ?4, ?5) ON CONFLICT DO UPDATE"
                    " SET energy_kwh = energy_kwh + ?3, co2_kg = co2_kg + ?4, cost = cost + ?5",
                    (month, vehicle, amounts[0], amounts[1], amounts[2] if self._priced else None),
                )
                self._in_earlier_months[:, port] += amounts * is_open
            elif not is_open:
                self._month_amounts[:, vehicle] += amounts
        if is_open:
            self.amounts[:, port] += total
            self.estimated[port] |= estimated
        else:
            self.port_amounts[:, port] += total
            self._ledger.connection.execute(
                "UPDATE session_rows SET energy_kwh = energy_kwh + ?, co2_kg = co2_kg + ?, cost = cost + ?,"
                " estimated = max(estimated, ?) WHERE id = ?",
                (*total.tolist(), estimated, session),
            )

    def totals(self) -> Floats:
        """The run's amounts so far."""
        totals: Floats = (self.port_amounts + self.amounts).sum(axis=1)
        return totals

    def end_interval(self, end_ms: int) -> None:
        """Close the load row, and the month if it is over."""
        at_boundary = end_ms >= self.load.boundary_ms
        self.load.close_row(end_ms)
        if at_boundary and (month := month_of(end_ms, self._zone)) != self._month:
            self._write_month()
            self._month = month
            self._month_amounts[:] = self._month_sessions[:] = 0
            self._in_earlier_months[:] = self.amounts

    def write_totals(self, now_ms: int) -> None:
        """Bring every table up to this moment, open sessions included."""
        is_open = self.session > 0
        self._write_sessions(np.flatnonzero(is_open), now_ms)
        self._write_month()
        self.load.write_open_row(now_ms)
        kwh, kg, cost = (self.port_amounts + self.amounts).tolist()
        self._ledger.connection.executemany(
            "UPDATE port_rows SET sessions = ?, occupied_ms = ?, energy_kwh = ?, co2_kg = ?, cost = ?"
            " WHERE id = ?",
            zip(
                self._port_sessions.tolist(),
                (self._occupied_ms + is_open * (now_ms - self.start_ms)).tolist(),
                kwh,
                kg,
                cost if self._priced else [None] * len(cost),
                range(len(kwh)),
                strict=True,
            ),
        )

    def _write_sessions(self, ports: Ints, end_ms: int) -> None:
        if not len(ports):
            return
        # Columns that are empty or all alike are not bound row by row, which costs a year's run seconds.
        start_ms, wanted_kwh, estimated = self.start_ms[ports], self._wanted_kwh[ports], self.estimated[ports]
        columns: dict[str, object] = {
            "id": self.session[ports],
            "vehicle": self.vehicle[ports],
            "port": ports,
            "start_ms": int(start_ms[0]) if (start_ms == start_ms[0]).all() else start_ms,
            "end_ms": end_ms,
            **self._amount_columns(self.amounts.take(ports, axis=1)),
            "wanted_kwh": None if np.isnan(wanted_kwh).all() else wanted_kwh,
            "estimated": estimated if estimated.any() else None,
        }
        if self._source and len(self._source.row):
            index = self._log_index[ports]
            replayed = index >= 0
            columns["source_row"] = np.where(replayed, self._source.row[index], np.nan)
            if self._source.name is not None:
                columns["name"] = np.where(replayed, self._source.name[index], np.nan)
        self._ledger.insert("session_rows", columns)

    def _write_month(self) -> None:
        amounts = self._month_amounts.copy()
        for kind in self._kinds:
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

    def _amount_columns(self, amounts: Floats) -> dict[str, Floats | None]:
        return {"energy_kwh": amounts[0], "co2_kg": amounts[1], "cost": amounts[2] if self._priced else None}
