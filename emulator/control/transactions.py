"""Sessions at ports whose chargers keep their own record: a transaction is a session of its card."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from charger_drivers.event_kinds import EventKind
from charger_drivers.transactions import TransactionReading, TransactionSource
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.gap_booking import book_pieces
from emulator.accounting.meter_judge import MeterJudge
from emulator.accounting.transaction_gaps import Booking, TransactionMeters
from emulator.control.context import ControlContext
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR

# Energy with no meter value for longer than this may have flowed at any intensity of that time.
LONGEST_SURE_SPAN_MS = MS_PER_HOUR
# A charger's clock may be this far from ours.
CLOCK_SLACK_MS = 60_000


class Transactions:
    """Books what transactions report. At a real port it also opens and closes their sessions."""

    saved_state = "meters latest marked session vehicle"

    def __init__(
        self,
        sources: Sequence[TransactionSource],
        context: ControlContext,
        books: Bookkeeper,
        judge: MeterJudge,
        carbon: StepSeries,
        after_session_change: Callable[[], None],
    ) -> None:
        self._sources, self._context, self._books, self._carbon = sources, context, books, carbon
        self._meters, self._after_session_change = TransactionMeters(judge), after_session_change
        # Each port's transaction, and whose it is.
        self._latest, self._session, self._vehicle = np.zeros((3, len(books.session)), dtype=np.int64)
        self._marked = np.zeros(len(books.session), dtype=np.bool_)  # whether it is marked as estimated
        for source in sources:
            source.watch(lambda: context.clock.wake(context.metering))

    def book(self, *, last: bool = False) -> None:
        """Book all that has been reported. `last` says that the run is ending."""
        books, before, now_ms = self._books, self._books.session.copy(), self._context.clock.now_ms()
        for reading in [each for source in self._sources for each in source.take_transactions(last=last)]:
            port, is_real = reading.port, self._context.traits.external[reading.port]
            if is_new := reading.transaction != self._latest[port]:
                self._latest[port], self._marked[port] = reading.transaction, False
            if is_real:
                self._follow_session(reading, is_new)
            elif is_new:
                self._session[port], self._vehicle[port] = books.session_at(port, reading.from_ms)
            if reading.doubt:
                self._book(port, Booking((reading.to_ms, reading.to_ms), 0.0, reading.doubt))
            for booking in self._meters.take(reading, is_new=is_new):
                is_plain = not (is_real or last or booking.doubt or booking.mean_is_peak)
                if is_plain and self._is_of_present_row(port, booking.span_ms, now_ms):
                    books.book(port, booking.energy_kwh)
                else:
                    self._book(port, booking)
            if is_real and reading.ended and books.session[port]:
                self._context.sessions.close(np.array([port]), max(reading.to_ms, int(books.start_ms[port])))
        if not np.array_equal(before, books.session):
            self._after_session_change()

    def _follow_session(self, reading: TransactionReading, is_new: bool) -> None:
        context, books, port = self._context, self._books, reading.port
        vehicle = books.vehicle_named(reading.card or "unknown")
        if is_new:
            if gain := self._meters.gain_before(reading):
                book_pieces(books, self._meters.judge, port, [gain[0]], gain[1], reading.to_ms)
                if books.session[port]:
                    detail = f"{gain[1]:.3f} kWh were counted between two transactions"
                    context.events.record(reading.to_ms, port, EventKind.GAP_BRIDGED, detail)
            if books.session[port]:
                context.sessions.close(np.array([port]), max(reading.from_ms, books.start_ms.item(port)))
            context.sessions.open_reported(port, vehicle, reading.from_ms)
            if reading.from_ms < context.timing.start_ms - CLOCK_SLACK_MS:
                detail = (
                    "a transaction began before the run; its energy until then counts in the first load row"
                )
                context.events.record(context.clock.now_ms(), port, EventKind.SESSION_BEFORE_RUN, detail)
        elif books.session[port] and vehicle != books.vehicle[port]:
            books.rebook_open(port, vehicle)
        self._session[port], self._vehicle[port] = books.last_session[port], books.vehicle[port]

    def _is_of_present_row(self, port: int, span_ms: tuple[int, int], now_ms: int) -> bool:
        is_recent = span_ms[1] == now_ms and (
            span_ms[0] >= self._books.intervals.read_ms
            or self._books.load.grid.next_end_ms(span_ms[0]) >= now_ms
        )
        return is_recent and self._session.item(port) == self._books.session.item(port)

    def _book(self, port: int, booking: Booking) -> None:
        books, context, (span_ms, energy_kwh, doubt, mean_is_peak) = self._books, self._context, booking
        session, vehicle = self._session.item(port), self._vehicle.item(port)
        doubt = doubt or self._doubt_of_co2(span_ms, energy_kwh)
        if doubt and not self._marked[port]:
            self._marked[port] = True
            context.events.record(context.clock.now_ms(), port, EventKind.SESSION_ESTIMATED, doubt)
        if energy_kwh and session == books.session[port]:
            books.mark_unmetered(np.array([port]), math.isnan(energy_kwh))
        if energy_kwh > 0 or (doubt and energy_kwh == 0):
            books.book_late(
                port, session, vehicle, span_ms, energy_kwh, estimated=bool(doubt), mean_is_peak=mean_is_peak
            )

    def _doubt_of_co2(self, span_ms: tuple[int, int], energy_kwh: float) -> str:
        """A doubt, if the intensity changed within a time in which the energy cannot be placed."""
        (from_ms, to_ms), start_ms = span_ms, self._context.timing.start_ms
        is_vague = to_ms - from_ms > LONGEST_SURE_SPAN_MS or from_ms < start_ms - CLOCK_SLACK_MS
        if is_vague and energy_kwh > 0 and self._carbon.changes_between(from_ms, max(to_ms, start_ms)):
            return f"the CO₂ of {energy_kwh:.3f} kWh is estimated, as it cannot be booked when it flowed"
        return ""
