"""What a client knows of one socket of a charger. The driver and `probe` both use it."""

import math
from collections.abc import Callable

from charger_drivers.interface import CHARGING_A, CHARGING_W
from charger_drivers.modbus.client.connection import ExchangeError, MismatchError, RefusalError
from charger_drivers.modbus.client.decoding import PilotStatus, Reading, decode_reading, pilot_status
from charger_drivers.modbus.client.read_plans import ReadPlans, plans_for
from charger_drivers.modbus.client.registers import Block, RegisterClient, Words, number
from charger_drivers.profiles import Profile
from charger_drivers.profiles.register import ChargerRegister
from charger_drivers.profiles.vocabulary import METERS
from stations.arrays import NEVER_MS
from stations.pilot import Pilot

# A missing register may come back, as after a meter's own failure. The wait before asking again doubles.
_FIRST_WAIT_MS = 120_000
_MAX_WAIT_MS = 3_600_000
# A meter behind the contactor has no voltage until a moment after the car has asked for current.
_POLLS_WITHOUT_VOLTAGE = 3
_FAULTED = Pilot.F.value


class RemoteCharger:
    """A charger's read plans and settings, which are the profile's until they have been read.

    It goes on without any register that the charger lacks, as long as the charger tells its status.
    """

    def __init__(self, client: RegisterClient, profile: Profile) -> None:
        self.client, self.profile = client, profile
        self.plans = plans_for(profile)
        client.presence_check = self.plans.reads(self.plans.statuses[0])[0]
        self.watchdog_s = profile.watchdog.timeout_s
        self.fallback_a = profile.watchdog.fallback_a
        self.holds_last_limit = self.fallback_a == math.inf
        if profile.watchdog.fallback == "unknown":
            self.fallback_a = math.inf
        self.most_phases_used = 0
        self.has_meter = self.plans.has_measurements
        self.switches_phases = "phase_switch" in self.plans.setters
        self.most_phases = 3  # 1 where it says that it lacks the registers of the others
        self._counters: tuple[str, ...] = METERS
        self._ask_again_ms, self._wait_ms = NEVER_MS, _FIRST_WAIT_MS
        self._denies_meter = self._has_measured = self._has_shown_status = False
        self._polls_without_voltage = 0
        self._switched_phases = math.nan

    async def read_settings(self) -> None:
        """Read what differs between chargers of one make: variant, firmware, watchdog and meter."""
        if self.profile.base.variants:
            await self._identify_variant()
        words = await self.fetch(lambda plans: plans.identify)
        if (version := self.plans.version) and version in words:
            self._use(self.profile.at_firmware(version.firmware(words[version])))
        words = await self.fetch(lambda plans: plans.settings)
        plans = self.plans
        if not math.isnan(watchdog_s := number(words, plans.watchdog)):
            self.watchdog_s = watchdog_s
        if plans.profile.showing("fallback_a"):
            # A charger that will not tell may fall back to anything.
            fallback_a = number(words, plans.fallback)
            self.fallback_a = math.inf if math.isnan(fallback_a) else fallback_a
            self.holds_last_limit = fallback_a == math.inf
        self._denies_meter = any(
            each.denies_meter(words[each]) for each in plans.meter_signs if each in words
        )
        self._switched_phases = number(words, plans.phase_switch)
        self.most_phases = 1 if number(words, plans.wired) == 1 else 3
        self.switches_phases = "phase_switch" in plans.setters and all(
            each.unpack(words[each]) == needed for each, needed in plans.switch_needs.items() if each in words
        )

    async def fetch(self, choose: Callable[[ReadPlans], list[Block]]) -> Words:
        """Read the blocks that `choose` picks. If a register is missing, read what replaces it as well."""
        client = self.client
        while True:
            if len(client.refused) != len(self.plans.missing):
                await self._plan_around_missing()
            words = await client.fetch(choose(self.plans), tolerant=True)
            if len(client.refused) == len(self.plans.missing):
                return words

    def status(self, words: Words) -> PilotStatus:
        """Raises MismatchError for an unknown code, unless the device has shown that it is of this make."""
        status = pilot_status(self.plans, words)
        if status.unknown and not self._has_shown_status:
            raise MismatchError(status.unknown)
        self._has_shown_status = True
        return status

    def decode(self, words: Words, time_ms: int, wired_phases: int) -> Reading:
        """The reading in a poll's words. A charger with no meter has NaN for all that a meter measures."""
        plans = self.plans
        if plans.phase_switch in words:
            self._switched_phases = number(words, plans.phase_switch)
        reading = decode_reading(
            plans, words, time_ms, min(wired_phases, self.most_phases), self._switched_phases
        )
        if reading.state == _FAULTED or not self._has_shown_status:
            is_unknown = self.status(words).unknown
            if is_unknown and (reading.current_a >= CHARGING_A or reading.power_w >= CHARGING_W):
                reading = reading._replace(state=Pilot.C.value)
        if len(self._counters) > 1 and plans.meter and not math.isnan(reading.energy_kwh):
            # A change to another counter would pass for energy drawn or lost.
            self._counters = (str(plans.meter.quantity),)
            self.plans = plans_for(plans.profile, plans.missing, self._counters)
        if reading.phases > self.most_phases_used:
            self.most_phases_used = reading.phases
        measures = reading.energy_kwh > 0 or reading.power_w > 0 or reading.current_a > 0
        self._has_measured |= measures
        if plans.meter_voltage:
            volts = number(words, plans.meter_voltage)
            self._has_measured |= volts > 0
            self._polls_without_voltage += volts == 0 and reading.state == Pilot.C and reading.limit_a > 0
        is_dead = self._polls_without_voltage >= _POLLS_WITHOUT_VOLTAGE and not self._has_measured
        self.has_meter = plans.has_measurements and (measures or not (self._denies_meter or is_dead))
        return reading if self.has_meter else reading.without_meter()

    async def read_number(self, choose: Callable[[ReadPlans], ChargerRegister | None]) -> float:
        """The value of one register, or NaN if the charger does not tell."""
        try:
            return number(await self.fetch(lambda plans: plans.reads(choose(plans))), choose(self.plans))
        except RefusalError:
            return math.nan

    async def explain_outage(self, words: Words) -> str:
        """What the registers say of why the port is in state E or F, if anything."""
        plans = self.plans
        if unknown := pilot_status(plans, words).unknown:
            return unknown
        if (lock := plans.available) and await self.read_number(lambda plans: plans.available) == 0:
            return f"it is locked or set to unavailable, as register {lock.name} ({lock.address}) shows"
        if number(words, plans.setpoint_in_use) == 0:
            return "its watchdog has expired"
        if (error := plans.faulted) and number(words, error) > 0:
            return (
                f"register {error.name} ({error.address}) holds the error code {error.unpack(words[error])}"
            )
        return ""

    def plan_to_ask_again(self, now_ms: int) -> None:
        """Set a time at which to try the missing registers again, unless one is set."""
        if self._ask_again_ms == NEVER_MS:
            self._ask_again_ms = now_ms + self._wait_ms

    def ask_again_if_due(self, now_ms: int) -> bool:
        """At that time, put the missing registers back in the plans, if any is not optional."""
        if now_ms < self._ask_again_ms:
            return False
        client, self._ask_again_ms = self.client, NEVER_MS
        names = [name for name in client.refused if not self.profile.by_name[name].spec.optional]
        for name in names:
            del client.refused[name]
        self._wait_ms = min(2 * self._wait_ms, _MAX_WAIT_MS) if names else _FIRST_WAIT_MS
        self._replan()
        return bool(names)

    async def _identify_variant(self) -> None:
        base = self.profile.base
        signs = {name: base.by_name[each.when.name] for name, each in base.spec.variants.items()}
        words, found = await self.client.fetch(plans_for(base).reads(*signs.values()), tolerant=True), base
        for name, sign in reversed(signs.items()):
            low, high = base.spec.variants[name].when.holds
            if sign in words and low <= float(sign.unpack(words[sign])) <= high:
                found = base.variants[name]
        if words and found.spec is not self.profile.spec:
            self._use(found)

    def _use(self, profile: Profile) -> None:
        if profile is not self.profile:
            self.profile = self.client.profile = profile
            self.client.forget_refusals()
            self._replan()

    def _replan(self) -> None:
        self.plans = plans_for(self.profile, frozenset(self.client.refused), self._counters)

    async def _plan_around_missing(self) -> None:
        """Go on only if the device shows a status of this make. Else it is starting, or is another make."""
        client = self.client
        try:
            words = await client.fetch(self.plans.status, tolerant=True)
            if not words:
                raise client.refused[self.plans.statuses[0].name]
            self.status(words)
        except ExchangeError as error:
            if isinstance(error, MismatchError) or error in client.refused.values():
                client.forget_refusals()
                self._replan()
            raise
        self._replan()
