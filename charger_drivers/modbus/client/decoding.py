"""From a charger's words to a reading."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from charger_drivers.interface import IN_USE_A, Readings, Reply
from charger_drivers.modbus.client.read_plans import ReadPlans
from charger_drivers.modbus.client.registers import Words, number
from charger_drivers.profiles.register import ChargerRegister
from charger_drivers.profiles.vocabulary import pilot_of
from stations.arrays import Ints

# A phase with less than this share of the largest current carries only noise or the car's electronics.
_IN_USE_SHARE = 0.2
_IN_USE_W = 230.0
# The highest voltage to neutral. With more watts per amp, a current cannot be the sum of the phases.
_MAX_VOLTS = 290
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
    switched_phases: int = 0
    l1_a: float = math.nan
    l2_a: float = math.nan
    l3_a: float = math.nan

    def without_meter(self) -> "Reading":
        """The same reading, with NaN for the currents, the power and the energy."""
        nan = math.nan
        return Reading(self.time_ms, self.state, self.limit_a, nan, 0, nan, nan, self.switched_phases)


_NO_READING = Reading(0, 0, math.nan, math.nan, 0, math.nan, math.nan)


class PilotStatus(NamedTuple):
    """What the status registers say together."""

    state: int
    is_paused: bool
    may_be_paused: bool
    unknown: str = ""  # what a register holds, if no code is in the profile. The state is then F


def to_readings(rows: Sequence[Reading | None], reply: Ints, now_ms: int) -> Readings:
    """The readings of several ports as columns. A port that has not answered has None."""
    table = np.fromiter(chain.from_iterable([row or _NO_READING for row in rows]), np.float64)
    table = table.reshape(-1, len(_NO_READING))
    time_ms, state, limit_a, current_a, phases, power_w, energy_kwh, switched_phases = table[:, :-3].T
    return Readings(
        reply=reply,
        time_ms=np.where(reply == Reply.ANSWERED, time_ms.astype(np.int64), now_ms),
        state=state.astype(np.int64),
        limit_a=limit_a,
        current_a=current_a,
        phases=phases.astype(np.int64),
        power_w=power_w,
        energy_kwh=energy_kwh,
        line_a=table[:, -3:],
        switched_phases=switched_phases.astype(np.int64),
    )


def pilot_status(plans: ReadPlans, words: Words) -> PilotStatus:
    """The status in a poll's words."""
    return _pilot_status(plans, *map(words.get, plans.pilot))


def setpoint_a(plans: ReadPlans, words: Words) -> float:
    """The setpoint that the charger holds, or NaN. A zero that means no limit counts as the highest."""
    held_a, control = number(words, plans.setpoint), plans.profile.control
    return control.max_a if held_a == 0 and control.zero_means == "no-limit" else held_a


def limit_in_force_a(plans: ReadPlans, words: Words) -> float:
    """The current that the charger says it offers: 0 when paused, NaN if it does not say."""
    if plans.pause_is_in_status:
        status = pilot_status(plans, words)
        if status.is_paused or (status.may_be_paused and number(words, plans.enabled) == 0):
            return 0.0
        # A fault hides the pause of a make whose switch cannot be read.
        is_faulted = status.state >= _STATES["E"] and not status.unknown
        if is_faulted and plans.profile.control.pause == "disable" and not plans.enabled:
            return 0.0
    return number(words, plans.limit) if plans.limit else setpoint_a(plans, words)


def needs_recovery(plans: ReadPlans, words: Words) -> bool:
    """Whether a make that takes several writes to leave its fallback is in it, or shows an error."""
    if not plans.recovers_in_steps:
        return False
    return number(words, plans.setpoint_in_use) == 0 or pilot_status(plans, words).state == _STATES["F"]


def decode_reading(
    plans: ReadPlans, words: Words, time_ms: int, wired_phases: int, switched_phases: float = math.nan
) -> Reading:
    """Turn a poll's words into a reading."""
    current_a, phases, power_w, l1_a, l2_a, l3_a = _flow(plans, wired_phases, *map(words.get, plans.flow))
    fields = (
        time_ms,
        pilot_status(plans, words).state,
        limit_in_force_a(plans, words),
        current_a,
        phases,
        power_w,
        total(plans.energies, words, wired_phases),
        int(switched_phases) if switched_phases in (1, 3) else 0,
        l1_a,
        l2_a,
        l3_a,
    )
    return tuple.__new__(Reading, fields)  # Calling the class takes twice as long.


def total(registers: list[ChargerRegister], words: Words, wired_phases: int) -> float:
    """The value of a register that holds a total, or the sum of one register for each phase."""
    if len(registers) == 1 and registers[0].phase <= 1:
        return number(words, registers[0])
    # Some meters put the total where L1 belongs, and have no value for the other phases.
    total_in_l1 = all(each in words and math.isnan(number(words, each)) for each in registers[1:])
    values = _per_phase(registers, words, 1 if total_in_l1 else wired_phases)
    return sum(values) if values else math.nan


@lru_cache(maxsize=4096)  # Idle ports show the same words, and so do cars that draw the same limit.
def _flow(
    plans: ReadPlans, wired_phases: int, *codes: bytes | None
) -> tuple[float, int, float, float, float, float]:
    """The current, the phases in use, the power and the three lines' currents, from `plans.flow`'s bytes."""
    words = _words(plans.flow, codes)
    power_w = total(plans.powers, words, wired_phases)
    if plans.currents:
        lines_a = _per_phase(plans.currents, words, wired_phases)
        phases = _phases_in_use(lines_a, IN_USE_A)
    else:
        powers_w = _per_phase(plans.phase_powers, words, wired_phases) or [power_w] * (wired_phases == 1)
        lines_a, phases = (
            _share_out(number(words, plans.current_sum), powers_w),
            _phases_in_use(powers_w, _IN_USE_W),
        )
    current_a = max(lines_a) if lines_a and not math.isnan(sum(lines_a)) else math.nan
    lines_a += [0.0 if lines_a and wired_phases == 1 else math.nan] * (3 - len(lines_a))
    return current_a, phases, power_w, lines_a[0], lines_a[1], lines_a[2]


def _words(registers: list[ChargerRegister], codes: tuple[bytes | None, ...]) -> Words:
    """A code of None stands for a register that was not read."""
    return {register: data for register, data in zip(registers, codes, strict=True) if data is not None}


@lru_cache(maxsize=4096)  # A make has few codes.
def _pilot_status(plans: ReadPlans, *codes: bytes | None) -> PilotStatus:
    """What the bytes of the registers in `plans.pilot` mean together."""
    words = _words(plans.pilot, codes)
    if not (statuses := _possible_statuses(plans, words)):
        shown = ", ".join(
            f"{each.name} holds {each.unpack(words[each])!r}" for each in plans.statuses if each in words
        )
        return PilotStatus(_STATES["F"], False, False, f"register {shown}, which the profile does not know")
    state = _STATES.get(statuses[0][0], _STATES["F"])
    offers_nothing = [status[-1] == "1" or status[0] not in "ABCD" for status in statuses]
    return PilotStatus(state, all(status[-1] == "1" for status in statuses), any(offers_nothing))


def _possible_statuses(plans: ReadPlans, words: Words) -> list[str]:
    """The pilot statuses that all registers allow. One vendor's code can stand for several."""
    statuses: list[str] = []
    for register in plans.statuses:
        if register in words:
            allowed = register.statuses(words[register])
            statuses = [status for status in statuses if status in allowed] or statuses or list(allowed)
    if not statuses:
        return statuses
    if plans.plugged and not math.isnan(plugged := number(words, plans.plugged)):
        ruled_out = "A" if plugged else "BCD"
        statuses = [status for status in statuses if status[0] not in ruled_out] or statuses
    if plans.faulted and ("F" in statuses or plans.faulted.spec.overrules_status):
        return ["F"] if number(words, plans.faulted) > 0 else statuses
    return statuses


def _phases_in_use(values: list[float], least: float) -> int:
    """How many of these currents or powers are those of a charge; 0 if any is unknown."""
    if not values or math.isnan(sum(values)):
        return 0
    least = max(least, _IN_USE_SHARE * max(values))
    return sum([each >= least for each in values])


def _share_out(sum_a: float, powers_w: list[float]) -> list[float]:
    """Each phase's current, from the sum of the currents and each phase's power."""
    total_w = sum(powers_w)
    if math.isnan(sum_a) or len(powers_w) == 1:
        return [sum_a] * len(powers_w)
    if not total_w > 0:
        return [0.0] * 3 if sum_a == 0 else []
    # A charger that gives its most loaded phase in place of the sum must not be taken to draw a third.
    whole_w = max(powers_w) if total_w > _MAX_VOLTS * sum_a else total_w
    return [sum_a * each / whole_w for each in powers_w]


def _per_phase(registers: list[ChargerRegister], words: Words, wired_phases: int) -> list[float]:
    """Each phase's value. A missing one is zero on a phase that is not wired, and otherwise NaN."""
    return [
        0.0 if math.isnan(value := number(words, register)) and register.phase > wired_phases else value
        for register in registers
    ]
