"""The task that keeps one real charger set up and its limits alive, for as long as it is connected."""

import asyncio
import math
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic

from charger_drivers.ocpp.central_system.charger import Charger
from charger_drivers.ocpp.central_system.connector import Connector
from charger_drivers.ocpp.central_system.found_state import FoundState
from charger_drivers.ocpp.central_system.limit_profiles import LimitProfiles
from charger_drivers.ocpp.central_system.meter_values import CURRENT, ENERGY, POWER, whole_number
from charger_drivers.ocpp.central_system.settings import SAMPLE_INTERVAL, SAMPLED_DATA, Settings

# Some chargers ignore calls until their boot is answered, and others send no boot.
BOOT_WAIT_S = 5.0
BOOT_WAIT_AFTER_CALL_S = 0.5
# A charger that boots this soon after its measurands were changed cannot bear them.
REBOOT_WINDOW_S = 120.0
# After a new limit, a sample is asked for at these times, until one shows the limit.
TRIGGER_AFTER_S = (1.0, 3.0, 6.0, 10.0, 20.0)
# What is asked for when a charger refuses a shorter interval.
SLOW_SAMPLES_S = 60
HAND_BACK_S = 10.0


@dataclass
class _Written:
    """What one connector was last sent on this connection, and what is due. Times are monotonic."""

    setting: tuple[float, int | None] | None = None
    has_lasting: bool = False
    renew_s: float = 0.0
    trigger_s: tuple[float, ...] = ()


class Supervisor:
    """Makes every call to one charger. It exists only where writes are allowed."""

    saved_state = "keeps_measurands found"

    def __init__(self, charger: Charger, life_s: int, sample_interval_s: int) -> None:
        self._charger, self._settings = charger, Settings(charger)
        self._profiles = LimitProfiles(charger)
        self.found = FoundState(charger, self._profiles)
        self._life_s, self._sample_interval_s = life_s, sample_interval_s
        self._written: dict[Connector, _Written] = {}
        self._keeps_measurands = False  # it has rebooted after a change of them
        self._changed_s = -math.inf
        self._boots_at_change = 0
        self._calling = asyncio.Lock()
        self._has_ended = False

    async def run(self) -> None:
        """Serve one connection until it is lost."""
        with suppress(ConnectionError):
            await self._await_boot()
            boots = -1
            while True:
                async with self._calling:
                    if self._has_ended:
                        return
                    if boots != self._charger.boots:
                        boots = self._charger.boots
                        await self._set_up()
                        continue
                    self._charger.changed.clear()
                    await self._write_limits()
                    await self._ask_for_samples()
                await self._wait(min(map(_next_s, self._written.values())) - monotonic())

    async def hand_back(self) -> dict[int, str]:
        """Stop writing, and restore the charger. Says for each port what could not be restored."""
        self._has_ended = True
        if self._written:
            self.found.is_handed_back = False
        with suppress(ConnectionError, TimeoutError):
            async with asyncio.timeout(HAND_BACK_S), self._calling:
                if not self._written:
                    await self._profiles.learn_forms()
                return await self.found.hand_back()
        return self.found.left_unreached()

    async def _await_boot(self) -> None:
        charger, boots, until_s = self._charger, self._charger.boots, monotonic() + BOOT_WAIT_S
        while charger.boots == boots and (left_s := until_s - monotonic()) > 0:
            charger.changed.clear()
            if charger.has_called:
                until_s = min(until_s, monotonic() + BOOT_WAIT_AFTER_CALL_S)
            await self._wait(min(left_s, until_s - monotonic()))

    async def _wait(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(max(seconds, 0)):
                await self._charger.changed.wait()

    async def _set_up(self) -> None:
        """Limits come before the meter's settings, since they keep the site safe."""
        charger, settings = self._charger, self._settings
        self._written = {connector: _Written() for connector in charger.connectors.values()}
        await self._undo_measurands()
        await self._profiles.learn_forms()
        await self.found.look_at_limits()
        await self._write_limits()
        for connector in charger.connectors.values():
            if connector.status_ms < charger.connected_ms:
                await settings.trigger("StatusNotification", connector)
        present = await settings.read(SAMPLE_INTERVAL)
        for seconds in sorted({self._sample_interval_s, max(self._sample_interval_s, SLOW_SAMPLES_S)}):
            if whole_number(present) == seconds or await self.found.change_key(
                SAMPLE_INTERVAL, present, str(seconds)
            ):
                break
        await self._write_limits()
        await self._add_measurands()

    async def _add_measurands(self) -> None:
        """Ask for no more than is needed, since some chargers accept what they lack and then crash."""
        if self._keeps_measurands:
            return
        listed = await self._settings.read(SAMPLED_DATA)
        present = [name for each in (listed or "").split(",") if (name := each.strip())]
        for needed in ((ENERGY, POWER, CURRENT), (ENERGY, CURRENT), (ENERGY, POWER)):
            if not (missing := [name for name in needed if name not in present]):
                return
            # The charger may crash before it answers.
            self._changed_s, self._boots_at_change = monotonic(), self._charger.boots
            if await self.found.change_key(SAMPLED_DATA, listed, ",".join(present + missing)):
                return
            self._changed_s = -math.inf

    async def _undo_measurands(self) -> None:
        rebooted = self._charger.boots > self._boots_at_change
        if rebooted and monotonic() - self._changed_s < REBOOT_WINDOW_S:
            self._keeps_measurands, self._changed_s = True, math.inf
            detail = f"the charger rebooted after {SAMPLED_DATA} was changed, so its earlier value is kept"
            self._charger.warn_once("ocpp-setting", detail)
            if await self._settings.change(SAMPLED_DATA, self.found.keys[SAMPLED_DATA] or ENERGY):
                self._changed_s = -math.inf

    async def _write_limits(self) -> None:
        while due := [each for each, written in self._written.items() if _is_due(each, written)]:
            await self._write_limit(due[0], self._written[due[0]])

    async def _write_limit(self, connector: Connector, written: _Written) -> None:
        profiles, limit_a, needs_lasting = (
            self._profiles,
            connector.wanted_a,
            math.isfinite(connector.lasting_a),
        )
        is_new = written.setting != _setting(connector)
        written.setting, written.renew_s = _setting(connector), monotonic() + self._life_s / 3
        accepted = not needs_lasting
        if needs_lasting and not written.has_lasting:
            accepted = written.has_lasting = await profiles.write_lasting(connector, connector.lasting_a)
        if math.isnan(limit_a):
            limit_a, accepted = connector.lasting_a, accepted or written.has_lasting
        else:
            accepted = await profiles.write_expiring(
                connector, limit_a, self._life_s, may_stack=written.has_lasting or not needs_lasting
            )
        connector.has_safe_limit = needs_lasting and (written.has_lasting or accepted)
        if not accepted:
            self._charger.warn_once("limit-refused", "the charger accepts no charging profile")
        elif math.isfinite(limit_a):
            connector.note_accepted(limit_a)
        if is_new:
            written.trigger_s = tuple(monotonic() + after_s for after_s in TRIGGER_AFTER_S)
            self._charger.on_change()

    async def _ask_for_samples(self) -> None:
        for connector, written in self._written.items():
            if written.trigger_s and written.trigger_s[0] <= monotonic():
                written.trigger_s = written.trigger_s[1:]
                if connector.awaits_sample() and not await self._settings.trigger("MeterValues", connector):
                    written.trigger_s = ()


def _setting(connector: Connector) -> tuple[float, int | None]:
    return -1.0 if math.isnan(connector.wanted_a) else connector.wanted_a, connector.wanted_phases


def _is_due(connector: Connector, written: _Written) -> bool:
    return written.setting != _setting(connector) or written.renew_s <= monotonic()


def _next_s(written: _Written) -> float:
    return min((written.renew_s, *written.trigger_s[:1]))
