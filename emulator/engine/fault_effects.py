"""What each kind of fault does to emulated chargers, meters, cars and wires."""

import numpy as np

from emulator.engine.links import Links
from scenarios.faults import Fault, is_wire_fault
from stations.arrays import Ints

REBOOT_MS = 30_000
# In process there is no wire, so a wire fault that would cost a reading makes the port silent.
_HARMLESS_IN_PROCESS = ("delay", "second-connection-hang", "unknown-register-reset")


def apply_fault(links: Links, fault: Fault, ports: Ints, active: bool, timeout_ms: int) -> None:
    chargers, meters, station = links.chargers, links.chargers.meters, links.station
    now_ms = chargers.now_ms()
    match fault.kind:
        case "state-f":
            chargers.set_faulted(ports, active)
        case "reboot":
            chargers.set_powered(ports, not active)
        case "setpoint-ignored":
            chargers.ignores_setpoint[ports] = active
        case "setpoint-expires":
            chargers.set_setpoint_life(ports, (fault.after or 20 * 60_000) if active else None)
        case "phase-switch-ignored":
            chargers.ignores_phase_switch[ports] = active
        case "meter-rollback":
            half_kwh = station.flow(ports, now_ms).energy_kwh / 2
            meters.shift(ports, -(fault.kwh or half_kwh), now_ms)
        case "meter-reset":
            meters.shift(ports, -np.inf, now_ms)
        case "meter-wrap":
            meters.wrap_after(ports, fault.kwh or 0.5, now_ms)
        case "meter-spike":
            meters.shift(ports, (fault.kwh or 100) * (1 if active else -1), now_ms)
        case "meter-freeze":
            meters.set_frozen(ports, active, now_ms)
        case "meter-nan":
            meters.unavailable[ports] = active
        case "meter-scale":
            meters.set_scale(ports, (fault.scale or 0.1) if active else 1)
        case "meter-swapped-words":
            meters.words_swapped[ports] = active
        case "charge-counter-stale":
            meters.set_stale(ports, active)
        case "charge-counter-cleared":
            meters.clear_charge(ports, now_ms)
        case "car-asleep":
            station.set_sleepy(ports, active, now_ms)
        case "car-overdraw":
            station.set_overdraw(ports, (fault.amps or 4) * active, now_ms)
        case "car-ventilation":
            station.needs_ventilation[ports] = active
        case "car-unplugged":
            chargers.unplug(ports)
        case kind if is_wire_fault(kind) and links.server:
            usual_ms = 1.5 * timeout_ms if kind == "late-reply" else 0.2 * timeout_ms
            delay_s = (usual_ms if fault.delay is None else fault.delay) / 1000
            links.server.set_wire_fault(
                ports, kind, active, delay_s=delay_s, jitter_s=(fault.jitter or 0) / 1000
            )
        case kind if kind not in _HARMLESS_IN_PROCESS:
            chargers.cut_off[ports] = active
