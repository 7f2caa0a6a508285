"""Booking a run's energy by its source to sessions, and through them to vehicles and ports."""

import numpy as np

from emulator.accounting.calendar import month_of, next_month_ms
from emulator.accounting.intervals import EXACT, Batch, Intervals
from emulator.accounting.late_energy import LateEnergy, LateFlows, place_energy, place_flows
from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import AMOUNTS, LoadLog, amount_columns
from emulator.accounting.month_totals import MonthTotals
from emulator.accounting.power_log import log_power
from emulator.accounting.session_rows import SessionRows, SessionSource, write_sessions
from emulator.accounting.solar_claims import SolarClaims
from emulator.accounting.solar_share import divide_solar
from emulator.accounting.storage_book import StorageBook
from emulator.accounting.vehicle_names import VehicleNames
from emulator.core.vehicles import UNKNOWN_VEHICLE
from stations.arrays import Bools, Floats, Ints, identical, indices_of

# Of intervals times ports, in one batch. Larger arrays would fall out of the processor's cache.
MOST_VALUES = 30_000
_MANY_SESSIONS = 40
_NOTHING = np.zeros(len(AMOUNTS))


class Bookkeeper:
    """Holds each port's open session. Readings are collected, and worked off many at a time.

    Each port's amounts are summed over the whole run, one interval after the other, and a session has the
    difference. No result therefore depends on when the books are worked off or written.
    """

    saved_state = (
        "load intervals claims storage months sessions_begun session last_session vehicle start_ms end_ms "
        "estimated unmetered wanted_kwh log_index max_kw phases counted_kwh opened_kwh totals port_amounts "
        "in_earlier_months port_sessions occupied_ms standby_kwh room_kwh taper_h"
    )

    def __init__(
        self,
        ledger: Ledger,
        load: LoadLog,
        *,
        rating_kw: Floats,
        slack_kwh: Floats,
        vehicles: int,
        source: SessionSource | None,
        records_power: bool = False,
    ) -> None:
        """`slack_kwh` is how far each port's counter may differ from its power over one interval."""
        ports, roof = len(rating_kw), load.site.roof
        self._ledger, self.load, self._source = ledger, load, source
        self._rating_kw, self._slack_kwh, self._records_power = rating_kw, slack_kwh, records_power
        self._kinds = [kind for kind, used in enumerate((True, True, load.grid.price, roof)) if used]
        self.intervals = Intervals(ports, load.start_ms, has_roof=roof is not None)
        self._claims = SolarClaims(ports, load.start_ms)
        self.storage = None
        if roof and (storage := load.site.storage):
            per_kwh = load.grid.grid_amounts(np.array([load.start_ms]))[:, 0]
            self.storage = StorageBook(storage, roof, per_kwh, ports, load.start_ms)
        self._months = MonthTotals(ledger, load.grid.zone, load.start_ms, vehicles, self._kinds)
        self.vehicle_names = VehicleNames(ledger)

        # Each port's open session, in views that one step can copy. After it closes, `session` is 0.
        self._whole, self._declared = np.zeros((7, ports), dtype=np.int64), np.full((4, ports), np.nan)
        self.last_session, self.vehicle, self.start_ms, self.end_ms = self._whole[:4]
        # `began` is the reading at which the port's last session closed, or -1 if that is worked off.
        self._log_index, self._phases, self._began = self._whole[4:]
        self._began.fill(-1)
        self._wanted_kwh, self._max_kw, self._room_kwh, self._taper_h = self._declared
        self._marks: Bools = np.zeros((2, ports), dtype=np.bool_)
        self.estimated, self._unmetered = self._marks
        self.session, self._sessions_begun = np.zeros(ports, dtype=np.int64), 0

        # The kWh that each port has been given by `book`, and as many as belong to no open session.
        self.counted_kwh, self._opened_kwh = np.zeros(ports), np.zeros(ports)
        # As far as they are worked off: each port's amounts, those of all but its open session, and those of
        # its open session in earlier months.
        self._totals, self._port_amounts, self._in_earlier_months = np.zeros((3, len(AMOUNTS), ports))
        self._port_sessions, self._occupied_ms = np.zeros((2, ports), dtype=np.int64)
        self._standby_kwh = np.zeros(ports)

        self._closed: list[tuple[int, Ints, Ints, Floats, Bools]] = []  # with the readings that came before
        self._late: list[LateEnergy] = []
        self._late_flows: list[LateFlows] = []
        self.awaits_flows = False  # late energy is to wait for what the site's meters counted meanwhile

    @property
    def energy_kwh(self) -> Floats:
        """What each port's open session has had."""
        return self.counted_kwh - self._opened_kwh

    def open(
        self,
        ports: Ints,
        vehicle: Ints | int,
        now_ms: Ints | int,
        wanted_kwh: Floats | float = np.nan,
        log_index: Ints | int = -1,
        max_kw: Floats | float = np.nan,
        phases: Ints | int = 0,
        taper: tuple[Floats, Floats] | tuple[float, float] = (np.nan, np.nan),
    ) -> None:
        """Open a session at each of these ports. The last three are what the cars declare."""
        first, self._sessions_begun = self._sessions_begun + 1, self._sessions_begun + len(ports)
        self.session[ports] = self.last_session[ports] = np.arange(first, first + len(ports))
        self.vehicle[ports], self.start_ms[ports], self._log_index[ports] = vehicle, now_ms, log_index
        self._wanted_kwh[ports], self._max_kw[ports], self._phases[ports] = wanted_kwh, max_kw, phases
        self._room_kwh[ports], self._taper_h[ports] = taper
        self.estimated[ports] = self._unmetered[ports] = False
        np.add.at(self._months.sessions, self.vehicle[ports], 1)

    def open_late(self, port: int, vehicle: int, start_ms: int) -> None:
        """`open` for a session that is heard of late. It counts in its own month, or the run's first."""
        self.open(np.array([port]), vehicle, start_ms)
        self._months.sessions[vehicle] -= 1
        self._months.add(self._month_of(start_ms), vehicle, 1, _NOTHING)

    def rebook_open(self, port: int, vehicle: int) -> None:
        """Move the port's open session to another vehicle, with its count and what it has had.

        If it has crossed the ends of several months, its energy in the earlier ones cannot be told apart
        from other sessions', and stays where it is.
        """
        self._book_late()
        months, start_ms = self._months, max(self.start_ms.item(port), self.load.run_start_ms)
        began_last_month = self._month_of(next_month_ms(start_ms, self.load.grid.zone)) == months.month
        earlier = self._in_earlier_months[:, port] * began_last_month
        for owner, sign in ((self.vehicle.item(port), -1), (vehicle, 1)):
            months.add(self._month_of(start_ms), owner, sign, sign * earlier)
        months.drop_if_empty(self.vehicle.item(port))
        self.vehicle[port] = vehicle

    def session_at(self, port: int, time_ms: int) -> tuple[int, int]:
        """The session, open or closed, and the vehicle of the car that was at the port at this time."""
        found = None
        if time_ms < self.start_ms[port]:
            self.work_off()
            query = "SELECT id, vehicle FROM session_rows WHERE port = ? AND end_ms > ? ORDER BY id"
            found = self._ledger.connection.execute(query, (port, time_ms)).fetchone()
        return found or (self.last_session.item(port), self.vehicle.item(port))

    def vehicle_named(self, name: str) -> int:
        """The number of the vehicle with this name, which is added to the ledger if it is new."""
        self._months.make_room_for(vehicle := self.vehicle_names.number_of(name))
        return vehicle

    def mark_unmetered(self, ports: Ints, unmetered: bool = True) -> None:
        """Mark the open sessions at these ports as having no meter, so that their energy is unknown."""
        self._unmetered[ports] = unmetered

    def close(self, ports: Ints, end_ms: Ints | int) -> None:
        """Close the sessions at these ports."""
        if not identical(self.counted_kwh[ports], self.intervals.ended_kwh[ports]):
            self.intervals.end_at_last_reading(self.counted_kwh)
        self.end_ms[ports] = end_ms
        copies = self._whole.take(ports, 1), self._declared.take(ports, 1), self._marks.take(ports, 1)
        self._closed.append((len(self.intervals), ports.copy(), *copies))
        self.session[ports], self._opened_kwh[ports] = 0, self.counted_kwh[ports]
        self._began[ports] = len(self.intervals)

    def book(self, ports: Ints | slice | int, energy_kwh: Floats | float) -> None:
        """Book energy that flowed since the last span. Where it is not zero, a session is open."""
        self.counted_kwh[ports] += energy_kwh

    def book_late(
        self,
        port: int,
        session: int,
        vehicle: int,
        span_ms: tuple[int, int],
        energy_kwh: float,
        *,
        estimated: bool = True,
        mean_is_peak: bool = False,
    ) -> None:
        """Book energy of an earlier time to a session, open or closed."""
        self._late.append(LateEnergy(port, session, vehicle, span_ms, energy_kwh, estimated, mean_is_peak))
        if session and session == self.session[port]:
            self._opened_kwh[port] -= energy_kwh
            self.estimated[port] |= estimated

    def book_standby(self, port: int, span_ms: tuple[int, int], energy_kwh: float) -> None:
        """Book energy that a port drew with no car: to the port and the unknown vehicle, in no session."""
        self.book_late(port, 0, UNKNOWN_VEHICLE, span_ms, energy_kwh, estimated=False)

    def book_flows(self, late: list[LateFlows]) -> None:
        """Book what the site's meters have counted in their gaps."""
        self._late_flows += late
        self.awaits_flows = False

    def book_span(
        self,
        times_ms: list[int],
        power_kw: Floats,
        total_kw: list[float],
        quality: int = EXACT,
        counted_kwh: Floats | None = None,
        *,
        is_within_row: bool = False,
    ) -> None:
        """End an interval at each of these times. The arrays have a row for each, and must not be changed.

        Without `counted_kwh` there is one time, and the interval has the energy that `book` was given.
        Without a roof, all energy of a row is alike. A time that `is_within_row` then ends an interval only
        if a session that closes needs it to.
        """
        if self._late:
            self._take_in_recent(times_ms[-1])
        if counted_kwh is None:
            counted_kwh = self.counted_kwh[None].copy()
        else:
            self.counted_kwh[:] = counted_kwh[-1]
        if is_within_row and not self.load.site.roof:
            self.intervals.note_reading(times_ms[-1], total_kw[-1])
            return
        self.intervals.add(times_ms, counted_kwh, power_kw, total_kw, quality)
        if (self._late or self._late_flows) and not self.awaits_flows:
            self._book_late()
        elif times_ms[-1] >= self._months.end_ms or len(self.intervals) * len(self.session) >= MOST_VALUES:
            self.work_off()

    def include_last_reading(self) -> None:
        """End an interval at the last reading if it was within a row, so that the totals reach up to it."""
        if self.intervals.noted_ms > self.intervals.read_ms:
            self.intervals.end_at_last_reading(self.counted_kwh)

    def by_port(self) -> Floats:
        """Each port's amounts so far, with a column for each port."""
        self.work_off()
        return self._totals

    def totals(self) -> dict[str, float]:
        """The run's amounts so far, by their names."""
        return dict(zip(AMOUNTS, self.by_port().sum(axis=1).tolist(), strict=True))

    def write_totals(self, now_ms: int) -> None:
        """Bring every table up to the last span. Open sessions last until `now_ms`."""
        self._book_late()
        ports, amounts = np.flatnonzero(self.session), self._totals - self._port_amounts
        columns = self._whole[:-1, ports], self._declared[:, ports], self._marks[:, ports]
        sessions = SessionRows(ports, *columns[0], *columns[1], *columns[2])
        self._write_sessions(sessions._replace(end_ms=np.full(len(ports), now_ms)), amounts[:, ports])
        self._months.write(self.vehicle, amounts - self._in_earlier_months)
        self.load.write_open_row()
        is_open = self.session > 0
        totals: dict[str, Ints | Floats] = {
            "sessions": self._port_sessions + is_open,
            "occupied_ms": self._occupied_ms + is_open * self._time_in_run_ms(self.start_ms, now_ms),
            "standby_kwh": self._standby_kwh,
            **amount_columns(self._totals, self._kinds),
        }
        self._ledger.connection.executemany(
            f"UPDATE port_rows SET {' = ?, '.join(totals)} = ? WHERE id = ?",
            zip(*(values.tolist() for values in totals.values()), range(len(is_open)), strict=True),
        )

    def work_off(self) -> None:
        """Book the collected intervals to load rows and ports, and write the sessions that have closed."""
        if not len(self.intervals):
            self._add_up_closed(self._totals[:, None], np.zeros(1, dtype=np.int64))
            return
        batch = self.intervals.take(self.load.grid, self.load.start_ms)
        running = self._running_totals(batch)
        if self._records_power:
            self._log_power(batch)
        # A batch is worked off as soon as it reaches a month's end, so its sessions have closed before that.
        self._add_up_closed(running, batch.ends)
        while self._months.end_ms <= batch.end_ms[-1]:
            at_end = running[:, batch.start_ms.searchsorted(self._months.end_ms)] - self._port_amounts
            self._months.write(self.vehicle, at_end - self._in_earlier_months)
            self._months.begin_next()
            self._in_earlier_months[:] = at_end
        self._totals[:] = running[:, -1]

    def _running_totals(self, batch: Batch) -> Floats:
        """Add the batch to the load rows. Returns the amounts × ports before it, and after each interval."""
        load, roof, energy_kwh = self.load, self.load.site.roof, batch.energy_kwh
        per_kwh = load.grid.grid_amounts(batch.row_starts_ms)[:, batch.row, None]
        running = np.zeros((len(AMOUNTS), len(energy_kwh) + 1, len(self.session)))
        running[:, 0] = self._totals
        solar_kwh, surplus_kwh, stored = np.zeros((len(energy_kwh), 0)), np.zeros(len(energy_kwh)), None
        if roof:
            solar_kwh, surplus_kwh = divide_solar(batch, roof, self._slack_kwh, self._claims)
        if self.storage:
            stored = self.storage.book(batch, solar_kwh, surplus_kwh, per_kwh[..., 0], self._slack_kwh)
        load.add(batch, solar_kwh.sum(axis=1), stored.surplus_kwh if stored else surplus_kwh, stored)
        for kind in self._kinds:
            np.multiply(per_kwh[kind], energy_kwh, out=running[kind, 1:])
            if roof and kind:
                running[kind, 1:] += (roof.amounts[kind] - per_kwh[kind]) * solar_kwh
            if stored and kind:
                running[kind, 1:] += (stored.per_kwh[kind, :, None] - per_kwh[kind]) * stored.cars_kwh
            np.add.accumulate(running[kind], out=running[kind])
        return running

    def _log_power(self, batch: Batch) -> None:
        """An interval's energy is that of the next session to close at its port, or else of the open one."""
        session = np.tile(self.session, (len(batch.row), 1))
        for reading, ports, whole, *_ in reversed(self._closed):
            session[: batch.ends[reading], ports] = whole[0]
        log_power(self._ledger, session, batch.row_starts_ms[batch.row, None], batch.energy_kwh)

    def _add_up_closed(self, running: Floats, ends: Ints) -> None:
        """`running` is indexed by amount, interval and port. `ends` has the interval of each reading."""
        if not self._closed:
            return
        readings, *columns = zip(*self._closed, strict=True)
        self._closed = []
        ports, whole, declared, marks = (np.concatenate(each, axis=-1) for each in columns)
        closed, began = SessionRows(ports, *whole[:-1], *declared, *marks), whole[-1]
        counts = np.array([len(each) for each in columns[0]])
        edges = sorted({0, len(ports), *counts.cumsum()[counts >= _MANY_SESSIONS].tolist()})
        # Where each session began and ended in one amount's intervals × ports.
        at_open, at_close = (
            ends.take(each) * len(self.session) + ports for each in (began, np.repeat(readings, counts))
        )
        amounts, is_older = np.zeros((len(AMOUNTS), len(ports))), began < 0
        for kind in self._kinds:
            before = np.where(is_older, self._port_amounts[kind].take(ports), running[kind].take(at_open))
            np.subtract(running[kind].take(at_close), before, out=amounts[kind])
            this_month = amounts[kind] - self._in_earlier_months[kind].take(ports) * is_older
            np.add.at(self._months.amounts[kind], closed.vehicle, this_month)
        freed = indices_of(self._began >= 0)
        self._port_amounts[:, freed] = running[:, ends[self._began[freed]], freed]
        self._in_earlier_months[:, freed], self._began[freed] = 0.0, -1
        # Many that closed together are written on their own, since their times need to be bound only once.
        for own in map(slice, edges, edges[1:]):
            self._write_sessions(SessionRows._make(column[own] for column in closed), amounts[:, own])
        np.add.at(self._port_sessions, ports, 1)
        np.add.at(self._occupied_ms, ports, self._time_in_run_ms(closed.start_ms, closed.end_ms))

    def _take_in_recent(self, now_ms: int) -> None:
        """Late energy of the present row needs no placing, unless it may have to be given the row's sun."""
        if self.load.site.has_flows:
            return
        waiting, self._late = self._late, []
        for late in waiting:
            from_ms = min(late.span_ms[0], self.intervals.read_ms)
            recent = from_ms >= self.load.run_start_ms and self.load.grid.next_end_ms(from_ms) >= now_ms
            is_plain = not (late.estimated or late.mean_is_peak)
            if recent and is_plain and late.session and late.session == self.session[late.port]:
                self.counted_kwh[late.port] += late.energy_kwh
                self._opened_kwh[late.port] += late.energy_kwh
            else:
                self._late.append(late)

    def _book_late(self) -> None:
        self.work_off()
        waiting, flows, self._late, self._late_flows = self._late, self._late_flows, [], []
        if not (waiting or flows):
            return
        from_ms, _ = min([each.span_ms for each in waiting] + [each.span_ms for each in flows])
        with self.load.reopened(from_ms - 1) as rows:
            if flows:
                place_flows(rows, flows, self.load, self.storage)
            placed = place_energy(rows, waiting, self.load.site, self._claims, self.storage, self._rating_kw)
        months = self._months_of(rows.start_ms)
        for late, parts in zip(waiting, placed, strict=True):
            amounts = self.load.amounts(rows.start_ms, *parts)
            if self._records_power:
                log_power(self._ledger, late.session, rows.start_ms, amounts[0])
            self._credit(late, {month: amounts[:, own].sum(axis=1) for month, own in months.items()})

    def _credit(self, late: LateEnergy, by_month: dict[str, Floats]) -> None:
        """Add late energy's amounts to the totals of its session, its port and its vehicle."""
        port, session, vehicle = late[:3]
        is_open, total = session > 0 and self.session[port] == session, sum(by_month.values(), _NOTHING)
        for month, amounts in by_month.items():
            is_past = month < self._months.month
            if amounts[0] and (is_past or not is_open):
                self._months.add(month, vehicle, 0, amounts)
            self._in_earlier_months[:, port] += amounts * (is_open and is_past)
        self._totals[:, port] += total
        if is_open:
            return
        self._port_amounts[:, port] += total
        self._standby_kwh[port] += 0.0 if session else total[0]
        added = amount_columns(total, self._kinds)
        self._ledger.connection.execute(
            f"UPDATE session_rows SET {', '.join(f'{name} = {name} + ?' for name in added)},"
            " estimated = max(estimated, ?), unmetered = unmetered AND NOT ? WHERE id = ?",
            (*added.values(), late.estimated, bool(late.energy_kwh > 0), session),
        )

    def _months_of(self, row_starts_ms: Ints) -> dict[str, slice]:
        """Which of these rows lie in each month."""
        months, first = {}, 0
        while first < len(row_starts_ms):
            start_ms = row_starts_ms.item(first)
            after = int(row_starts_ms.searchsorted(next_month_ms(start_ms, self.load.grid.zone)))
            months[self._month_of(start_ms)], first = slice(first, after), after
        return months

    def _month_of(self, time_ms: int) -> str:
        return month_of(max(time_ms, self.load.run_start_ms), self.load.grid.zone)

    def _time_in_run_ms(self, start_ms: Ints, end_ms: Ints | int) -> Ints:
        return np.maximum(end_ms - np.maximum(start_ms, self.load.run_start_ms), 0)

    def _write_sessions(self, sessions: SessionRows, amounts: Floats) -> None:
        write_sessions(self._ledger, sessions, amount_columns(amounts, self._kinds), self._source)
