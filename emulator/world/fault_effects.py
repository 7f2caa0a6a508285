"""What each kind of fault does to emulated chargers, meters, cars and wires."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from charger_drivers.emulated import EmulatedChargers
from scenarios.faults import FAULT_KINDS, Fault, is_wire_fault
from stations.arrays import Ints
from stations.supply import Supply

REBOOT_MS = 30_000
# In process there is no wire, so a wire fault that would cost a reading makes the port silent.
_HARMLESS_IN_PROCESS = ("delay", "second-connection-hang", "unknown-register-reset")


class Wires(Protocol):
    """A server whose connections can be made to misbehave."""

    def set_wire_fault(
        self, ports: Ints, kind: str, active: bool, *, delay_s: float, jitter_s: float
    ) -> None: ...


@runtime_checkable
class HasRegisters(Protocol):
    """A server whose chargers can be made to lack registers."""

    def set_missing_registers(self, ports: Ints, names: Collection[str]) -> None: ...


class FaultTargets(NamedTuple):
    """What faults act on."""

    chargers: EmulatedChargers
    wires: Wires | None  # None where the ports are driven in process
    timeout_ms: int  # the client's, which sets the default delays
    supply: Supply | None = None


def apply_faults(targets: FaultTargets, kind: str, faults: Sequence[Fault], ports: Ints) -> None:
    """Give these ports the joint effect of `faults`, which are all those of one kind in force on them."""
    chargers, wires, timeout_ms, supply = targets
    meters, station = chargers.meters, chargers.station
    now_ms, active = chargers.now_ms(), bool(faults)
    in_b = any(each.state == "B" for each in faults)
    match kind:
        case "state-f":
            chargers.set_faulted(ports, active)
        case "reboot":
            chargers.set_powered(ports, not active)
        case "setpoint-ignored":
            chargers.ignores_setpoint[ports] = active
        case "setpoint-expires":
            chargers.set_setpoint_life(
                ports, min((each.after or 20 * 60_000 for each in faults), default=None)
            )
        case "phase-switch-ignored":
            chargers.ignores_phase_switch[ports] = active
        case "phase-switch-slow":
            chargers.slow_switch_ms[ports] = _longest([each.delay for each in faults], 60_000)
            chargers.slow_switch_gap_ms[ports] = _longest([each.after for each in faults], 300_000)
        case "locked":
            chargers.write_available(ports, not active)
        case "slow-release":
            chargers.set_slow_release(ports, _longest([each.delay for each in faults], 10_000))
        case "state-b-while-charging":
            chargers.shows_b[ports] = active
        case "meter-rollback":
            meters.roll_back(ports, faults[0].kwh, now_ms)
        case "meter-reset":
            meters.roll_back(ports, math.inf, now_ms)
        case "meter-wrap":
            meters.wrap_after(ports, faults[0].kwh or 0.5, now_ms)
        case "meter-spike":
            meters.set_spike(ports, sum(each.kwh or 100 for each in faults))
        case "meter-freeze":
            meters.set_frozen(ports, active, now_ms)
        case "meter-nan":
            meters.unavailable[ports] = active
        case "meter-scale":
            meters.set_scale(ports, math.prod(each.scale or 0.1 for each in faults))
        case "meter-swapped-words":
            meters.words_swapped[ports] = active
        case "meter-absent":
            meters.set_absent(ports, active)
        case "standby-draw":
            meters.set_standby(ports, sum(each.watts or 10 for each in faults), now_ms)
            if supply:
                supply.note_real_ports(ports, meters.standby_w[ports], np.zeros((len(ports), 3)), now_ms)
        case "charge-counter-stale":
            meters.set_stale(ports, active)
        case "charge-counter-cleared":
            meters.clear_charge(ports, now_ms)
        case "car-asleep":
            station.set_sleepy(ports, active, now_ms, in_b=in_b)
        case "car-min-current":
            needs_a = max((each.amps or 8 for each in faults), default=0)
            station.set_quirks(ports, now_ms, needs_a=needs_a, waits_in_b=in_b)
        case "car-power-factor":
            station.set_quirks(ports, now_ms, reactive_a=sum(each.amps or 5 for each in faults))
        case "car-single-phase":
            station.set_quirks(ports, now_ms, single_phase=active)
        case "car-stays-in-c":
            station.set_quirks(ports, now_ms, stays_in_c=active)
        case "car-overdraw":
            station.set_overdraw(ports, sum(each.amps or 4 for each in faults), now_ms)
        case "car-ventilation":
            station.needs_ventilation[ports] = active
        case "car-unplugged":
            chargers.unplug(ports)
        case "register-missing":
            if isinstance(wires, HasRegisters):
                wires.set_missing_registers(ports, [name for each in faults for name in each.registers or ()])
        case _ if is_wire_fault(kind) and wires:
            usual_ms = 1.5 * timeout_ms if kind == "late-reply" else 0.2 * timeout_ms
            delay_s = sum(usual_ms if each.delay is None else each.delay for each in faults) / 1000
            jitter_s = sum(each.jitter or 0 for each in faults) / 1000
            wires.set_wire_fault(ports, kind, active, delay_s=delay_s, jitter_s=jitter_s)
        case _ if FAULT_KINDS[kind].group == "wire" and kind not in _HARMLESS_IN_PROCESS:
            chargers.cut_off[ports] = active


def _longest(given_ms: Sequence[int | None], usual_ms: int) -> int:
    return max((usual_ms if each is None else each for each in given_ms), default=0)
