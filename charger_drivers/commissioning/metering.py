"""Judging a charger's meter: its power against its currents, and its counter against its power."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from charger_drivers.commissioning.bench import Bench, Response
from charger_drivers.commissioning.results import Step
from charger_drivers.interface import CHARGING_A
from charger_drivers.modbus.client.decoding import Reading
from charger_drivers.profiles import Profile
from charger_drivers.profiles.register import ChargerRegister

_COUNTER_TOLERANCE = 0.1
# Some chargers update their counter only once a minute.
_FROZEN_AFTER_S = 70
# The counter is timed from one of its steps to another, over at least this many readings of a charge.
_LEAST_READINGS = 40
_WORD = 65_536
_LIKELY_FACTORS = [base**power for base in (10, 3.6, 3, 2) for power in (-1, 1)] + [
    10.0**n for n in range(-6, 7)
]


class Count(NamedTuple):
    """What the counter counted between two of its steps, and what the power amounts to in that time."""

    counted_kwh: float
    drawn_kwh: float
    readings: int  # with a charge

    @property
    def factor(self) -> float:
        """By how much the counter is too high, or NaN if it has not been timed."""
        return self.counted_kwh / self.drawn_kwh if self.drawn_kwh > 0 else math.nan


def current_factor(responses: Sequence[Response]) -> float:
    """By how much the currents are too high, if they are the same wrong multiple of different limits."""
    ratios = [each.reading.current_a / each.limit_a for each in responses if each.limit_a]
    is_proportional = len({each.limit_a for each in responses}) > 1 and 0 < max(ratios) < 1.15 * min(ratios)
    factor = sum(ratios) / len(ratios)
    return _likely(factor) if is_proportional and not 0.6 < factor < 1.4 else 1.0


def amps_sum(bench: Bench, reading: Reading) -> float:
    """The current of all phases together."""
    lines_a = [each for each in reading[-3:] if not math.isnan(each)]
    return sum(lines_a) / bench.amps_factor if lines_a else math.nan


def judge_power(step: Step, bench: Bench, reading: Reading, volts: float) -> float:
    """Judge a reading of a charge. Returns by how much the power is too high, or 0 if it is useless."""
    plans, amps = bench.remote.plans, amps_sum(bench, reading)
    apparent_w = amps * (230 if math.isnan(volts) else volts)
    step.expected = f"{apparent_w:,.0f} W for {amps:.1f} A in all at {apparent_w / (amps or math.nan):.0f} V"
    step.measured, factor = f"{reading.power_w:,.0f} W", reading.power_w / (apparent_w or math.nan)
    # A car's power factor is near 1. With no voltage shown, any mains from 100 V to 277 V is allowed.
    low, high = (0.38, 1.3) if math.isnan(volts) else (0.75, 1.15)
    if bench.frozen:
        step.fails(f"the meter's {bench.frozen} is frozen: it is the same under every limit")
        return 0.0 if bench.frozen == "power" else 1.0
    causes = []
    if bench.amps_factor != 1:
        causes.append(f"the currents are {bench.amps_factor:g} times the limits")
        step.suggestions |= _rescaled(plans.profile, [*plans.currents, plans.current_sum], bench.amps_factor)
    if factor < low or factor > high:
        causes.append(f"the power is {factor:.3g} times volts × amps")
        step.suggestions |= _rescaled(plans.profile, plans.powers, factor)
    if causes:
        step.fails(", and ".join(causes))
    elif math.isnan(factor):
        step.expected = step.measured = ""
        step.is_skipped("the charger does not show both a power and currents")
    else:
        step.passes()
    return factor if factor < low or factor > high else 1.0


def _watts(bench: Bench, reading: Reading, power_factor: float) -> float:
    return (
        reading.power_w / _likely(power_factor)
        if power_factor > 0 and reading.power_w >= 0
        else 230 * amps_sum(bench, reading)
    )


def _drawn_kwh(bench: Bench, samples: Sequence[Reading], power_factor: float) -> float:
    watts = [_watts(bench, each, power_factor) for each in samples]
    steps = zip(pairwise(watts), pairwise(each.time_ms for each in samples), strict=True)
    return math.fsum((w0 + w1) / 2 * (t1 - t0) for (w0, w1), (t0, t1) in steps if w0 + w1 >= 0) / 3.6e9


def count(bench: Bench, power_factor: float) -> Count:
    """From the counter's first step to its last. At a step, even a coarse counter is exact."""
    samples = [each for each in bench.samples if not math.isnan(each.energy_kwh)]
    if (meter := bench.remote.plans.meter) and meter.quantity == "charge_energy_kwh":
        # A counter of one charge may start again after a pause.
        drops = [n for n, (old, new) in enumerate(pairwise(samples), 1) if new.energy_kwh < old.energy_kwh]
        samples = samples[max(drops, default=0) :]
    steps = [n for n, (old, new) in enumerate(pairwise(samples), 1) if new.energy_kwh != old.energy_kwh]
    if len(steps) < 2:
        return Count(0.0, 0.0, 0)
    timed = samples[steps[0] : steps[-1] + 1]
    charging = sum(bench.amps(each) > CHARGING_A for each in timed)
    return Count(timed[-1].energy_kwh - timed[0].energy_kwh, _drawn_kwh(bench, timed, power_factor), charging)


async def time_counter(step: Step, bench: Bench, power_factor: float, max_wait_s: float) -> Count:
    """Go on charging until the counter can be judged, and judge it."""
    plans, first = bench.remote.plans, bench.samples[0]
    if not plans.meter or all(math.isnan(each.energy_kwh) for each in bench.samples):
        step.is_skipped("the charger shows no counter")
        return Count(0.0, 0.0, 0)

    def is_frozen(reading: Reading) -> bool:
        if reading.time_ms - first.time_ms < 1000 * _FROZEN_AFTER_S or reading.energy_kwh != first.energy_kwh:
            return False
        return _drawn_kwh(bench, bench.samples, power_factor) > 2 * resolution_kwh

    resolution_kwh = plans.meter.step
    reading, _ = await bench.until(
        lambda each: count(bench, power_factor).readings >= _LEAST_READINGS or is_frozen(each), max_wait_s
    )
    found = count(bench, power_factor)
    drawn_kwh = found.drawn_kwh or _drawn_kwh(bench, bench.samples, power_factor)
    step.expected = f"{1000 * drawn_kwh:,.1f} Wh from the power"
    step.measured = f"{1000 * (found.counted_kwh or reading.energy_kwh - first.energy_kwh):,.1f} Wh"
    if is_frozen(reading):
        step.fails(f"the meter's counter is frozen at {reading.energy_kwh:,.3f} kWh")
    elif found.readings < _LEAST_READINGS:
        step.is_skipped(f"the counter did not step often enough within {max_wait_s:g} s; raise --max-wait")
    elif abs(found.factor - 1) <= _COUNTER_TOLERANCE:
        step.passes()
    else:
        step.fails(f"the meter's counter runs at {found.factor:.3g} times the power")
        step.suggestions |= _rescaled(plans.profile, plans.energies, found.factor)
    return found


def _likely(factor: float) -> float:
    """A factor that a wrong unit would give, if one is near."""
    return next((each for each in _LIKELY_FACTORS if abs(factor / each - 1) < 0.15), factor)


def _rescaled(
    profile: Profile, registers: Sequence[ChargerRegister | None], factor: float
) -> dict[str, float | str]:
    """The changes that would take this factor out of these registers."""
    changes: dict[str, float | str] = {}
    for name in profile.spec.registers:
        for register in (each for each in profile.named(name) if each in registers and factor > 0):
            if register.words == 2 and abs(math.log(factor / _WORD)) < 0.15:
                is_high_first = register.spec.word_order == "high-first"
                changes[f"registers.{name}.word_order"] = "low-first" if is_high_first else "high-first"
            else:
                changes[f"registers.{name}.scale"] = float(f"{register.spec.scale / _likely(factor):.4g}")
    return changes
