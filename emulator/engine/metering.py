"""Reading the ports: on a grid, and whenever another process is about to act."""

from collections.abc import Callable

import numpy as np

from charger_drivers.interface import Readings, Reply
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.events import EventLog
from emulator.accounting.ledger import Ledger
from emulator.accounting.meter_guard import MeterGuard, MeterTerms
from emulator.checks.limits import LimitWatch
from emulator.engine.clock import Clock, Duty, Stage, next_on_grid
from emulator.engine.lag import LagRecord
from emulator.engine.links import Links
from emulator.engine.plan import Plan
from stations.arrays import NEVER_MS, Bools, Ints, any_of
from stations.pilot import Pilot

# A real charger's counter may be refreshed this much later than its power.
REAL_METER_LAG_MS = 60_000
# While the clock runs on, a reading is this much older at most by the time that it arrives.
IN_FLIGHT_MS = 1000
SERVE_POLL_MS = 1000


class Metering(Duty):
    """Holds the latest that is known of each port, which is all that the control side goes by."""

    stage = Stage.METERING

    def __init__(
        self,
        plan: Plan,
        clock: Clock,
        links: Links,
        books: Bookkeeper,
        ledger: Ledger,
        events: EventLog,
        limits: LimitWatch,
    ) -> None:
        self._limits = limits
        count = len(plan.layout)
        self._plan, self._clock, self._links = plan, clock, links
        self._books, self._ledger, self._events = books, ledger, events
        self.guard = MeterGuard(_terms(plan), links.traits, books, events)
        self.guard.allow_lag(plan.layout.real * REAL_METER_LAG_MS)
        self.lag = LagRecord()
        # Each is told which ports answered.
        self.before_booking: list[Callable[[Ints | slice], None]] = []
        self.after_booking: list[Callable[[Ints | slice], None]] = []

        self.every_port = np.arange(count)
        self.reachable = np.ones(count, dtype=np.bool_)
        self.pending = np.zeros(count, dtype=np.bool_)
        self.answered_ms = np.zeros(count, dtype=np.int64)
        self.state = np.zeros(count, dtype=np.int64)
        self.limit_a = np.zeros(count)
        self.current_a = np.zeros(count)
        self.phases = np.zeros(count, dtype=np.int64)
        self.power_w = np.zeros(count)

        # A start that was not chosen, such as a log's first arrival, would put every row at an odd second.
        self._origin_ms = plan.start_ms if plan.scenario.start else 0
        self._row_end_ms = self._next_row_end_ms(plan.start_ms)
        self._all_read_ms = 0
        self._extra_ms: list[int] = []
        self.due_ms = plan.start_ms

    async def act(self, due_ms: int) -> None:
        late_s = self._clock.lag_s(due_ms)
        await self.read()
        self.lag.add(late_s, self._clock.lag_s(due_ms) - late_s)
        self.close_rows(due_ms)
        self._extra_ms = [at_ms for at_ms in self._extra_ms if at_ms > due_ms]
        self._clock.wake(self, min(self._row_end_ms, self._next_poll_ms(), *self._extra_ms))

    async def refresh(self, since_ms: int) -> None:
        """Read every port, unless that has been done since this time."""
        if self._all_read_ms < since_ms:
            await self.read()

    async def read(self, ports: Ints | None = None) -> None:
        # A slice gives views where an index array would copy.
        at: Ints | slice = slice(None) if ports is None else ports
        if ports is None:
            ports, self._all_read_ms = self.every_port, self._clock.now_ms()
        if not self._clock.holds:
            self.guard.allow_lag(round(IN_FLIGHT_MS * (self._clock.speed or 1)))
        readings = await self._links.driver.read(ports)
        now_ms = self._clock.now_ms()
        if self._plan.layout.endpoints:
            real = self._plan.layout.real[ports] & (readings.reply == Reply.ANSWERED.value)
            self._limits.note_measured(ports[real], readings.power_w[real], readings.phases[real], now_ms)
        self._limits.advance(now_ms)
        answered = self._keep(ports, at, readings, now_ms)
        for listener in self.before_booking:
            listener(answered)
        doubtful = self.guard.take(ports, at, readings, now_ms)
        self._keep_raw(ports, readings, doubtful)
        self._note_power()
        for listener in self.after_booking:
            listener(answered)
        self.record_notices()

    def note_unplugged(self, ports: Ints) -> None:
        """Cars have left these emulated ports, which were read just before. That saves reading them again."""
        self.guard.note_unplugged(ports)
        self.state[ports[self.state[ports] < Pilot.E.value]] = Pilot.A.value
        self.power_w[ports] = self.current_a[ports] = self.phases[ports] = 0
        self._note_power()

    def read_again(self, at_ms: int) -> None:
        """Add a reading of every port, at which a change that takes time will show."""
        self._extra_ms.append(at_ms)
        self._clock.wake(self, at_ms)

    def close_rows(self, until_ms: int) -> None:
        while self._row_end_ms <= until_ms:
            self._books.end_interval(self._row_end_ms)
            self._row_end_ms = self._next_row_end_ms(self._row_end_ms)

    def record_notices(self) -> None:
        for port, kind, detail in self._links.take_notices():
            self._events.record(self._clock.now_ms(), port, kind, detail)

    def _note_power(self) -> None:
        self._books.load.note_power(float(self.power_w[self.reachable].sum()) / 1000, self._clock.now_ms())

    def _next_row_end_ms(self, after_ms: int) -> int:
        on_grid_ms = next_on_grid(after_ms, self._origin_ms, self._plan.scenario.meter_interval)
        return min(on_grid_ms, self._books.load.boundary_ms)

    def _next_poll_ms(self) -> int:
        """Ports that change without our doing are read between rows too, by the wall clock."""
        plan, serving = self._plan, self._plan.options.serving
        if serving and not serving.by_hand:
            wall_ms = SERVE_POLL_MS
        elif plan.layout.endpoints:
            wall_ms = plan.scenario.modbus.poll
        else:
            return NEVER_MS
        poll_ms = max(round(wall_ms * (self._clock.speed or 1)), 1)
        return next_on_grid(self._clock.target_ms(), self._origin_ms, poll_ms)

    def _keep(self, ports: Ints, at: Ints | slice, readings: Readings, now_ms: int) -> Ints | slice:
        self.pending[at] = readings.reply == Reply.PENDING.value
        if any_of(readings.reply) or any_of(~self.reachable):
            answered = readings.reply == Reply.ANSWERED.value
            for port in ports[(readings.reply == Reply.FAILED.value) & self.reachable[at]].tolist():
                self.reachable[port] = False
                self._events.record(now_ms, port, "unreachable", self._links.why_unreachable(port))
            for port in ports[answered & ~self.reachable[at]].tolist():
                self.reachable[port] = True
                self._events.record(now_ms, port, "reachable", "it answers again")
            at, readings = ports[answered], readings.where(answered)
        self.answered_ms[at], self.state[at] = readings.time_ms, readings.state
        self.limit_a[at], self.current_a[at] = readings.limit_a, readings.current_a
        self.phases[at] = readings.phases
        self.power_w[at] = np.fmax(readings.power_w, 0)
        return at

    def _keep_raw(self, ports: Ints, readings: Readings, doubtful: Bools) -> None:
        kept = doubtful
        if self._plan.layout.endpoints:
            kept = doubtful | (self._plan.layout.real[ports] & (readings.reply == Reply.ANSWERED.value))
        if any_of(kept):
            raw = readings.where(kept)
            self._ledger.insert(
                "reading_rows",
                {
                    "time_ms": raw.time_ms,
                    "port": ports[kept],
                    "state": [Pilot(state).name for state in raw.state.tolist()],
                    "power_w": raw.power_w,
                    "meter_kwh": raw.energy_kwh,
                    "doubtful": doubtful[kept],
                },
            )


def _terms(plan: Plan) -> MeterTerms:
    real, speed = plan.layout.real, plan.speed or 1.0
    # An outside controller may pause a car between two polls, so under `serve` the power bounds nothing.
    emulated_agreement = 0.0 if plan.options.serving else 0.98
    # A real meter counts in wall time, however fast or slow the run's clock goes.
    return MeterTerms(
        rating_kw=plan.layout.ratings.max_kw * np.where(real, max(1 / speed, 1), 1),
        agreement=np.where(real, 0.8 * min(1 / speed, 1), emulated_agreement),
    )
