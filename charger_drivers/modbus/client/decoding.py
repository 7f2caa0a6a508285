"""From a charger's words to a reading."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from charger_drivers.interface import Readings, Reply
from charger_drivers.modbus.client.connection import ExchangeError
from charger_drivers.modbus.client.read_plans import ReadPlans
from charger_drivers.modbus.client.registers import Words, number
from charger_drivers.profiles.register import Register
from charger_drivers.profiles.vocabulary import pilot_of
from stations.arrays import Ints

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


_NO_READING = Reading(0, 0, math.nan, math.nan, 0, math.nan, math.nan)


class _PilotStatus(NamedTuple):
    state: int
    is_paused: bool


def to_readings(rows: Sequence[Reading | None], reply: Ints, now_ms: int) -> Readings:
    """The readings of several ports as columns. A port that has not answered has None."""
    table = np.fromiter(chain.from_iterable([row or _NO_READING for row in rows]), np.float64)
    table = table.reshape(-1, len(_NO_READING))
    time_ms, state, limit_a, current_a, phases, power_w, energy_kwh = table.T
    return Readings(
        reply=reply,
        time_ms=np.where(reply == Reply.ANSWERED, time_ms.astype(np.int64), now_ms),
        state=state.astype(np.int64),
        limit_a=limit_a,
        current_a=current_a,
        phases=phases.astype(np.int64),
        power_w=power_w,
        energy_kwh=energy_kwh,
    )


def limit_in_force_a(plans: ReadPlans, words: Words) -> float:
    """The current that the charger says it offers: 0 when paused, NaN if it does not say."""
    if plans.pause_is_in_status and _pilot_status(plans, *map(words.get, plans.pilot)).is_paused:
        return 0.0
    return number(words, plans.limit or plans.setpoint)


def decode_reading(plans: ReadPlans, words: Words, time_ms: int, wired_phases: int) -> Reading:
    """Turn a poll's words into a reading. Raises ExchangeError for an unknown status code."""
    state = _pilot_status(plans, *map(words.get, plans.pilot)).state
    current_a, phases = _current_and_phases(plans.currents, words, wired_phases)
    power_w, energy_kwh = _power_w(plans.powers, words, wired_phases), number(words, plans.meter)
    return Reading(time_ms, state, limit_in_force_a(plans, words), current_a, phases, power_w, energy_kwh)


@lru_cache(maxsize=4096)  # A make has few codes.
def _pilot_status(plans: ReadPlans, *codes: bytes | None) -> _PilotStatus:
    """What the bytes of the registers in `plans.pilot` mean together. None is one that was not read."""
    words = {register: data for register, data in zip(plans.pilot, codes, strict=True) if data is not None}
    statuses = _possible_statuses(plans, words)
    state = _STATES.get(statuses[0][0], _STATES["F"])
    return _PilotStatus(state, all(status[-1] == "1" for status in statuses))


def _possible_statuses(plans: ReadPlans, words: Words) -> list[str]:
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


def _current_and_phases(registers: list[Register], words: Words, wired_phases: int) -> tuple[float, int]:
    """The current of the most loaded phase, and how many phases carry current."""
    currents_a = _per_phase(registers, words, wired_phases)
    if not currents_a or math.isnan(sum(currents_a)):
        return math.nan, 0
    largest_a = max(currents_a)
    return largest_a, sum([each > _IN_USE_SHARE * largest_a for each in currents_a])


def _power_w(registers: list[Register], words: Words, wired_phases: int) -> float:
    if len(registers) == 1 and registers[0].phase <= 1:
        return number(words, registers[0])
    # Some meters put the total where L1 belongs, and have no value for the other phases.
    total_in_l1 = all(math.isnan(number(words, register)) for register in registers[1:])
    powers_w = _per_phase(registers, words, 1 if total_in_l1 else wired_phases)
    return sum(powers_w) if powers_w else math.nan


def _per_phase(registers: list[Register], words: Words, wired_phases: int) -> list[float]:
    """No value counts as zero only on a phase that is known to be absent."""
    return [
        0.0 if math.isnan(value := number(words, register)) and register.phase > wired_phases else value
        for register in registers
    ]
