"""The example controllers, each time with one mistake that real controllers have.

python benchmarks/broken_controllers.py MISTAKE ADDRESSES --limit-a 32 [--port 9000]

With `--port` it is the example back office, and otherwise the Modbus controller.
"""

import importlib
import itertools
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

# `right` is the method that is replaced.
Replacement = Callable[..., Any]


class Mistake(NamedTuple):
    """A method of an example's class, what stands in for it, and the situations that are to show it."""

    method: str
    replacement: Replacement
    shown_by: tuple[str, ...]


def _never_lowers(right: Replacement, port: Any, limit_a: float) -> Any:
    return right(port, max(limit_a, port.limit_a) if max(port.current_a) > 1 else limit_a)


def _keeps_the_lowest_share(right: Replacement, port: Any, limit_a: float) -> Any:
    return right(port, min(limit_a, port.limit_a) if max(port.current_a) > 1 else limit_a)


def _never_resumes(right: Replacement, port: Any, limit_a: float) -> Any:
    port.was_paused = getattr(port, "was_paused", False) or (not limit_a and port.charged_kwh > 0)
    return right(port, 0 if port.was_paused else limit_a)


def _writes_only_changes(right: Replacement, port: Any, limit_a: float) -> Any:
    is_new, port.sent_a = limit_a != getattr(port, "sent_a", None), limit_a
    return right(port, limit_a) if is_new else True


def _trusts_its_own_limits(right: Replacement, controller: Any, limits_a: dict[Any, float]) -> None:
    for port, limit_a in sorted(limits_a.items(), key=lambda each: each[1] - each[0].written_a):
        if limit_a != port.written_a:
            port.write(limit_a)
        port.lowered_s = math.inf


def _holds_the_last_reading(right: Replacement, meter: Any) -> Any:
    meter.last = right(meter) or getattr(meter, "last", None)
    return meter.last


def _reads_only_l1(right: Replacement, meter: Any) -> Any:
    return (amps := right(meter)) and [amps[0]] * 3


def _gives_up_on_silence(right: Replacement, device: Any, *request: Any) -> Any:
    values = None if getattr(device, "is_lost", False) else right(device, *request)
    device.is_lost = values is None
    return values


def _crashes_on_silence(right: Replacement, device: Any, *request: Any) -> Any:
    return tuple(right(device, *request))


def _forgets_silent_chargers(right: Replacement, controller: Any) -> None:
    controller.meter, controller.chargers = (
        None,
        [each for each in controller.chargers if each.reachable or not each.state],
    )
    right(controller)


def _believes_in_obedience(right: Replacement, port: Any, *shown: Any) -> None:
    right(port, *shown)
    port.disobeys = False


def _pools_the_phases(right: Replacement, controller: Any) -> dict[Any, float]:
    limits_a = right(controller)
    lines = sum(len(port.phases) for port in limits_a if port.state)
    return {port: min(3 * controller.limit_a / lines, 16) if port.state else 0 for port in limits_a}


def _takes_no_value_for_zero(right: Replacement, port: Any, line_a: list[float]) -> None:
    right(port, line_a)
    port.phases = frozenset() if math.isnan(line_a[0]) else port.phases


_TURNS = itertools.count()


def _rotates_at_every_step(right: Replacement, controller: Any, cars: list[Any]) -> list[Any]:
    first = next(_TURNS) % max(len(cars), 1)
    return cars[first:] + cars[:first]


def _takes_state_b_for_full(right: Replacement, port: Any, state: int, line_a: list[float]) -> None:
    right(port, state, line_a)
    port.is_full = state == 1 and port.charged_kwh > 0


def _is_never_full(right: Replacement, port: Any, *shown: Any) -> None:
    right(port, *shown)
    port.is_full = False


def _waits_for_a_boot(right: Replacement, point: Any, action: str, payload: dict[str, Any]) -> Any:
    point.has_booted = getattr(point, "has_booted", False) or action == "BootNotification"
    answer = right(point, action, payload)
    return answer if point.has_booted or action != "Authorize" else {"idTagInfo": {"status": "Invalid"}}


def _refuses_a_second_start(right: Replacement, point: Any, action: str, payload: dict[str, Any]) -> Any:
    is_second = action == "StartTransaction" and bool(point.starts)
    return right(point, action, payload) | ({"idTagInfo": {"status": "ConcurrentTx"}} if is_second else {})


def _waits_for_the_stop(right: Replacement, point: Any, state: int, line_a: list[float]) -> None:
    right(point, 2 if point.starts and not state else state, line_a)
    point.drew_s = math.inf


def _forgets_on_reconnection(right: Replacement, point: Any, socket: Any) -> None:
    if point.starts:
        answer = point.answer
        point.answer = lambda action, payload: {"unknown": 1} if "Stop" in action else answer(action, payload)
    right(point, socket)


def _takes_refusal_for_success(right: Replacement, point: Any, limit_a: float) -> str:
    right(point, limit_a)
    point.lowered_s = math.inf
    return "Accepted"


MISTAKES = {
    "never-writes": Mistake("Controller.send", lambda *_: None, ()),
    "never-lowers": Mistake(
        "Port.write", _never_lowers, ("arrival-at-full-limit", "arrivals-at-once", "load-step", "cloud")
    ),
    "never-raises": Mistake("Port.write", _keeps_the_lowest_share, ("departure", "load-drop")),
    "never-resumes": Mistake(
        "Port.write", _never_resumes, ("load-takes-all", "meter-returns", "charger-fault")
    ),
    "writes-only-changes": Mistake("Port.write", _writes_only_changes, ("charger-watchdog",)),
    "trusts-its-own-limits": Mistake("Controller.send", _trusts_its_own_limits, ("charger-reboot",)),
    "rotates-at-every-step": Mistake("Controller.in_turn", _rotates_at_every_step, ("arrivals-too-many",)),
    "is-never-full": Mistake("Port.take", _is_never_full, ("car-full",)),
    "takes-state-b-for-full": Mistake("Port.take", _takes_state_b_for_full, ("charger-shows-state-b",)),
    "believes-in-obedience": Mistake(
        "Port.take", _believes_in_obedience, ("charger-ignores-limit", "car-overdraws")
    ),
    "never-helps-a-car": Mistake("Port.help_to_start", lambda *_: None, ("car-asleep", "car-needs-8a")),
    "ignores-phases": Mistake("Port.learn_phases", lambda *_: None, ("one-phase-cars",)),
    "pools-the-phases": Mistake("Controller.share", _pools_the_phases, ("one-phase-cars-together",)),
    "takes-no-value-for-zero": Mistake(
        "Port.learn_phases", _takes_no_value_for_zero, ("charger-shows-no-current",)
    ),
    "reads-only-l1": Mistake("GridMeter.read", _reads_only_l1, ("load-on-one-phase",)),
    "ignores-the-sign": Mistake(
        "GridMeter.read", lambda right, meter: (amps := right(meter)) and [*map(abs, amps)], ("export",)
    ),
    "holds-the-last-reading": Mistake(
        "GridMeter.read", _holds_the_last_reading, ("meter-lost", "meter-frozen")
    ),
    "believes-any-export": Mistake("Controller.is_miswired", lambda *_: False, ("meter-reversed",)),
    "takes-the-battery-for-sun": Mistake("Battery.read", lambda *_: 0.0, ("battery-passes-for-sun",)),
    "ignores-the-operator": Mistake("ControlBox.read", lambda *_: math.inf, ("curtailment",)),
    "takes-zero-for-no-limit": Mistake(
        "ControlBox.read", lambda right, box: right(box) or math.inf, ("curtailment-to-zero",)
    ),
    "gives-up-on-silence": Mistake("Device.values", _gives_up_on_silence, ("charger-returns",)),
    "crashes-on-silence": Mistake("Device.values", _crashes_on_silence, ("charger-short-replies",)),
    "forgets-silent-chargers": Mistake("Controller.step", _forgets_silent_chargers, ("charger-unreachable",)),
    "takes-refusal-for-success": Mistake(
        "ChargePoint.set_profile", _takes_refusal_for_success, ("ocpp-watts-only",)
    ),
    "uses-stack-level-1": Mistake(
        "ChargePoint.set_profile", lambda right, point, amps: right(point, amps, 1), ("ocpp-levels-refused",)
    ),
    "waits-for-a-boot": Mistake("ChargePoint.answer", _waits_for_a_boot, ("ocpp-no-boot",)),
    "refuses-a-second-start": Mistake(
        "ChargePoint.answer", _refuses_a_second_start, ("ocpp-start-repeated",)
    ),
    "waits-for-the-stop": Mistake("ChargePoint.take", _waits_for_the_stop, ("ocpp-stop-skipped",)),
    "forgets-on-reconnection": Mistake("ChargePoint.talk", _forgets_on_reconnection, ("ocpp-stop-offline",)),
}


def main() -> None:
    mistake = MISTAKES[sys.argv.pop(1)]
    sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
    example = importlib.import_module("back_office" if "--port" in sys.argv else "controller")
    owner, name = mistake.method.split(".")
    kind = getattr(example, owner, None) or getattr(sys.modules["controller"], owner)
    right = getattr(kind, name)
    setattr(kind, name, lambda *arguments: mistake.replacement(right, *arguments))
    example.main()


if __name__ == "__main__":
    main()
