"""Keeping a charger at its ordered limit: writing it, reading it back, and refreshing it for the watchdog."""

import math

from charger_drivers.event_kinds import EventKind
from charger_drivers.modbus.client.context import DriverContext
from charger_drivers.modbus.client.decoding import limit_in_force_a, needs_recovery, setpoint_a
from charger_drivers.modbus.client.registers import Words, number
from charger_drivers.modbus.client.remote_charger import RemoteCharger
from charger_drivers.modbus.client.reporter import Reporter
from charger_drivers.modbus.client.write_queue import WriteQueue
from stations.arrays import NEVER_MS
from stations.pilot import MIN_CURRENT_A

# Some chargers drop a setpoint with no watchdog to show for it, so all are refreshed this often.
MAX_REFRESH_MS = 30_000
_MIN_REFRESH_MS = 100
# A charger may take this long to pass a new limit on to the pilot.
_APPLY_MS = 10_000
TOLERANCE_A = 0.005


class LimitKeeper:
    """Orders are queued at once. Its coroutines carry them out, and may run only within the port's turn."""

    def __init__(
        self, index: int, rating_a: float, remote: RemoteCharger, reporter: Reporter, context: DriverContext
    ) -> None:
        self._index, self._remote, self._reporter, self._context = index, remote, reporter, context
        self.writes = WriteQueue(remote, reporter, context)
        self.confirmed = self.is_paused_to_wake = self.needs_read_back = False
        self.in_force_a = 0.0
        self.refresh_ms = NEVER_MS
        self._rating_a = rating_a
        self._is_enabled = False
        self._written_a = 0.0  # the setpoint that the charger is known to hold, or 0
        self._unconfirmed_since_ms = NEVER_MS

    @property
    def amps(self) -> float | None:
        """The limit that the charger is to hold now, or None before the first is ordered."""
        return 0.0 if self.is_paused_to_wake else self._context.orders.limit_a[self._index]

    @property
    def refresh_interval_ms(self) -> int:
        """How often the limit is repeated: at a third of the watchdog time, within bounds."""
        watchdog_ms = self._remote.watchdog_s * 1000
        return max(int(min(watchdog_ms / 3 or MAX_REFRESH_MS, MAX_REFRESH_MS)), _MIN_REFRESH_MS)

    def order(self, wanted_a: float) -> None:
        """Order the highest limit that the charger takes and that is not above `wanted_a`."""
        limit_a, ordered_a = (
            self._remote.profile.limit_for(wanted_a, self._rating_a),
            self._context.orders.limit_a,
        )
        if ordered_a[self._index] is None:
            self.refresh_ms = 0
        if limit_a != ordered_a[self._index]:
            ordered_a[self._index], self.confirmed, self._unconfirmed_since_ms = limit_a, False, NEVER_MS
        elif self.writes.gap_ms:
            return  # The next refresh repeats it, and the charger allows few writes.
        self._queue()

    def order_refresh(self) -> None:
        """Have the next turn repeat the limit and feed the watchdog."""
        if self.amps is not None:
            self.refresh_ms = 0

    def pause_to_wake(self, pause: bool) -> None:
        """Offer nothing in place of the ordered limit, or offer that again."""
        self.is_paused_to_wake, self.confirmed, self._unconfirmed_since_ms = pause, False, NEVER_MS
        self._queue()

    def release(self) -> None:
        """Stop keeping a limit."""
        self._context.orders.limit_a[self._index], self.refresh_ms = None, NEVER_MS
        self.confirmed = False
        self.writes.pending.clear()

    def start_over(self) -> None:
        """Assume nothing of what the charger holds, since it may have rebooted."""
        self.writes.is_set_up = self._is_enabled = False
        if self._remote.profile.control.zero_means == "no-limit":
            self._written_a = 0.0  # A reboot may have left a zero there, so the setpoint must go first.
        self.order_refresh()

    def queue_refresh(self, share_of_interval: float = 1.0) -> None:
        """Queue the limit and the watchdog's feed, and plan the next refresh."""
        self.refresh_ms = self._next_refresh_ms(share_of_interval)
        self._queue()
        feed = self._remote.profile.watchdog.fed_by[0]
        if feed == "alive" or (feed == "watchdog_s" and self._remote.watchdog_s):
            self.writes.pending[feed] = 1 if feed == "alive" else self._remote.watchdog_s

    def watchdog_problem(self, round_s: float) -> str | None:
        """Why refreshing cannot be relied on, given the time that a turn of every port on its link takes."""
        remote, profile = self._remote, self._remote.profile
        # A feed with a register of its own waits behind the setpoint, and behind the enable if there is one.
        writes = 2 + (profile.control.pause == "disable") if profile.watchdog.has_own_feed else 1
        needed_s = 1.5 * (writes * self.writes.gap_ms / 1000 + round_s + remote.client.connection.timeout_s)
        if self._context.paced and 0 < remote.watchdog_s < needed_s:
            return (
                f"the watchdog expires after {remote.watchdog_s:g} s, and refreshing it safely over "
                f"this link needs at least {math.ceil(needed_s)} s. Set a longer time on the charger"
            )
        return None

    async def write_pending(self) -> None:
        """Make the writes that are due, and then read the limit back."""
        while setting := self.writes.due():
            value = self.writes.pending[setting]
            self._is_enabled &= setting != "enabled"
            is_accepted = await self.writes.carry_out(setting)
            if setting == "setpoint_a" and is_accepted:
                self._written_a = value
            elif setting == "setpoint_a":
                await self._fit_to_rating(value)
            self.needs_read_back |= setting in ("setpoint_a", "enabled")
        if self.needs_read_back and not self._is_writing:
            await self._read_back()

    def confirm(self, words: Words, in_force_a: float) -> None:
        """Judge whether the charger holds the limit that was ordered."""
        if (limit_a := self.amps) is None:
            return
        self.in_force_a, self._is_enabled = in_force_a, in_force_a > 0
        if self.writes.pending and self._is_writing:
            return
        by_setpoint = limit_a > 0 or self._remote.profile.control.pause == "zero"
        refused = ("setpoint_a" if by_setpoint else "enabled") in self.writes.rejected
        shown_a = setpoint_a(self._remote.plans, words) if by_setpoint else math.nan
        differs = abs(shown_a - limit_a) > TOLERANCE_A
        self.confirmed = not (refused or differs or in_force_a > limit_a + TOLERANCE_A)
        if self.confirmed:
            self._unconfirmed_since_ms = NEVER_MS
            if self._reporter.standing:
                self._reporter.standing -= {EventKind.SETPOINT_LOST, EventKind.SETPOINT_NOT_APPLIED}
            return
        now_ms = self._context.link_ms()
        self.refresh_ms = min(self.refresh_ms, now_ms + self._context.rewrite_ms)
        self._unconfirmed_since_ms = min(self._unconfirmed_since_ms, now_ms)
        if now_ms - self._unconfirmed_since_ms >= _APPLY_MS and not refused:
            found = f"{shown_a:g} A is read back" if differs else f"{in_force_a:g} A is in force"
            self._reporter.report_once(
                EventKind.SETPOINT_NOT_APPLIED, f"{limit_a:g} A was written and {found}"
            )

    @property
    def _is_writing(self) -> bool:
        return "setpoint_a" in self.writes.pending or "enabled" in self.writes.pending

    def _next_refresh_ms(self, share_of_interval: float = 1.0) -> int:
        wait_ms = round(share_of_interval * self.refresh_interval_ms)
        return self._context.link_ms() + wait_ms if self._context.paced else NEVER_MS

    def _queue(self) -> None:
        writes, limit_a = self.writes, self.amps or 0.0
        if self._remote.profile.control.pause == "zero":
            writes.pending["setpoint_a"] = limit_a
        elif limit_a == 0:
            writes.pending.pop("setpoint_a", None)
            writes.pending = {"enabled": 0} | writes.pending | {"enabled": 0}
        else:
            # Enabling must not bring back a higher limit, nor wait for ever behind changing ones.
            first = {"setpoint_a": limit_a} if not 0 < self._written_a <= limit_a else {}
            writes.pending = first | writes.pending | {"setpoint_a": limit_a, "enabled": 1}
            if self._is_enabled:
                del writes.pending["enabled"]

    async def _read_back(self) -> None:
        remote = self._remote
        words = await remote.fetch(lambda plans: plans.read_back)
        if needs_recovery(remote.plans, words):
            await self._recover()
            words = await remote.fetch(lambda plans: plans.read_back)
        plans, self.needs_read_back = remote.plans, False
        # Where only the time left can be read, it is the whole time just after a write.
        if 0 < (left_s := number(words, plans.watchdog_left)) != remote.watchdog_s:
            remote.watchdog_s = left_s
            self.refresh_ms = min(self.refresh_ms, self._next_refresh_ms())
        if problem := self.watchdog_problem(0.0):
            self._reporter.report_once(EventKind.WATCHDOG_TOO_SHORT, problem)
        self.confirm(words, limit_in_force_a(plans, words))
        # Some makes have an enable register beside the setpoint. It is written only when it reads as off.
        is_withheld = self.amps and number(words, plans.enabled) == 0 and "enabled" in plans.setters
        if is_withheld and plans.profile.control.pause == "zero" and "enabled" not in self.writes.rejected:
            self.writes.pending["enabled"] = 1
            await self.writes.carry_out("enabled")

    async def _recover(self) -> None:
        """Make the writes that end a fallback. The limit is already there, so no higher one comes back."""
        profile, limit_a = self._remote.profile, self.amps or 0.0
        self._written_a = limit_a if profile.control.pause == "zero" else max(limit_a, profile.least_a)
        values = {"alive": 1, "enabled": int(limit_a > 0), "setpoint_a": self._written_a}
        for setting in profile.watchdog.recovery_writes:
            if register := self._remote.plans.setters.get(setting):
                await self.writes.write(register, register.encode(values[setting]))

    async def _fit_to_rating(self, refused_a: float) -> None:
        """Some makes refuse a limit above their installer's setting, where others cap it."""
        rating_a = await self._remote.read_number(lambda plans: plans.rating)
        if MIN_CURRENT_A <= rating_a < refused_a:
            detail = f"the charger takes at most {rating_a:g} A; set `amps` to that"
            self._reporter.report_once(EventKind.RATING_TOO_HIGH, detail)
            self._rating_a = rating_a
            self.order(self.amps or 0.0)
