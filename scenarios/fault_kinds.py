"""Every kind of fault, in one table: what it acts on, its settings with their defaults, and its effect.

docs/faults.md describes each. An effect is called whenever the faults of its kind change at some devices. It
gets a `FaultTarget` (emulator/world/fault_target.py) and the joint value of each setting.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple


class Setting(NamedTuple):
    """A setting's default, and how the values of overlapping faults are joined. There may be no value."""

    default: Any
    join: Callable[[list[Any]], Any]


class FaultKind:
    """One row of the table. Further keywords name the settings."""

    def __init__(
        self,
        group: str,
        effect: Callable[..., object],
        *,
        lasts: bool = True,
        usual_ms: int | None = None,
        modbus_only: bool = False,
        **settings: Setting,
    ) -> None:
        """A fault that `lasts` has an end, by default after `usual_ms` or never. Any other happens once."""
        self.group, self.effect, self.settings = group, effect, settings
        self.lasts, self.usual_ms, self.modbus_only = lasts, usual_ms, modbus_only


_total, _all = partial(Setting, join=sum), partial(Setting, join=list)
_most = partial(Setting, join=partial(max, default=0))
_least = partial(Setting, join=partial(min, default=None))
_IN_B = Setting("C", lambda states: "B" in states)

_charger, _meter, _car, _site_meter = (
    partial(FaultKind, group) for group in ("charger", "meter", "car", "site meter")
)
# In process there is no wire, so a fault that would cost a reading makes the port silent.
_wire = partial(FaultKind, "wire", lambda on, *timing: on.disturb_wire(*timing, costs_readings=True))
_mild_wire = partial(FaultKind, "wire", lambda on, *timing: on.disturb_wire(*timing, costs_readings=False))
_OCPP = FaultKind("ocpp", lambda on: on.disturb_wire(costs_readings=False))

OUT_OF_SERVICE = "out-of-service"  # An outage is injected as a fault of this kind.
FAULT_KINDS = {
    "state-f": _charger(lambda on: on.chargers.set_faulted(on.ports, on.active)),
    "reboot": _charger(lambda on: on.chargers.set_powered(on.ports, not on.active), usual_ms=30_000),
    "setpoint-ignored": _charger(lambda on: on.chargers.ignores_setpoint.put(on.ports, on.active)),
    "setpoint-expires": _charger(
        lambda on, life_ms: on.chargers.set_setpoint_life(on.ports, life_ms), after=_least(20 * 60_000)
    ),
    "phase-switch-ignored": _charger(lambda on: on.chargers.ignores_phase_switch.put(on.ports, on.active)),
    "phase-switch-slow": _charger(
        lambda on, pause_ms, gap_ms: on.chargers.set_slow_switch(on.ports, pause_ms, gap_ms),
        delay=_most(60_000),
        after=_most(300_000),
    ),
    "locked": _charger(lambda on: on.chargers.write_available(on.ports, not on.active)),
    "slow-release": _charger(lambda on, ms: on.chargers.set_slow_release(on.ports, ms), delay=_most(10_000)),
    "state-b-while-charging": _charger(lambda on: on.chargers.shows_b.put(on.ports, on.active)),
    "meter-rollback": _meter(
        lambda on, kwh: on.meters.roll_back(on.ports, kwh, on.now_ms), lasts=False, kwh=_least(None)
    ),
    "meter-reset": _meter(lambda on: on.meters.roll_back(on.ports, math.inf, on.now_ms), lasts=False),
    "meter-wrap": _meter(
        lambda on, kwh: on.meters.wrap_after(on.ports, kwh, on.now_ms), lasts=False, kwh=_least(0.5)
    ),
    "meter-spike": _meter(lambda on, kwh: on.meters.set_spike(on.ports, kwh), kwh=_total(100)),
    "meter-freeze": _meter(lambda on: on.meters.set_frozen(on.ports, on.active, on.now_ms)),
    "meter-nan": _meter(lambda on: on.meters.unavailable.put(on.ports, on.active)),
    "meter-scale": _meter(lambda on, by: on.meters.set_scale(on.ports, by), scale=Setting(0.1, math.prod)),
    "meter-swapped-words": _meter(
        lambda on: on.meters.words_swapped.put(on.ports, on.active), modbus_only=True
    ),
    "meter-absent": _meter(lambda on: on.meters.set_absent(on.ports, on.active)),
    "standby-draw": _meter(lambda on, watts: on.draw_standby(watts), watts=_total(10)),
    "charge-counter-stale": _meter(lambda on: on.meters.set_stale(on.ports, on.active), modbus_only=True),
    "charge-counter-cleared": _meter(
        lambda on: on.meters.clear_charge(on.ports, on.now_ms), lasts=False, modbus_only=True
    ),
    "car-asleep": _car(
        lambda on, in_b: on.chargers.station.set_sleepy(on.ports, on.active, on.now_ms, in_b=in_b),
        state=_IN_B,
    ),
    "car-min-current": _car(
        lambda on, amps, in_b: on.set_quirks(needs_a=amps, waits_in_b=in_b), amps=_most(8), state=_IN_B
    ),
    "car-power-factor": _car(lambda on, amps: on.set_quirks(reactive_a=amps), amps=_total(5)),
    "car-single-phase": _car(lambda on: on.set_quirks(single_phase=on.active)),
    "car-stays-in-c": _car(lambda on: on.set_quirks(stays_in_c=on.active)),
    "car-overdraw": _car(lambda on, amps: on.set_quirks(overdraw_a=amps), amps=_total(4)),
    "car-ventilation": _car(lambda on: on.chargers.station.needs_ventilation.put(on.ports, on.active)),
    "car-unplugged": _car(lambda on: on.chargers.unplug(on.ports), lasts=False),
    # The default delays are shares of the client's timeout.
    "delay": _mild_wire(delay=_total(lambda timeout_ms: 0.2 * timeout_ms), jitter=_total(0)),
    "no-reply": _wire(),
    "late-reply": _wire(delay=_total(lambda timeout_ms: 1.5 * timeout_ms)),
    "one-behind": _wire(modbus_only=True),
    "short-reply": _wire(),
    "busy": _wire(),
    "connection-reset": _wire(),
    "refusal": _wire(),
    "second-connection-hang": _mild_wire(modbus_only=True),
    "unknown-register-reset": _mild_wire(modbus_only=True),
    "register-missing": FaultKind(
        "wire",
        lambda on, names: on.remove_registers(names),
        modbus_only=True,
        registers=Setting((), lambda lists: [name for names in lists for name in names]),
    ),
    "site-meter-lost": _site_meter(lambda on: setattr(on.site_meter, "is_lost", on.active)),
    "site-meter-frozen": _site_meter(lambda on: on.site_meter.set_frozen(on.active, on.now_ms)),
    "site-meter-lagging": _site_meter(
        lambda on, ms: on.site_meter.set_lag(ms, on.now_ms), delay=_most(30_000)
    ),
    "site-meter-no-total": _site_meter(lambda on: setattr(on.site_meter, "has_no_total", on.active)),
    "inverter-asleep": _site_meter(lambda on: setattr(on.site_meter, "sleeps", on.active)),
    "ct-reversed": _site_meter(
        lambda on, phases: on.site_meter.set_reversed({1, 2, 3} if None in phases else {*phases}, on.now_ms),
        phase=_all(None),
    ),
    "ct-wrong-phase": _site_meter(lambda on: on.site_meter.set_wrong_phase(on.active, on.now_ms)),
    **{
        f"ocpp-{name}": _OCPP
        for name in (
            *("measurand-reboot", "top-level-refused", "backlog", "unit-hz", "availability-unanswered"),
            *("truncated-json", "local-time", "repeated-begin", "watts-only", "start-blocked"),
            *("slow-samples", "kwh-as-wh", "long-serial", "early-calls-ignored", "no-boot"),
            *("no-meter-values", "levels-refused", "stop-skipped", "stop-unknown-id", "start-repeated"),
            *("zero-meter-start", "ends-from-zero", "samples-from-zero", "total-power-zero"),
            *("default-read-at-start", "relative-only", "no-pong"),
        )
    },
}
