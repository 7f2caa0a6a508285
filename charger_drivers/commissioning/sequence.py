"""The steps of commissioning in their order.

The limits are judged after the meter, since a frozen or mis-scaled meter looks like an ignored limit.
"""

import math
from collections.abc import Callable
from functools import partial

from charger_drivers.commissioning.bench import REACTION_S, START_S, Bench, Response, tolerance_a
from charger_drivers.commissioning.metering import current_factor, judge_power, time_counter
from charger_drivers.commissioning.results import STEP_NAMES, Step
from charger_drivers.commissioning.watchdog import try_watchdog
from charger_drivers.errors import LinkError
from charger_drivers.interface import CHARGING_A
from charger_drivers.modbus.client.decoding import Reading
from stations.pilot import Pilot


class StepSequence:
    """Offers at most `top_a`. `cap_a` is the user's bound, `volts` may be NaN, and `say` gets progress."""

    def __init__(
        self,
        bench: Bench,
        top_a: float,
        cap_a: float,
        volts: float,
        max_wait_s: float,
        say: Callable[[str], None],
    ) -> None:
        self._bench, self._top_a, self._cap_a, self._volts = bench, top_a, cap_a, volts
        self._max_wait_s, self._say = max_wait_s, say
        self.steps = {name: Step(name) for name in STEP_NAMES}
        self._current = self.steps["current-steps"]

    async def run(self) -> None:
        """Fill in `steps`. If the charger or the car is lost, the step that was under way fails."""
        try:
            await self._run()
        except LinkError as error:
            self._current.fails(str(error))

    def _begin(self, name: str, doing: str) -> Step:
        self._say(doing)
        self._current = self.steps[name]
        return self._current

    async def _run(self) -> None:
        bench, profile, top_a = self._bench, self._bench.remote.profile, self._top_a
        levels_a = [top_a, profile.limit_for((top_a + profile.least_a) / 2, top_a), profile.least_a]
        limits = self._begin("current-steps", f"Offering {', '.join(f'{each:g} A' for each in levels_a)}.")
        await bench.read()
        stepped = [await bench.offer(top_a, START_S)]
        if not any(
            each.state in (Pilot.C, Pilot.D) or bench.amps(each) > CHARGING_A for each in bench.samples
        ):
            cause = (
                "Is it full, asleep or on a timer?"
                if stepped[0].confirmed
                else "The limit was not confirmed."
            )
            limits.fails(f"the car did not start to charge within {START_S:g} s. {cause}".rstrip("."))
            return
        for limit_a in dict.fromkeys(each for each in levels_a if each < top_a):
            stepped.append(await bench.offer(limit_a))
            bench.amps_factor = current_factor(stepped)
        self._begin("pause-resume", "Pausing and resuming.")
        paused, resumed = await bench.offer(0.0), await bench.offer(top_a, START_S)
        is_frozen, counter_factor = await self._judge_meter([*stepped, paused, resumed])
        self._judge_limits(stepped, is_frozen)
        self._judge_pause(paused, resumed, is_frozen)
        if is_frozen or limits.outcome == "fail":
            for name in ("phase-switch", "watchdog"):
                self.steps[name].is_skipped(
                    "it needs a charger that keeps to its limit and shows its current"
                )
            return
        await self._switch_phases(self._begin("phase-switch", "Trying a phase switch."))
        step = self._begin("watchdog", "Trying the watchdog.")
        await try_watchdog(step, bench, top_a, self._cap_a, counter_factor, self._max_wait_s)

    async def _judge_meter(self, responses: list[Response]) -> tuple[bool, float]:
        """Whether the currents and the power are frozen, and the counter's factor if it can be relied on."""
        bench, power, counter = self._bench, self.steps["meter-power"], self.steps["meter-counter"]
        if all(math.isnan(bench.amps(each.reading)) for each in responses):
            power.is_skipped("the charger has no meter")
            counter.is_skipped(power.reason)
            return False, math.nan
        fullest = max((each.reading for each in responses), key=bench.amps)
        power_factor = judge_power(power, bench, fullest, self._volts)
        stands_still = len({repr((each.current_a, each.power_w)) for each in bench.samples}) == 1
        self._begin("meter-counter", "Timing the counter against the power.")
        wait_s = 0 if bench.amps(bench.samples[-1]) < CHARGING_A else self._max_wait_s
        factor = (await time_counter(counter, bench, power_factor, wait_s)).factor
        # Values that never change are true only of a charger that obeys nothing, and then the counter agrees.
        has_stopped = any(each.state == Pilot.B for each in bench.samples)
        is_belied = counter.outcome == "fail" or (counter.outcome == "skipped" and has_stopped)
        if is_frozen := stands_still and is_belied and any(each.confirmed for each in responses):
            power.fails(
                f"the meter is frozen: it shows {fullest.power_w:,.0f} W under every limit and in a pause"
            )
            power.suggestions = counter.suggestions = {}
            if counter.outcome == "fail" and not math.isnan(factor):
                counter.is_skipped("there is no power to compare it with")
        return is_frozen, (factor if counter.outcome != "skipped" and power_factor == 1 else math.nan)

    def _judge_limits(self, stepped: list[Response], is_frozen: bool) -> Step:
        step, bench = self.steps["current-steps"], self._bench
        drawn_a = [bench.amps(each.reading) for each in stepped]
        step.expected = ", ".join(f"{each.limit_a:g} A" for each in stepped)
        shown_a = [each.reading.limit_a for each in stepped] if math.isnan(drawn_a[0]) else drawn_a
        step.measured = ", ".join(f"{amps:.1f} A" for amps in shown_a)
        step.reaction_s = max(
            (each.after_s for each in stepped[1:] if each.after_s is not None), default=None
        )
        for each, amps in zip(stepped, drawn_a, strict=True):
            if not is_frozen and amps > each.limit_a + tolerance_a(each.limit_a):
                return step.fails(
                    f"the limit is ignored: {amps:.1f} A still flow after {each.limit_a:g} A was set"
                )
            if not each.confirmed:
                return step.fails(
                    f"the limit of {each.limit_a:g} A is ignored: {each.reading.limit_a:g} A is in force"
                )
        if is_frozen:
            return step.is_skipped("the charger confirms each limit, but its meter cannot show the current")
        if math.isnan(drawn_a[0]):
            return step.passes("judged by the charger's own registers, since it has no meter")
        if max(drawn_a) < stepped[-1].limit_a + 2:
            return step.is_skipped(f"the car takes only {max(drawn_a):.1f} A, so no lower limit can show")
        return step.passes(
            "" if bench.shows(stepped[0].reading, self._top_a) else "the car takes less than the highest"
        )

    def _judge_pause(self, paused: Response, resumed: Response, is_frozen: bool) -> Step:
        step, bench, profile = self.steps["pause-resume"], self._bench, self._bench.remote.profile
        register = profile.setters["setpoint_a" if profile.control.pause == "zero" else "enabled"]
        step.expected, step.reaction_s = (
            f"a stop when {register.name} is {register.to_raw(0):g}",
            paused.after_s,
        )
        if is_frozen and paused.confirmed:
            return step.is_skipped("the charger confirms the pause, but its meter cannot show it")
        if not (paused.confirmed and bench.shows(paused.reading, 0)):
            step.measured = (
                f"{bench.amps(paused.reading):.1f} A, with a limit of {paused.reading.limit_a:g} A"
            )
            if profile.control.pause == "zero" and "enabled" in profile.setters:
                step.suggestions["control.pause"] = "disable"
            return step.fails(f"the charge did not stop within {REACTION_S:g} s")
        step.measured = "a stop" + (
            "" if resumed.after_s is None else f", and a start in {resumed.after_s:.1f} s"
        )
        if resumed.after_s is None and not bench.amps(resumed.reading) > CHARGING_A:
            return step.fails(f"the charge did not resume within {START_S:g} s")
        return step.passes()

    async def _switch_phases(self, step: Step) -> Step:
        bench, remote, least_a = self._bench, self._bench.remote, self._bench.remote.profile.least_a
        control, latest = remote.profile.control, bench.samples[-1]
        if not remote.switches_phases:
            return step.is_skipped("the charger cannot switch phases")
        step.expected = "1 phase, then 3"
        if self.steps["pause-resume"].outcome != "pass":
            return step.is_skipped("a switch under load can harm a car, and the pause does not work")
        if latest.phases != 3 or bench.frozen:
            return step.is_skipped("the charge does not show current on three phases")
        if control.switch_gap_s > self._max_wait_s:
            return step.is_skipped(
                f"it can switch back only after {control.switch_gap_s:g} s; raise --max-wait"
            )
        seen = []
        for phases in (1, 3):
            if (await bench.offer(0.0)).after_s is None:
                return step.fails("the charge did not stop for the switch")
            if not await bench.switch_phases(phases):
                return step.fails(f"the charger refused the switch to {phases}")
            began_ms = bench.now_ms()
            await bench.offer(least_a, START_S + control.switch_pause_s)
            reading, after_s = await bench.until(partial(_uses, phases), REACTION_S)
            seen.append(str(reading.phases))
            step.measured = f"{seen[0]} phase{'s' * (seen[0] != '1')}" + "".join(
                f", then {each}" for each in seen[1:]
            )
            if after_s is None:
                return step.fails(
                    f"the charger accepted the switch to {phases}, and current flows on {reading.phases}"
                )
            step.reaction_s = max(step.reaction_s or 0, (bench.now_ms() - began_ms) / 1000)
        return step.passes()


def _uses(phases: int, reading: Reading) -> bool:
    return reading.phases == phases
