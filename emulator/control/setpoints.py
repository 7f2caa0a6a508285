"""What each port was told, and the most that it may be drawing all the same."""

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.control.context import ControlContext
from stations.arrays import (
    MS_PER_HOUR,
    NEVER_MS,
    Bools,
    Floats,
    Ints,
    all_of,
    any_nonzero,
    any_of,
    identical,
    indices_of,
)
from stations.pilot import Pilot

# A charger that holds its limit below ours may have reasons of its own, so it is reminded only now and then.
REMIND_AFTER_MS = 30_000
# Some chargers drop a setpoint, even a stop, that is not repeated.
REFRESH_EVERY_MS = 240_000
LIMIT_TOLERANCE_A = 0.05
CURRENT_TOLERANCE_A = 0.5
# A port that has lost its limit twice keeps a reserve for this long. Each further loss doubles it.
FIRST_MEMORY_MS = MS_PER_HOUR
MOST_DOUBLINGS = 7


class Setpoints:
    """Every limit is written through this, and every reading is compared with it."""

    saved_state = (
        "commanded_a written_ms changed_ms needs_write held_a held_until_ms "
        "disobeys_from_ms excess_a reported has_shown slips slips_to_a slipping_until_ms"
    )

    def __init__(self, context: ControlContext) -> None:
        count = len(context.ratings)
        self._clock, self._driver, self._traits = context.clock, context.driver, context.traits
        self._status, self._events, self._settle_ms = context.status, context.events, context.timing.settle_ms
        self.commanded_a = np.zeros(count)
        self.written_ms = np.zeros(count, dtype=np.int64)
        self.changed_ms = np.zeros(count, dtype=np.int64)
        self.needs_write = self._traits.external & self._traits.writable
        # An earlier, higher limit that a car may still be following, and until when.
        self._held_a = np.zeros(count)
        self.held_until_ms = np.zeros(count, dtype=np.int64)
        self._disobeys_from_ms = np.full(count, NEVER_MS)
        self.excess_a = np.zeros(count)  # what a car takes beyond its limit
        self._reported = np.zeros(count, dtype=np.bool_)
        # Which ports have shown their limit in force; how often each has lost it again, and to which current.
        self._has_shown = np.zeros(count, dtype=np.bool_)
        self._slips, self._slipping_until_ms = np.zeros((2, count), dtype=np.int64)
        self._slips_to_a = np.zeros(count)

    @property
    def unconfirmed(self) -> Bools:
        """Which ports have not confirmed their last limit."""
        unconfirmed: Bools = self.held_until_ms == NEVER_MS
        return unconfirmed

    def disobeying(self) -> Bools:
        """Which ports have kept a higher limit for longer than applying one may take."""
        return self._disobeys_from_ms <= self._clock.now_ms()

    def slips_to_a(self) -> Floats:
        """The limit that each port with a car may jump to, where ours does not hold; else 0."""
        slipping = (self._slipping_until_ms > self._clock.now_ms()) & (self._status.state != Pilot.A.value)
        return np.where(slipping, self._slips_to_a, 0.0)

    def may_draw_a(self) -> Floats:
        """Each port's limit, or an earlier and higher one that its car may still be following."""
        return np.maximum(self.commanded_a, self._held_a * (self.held_until_ms > self._clock.now_ms()))

    async def write(self, ports: Ints, limit_a: Floats) -> None:
        """Send these limits, and note which were confirmed."""
        if not len(ports):
            return
        before_a, commanded_a = self.may_draw_a()[ports], self.commanded_a[ports]
        held_until_ms = self.held_until_ms[ports]
        was_unconfirmed = held_until_ms == NEVER_MS
        restarts = (limit_a < commanded_a) | was_unconfirmed
        confirmed = await self._driver.set_limits(ports, limit_a)
        now_ms = self._clock.now_ms()
        held_until_ms[restarts], held_until_ms[~confirmed] = now_ms + self._settle_ms, NEVER_MS
        self.held_until_ms[ports], self.changed_ms[ports[limit_a != commanded_a]] = held_until_ms, now_ms
        self._has_shown[ports[restarts]] = False
        self._held_a[ports], self.commanded_a[ports] = before_a, limit_a
        self.written_ms[ports], self.needs_write[ports] = now_ms, False
        if any_of(was_unconfirmed) or not all_of(confirmed):
            self._time_disobedience(ports)

    async def write_at_once(self, limit_a: Floats) -> None:
        """Give every port its limit, where all are known to apply it at once."""
        if len(ports := indices_of(limit_a != self.commanded_a)):
            await self._driver.set_limits(ports, limit_a[ports])
            self.commanded_a[:] = limit_a
            self.changed_ms[ports] = self.written_ms[ports] = self._clock.now_ms()

    def all_applied(self) -> bool:
        """Whether every port has shown that it holds its limit, and every car that it keeps to it."""
        doubts = self.needs_write | self._reported | self.unconfirmed | ~self._status.reachable
        doubts |= self._slipping_until_ms > self._clock.now_ms()
        return not (any_of(doubts) or any_nonzero(self.excess_a)) and identical(
            self._status.limit_a, self.commanded_a
        )

    def ask_to_refresh(self, among: Bools) -> None:
        """Have these ports' limits written again, if that has not been done in this refresh period."""
        now_ms = self._clock.now_ms()
        self.needs_write |= among & (self.written_ms < now_ms - now_ms % REFRESH_EVERY_MS)

    def resend(self, ports: Ints) -> None:
        """After a resume: the driver is new, and real chargers were left to themselves meanwhile."""
        self.needs_write[ports] = self._traits.writable[ports]
        self.written_ms[ports[self._traits.external[ports]]] = 0

    async def repeat(self, ports: Ints) -> None:
        """`resend` at once, for emulated ports that stood still meanwhile. It then calls for no plan."""
        if len(ports := ports[self.needs_write[ports]]):
            self.needs_write[ports] = ~await self._driver.set_limits(ports, self.commanded_a[ports])

    def compare(self, at: Ints | slice) -> None:
        """Compare what the ports have just reported with what they were told."""
        status, commanded_a = self._status, self.commanded_a[at]
        # A port that has been out of reach may have rebooted, which is no fault of its limit.
        self._has_shown &= status.reachable
        self._has_shown[at] |= (status.limit_a[at] <= commanded_a) & (
            status.answered_ms[at] >= self.written_ms[at]
        )
        suspect = (
            (status.limit_a[at] != commanded_a)
            | (status.current_a[at] > commanded_a + CURRENT_TOLERANCE_A)
            | (self.held_until_ms[at] == NEVER_MS)
            | (self.excess_a[at] > 0)
            | self._reported[at]
        )
        if any_of(suspect):
            ports = status.every_port[at][suspect]
            ports = ports[
                self._traits.writable[ports] & (status.answered_ms[ports] >= self.written_ms[ports])
            ]
            # Until its first write, an external charger has whatever limit it was found with.
            unwritten = ports[(self.written_ms[ports] == 0) & self._traits.external[ports]]
            self.changed_ms[unwritten] = self._clock.now_ms()
            self.commanded_a[unwritten] = np.nan_to_num(np.fmax(status.limit_a, status.current_a)[unwritten])
            self._compare_limits(ports)
            self._compare_currents(ports)

    def _apply_within_ms(self, ports: Ints) -> Ints:
        """How long a charger may take to apply a limit and show it, before it counts as disobeying."""
        return 2 * (self._settle_ms + self._traits.reading_age_ms[ports])

    def _time_disobedience(self, ports: Ints) -> None:
        from_ms = np.minimum(
            self._disobeys_from_ms[ports], self.changed_ms[ports] + self._apply_within_ms(ports)
        )
        self._disobeys_from_ms[ports] = np.where(self.unconfirmed[ports], from_ms, NEVER_MS)

    def _compare_limits(self, ports: Ints) -> None:
        status, now_ms, commanded_a = self._status, self._clock.now_ms(), self.commanded_a[ports]
        limit_a = status.limit_a[ports]
        limit_a = np.where(np.isnan(limit_a), status.current_a[ports] - CURRENT_TOLERANCE_A, limit_a)
        above = limit_a > commanded_a + LIMIT_TOLERANCE_A
        self._note_slips(ports[above & self._has_shown[ports] & ~np.isnan(status.limit_a[ports])])
        released = ports[~above & self.unconfirmed[ports]]
        self.held_until_ms[released] = now_ms + self._settle_ms
        self._held_a[ports[above]], self.held_until_ms[ports[above]] = limit_a[above], NEVER_MS
        self._time_disobedience(ports)
        # The time that is allowed for a sample to come is over once it has.
        shown = above & (status.answered_ms[ports] >= self.changed_ms[ports] + 2 * self._settle_ms)
        shown &= (self._traits.reading_age_ms[ports] > 0) & (status.current_a[ports] > 0)
        self._disobeys_from_ms[ports[shown]] = now_ms

        plugged = (status.state[ports] > Pilot.A.value) & (status.state[ports] < Pilot.E.value)
        # A whole amp, since many makes report the limit in force no finer.
        below = plugged & ~status.interrupted[ports] & (status.limit_a[ports] < commanded_a - 1)
        waited_ms = now_ms - self.written_ms[ports]
        self.needs_write[ports] |= (above & (waited_ms > 0)) | (below & (waited_ms >= REMIND_AFTER_MS))

        lasting = (above | below) & (now_ms - self.changed_ms[ports] > self._apply_within_ms(ports))
        for port in ports[lasting & ~self._reported[ports]].tolist():
            detail = f"{status.limit_a[port]:g} A is in force, but {self.commanded_a[port]:g} A was set"
            self._events.record(now_ms, port, EventKind.LIMIT_NOT_APPLIED, detail)
        self._reported[ports] = (self._reported[ports] | lasting) & (above | below)

    def _note_slips(self, ports: Ints) -> None:
        now_ms = self._clock.now_ms()
        for port in ports.tolist():
            self._has_shown[port], slips = False, self._slips.item(port)
            self._slips[port] += 1
            self._slips_to_a[port] = max(self._slips_to_a[port], self._status.limit_a[port])
            if slips and self._slipping_until_ms[port] <= now_ms:
                detail = (
                    f"its limit keeps going back to {self._slips_to_a[port]:g} A, so that much is kept free"
                )
                self._events.record(now_ms, port, EventKind.LIMIT_NOT_APPLIED, detail)
            if slips:
                self._slipping_until_ms[port] = now_ms + FIRST_MEMORY_MS * 2 ** min(slips - 1, MOST_DOUBLINGS)

    def _compare_currents(self, ports: Ints) -> None:
        now_ms, current_a = self._clock.now_ms(), self._status.current_a[ports]
        over_a = current_a - self.may_draw_a()[ports]
        over = over_a > CURRENT_TOLERANCE_A
        for port in ports[over & (self.excess_a[ports] == 0)].tolist():
            detail = f"the car draws {self._status.current_a[port]:.1f} A of {self.commanded_a[port]:g} A"
            self._events.record(now_ms, port, EventKind.OVERDRAW, detail)
        # A paused car shows nothing, and one that has not yet followed its limit shows too little.
        settled = now_ms - self.changed_ms[ports] >= self._settle_ms
        obeys = ((current_a > 0) & ~over & settled) | (self._status.state[ports] == Pilot.A.value)
        self.excess_a[ports] = np.maximum(self.excess_a[ports], np.where(over, over_a, 0)) * ~obeys
