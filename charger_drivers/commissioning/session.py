"""Commissioning from the first look at a charger to its hand-back."""

import asyncio
import math
import statistics
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from charger_drivers.commissioning.bench import Bench
from charger_drivers.commissioning.results import Step
from charger_drivers.commissioning.sequence import StepSequence
from charger_drivers.errors import LinkError
from charger_drivers.interface import LEAST_VOLTS
from charger_drivers.modbus.client import ModbusDriver, Target
from charger_drivers.modbus.client.decoding import Reading
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.modbus.client.probing import ChargerFinding
from charger_drivers.probing import Query, probe_device
from charger_drivers.profiles import load_profile, traits
from scenarios.errors import InputError
from stations.pilot import Pilot
from stations.ratings import Ratings

_USUAL_A = 16
# The least that leaves room for a step down to 6 A.
_LEAST_TOP_A = 8


@dataclass
class Commissioning:
    """`amps` is the most to offer. `stop` ends the sequence early, and the charger is still handed back."""

    query: Query
    now_ms: Callable[[], int]
    amps: float | None = None
    max_wait_s: float = 180
    say: Callable[[str], None] = lambda text: None
    sleep: Callable[[float], Awaitable[None]] = asyncio.sleep
    stop: asyncio.Event = field(default_factory=asyncio.Event)

    async def run(self) -> "Report":
        """Raises LinkError or InputError, before any write, if the sequence cannot begin."""
        found = await self._find()
        profile = load_profile(self.query.profile or found.profile)
        if not profile.has_setpoint:
            raise InputError(f"Profile {profile.name} has no setpoint, so the charger can only be watched.")
        if not (top_a := profile.limit_for(self._most_a(found), math.inf)):
            raise InputError(f"{found.address} shows a rating of {found.rating_a:g} A. Check the profile.")
        volts = [each for each in found.voltages_v if LEAST_VOLTS < each < 300]
        phases = 1 if len(volts) == 1 or any(map(math.isnan, found.currents_a[1:])) else 3
        driver = ModbusDriver(
            {0: Target(found.address, profile, top_a, phases, writable=True, real=True)},
            traits([profile], Ratings.uniform(1, phases=phases, amps=top_a)),
            self.now_ms,
            Endpoints(self.now_ms, paced=True, timeout_s=self.query.timeout_s),
            poll_ms=1000,
        )
        bench, mean_volts = Bench(driver, self.now_ms, self.sleep), statistics.fmean(volts or [math.nan])
        sequence = StepSequence(bench, top_a, self.amps or math.inf, mean_volts, self.max_wait_s, self.say)
        hand_back = Step("hand-back", expected="as it was found")
        try:
            await driver.start()
            await self._until_stopped(sequence)
        finally:
            self.say("Handing the charger back.")
            await bench.take_control_again()
            not_restored = (await driver.close()).get(0)
        hand_back = hand_back.fails(not_restored) if not_restored else hand_back.passes()
        return Report(found, top_a, [*sequence.steps.values(), hand_back], bench.samples, self.stop.is_set())

    async def _find(self) -> ChargerFinding:
        found = await probe_device(self.query, self.say)
        if not isinstance(found, ChargerFinding):
            raise InputError(f"{found.address} is a meter, not a charger. `chargeloop probe` reads it.")
        if found.state == Pilot.A:
            raise LinkError(
                f"{found.address} shows no car. Plug in one that has room to charge, and try again."
            )
        return found

    def _most_a(self, found: ChargerFinding) -> float:
        """A charger that does not tell its rating has at least the limit that it was found with."""
        if found.rating_a > 0:
            return min(found.rating_a, self.amps or _USUAL_A)
        return self.amps or (min(found.limit_a, _USUAL_A) if found.limit_a > _LEAST_TOP_A else _LEAST_TOP_A)

    async def _until_stopped(self, sequence: StepSequence) -> None:
        running, stopping = asyncio.create_task(sequence.run()), asyncio.create_task(self.stop.wait())
        try:
            await asyncio.wait([running, stopping], return_when=asyncio.FIRST_COMPLETED)
        finally:
            running.cancel()
            stopping.cancel()
            await asyncio.wait([running, stopping])
        if not running.cancelled():
            running.result()


@dataclass(frozen=True)
class Report:
    """What commissioning has found. `top_a` is the most that it offered."""

    found: ChargerFinding
    top_a: float
    steps: list[Step]
    samples: list[Reading]
    was_stopped: bool

    @property
    def outcome(self) -> str:
        """`pass`, `fail` or `interrupted`."""
        has_failed = any(step.outcome == "fail" for step in self.steps)
        return "fail" if has_failed else "interrupted" if self.was_stopped else "pass"

    @property
    def suggestions(self) -> dict[str, float | str]:
        """The changes to the profile that all steps suggest."""
        return {key: value for step in self.steps for key, value in step.suggestions.items()}
