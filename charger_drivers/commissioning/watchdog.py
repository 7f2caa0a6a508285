"""Letting a charger's watchdog expire, and timing it."""

import math

from charger_drivers.commissioning.bench import REACTION_S, START_S, Bench, tolerance_a
from charger_drivers.commissioning.results import Step
from charger_drivers.modbus.client.decoding import Reading
from stations.pilot import MIN_CURRENT_A

# The car is given this long to settle at the fallback current.
_SETTLE_S = 6


async def try_watchdog(
    step: Step, bench: Bench, top_a: float, cap_a: float, counter_factor: float, max_wait_s: float
) -> Step:
    """`cap_a` is the most that the user allows. `counter_factor` is NaN if the counter is no evidence."""
    remote, spec = bench.remote, bench.remote.profile.watchdog
    timeout_s, fallback_a = remote.watchdog_s, remote.fallback_a
    step.expected = spec.in_words if spec.timeout_s else "off"
    if not timeout_s:
        return step.is_skipped(
            "the watchdog is off" if remote.profile.has_watchdog else "the profile has none"
        )
    if remote.holds_last_limit:
        return step.is_skipped("the watchdog holds the last limit, so there is nothing to see")
    if fallback_a > cap_a:
        return step.is_skipped("the fallback current may be above --amps")
    if (wait_s := 1.1 * timeout_s + REACTION_S) > max_wait_s:
        return step.is_skipped(f"it would take {wait_s:.0f} s; raise --max-wait")

    held_a = top_a if fallback_a <= top_a - 2 else remote.profile.least_a
    before = (await bench.offer(held_a, START_S)).reading
    if abs(held_a - fallback_a) < 2 or (abs(bench.amps(before) - fallback_a) < 2 and not remote.plans.limit):
        return step.is_skipped("the car draws the fallback current in any case")
    await bench.stop_feeding()
    before = bench.samples[-1]
    if "any-request" in spec.fed_by:
        found = await _after_silence(bench, before, wait_s, fallback_a, counter_factor)
    else:
        found = await _while_reading(bench, before, wait_s)
    if found is None:
        step.is_skipped(
            "any request ends the fallback, and the counter cannot show what happened in the silence"
        )
    else:
        _judge(step, bench, before, *found, wait_s)
    again = await bench.offer(held_a, START_S)
    is_back = again.confirmed and not bench.amps(again.reading) < min(bench.amps(before), MIN_CURRENT_A) - 1
    if step.outcome == "pass" and not is_back:
        step.fails("the charge did not come back when the watchdog was fed again; see watchdog.recovers_on")
    return step


def _judge(
    step: Step, bench: Bench, before: Reading, after_s: float | None, to_a: float, wait_s: float
) -> None:
    """`after_s` is None if it never fell back, and NaN if the time is not known."""
    remote, spec = bench.remote, bench.remote.profile.watchdog
    if after_s is None:
        step.measured = f"still {bench.limit_a:g} A after {wait_s:.0f} s"
        others = "" if "any-request" in spec.fed_by else ", or reads feed it too (watchdog.fed_by)"
        step.fails(f"the charger did not fall back: it has no working watchdog{others}")
        step.suggestions["watchdog.timeout_s"] = 0
        # A time that the charger shows would overrule the profile's.
        for each in filter(None, (remote.plans.watchdog, remote.plans.watchdog_left)):
            step.suggestions[f"registers.{each.name}.read_back"] = False
        return
    step.reaction_s = None if math.isnan(after_s) else after_s
    time = f"within {wait_s:.0f} s" if math.isnan(after_s) else f"{after_s:.0f} s"
    step.measured, step.outcome, step.reason = f"{time}, then {to_a:.1f} A", "pass", ""
    # A car that takes less than the fallback current does not show it.
    is_cars_most = to_a < remote.fallback_a and to_a > bench.amps(before) + 1
    is_other_a = tolerance_a(to_a) < abs(to_a - remote.fallback_a) < math.inf and not is_cars_most
    is_early = after_s < 0.8 * remote.watchdog_s - 2
    if is_early or is_other_a:
        step.fails(f"it should fall back to {remote.fallback_a:g} A after {remote.watchdog_s:g} s")
    elif remote.watchdog_s != spec.timeout_s or remote.fallback_a not in (spec.fallback_a, math.inf):
        step.reason = "the charger is set to other values than the profile's, and a run reads them from it"
    if is_early or remote.watchdog_s != spec.timeout_s:
        step.suggestions["watchdog.timeout_s"] = round(after_s) if is_early else remote.watchdog_s
    if (fallback_a := round(to_a) if is_other_a else remote.fallback_a) not in (spec.fallback_a, math.inf):
        step.suggestions["watchdog.fallback_a"] = fallback_a


async def _while_reading(bench: Bench, before: Reading, wait_s: float) -> tuple[float | None, float]:
    _, after_s = await bench.until(lambda each: _has_changed(bench, before, each), wait_s)
    if after_s is None:
        return None, math.nan
    reading, _ = await bench.until(lambda each: _shown_a(bench, before, each) == each.limit_a, _SETTLE_S)
    return after_s, _shown_a(bench, before, reading)


async def _after_silence(
    bench: Bench, before: Reading, wait_s: float, fallback_a: float, counter_factor: float
) -> tuple[float | None, float] | None:
    """The request that looks may end the fallback, so the counter must tell what was drawn in the silence."""
    await bench.keep_silent(wait_s)
    after, held_a = await bench.read(), bench.amps(before)
    silent_s, meter = (after.time_ms - before.time_ms) / 1000, bench.remote.plans.meter
    kwh_per_amp_s = (before.power_w or math.nan) / (held_a or math.nan) / 3.6e6
    # How many ampere-seconds more than the held current would have given.
    extra = (after.energy_kwh - before.energy_kwh) / counter_factor / kwh_per_amp_s - held_a * silent_s
    noise = 0.02 * held_a * silent_s + (meter.step if meter else math.nan) / kwh_per_amp_s
    to_a = _shown_a(bench, before, after) if _has_changed(bench, before, after) else math.nan
    if abs(extra) > noise:
        if math.isnan(to_a) and fallback_a == math.inf:
            return math.nan, held_a + extra / (silent_s - bench.remote.watchdog_s)
        to_a = fallback_a if math.isnan(to_a) else to_a
        # With the current known, the counter gives the time. A current that it rules out gives none.
        after_s = silent_s - extra / (to_a - held_a or math.nan)
        if 0 <= after_s <= silent_s:
            return after_s, to_a
        return math.nan, max(held_a + extra / (silent_s - bench.remote.watchdog_s), 0)
    if not math.isnan(to_a):
        return math.nan, to_a
    could_tell = (
        abs(min(fallback_a, held_a + 10) - held_a) * (silent_s - bench.remote.watchdog_s) > 1.5 * noise
    )
    return (None, math.nan) if could_tell and not math.isnan(extra) else None


def _has_changed(bench: Bench, before: Reading, reading: Reading) -> bool:
    return abs(reading.limit_a - before.limit_a) > 0.5 or abs(bench.amps(reading) - bench.amps(before)) > 1.5


def _shown_a(bench: Bench, before: Reading, reading: Reading) -> float:
    """The limit in force if that has changed, and otherwise the current."""
    return reading.limit_a if abs(reading.limit_a - before.limit_a) > 0.5 else bench.amps(reading)
