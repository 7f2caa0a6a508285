"""The settings that a driver may change on a charger, read as the words that would write them back."""

import math
from typing import TypeAlias

from charger_drivers.modbus.client.decoding import limit_in_force_a, pilot_status
from charger_drivers.modbus.client.read_plans import ReadPlans
from charger_drivers.modbus.client.registers import Words, number
from charger_drivers.modbus.client.remote_charger import RemoteCharger
from charger_drivers.profiles.register import ChargerRegister
from stations.pilot import MIN_CURRENT_A, Pilot

# The words in hex, by the name of the register that writes them. A setting that is not known has no entry.
SettingWords: TypeAlias = dict[str, str]


def changeable(plans: ReadPlans) -> list[ChargerRegister]:
    """The registers that a run may leave changed, in the order in which they are restored."""
    setters = [plans.setters.get(each) for each in ("phase_switch", "setpoint_a", "enabled")]
    setups = [each for each in plans.profile.registers if each.spec.setup is not None]
    return list(dict.fromkeys(each for each in (*setters, *setups) if each))


async def read_settings(remote: RemoteCharger) -> tuple[SettingWords, float]:
    """The charger's changeable settings, and the limit in force."""
    words = await remote.fetch(
        lambda plans: plans.reads(
            *(each for each in changeable(plans) if each.readable),
            *(*plans.pilot, plans.limit, plans.setpoint, plans.enabled, plans.phase_switch),
        )
    )
    remote.status(words)  # A device of another make must not be written to.
    plans, settings = remote.plans, {}
    for register in changeable(plans):
        if register.reads_back and register in words and register.in_range(words[register]):
            settings[register.name] = words[register].hex()
        elif not math.isnan(value := _deduce(plans, register, words)):
            settings[register.name] = register.encode(value).hex()
    return settings, limit_in_force_a(plans, words)


def _deduce(plans: ReadPlans, register: ChargerRegister, words: Words) -> float:
    """The value of a setting that cannot be read where it is written, or NaN if nothing shows it."""
    shown_by = {"setpoint_a": plans.setpoint, "enabled": plans.enabled, "phase_switch": plans.phase_switch}
    other = shown_by.get(register.quantity or "")
    if other is not register and not math.isnan(value := number(words, other)):
        return value
    in_force_a, status = limit_in_force_a(plans, words), pilot_status(plans, words)
    pauses_by_zero = plans.profile.control.pause == "zero"
    if register.quantity == "enabled" and not pauses_by_zero and status.state < Pilot.E:
        # A code that only may mean a pause, such as that of a car that is not authorised, is not one.
        first = plans.statuses[0]
        codes = [first.to_raw(each) for each in ("A1", "B1", "C1")]
        return float(not (status.is_paused and first in words and first.unpack(words[first]) in codes))
    if register.quantity != "setpoint_a":
        return math.nan
    if pauses_by_zero and in_force_a == 0 and Pilot.A < status.state < Pilot.E:
        return 0.0
    if not math.isnan(held_a := number(words, register)):
        return held_a
    limit_a = number(words, plans.limit)
    return limit_a if limit_a >= MIN_CURRENT_A else math.nan
