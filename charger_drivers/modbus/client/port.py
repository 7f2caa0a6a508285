"""A charger's port on a link: its turns, its readings, its phase switches and its wake-ups."""

from operator import attrgetter

from charger_drivers.event_kinds import EventKind
from charger_drivers.modbus.client.connection import ExchangeError
from charger_drivers.modbus.client.context import DriverContext, Target
from charger_drivers.modbus.client.decoding import Reading
from charger_drivers.modbus.client.hand_back import HandBack
from charger_drivers.modbus.client.limit_keeper import LimitKeeper
from charger_drivers.modbus.client.link import Device, Link
from charger_drivers.modbus.client.registers import RegisterClient, number
from charger_drivers.modbus.client.remote_charger import RemoteCharger
from charger_drivers.modbus.client.reporter import Reporter
from stations.pilot import Pilot

# Plain numbers, because looking up an enum's member is slow enough to show in a round of many ports.
_WAITING, _FIRST_OUTAGE = Pilot.B.value, Pilot.E.value
_WITH_A_CAR = range(_WAITING, _FIRST_OUTAGE)
_POLL, _POLL_WITH_PHASE_SWITCH = attrgetter("poll"), attrgetter("poll_with_phase_switch")


class Port(Device):
    """Orders are recorded at once, and carried out in `take_turn`."""

    def __init__(
        self, link: Link, client: RegisterClient, index: int, target: Target, context: DriverContext
    ) -> None:
        super().__init__(link, client)
        self.index, self.target, self._context = index, target, context
        self.remote, self._reporter = RemoteCharger(client, target.profile), Reporter(index, context.notices)
        self.limit = LimitKeeper(index, target.rating_a, self.remote, self._reporter, context)
        self.hand_back = (
            HandBack(target, self.remote, self.limit, context) if target.real and target.writable else None
        )
        self.wants_reading = self._car_waits = False
        self.reading: Reading | None = None  # not yet handed out
        self._traits_are_of: tuple[object, bool] = (None, self.remote.has_meter)  # the plans, and has_meter
        self._stale_at_turn = -3

    def order(self, setting: str, value: float) -> bool:
        """Order `phase_switch` or `available`. False if the charger has no such setting, or not just now."""
        limit = self.limit
        if setting in self.remote.plans.setters and (
            setting == "available" or limit.writes.may_switch_phases
        ):
            limit.writes.pending[setting] = value
            limit.writes.rejected.discard(setting)
            return True
        # Where the pilot cannot be cut, a car in state B may wake when its offer goes and returns.
        if can_pause := setting == "available" and limit.amps is not None and bool(value or self._car_waits):
            limit.pause_to_wake(not value)
        return can_pause

    def begin_closing(self) -> None:
        """Drop a phase switch, and end a wake-up. A lock that someone else has set is not ours to lift."""
        writes = self.limit.writes
        self.wants_reading, writes.gap_ms = False, 0
        self._abandon_orders()
        if writes.accepted.get("available", (1,))[0] == 0:
            writes.pending["available"] = 1

    async def identify(self) -> None:
        """Read the charger's settings, and tell the control side what follows from them."""
        remote, reporter = self.remote, self._reporter
        await remote.read_settings()
        self.limit.start_over()
        self._update_traits()
        fallback_a = remote.profile.unattended_a(self.target.rating_a, remote.watchdog_s, remote.fallback_a)
        self._context.traits.fallback_a[self.index] = fallback_a
        if self.hand_back:
            reporter.report_once(EventKind.AFTER_CRASH, prospect := self.hand_back.after_crash(), prospect)
            if warning := self.hand_back.fallback_warning():
                reporter.report_once(EventKind.FALLBACK_ABOVE_SAFE, warning)

    async def take_turn(self) -> None:
        """Write what is pending, and poll if a reading is wanted."""
        limit, context = self.limit, self._context
        if self.client.refused and self.remote.ask_again_if_due(context.link_ms()):
            await self.identify()
        if self.hand_back:
            await self.hand_back.note_found()
        if limit.refresh_ms <= context.link_ms():
            # Emulated ports that start together would be refreshed together for ever, and each such burst
            # would hold up a round of readings. So their first waits are spread over the interval.
            is_first = limit.refresh_ms == 0 and not self.target.real
            limit.queue_refresh(1 - is_first * self.index / len(context.due_ms))
        if limit.writes.pending or limit.needs_read_back:
            await limit.write_pending()
        if self.wants_reading:
            await self._poll()
        if self.hand_back:
            await self.hand_back.take_step()
        if self.client.refused:
            self._report_missing()
        context.due_ms[self.index] = limit.writes.next_ms if limit.writes.pending else limit.refresh_ms

    def fail(self, error: ExchangeError, retry_ms: int) -> None:
        """Record a failed turn, after which the limit counts as unconfirmed."""
        super().fail(error, retry_ms)
        self._context.due_ms[self.index], self.limit.confirmed = retry_ms, False
        self._abandon_orders()

    def note_stale_reply(self) -> None:
        """Report a late reply, unless the last was within three good turns."""
        if self.good_turns >= self._stale_at_turn + 3:
            self._reporter.standing.discard(EventKind.STALE_REPLY)
        self._stale_at_turn = self.good_turns
        detail = "an earlier request's reply was discarded; is modbus.timeout too short?"
        self._reporter.report_once(EventKind.STALE_REPLY, detail)

    def _abandon_orders(self) -> None:
        """Drop a pending phase switch or wake-up, which must not happen later than it was asked for."""
        limit, writes = self.limit, self.limit.writes
        if writes.pending.pop("phase_switch", None) is not None:
            writes.rejected.add("phase_switch")
        if limit.is_paused_to_wake:
            limit.pause_to_wake(False)
        # A write that timed out may have been applied, so an interruption of the pilot is undone.
        if writes.pending.get("available") == 0:
            writes.pending["available"] = 1
            writes.rejected.add("available")

    async def _poll(self) -> None:
        remote, limit = self.remote, self.limit
        words = await remote.fetch(
            _POLL_WITH_PHASE_SWITCH if "phase_switch" in limit.writes.accepted else _POLL
        )
        reading = remote.decode(words, self._context.now_ms(), self.target.phases)
        plans, state = remote.plans, reading.state
        if (plans, remote.has_meter) != self._traits_are_of:
            self._update_traits()
        has_expired = plans.setpoint_in_use and number(words, plans.setpoint_in_use) == 0
        if state >= _FIRST_OUTAGE:
            cause = await remote.explain_outage(words)
            self.error = cause and f"{self.target.address}: {cause}"
        self.reading, self.wants_reading, self._car_waits = reading, False, state == _WAITING
        was_confirmed, was_a = limit.confirmed, limit.in_force_a
        limit.confirm(words, reading.limit_a)
        fell_back = was_a > limit.in_force_a == remote.fallback_a and state in _WITH_A_CAR
        if was_confirmed and (fell_back or has_expired or not limit.confirmed) and not limit.writes.pending:
            detail = f"the charger no longer holds {limit.amps:g} A; writing it again"
            self._reporter.report_once(EventKind.SETPOINT_LOST, detail)
            await self.identify()
            limit.queue_refresh()
            await limit.write_pending()

    def _update_traits(self) -> None:
        remote, traits, index = self.remote, self._context.traits, self.index
        if meter := remote.plans.meter:
            traits.resolution_kwh[index] = meter.step
            traits.has_lifetime_meter[index] = meter.quantity != "charge_energy_kwh"
        if remote.has_meter != self._traits_are_of[1]:  # Until it changes, the scenario's `meter` applies.
            traits.has_meter[index] = remote.has_meter
        traits.switches_phases[index] = remote.switches_phases
        self._traits_are_of = remote.plans, remote.has_meter

    def _report_missing(self) -> None:
        """Name each missing register once, except those of a phase that is known to be absent."""
        self.remote.plan_to_ask_again(self._context.link_ms())
        for name, error in self.client.refused.items():
            if self.remote.profile.by_name[name].phase <= min(self.target.phases, self.remote.most_phases):
                detail = f"{name} is no longer asked for: {error}"
                self._reporter.report_once(EventKind.REGISTER_REFUSED, detail, f"read {name}")
