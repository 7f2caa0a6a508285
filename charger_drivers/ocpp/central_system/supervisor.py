"""Keeping one charger set up, with the limits that are wanted and samples that show them."""

import asyncio
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from charger_drivers.event_kinds import EventKind
from charger_drivers.ocpp.central_system.calls import change_key, read_key, set_available, trigger
from charger_drivers.ocpp.central_system.charger import Charger
from charger_drivers.ocpp.central_system.connector import IN_TRANSACTION, Connector
from charger_drivers.ocpp.central_system.found_state import FoundState
from charger_drivers.ocpp.central_system.limit_profiles import WAYS, LimitProfiles
from charger_drivers.ocpp.central_system.meter_values import CURRENT, POWER, whole_number
from charger_drivers.ocpp.frames import ENERGY
from stations.arrays import NEVER_MS

SAMPLED_DATA = "MeterValuesSampledData"
SAMPLE_INTERVAL = "MeterValueSampleInterval"
# Some chargers ignore calls until their boot is answered, and others send no boot.
BOOT_WAIT_S = 5.0
BOOT_WAIT_AFTER_CALL_S = 0.5
# A charger that boots this soon after its measurands were changed cannot bear them.
REBOOT_WINDOW_MS = 120_000
# After a new limit, a sample is asked for at these times, until one shows the limit.
TRIGGER_AFTER_MS = (1000, 3000, 6000, 10_500, 20_000)
# What is asked for when a charger refuses a shorter interval.
SLOW_SAMPLES_S = 60
HAND_BACK_S = 10.0


class Control(NamedTuple):
    """How chargers are driven, where writes are allowed."""

    limit_life_s: int  # 0: limits do not expire, and the charger is not handed back
    sample_interval_s: int  # 0: the charger sends its samples when the run reads it


@dataclass
class _Written:
    """What one connector was last sent on this connection, and what is due."""

    setting: object = None
    has_lasting: bool = False
    at_ms: int = 0
    ways_tried: int = 0  # for this limit
    trigger_ms: tuple[int, ...] = ()


class Supervisor:
    """Makes every call to one charger, by the charger's `now_ms`. It exists only where writes are allowed."""

    saved_state = "keeps_measurands found profiles"

    def __init__(self, charger: Charger, control: Control) -> None:
        self._charger, self._control, self._profiles = charger, control, LimitProfiles(charger)
        self.found = FoundState(charger, self._profiles)
        self._renew_ms = control.limit_life_s * 1000 // 3 or NEVER_MS
        self._written: dict[Connector, _Written] = {}
        self._set_up_for: object = None  # the connection and the boot
        self._keeps_measurands = False  # it has rebooted after a change of them
        self._measurands_changed = (-NEVER_MS, 0)  # when, and after how many boots
        self._calling = asyncio.Lock()
        self._has_ended = False

    async def step(self) -> None:
        """Make the calls that are due. A lost connection ends them, and the next one starts afresh."""
        charger = self._charger
        charger.changed.clear()
        with suppress(ConnectionError):
            if self._set_up_for != (charger.peer, charger.boots):
                self._set_up_for = charger.peer, charger.boots
                await self._set_up()
            await self._find_way()
            await self._write_limits()
            for connector, written in self._written.items():
                number, wanted = connector.target.connector, connector.wanted_available
                if connector.available != wanted:
                    is_done = await set_available(charger, number, wanted)
                    connector.available = connector.wanted_available = wanted or not is_done
                if written.trigger_ms and written.trigger_ms[0] <= charger.now_ms():
                    written.trigger_ms = written.trigger_ms[1:]
                    if connector.awaits_sample() and not await trigger(charger, "MeterValues", number):
                        written.trigger_ms = ()

    async def run(self) -> None:
        """Take a step whenever one is due, until cancelled. This is for a charger that lives in real time."""
        charger, boots, loop = self._charger, self._charger.boots, asyncio.get_running_loop()
        until_s = loop.time() + BOOT_WAIT_S
        while charger.boots == boots and loop.time() < until_s:
            charger.changed.clear()
            until_s = min(until_s, loop.time() + BOOT_WAIT_AFTER_CALL_S) if charger.has_called else until_s
            await self._wait(until_s - loop.time())
        while not self._has_ended:
            async with self._calling:
                await self.step()
            due_ms = min(
                min((each.at_ms + self._renew_ms, *each.trigger_ms[:1])) for each in self._written.values()
            )
            await self._wait(min(due_ms - charger.now_ms(), self._renew_ms) / 1000)

    async def hand_back(self) -> dict[int, str]:
        """Stop writing, and restore the charger. Says for each port what could not be restored."""
        self._has_ended = True
        self.found.is_handed_back &= not self._written
        with suppress(ConnectionError, TimeoutError):
            async with asyncio.timeout(HAND_BACK_S), self._calling:
                if not self._written:
                    await self._profiles.learn_forms()
                return await self.found.hand_back()
        return self.found.left_unreached()

    async def _wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(max(seconds, 0.01)):
                await self._charger.changed.wait()

    async def _set_up(self) -> None:
        """Limits come before the meter's settings, since they keep the site safe."""
        charger, interval_s = self._charger, self._control.sample_interval_s
        self._written = {connector: _Written() for connector in charger.connectors.values()}
        await self._undo_measurands()
        await self._profiles.learn_forms()
        if self._control.limit_life_s:
            await self.found.look_at_limits()
        await self._write_limits()
        for number, connector in charger.connectors.items():
            if not connector.has_sent_status:
                await trigger(charger, "StatusNotification", number)
        present = await read_key(charger, SAMPLE_INTERVAL)
        for seconds in sorted({interval_s, max(interval_s, SLOW_SAMPLES_S)}):
            if whole_number(present) == seconds or await self.found.change_key(
                SAMPLE_INTERVAL, present, str(seconds)
            ):
                break
        await self._write_limits()
        if not self._keeps_measurands:
            await self._add_measurands()

    async def _add_measurands(self) -> None:
        """Ask for no more than is needed, since some chargers accept what they lack and then crash."""
        listed = await read_key(self._charger, SAMPLED_DATA)
        present = [name for each in (listed or "").split(",") if (name := each.strip())]
        for needed in ((ENERGY, POWER, CURRENT), (ENERGY, CURRENT), (ENERGY, POWER)):
            if not (missing := [name for name in needed if name not in present]):
                return
            # The charger may crash before it answers.
            self._measurands_changed = self._charger.now_ms(), self._charger.boots
            if await self.found.change_key(SAMPLED_DATA, listed, ",".join(present + missing)):
                return
            self._measurands_changed = -NEVER_MS, 0

    async def _undo_measurands(self) -> None:
        charger, (changed_ms, boots) = self._charger, self._measurands_changed
        if charger.boots > boots and charger.now_ms() - changed_ms < REBOOT_WINDOW_MS:
            self._keeps_measurands, self._measurands_changed = True, (NEVER_MS, 0)
            detail = f"the charger rebooted after {SAMPLED_DATA} was changed, so its earlier value is kept"
            charger.warn_once(EventKind.OCPP_SETTING, detail)
            if await change_key(charger, SAMPLED_DATA, self.found.keys[SAMPLED_DATA] or ENERGY):
                self._measurands_changed = -NEVER_MS, 0

    async def _find_way(self) -> None:
        """A charger may accept a profile and not follow it. Each way is then tried once for this limit."""
        for connector, written in self._written.items():
            is_current = (
                written.setting == self._setting(connector) and connector.wanted_a == connector.accepted_a
            )
            if (
                is_current
                and written.ways_tried < len(WAYS)
                and connector.ignores_limit(self._charger.now_ms())
            ):
                written.ways_tried += 1
                await self._profiles.try_next_way()
                return

    def _setting(self, connector: Connector) -> tuple[object, ...]:
        """All that calls for new profiles when it changes."""
        way, limit_a = self._profiles.way, -1.0 if math.isnan(connector.wanted_a) else connector.wanted_a
        is_running = way and connector.sent_status in IN_TRANSACTION
        running_id = is_running and self._charger.transactions.running_id(connector.target.connector)
        return limit_a, connector.wanted_phases, way, running_id

    def _limit_is_due(self, connector: Connector) -> bool:
        written = self._written[connector]
        return (
            written.setting != self._setting(connector)
            or self._charger.now_ms() - written.at_ms >= self._renew_ms
        )

    async def _write_limits(self) -> None:
        while connector := next(filter(self._limit_is_due, self._written), None):
            written, now_ms, wanted_a = self._written[connector], self._charger.now_ms(), connector.wanted_a
            is_new = written.setting != self._setting(connector)
            written.setting, written.at_ms = self._setting(connector), now_ms
            limit_a = connector.lasting_a if math.isnan(wanted_a) else wanted_a
            if await self._write_limit(connector, written, wanted_a):
                written.ways_tried *= limit_a == connector.accepted_a
                if math.isfinite(limit_a):
                    connector.note_accepted(limit_a, now_ms)
            elif wanted_a >= 0 and connector.status in IN_TRANSACTION and written.ways_tried < len(WAYS):
                written.ways_tried += 1
                await self._profiles.try_next_way()
            else:
                self._charger.warn_once(
                    EventKind.LIMIT_REFUSED, "the charger has refused a limit in every form"
                )
            if is_new and self._control.sample_interval_s:
                written.trigger_ms = tuple(now_ms + after_ms for after_ms in TRIGGER_AFTER_MS)
                self._charger.on_change()

    async def _write_limit(self, connector: Connector, written: _Written, limit_a: float) -> bool:
        profiles, life_s = self._profiles, self._control.limit_life_s
        needs_lasting = math.isfinite(connector.lasting_a)
        if needs_lasting and not written.has_lasting:
            written.has_lasting = await profiles.write_lasting(connector, connector.lasting_a)
        accepted = may_stack = written.has_lasting or not needs_lasting
        if life_s and limit_a >= 0:
            accepted = await profiles.write_expiring(connector, limit_a, life_s, may_stack=may_stack)
        elif limit_a >= 0:
            accepted = await profiles.write_lasting(connector, limit_a)
        connector.has_safe_limit = needs_lasting and (written.has_lasting or accepted)
        return (limit_a >= 0 and await profiles.write_extra(connector, limit_a, life_s)) or accepted
