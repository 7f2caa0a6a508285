"""From a charger's words to a reading."""

import math
from typing import NamedTuple

from charger_drivers.modbus.client.connection import ExchangeError
from charger_drivers.modbus.client.read_plans import ReadPlans
from charger_drivers.modbus.client.registers import Words, number
from charger_drivers.profiles.register import Register
from charger_drivers.profiles.vocabulary import pilot_of

# A phase with less than this share of the largest current carries only noise or the car's electronics.
_IN_USE_SHARE = 0.2
_STATES = {letter: int(pilot_of(letter)) for letter in "ABCDEF"}


class Reading(NamedTuple):
    """One row of `Readings`."""

    time_ms: int
    state: int
    limit_a: float
    current_a: float
    phases: int
    power_w: float
    energy_kwh: float


def possible_statuses(plans: ReadPlans, words: Words) -> list[str]:
    """The pilot statuses that all registers allow. One vendor's code can stand for several."""
    statuses: list[str] = []
    for register in plans.statuses:
        if register in words:
            allowed = register.statuses(words[register])
            statuses = [status for status in statuses if status in allowed] or statuses or list(allowed)
    if not statuses:
        register = next(register for register in plans.statuses if register in words)
        code = register.unpack(words[register])
        raise ExchangeError(f"register {register.name} holds {code!r}, which the profile does not know")
    if plans.plugged and not math.isnan(plugged := number(words, plans.plugged)):
        ruled_out = "A" if plugged else "BCD"
        statuses = [status for status in statuses if status[0] not in ruled_out] or statuses
    if plans.faulted and "F" in statuses and number(words, plans.faulted) > 0:
        return ["F"]
    return statuses


def limit_in_force_a(plans: ReadPlans, words: Words) -> float:
    """The current that the charger says it offers: 0 when paused, NaN if it does not say."""
    if plans.pause_is_in_status and all(status[-1] == "1" for status in possible_statuses(plans, words)):
        return 0.0
    return number(words, plans.limit or plans.setpoint)


def decode_reading(plans: ReadPlans, words: Words, time_ms: int, wired_phases: int) -> Reading:
    """Turn a poll's words into a reading. Raises ExchangeError for an unknown status code."""
    currents_a = _per_phase(plans.currents, words, wired_phases)
    current_a = math.nan if not currents_a or math.isnan(sum(currents_a)) else max(currents_a)
    # Some meters put the total where L1 belongs, and have no value for the other phases.
    total_in_l1 = all(math.isnan(number(words, register)) for register in plans.powers[1:])
    powers_w = _per_phase(plans.powers, words, 1 if total_in_l1 else wired_phases)
    return Reading(
        time_ms=time_ms,
        state=_STATES.get(possible_statuses(plans, words)[0][0], _STATES["F"]),
        limit_a=limit_in_force_a(plans, words),
        current_a=current_a,
        phases=sum([each > _IN_USE_SHARE * current_a for each in currents_a]),
        power_w=sum(powers_w) if powers_w else math.nan,
        energy_kwh=number(words, plans.meter),
    )


def _per_phase(registers: list[Register], words: Words, wired_phases: int) -> list[float]:
    """No value counts as zero only on a phase that is known to be absent."""
    return [
        0.0 if math.isnan(value := number(words, register)) and register.phase > wired_phases else value
        for register in registers
    ]
