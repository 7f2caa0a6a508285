"""The settings that the driver has ordered for one port, and the exchanges that carry them out."""

import math
from collections.abc import Awaitable, Callable
from operator import attrgetter

from charger_drivers.interface import Notice
from charger_drivers.modbus.client.connection import ExchangeError, RefusalError
from charger_drivers.modbus.client.context import DriverContext, Target
from charger_drivers.modbus.client.decoding import Reading, limit_in_force_a, needs_recovery, setpoint_a
from charger_drivers.modbus.client.hand_back import HandBack
from charger_drivers.modbus.client.read_plans import ReadPlans
from charger_drivers.modbus.client.registers import RegisterClient, Words, number
from charger_drivers.modbus.client.remote_charger import RemoteCharger
from charger_drivers.profiles.register import ChargerRegister
from stations.arrays import NEVER_MS
from stations.pilot import MIN_CURRENT_A, Pilot

# Some chargers drop a setpoint with no watchdog to show for it, so all are refreshed this often.
MAX_REFRESH_MS = 30_000
MIN_REFRESH_MS = 100
# A charger may take this long to pass a new limit on to the pilot.
_APPLY_MS = 10_000
_TOLERANCE_A = 0.005
# Plain numbers, because looking up an enum's member is slow enough to show in a round of many ports.
_WAITING, _FIRST_OUTAGE = Pilot.B.value, Pilot.E.value
_WITH_A_CAR = range(_WAITING, _FIRST_OUTAGE)
_POLL, _POLL_WITH_PHASE_SWITCH = attrgetter("poll"), attrgetter("poll_with_phase_switch")


class Port:
    """A charger's port on a link. Orders are recorded at once, and carried out in `take_turn`."""

    def __init__(self, index: int, target: Target, client: RegisterClient, context: DriverContext) -> None:
        self.index = index
        self.target = target
        self.client = client
        self.remote = RemoteCharger(client, target.profile)
        self.wants_reading = False
        self.reading: Reading | None = None  # not yet handed out
        self.confirmed = False
        self.may_be_interrupted = False  # by us. A lock that someone else has set is not ours to lift
        self.error = ""
        self.failures = 0
        self.retry_ms = 0
        self.writes: dict[str, float] = {}  # settings still to be written, in order
        self.rejected: set[str] = set()  # settings whose last order will not be carried out
        self._context = context
        self._settings_read_at_drops = -1
        self._is_set_up = False
        self._needs_read_back = False
        self._is_enabled = False
        self._was_switched = self._is_paused_to_wake = self._car_waits = False
        self._can_release = True
        self._had_meter = self.remote.has_meter
        self._next_switch_ms = 0
        self._traits_are_of: ReadPlans | None = None
        self._rating_a = target.rating_a
        self._written_a = 0.0
        self._in_force_a = 0.0
        self._next_write_ms = 0
        self._refresh_ms = NEVER_MS
        self._unconfirmed_since_ms = NEVER_MS
        self._reported: set[str] = set()
        self._answers_since_stale = 0
        self.write_gap_ms = round(target.profile.link.write_gap_s * 1000) if context.paced else 0
        self.hand_back = HandBack(self, context) if target.real and target.writable else None
        self.closing_step: Callable[[], Awaitable[bool]] | None = None  # repeated until it returns True

    @property
    def limit_a(self) -> float | None:
        """The limit that the charger is to hold now, or None before the first is ordered."""
        return 0.0 if self._is_paused_to_wake else self._context.orders.limit_a[self.index]

    @property
    def refresh_interval_ms(self) -> int:
        """How often the limit is repeated: at a third of the watchdog time, within bounds."""
        watchdog_ms = self.remote.watchdog_s * 1000
        return max(int(min(watchdog_ms / 3 or MAX_REFRESH_MS, MAX_REFRESH_MS)), MIN_REFRESH_MS)

    def order_limit(self, wanted_a: float) -> None:
        """Order the highest limit that the charger takes and that is not above `wanted_a`."""
        limit_a = self.remote.profile.limit_for(wanted_a, self._rating_a)
        ordered_a = self._context.orders.limit_a[self.index]
        if limit_a == ordered_a and self.write_gap_ms:
            return  # The next refresh repeats it, and the charger allows few writes.
        if ordered_a is None:
            self._refresh_ms = 0
            if self.hand_back:
                self.hand_back.is_untouched = True
        if limit_a != ordered_a:
            self._context.orders.limit_a[self.index] = limit_a
            self.confirmed, self._unconfirmed_since_ms = False, NEVER_MS
        self._queue_limit()

    async def hold(self, limit_a: float | None) -> None:
        """Within a turn, write this limit and read it back. With None, stop refreshing the last one."""
        if limit_a is None:
            self._context.orders.limit_a[self.index], self._refresh_ms = None, NEVER_MS
            self.writes.clear()
            return
        if limit_a != self.limit_a:
            self.order_limit(limit_a)
        self._needs_read_back = True
        await self._write_pending()

    @property
    def may_switch_phases(self) -> bool:
        """Whether the time that the make needs between two switches has passed."""
        return self._context.now_ms() >= self._next_switch_ms

    def begin_closing(self) -> None:
        """Drop the orders that can wait no longer, and end a wake-up."""
        self.wants_reading, self.write_gap_ms = False, 0
        self.writes.pop("phase_switch", None)
        self.writes.pop("available", None)
        if self.may_be_interrupted:
            self.order("available", 1)

    def order(self, setting: str, value: float) -> bool:
        """Order a write of another setting. False if the charger has no such setting, or not just now."""
        if setting not in self.remote.plans.setters:
            return setting == "available" and self._pause_to_wake(not value)
        if setting == "phase_switch" and not self.may_switch_phases:
            return False
        self.writes[setting] = value
        self.rejected.discard(setting)
        self.may_be_interrupted |= setting == "available"
        return True

    def order_refresh(self) -> None:
        """Have the next turn repeat the limit and feed the watchdog."""
        if self.limit_a is not None:
            self._refresh_ms = 0

    async def take_turn(self) -> None:
        """Read the settings after a reconnection, write what is pending, and poll if a reading is wanted."""
        if self.client.refused and self.remote.ask_again_if_due(self._context.link_ms()):
            self._settings_read_at_drops = -1
        if self._settings_read_at_drops != self.client.connection.drops:
            await self._read_settings()
        if self.hand_back:
            await self.hand_back.note_found()
        if self._refresh_ms <= self._context.link_ms():
            self._queue_refresh()
        if self.writes or self._needs_read_back:
            await self._write_pending()
        if self.wants_reading:
            await self._poll()
        if self.closing_step and await self.closing_step():
            self.closing_step = None

    def succeed(self) -> None:
        """End a run of failures, and note when the next turn is due."""
        self.failures = 0
        if self.client.refused:
            self._report_missing()
        self._answers_since_stale += 1
        if self._answers_since_stale == 3:
            self._reported.discard("stale-reply")
        self._context.due_ms[self.index] = self._next_write_ms if self.writes else self._refresh_ms

    def fail(self, error: ExchangeError, retry_ms: int) -> None:
        """Record a failed turn. The limit counts as unconfirmed, and the settings are read again."""
        self.error = f"{self.target.address}: {error}"
        self.failures += 1
        self.retry_ms = self._context.due_ms[self.index] = retry_ms
        self.confirmed = False
        self._settings_read_at_drops = -1
        # A phase switch or a wake-up is dropped, because it must not happen later than it was asked for.
        # A write that timed out may have been applied, so an interruption of the pilot is undone.
        if self.writes.pop("phase_switch", None) is not None:
            self.rejected.add("phase_switch")
        if self._is_paused_to_wake:
            self._pause_to_wake(False)
        if self.writes.get("available") == 0:
            self.writes["available"] = 1
            self.rejected.add("available")

    def note_stale_reply(self) -> None:
        """Report a late reply. Another is reported only after three good turns."""
        self._answers_since_stale = 0
        self._report_once(
            "stale-reply", "an earlier request's reply was discarded; is modbus.timeout too short?"
        )

    def watchdog_problem(self, round_s: float) -> str | None:
        """Why refreshing cannot be relied on, given the time that a turn of every port on its link takes."""
        profile = self.target.profile
        # A feed with a register of its own waits behind the setpoint, and behind the enable if there is one.
        own_feed = profile.watchdog.fed_by[0] in ("alive", "watchdog_s")
        writes = 2 + (profile.control.pause == "disable") if own_feed else 1
        needed_s = 1.5 * (writes * self.write_gap_ms / 1000 + round_s + self.client.connection.timeout_s)
        if self._context.paced and self.target.writable and 0 < self.remote.watchdog_s < needed_s:
            return (
                f"the watchdog expires after {self.remote.watchdog_s:g} s, and refreshing it safely over "
                f"this link needs at least {math.ceil(needed_s)} s. Set a longer time on the charger"
            )
        return None

    def _pause_to_wake(self, pause: bool) -> bool:
        """Where the pilot cannot be cut, a car in state B may wake when its offer goes and returns."""
        if self.limit_a is None or (pause and not self._car_waits):
            return False
        self._is_paused_to_wake = self.may_be_interrupted = pause
        self.confirmed, self._unconfirmed_since_ms = False, NEVER_MS
        self._queue_limit()
        return True

    async def _poll(self) -> None:
        remote = self.remote
        words = await remote.fetch(_POLL_WITH_PHASE_SWITCH if self._was_switched else _POLL)
        reading = remote.decode(words, self._context.now_ms(), self.target.phases)
        plans, state = remote.plans, reading.state
        if plans is not self._traits_are_of or remote.has_meter != self._had_meter:
            self._update_traits()
        has_expired = plans.setpoint_in_use and number(words, plans.setpoint_in_use) == 0
        if state >= _FIRST_OUTAGE:
            cause = await remote.explain_outage(words)
            self.error = cause and f"{self.target.address}: {cause}"
        self.reading = reading
        self.wants_reading, self._car_waits = False, state == _WAITING
        was_confirmed, was_a = self.confirmed, self._in_force_a
        self._confirm_limit(words, reading.limit_a)
        fell_back = was_a > self._in_force_a == remote.fallback_a and state in _WITH_A_CAR
        if was_confirmed and (fell_back or has_expired or not self.confirmed) and not self.writes:
            self._report_once(
                "setpoint-lost", f"the charger no longer holds {self.limit_a:g} A; writing it again"
            )
            await self._read_settings()
            self._queue_refresh()
            await self._write_pending()

    def _update_traits(self) -> None:
        remote, traits, index = self.remote, self._context.traits, self.index
        self._traits_are_of = remote.plans
        if meter := remote.plans.meter:
            traits.resolution_kwh[index] = meter.step
            traits.has_lifetime_meter[index] = meter.quantity != "charge_energy_kwh"
        if remote.has_meter != self._had_meter:
            traits.has_meter[index] = self._had_meter = remote.has_meter
        traits.switches_phases[index] = remote.switches_phases

    async def _read_settings(self) -> None:
        client, remote, traits = self.client, self.remote, self._context.traits
        drops = client.connection.drops
        await remote.read_settings()
        self._settings_read_at_drops = drops
        self._is_set_up = self._is_enabled = False
        if remote.profile.control.zero_means == "no-limit":
            self._written_a = 0.0  # A reboot may have left a zero there, so the setpoint must go first.
        self.order_refresh()
        self._update_traits()
        traits.fallback_a[self.index] = remote.profile.unattended_a(
            self.target.rating_a, remote.watchdog_s, remote.fallback_a
        )
        if self.hand_back:
            self._report_once("after-crash", prospect := self.hand_back.after_crash(), prospect)
            if warning := self.hand_back.fallback_warning():
                self._report_once("fallback-above-safe", warning)

    def _queue_limit(self) -> None:
        assert self.limit_a is not None
        if self.remote.profile.control.pause == "zero":
            self.writes["setpoint_a"] = self.limit_a
        elif self.limit_a == 0:
            self.writes.pop("setpoint_a", None)
            self.writes = {"enabled": 0} | self.writes | {"enabled": 0}
        else:
            # Enabling must not bring back a higher limit, nor wait for ever behind changing ones.
            first = {"setpoint_a": self.limit_a} if not 0 < self._written_a <= self.limit_a else {}
            self.writes = first | self.writes | {"setpoint_a": self.limit_a}
            if self._is_enabled:
                self.writes.pop("enabled", None)
            else:
                self.writes["enabled"] = 1

    def _next_refresh_ms(self, share_of_interval: float = 1.0) -> int:
        wait_ms = round(share_of_interval * self.refresh_interval_ms)
        return self._context.link_ms() + wait_ms if self._context.paced else NEVER_MS

    def _queue_refresh(self) -> None:
        # Emulated ports that start together would be refreshed together for ever, and each such burst would
        # hold up a round of readings. So their first waits are spread over the interval.
        is_first = self._refresh_ms == 0 and not self.target.real
        self._refresh_ms = self._next_refresh_ms(1 - is_first * self.index / len(self._context.due_ms))
        self._queue_limit()
        feed = self.remote.profile.watchdog.fed_by[0]
        if feed == "alive":
            self.writes[feed] = 1
        elif feed == "watchdog_s" and self.remote.watchdog_s:
            self.writes[feed] = self.remote.watchdog_s

    async def _write_pending(self) -> None:
        remote, link_ms = self.remote, self._context.link_ms
        if self.writes and not self._is_set_up:
            for each in remote.profile.registers:
                if each.spec.setup is not None:
                    await self.write(each, each.pack(each.spec.setup))
            self._is_set_up = True
        while self.writes and (not self.write_gap_ms or link_ms() >= self._next_write_ms):
            setting, value = next(iter(self.writes.items()))
            register = remote.plans.setters.get(setting)
            self._next_write_ms = link_ms() + self.write_gap_ms
            if setting == "enabled":
                self._is_enabled = False
            accepted = register is not None and await self.write(register, register.encode(value))
            if self.writes.get(setting) == value:
                del self.writes[setting]
            (self.rejected.discard if accepted else self.rejected.add)(setting)
            if accepted and setting == "setpoint_a":
                self._written_a = value
            elif setting == "setpoint_a":
                await self._fit_to_rating(value)
            elif accepted and (setting, value) == ("available", 1):
                self.may_be_interrupted = setting in self.writes
            elif accepted and setting == "phase_switch":
                self._was_switched = True
                gap_ms = round(remote.profile.control.switch_gap_s * 1000)
                self._next_switch_ms = self._context.now_ms() + gap_ms
            self._needs_read_back |= setting in ("setpoint_a", "enabled")
        if self._needs_read_back and not self._is_writing_limit:
            words = await remote.fetch(lambda plans: plans.read_back)
            if needs_recovery(remote.plans, words):
                await self._recover()
                words = await remote.fetch(lambda plans: plans.read_back)
            plans = remote.plans
            self._needs_read_back = False
            self._infer_watchdog_time(words)
            self._confirm_limit(words, limit_in_force_a(plans, words))
            if self.limit_a and number(words, plans.enabled) == 0 and "enabled" not in self.rejected:
                await self._restore_release()

    async def _recover(self) -> None:
        """Make the writes that end a fallback. The limit is already there, so no higher one comes back."""
        profile, limit_a = self.remote.profile, self.limit_a or 0.0
        self._written_a = limit_a if profile.control.pause == "zero" else max(limit_a, profile.least_a)
        values = {"alive": 1, "enabled": int(limit_a > 0), "setpoint_a": self._written_a}
        for setting in profile.watchdog.recovery_writes:
            if register := self.remote.plans.setters.get(setting):
                await self.write(register, register.encode(values[setting]))

    async def _fit_to_rating(self, refused_a: float) -> None:
        """Some makes refuse a limit above their installer's setting, where others cap it."""
        rating_a = await self.remote.read_number(lambda plans: plans.rating)
        if MIN_CURRENT_A <= rating_a < refused_a:
            self._report_once(
                "rating-too-high", f"the charger takes at most {rating_a:g} A; set `amps` to that"
            )
            self._rating_a = rating_a
            self.order_limit(self.limit_a or 0.0)

    @property
    def _is_writing_limit(self) -> bool:
        return "setpoint_a" in self.writes or "enabled" in self.writes

    async def _restore_release(self) -> None:
        """Some makes have an enable register beside the setpoint. It is written only when it reads as off."""
        register = self.remote.plans.setters.get("enabled")
        if register and self._can_release and self.remote.profile.control.pause == "zero":
            self._can_release = await self.write(register, register.encode(1))

    async def write(self, register: ChargerRegister, data: bytes) -> bool:
        """Within a turn, write a register. False if the charger refuses that for good."""
        try:
            await self.client.write(register, data, self.remote.profile.control.write_function)
        except RefusalError as refusal:
            if not refusal.is_final:
                raise
            self.error = f"{self.target.address}: {refusal}"
            advice = "; does the charger allow control over Modbus?" if refusal.code < 3 else ""
            self._report_once(
                "write-refused", f"{register.name}: {refusal}{advice}", f"write {register.name}"
            )
            return False
        if self._reported:
            self._reported.discard(f"write {register.name}")
        return True

    def _infer_watchdog_time(self, words: Words) -> None:
        """Where only the time left can be read, it is the whole time just after a write."""
        left_s = number(words, self.remote.plans.watchdog_left)
        if left_s > 0 and left_s != self.remote.watchdog_s:
            self.remote.watchdog_s = left_s
            self._refresh_ms = min(self._refresh_ms, self._next_refresh_ms())
        if problem := self.watchdog_problem(0.0):
            self._report_once("watchdog-too-short", problem)

    def _confirm_limit(self, words: Words, in_force_a: float) -> None:
        """Judge whether the charger holds the limit that was ordered."""
        if (limit_a := self.limit_a) is None:
            return
        self._in_force_a, self._is_enabled = in_force_a, in_force_a > 0
        if self.writes and self._is_writing_limit:
            return
        by_setpoint = limit_a > 0 or self.remote.profile.control.pause == "zero"
        refused = ("setpoint_a" if by_setpoint else "enabled") in self.rejected
        shown_a = setpoint_a(self.remote.plans, words) if by_setpoint else math.nan
        differs = abs(shown_a - limit_a) > _TOLERANCE_A
        self.confirmed = not (refused or differs or in_force_a > limit_a + _TOLERANCE_A)
        if self.confirmed:
            self._unconfirmed_since_ms = NEVER_MS
            if self._reported:
                self._reported -= {"setpoint-lost", "setpoint-not-applied"}
            return
        now_ms = self._context.link_ms()
        self._refresh_ms = min(self._refresh_ms, now_ms + self._context.rewrite_ms)
        self._unconfirmed_since_ms = min(self._unconfirmed_since_ms, now_ms)
        if now_ms - self._unconfirmed_since_ms >= _APPLY_MS and not refused:
            found = f"{shown_a:g} A is read back" if differs else f"{in_force_a:g} A is in force"
            self._report_once("setpoint-not-applied", f"{limit_a:g} A was written and {found}")

    def _report_missing(self) -> None:
        """Name each missing register once, except those of a phase that is known to be absent."""
        self.remote.plan_to_ask_again(self._context.link_ms())
        for name, error in self.client.refused.items():
            subject, phase = f"read {name}", self.remote.profile.by_name[name].phase
            if subject not in self._reported and phase <= min(self.target.phases, self.remote.most_phases):
                self._report_once("register-refused", f"{name} is no longer asked for: {error}", subject)

    def _report_once(self, kind: str, detail: str, subject: str = "") -> None:
        if (subject or kind) not in self._reported:
            self._reported.add(subject or kind)
            self._context.notices.append(Notice(self.index, kind, detail))
