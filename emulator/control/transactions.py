"""Sessions at ports whose chargers keep their own record: a transaction is a session of its card."""

from collections.abc import Callable

import numpy as np

from charger_drivers.transactions import TransactionSource, TransactionUpdate
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.control.context import ControlContext
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR

# Energy with no meter value for longer than this may have flowed at any intensity of that time.
LONGEST_SURE_SPAN_MS = MS_PER_HOUR
# A charger's clock may be this far from ours.
CLOCK_SLACK_MS = 60_000


class Transactions:
    """Opens, books and closes the sessions that a `TransactionSource` reports, at their own times."""

    saved_state = "latest"

    def __init__(
        self,
        source: TransactionSource,
        context: ControlContext,
        books: Bookkeeper,
        carbon: StepSeries,
        after_session_change: Callable[[], None],
    ) -> None:
        self._source, self._context, self._books, self._carbon = source, context, books, carbon
        self._after_session_change = after_session_change
        self._latest = np.zeros(len(books.session), dtype=np.int64)  # each port's transaction
        source.watch(lambda: context.clock.wake(context.metering))

    def book(self, *, last: bool = False) -> None:
        """Book all that has been reported. `last` says that the run is ending."""
        books, sessions = self._books, self._context.sessions
        before = books.session.copy()
        for update in self._source.take_transactions(last=last):
            port, vehicle = update.port, books.vehicle_named(update.card or "unknown")
            if update.transaction != self._latest[port]:
                self._open(update, vehicle)
            elif books.session[port] and vehicle != books.vehicle[port]:
                books.rebook_open(port, vehicle)
            estimated = self._has_unsure_co2(update) or update.estimated
            if update.energy_kwh or estimated:
                session, vehicle = int(books.last_session[port]), int(books.vehicle[port])
                span_ms = (update.from_ms, update.to_ms)
                books.book_late(port, session, vehicle, span_ms, update.energy_kwh, estimated=estimated)
            if update.ended and books.session[port]:
                sessions.close(np.array([port]), max(update.to_ms, int(books.start_ms[port])))
        if not np.array_equal(before, books.session):
            self._after_session_change()

    def _open(self, update: TransactionUpdate, vehicle: int) -> None:
        context, port = self._context, update.port
        self._latest[port] = update.transaction
        context.sessions.open_reported(port, vehicle, update.from_ms)
        if update.from_ms < context.timing.start_ms - CLOCK_SLACK_MS:
            detail = (
                "a transaction began before the run; what it took until then counts in the first load row"
            )
            context.events.record(context.clock.now_ms(), port, "session-before-run", detail)

    def _has_unsure_co2(self, update: TransactionUpdate) -> bool:
        """Whether the intensity changed within a time to which the energy cannot be placed."""
        context, start_ms = self._context, self._context.timing.start_ms
        is_vague = (
            update.to_ms - update.from_ms > LONGEST_SURE_SPAN_MS or update.from_ms < start_ms - CLOCK_SLACK_MS
        )
        if not (is_vague and update.energy_kwh):
            return False
        if not self._carbon.changes_between(update.from_ms, max(update.to_ms, start_ms)):
            return False
        if not self._books.estimated[update.port]:
            detail = (
                f"the CO₂ of {update.energy_kwh:.3f} kWh is estimated, as it cannot be booked when it flowed"
            )
            context.events.record(context.clock.now_ms(), update.port, "session-estimated", detail)
        return True
