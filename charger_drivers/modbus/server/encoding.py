"""How the registers of a read get their bytes from a port's state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import Any, TypeAlias

from charger_drivers.modbus.server.condition import CONDITION_VALUES, PilotCondition
from charger_drivers.modbus.server.electrics import ELECTRIC_VALUES, ElectricalState
from charger_drivers.modbus.server.snapshot import VALUES, Snapshot
from charger_drivers.profiles import Profile
from charger_drivers.profiles.register import ChargerRegister
from charger_drivers.profiles.vocabulary import COUNTERS
from charger_drivers.registers.schema import Raw

_SUMS = COUNTERS | {"power_w"}

# How to get a register's value from its source, the phase or register to ask for, and how to encode it.
_Step: TypeAlias = tuple[Callable[[Any, Any], Raw], int | ChargerRegister, Callable[[Any], bytes]]
# The same for neighbours that show one value, such as a counter in two resolutions.
_SharedStep: TypeAlias = tuple[Callable[[Any, Any], Raw], int | ChargerRegister, list[Callable[[Any], bytes]]]
Encoded: TypeAlias = tuple[bytes, ...]


@dataclass(frozen=True, slots=True, eq=False)  # It is a key of caches, and identity is quick to hash.
class Encoding:
    """The steps for some registers, by the source of their values."""

    of_condition: list[_Step]
    of_electrical: list[_Step]
    of_snapshot: list[_SharedStep]
    reorder: Callable[[Encoded], Encoded] | None  # from that order to the registers', if they differ


@lru_cache(maxsize=4096)
def plan_encoding(registers: tuple[ChargerRegister, ...], profile: Profile) -> Encoding:
    """The steps that encode these registers, worked out once for all reads of them."""
    steps = [_step(register, profile) for register in registers]
    places = [
        [place for place, (source, _) in enumerate(steps) if source is each]
        for each in (PilotCondition, ElectricalState, Snapshot)
    ]
    of_condition, of_electrical, of_snapshot = ([steps[place][1] for place in each] for each in places)
    order = [place for each in places for place in each]
    reorder = None if order == sorted(order) else itemgetter(*map(order.index, sorted(order)))
    shared = [
        (value_of, argument, [encode for _, _, encode in alike])
        for (value_of, argument), alike in groupby(of_snapshot, key=lambda step: step[:2])
    ]
    return Encoding(of_condition, of_electrical, shared, reorder)


# The same values recur from request to request and from port to port. The key holds all that the bytes
# depend on, so they cannot be out of date. It has a plain tuple, which is quicker to make than a named one.
@lru_cache(maxsize=4096)
def encode_condition(encoding: Encoding, fields: tuple[Any, ...]) -> Encoded:
    """The bytes of the registers that a `PilotCondition` with these fields decides."""
    return _encode(encoding.of_condition, PilotCondition._make(fields))


@lru_cache(maxsize=4096)
def encode_electrical(encoding: Encoding, *fields: Any) -> Encoded:
    """The same for `ElectricalState`. It has its own cache, since it changes while a car tapers."""
    return _encode(encoding.of_electrical, ElectricalState(*fields[:-1], *fields[-1]))


def _encode(steps: list[_Step], source: PilotCondition | ElectricalState) -> Encoded:
    return tuple([encode(value_of(source, argument)) for value_of, argument, encode in steps])


def _step(register: ChargerRegister, profile: Profile) -> tuple[type, _Step]:
    quantity, phase = register.quantity, register.phase
    if quantity == "status":
        return PilotCondition, (PilotCondition.raw_status, register, register.pack)
    if quantity == "serial" or register.has_own_value:
        return Snapshot, (Snapshot.raw, register, register.pack)
    if register.writable and len(register.all_codes) > len(register.spec.codes):
        return Snapshot, (Snapshot.setting, register, register.pack)
    if quantity in CONDITION_VALUES:
        return PilotCondition, (CONDITION_VALUES[quantity], phase, register.encode)
    if phase == 1 and quantity in _SUMS and _has_only_l1(profile, str(quantity)):
        phase = 0
    if quantity == "power_w" and register.unit == "VA":
        return ElectricalState, (ElectricalState.apparent_va, phase, register.encode)
    if quantity in ELECTRIC_VALUES:
        return ElectricalState, (ELECTRIC_VALUES[quantity], phase, register.encode)
    return Snapshot, (VALUES[quantity], phase, register.encode)


def _has_only_l1(profile: Profile, quantity: str) -> bool:
    """Whether L2 and L3 never have a value, as on a meter that puts the total where L1 belongs."""
    others = [each for each in profile.registers if each.quantity == quantity and each.phase > 1]
    return all(each.has_own_value and each.pack(each.initial) == each.blank for each in others)
