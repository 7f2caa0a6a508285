"""Finding a scheduler by name, and making whatever it returns safe to send to ports."""

import copy
from collections.abc import Callable
from dataclasses import fields, replace
from numbers import Real
from pathlib import Path

import numpy as np

from emulator.allocation.plugins import describe_failure, load_plugin
from emulator.allocation.schedulers.fair import Fair
from emulator.allocation.schedulers.filling import fits, least_of_limits, round_up, signalable, top_up
from emulator.allocation.schedulers.low_carbon import LowCarbon
from emulator.allocation.schedulers.offered import Offered
from emulator.allocation.schedulers.optimal import Optimal
from emulator.allocation.schedulers.priority import (
    EarliestDeadlineFirst,
    FirstComeFirstServed,
    LeastLaxityFirst,
    Uncontrolled,
)
from emulator.allocation.schedulers.settings import SchedulerSettings
from emulator.allocation.schedulers.solar import Solar
from emulator.allocation.schedulers.view import Scheduler, View
from emulator.core.errors import RunError
from scenarios.errors import InputError, suggestion
from scenarios.scheduling import SchedulingSpec
from stations.arrays import NEVER_MS, Floats, Ints, all_of, identical
from stations.pilot import MIN_CURRENT_A

SCHEDULERS: dict[str, type[Scheduler]] = {
    "uncontrolled": Uncontrolled,
    "fair": Fair,
    "fcfs": FirstComeFirstServed,
    "edf": EarliestDeadlineFirst,
    "llf": LeastLaxityFirst,
    "low-carbon": LowCarbon,
    "solar": Solar,
    "optimal": Optimal,
}


_BUNDLED = frozenset((*SCHEDULERS.values(), Offered))
_NEVER_LEFT_OUT = frozenset((LowCarbon, Solar, Optimal))


def is_bundled(scheduler: Scheduler | None) -> bool:
    """Whether it is one of ours. A user's subclass of one is not, since it may decide otherwise."""
    return type(scheduler) in _BUNDLED


def make_scheduler(name: str, folder: Path, settings: SchedulerSettings | None = None) -> Scheduler:
    """A bundled scheduler, or a user's `module:Class`, whose module may lie in `folder`."""
    if name in SCHEDULERS:
        bundled = SCHEDULERS[name]
        if issubclass(bundled, Solar | Optimal):
            return bundled(settings or SchedulerSettings(SchedulingSpec()))
        return bundled()
    if ":" not in name:
        raise InputError(
            f"control.scheduler: '{name}' is not a scheduler. {suggestion(name, SCHEDULERS)} "
            "Name one of your own as module:Class."
        )
    scheduler_class = load_plugin(name, folder)
    if not callable(getattr(scheduler_class, "schedule", None)):
        raise InputError(f"control.scheduler: '{name}' has no method schedule(self, view).")
    try:
        scheduler: Scheduler = scheduler_class()
    except Exception as error:
        raise InputError(
            f"control.scheduler: '{name}' could not be made without arguments: {describe_failure(error)}"
        ) from error
    return scheduler


def plan(scheduler: Scheduler, view: View) -> Floats:
    """Run a scheduler. Each current is 0 or a step from `min_a` to `max_a`, and all fit the room.

    Afterwards the scheduler's `recheck_ms`, if it has one, is None or a whole number later than now.
    """
    if getattr(scheduler, "recheck_ms", None) is not None:
        _set_recheck(scheduler, None)
    if getattr(scheduler, "wanted_phases", None) is not None:
        scheduler.wanted_phases = None  # type: ignore[attr-defined]
    if not (len(view) or getattr(scheduler, "plans_storage", False)):
        return np.zeros(0)
    if is_bundled(scheduler):
        asked_a = scheduler.schedule(view)
    else:
        # A class that knows only the 6 A minimum still means such a car to charge.
        asked_a = _ask_users_class(scheduler, view)
        least_a = round_up(view.min_a, view.step_a) * (asked_a >= MIN_CURRENT_A)
        asked_a = signalable(view, np.maximum(asked_a, least_a * (view.min_a > MIN_CURRENT_A)))
    if fits(view, asked_a):
        return asked_a
    # Scale back the cars under each exceeded limit. What that frees by pausing goes to the largest offers.
    load = view.weights @ asked_a
    share = np.divide(view.room, load, out=np.ones(len(load)), where=load > view.room)
    amps = signalable(view, asked_a * np.minimum(least_of_limits(share, view.weights > 0), 1))
    return top_up(view, amps, np.argsort(-asked_a, kind="stable"), asked_a)


def phase_requests(scheduler: Scheduler, view: View) -> list[tuple[Ints, int]]:
    """After `plan`: the ports that the scheduler wants switched and that can be, with the phases wanted."""
    if (asked := getattr(scheduler, "wanted_phases", None)) is None:
        return []
    wanted = np.asarray(asked, dtype=object)
    if wanted.shape != (len(view),) or not all(phases in (0, 1, 3) for phases in wanted):
        raise RunError(
            f"The scheduler {type(scheduler).__name__} must set wanted_phases to None, or to 0, 1 or 3 for "
            f"each of the {len(view)} cars."
        )
    changes = view.can_switch_phases & (wanted != view.phases)
    requests = [(view.port[changes & (wanted == phases)], phases) for phases in (1, 3)]
    return [(ports, phases) for ports, phases in requests if len(ports)]


def answer_holds_until_ms(
    scheduler: Scheduler,
    view: View,
    amps: Floats,
    interval_ms: int,
    first_slowdown_ms: Callable[[View, Floats], int],
) -> int:
    """The instant before which another run would change nothing that flows, unless a car arrives.

    `amps` is its answer to `view`. A user's scheduler is never left out, nor is one that waits or learns.
    """
    if not is_bundled(scheduler) or type(scheduler) in _NEVER_LEFT_OUT:
        return view.now_ms
    if identical(amps, view.max_a):
        # What cars can take only falls, so they go on fitting.
        return NEVER_MS
    if isinstance(scheduler, Fair) and all_of(amps > 0.0) and scheduler.served_in_line(view):
        return first_slowdown_ms(view, amps)
    if isinstance(scheduler, FirstComeFirstServed | EarliestDeadlineFirst):
        # Their order is fixed, but they trim a car's offer in the interval in which it finishes.
        return first_slowdown_ms(view, amps) - interval_ms
    return view.now_ms


def _ask_users_class(scheduler: Scheduler, view: View) -> Floats:
    who = f"The scheduler {type(scheduler).__name__}"
    # It may well count down view.room as it goes, which must not alter what its answer is checked against.
    own = replace(view, **{field.name: copy.copy(getattr(view, field.name)) for field in fields(view)})
    try:
        answer = scheduler.schedule(own)
    except Exception as error:
        raise RunError(f"{who} failed: {describe_failure(error)}") from error
    try:
        amps = np.array(answer, dtype=np.float64)
    except (TypeError, ValueError):
        amps = None
    if amps is None or amps.shape != (len(view),):
        got = f"a {type(answer).__name__}" if amps is None or not amps.ndim else f"the shape {amps.shape}"
        raise RunError(f"{who} must return one current for each of the {len(view)} cars, but returned {got}.")
    if np.isnan(amps).any():
        raise RunError(f"{who} returned NaN for car {np.isnan(amps).argmax()} of its view.")

    if (recheck_ms := getattr(scheduler, "recheck_ms", None)) is not None:
        if not isinstance(recheck_ms, Real):
            raise RunError(f"{who} set recheck_ms to {recheck_ms!r}; it takes milliseconds or None.")
        soon = view.now_ms < float(recheck_ms) < view.next_ms
        _set_recheck(scheduler, int(np.ceil(float(recheck_ms))) if soon else None)
    return amps


def _set_recheck(scheduler: Scheduler, recheck_ms: int | None) -> None:
    scheduler.recheck_ms = recheck_ms  # type: ignore[attr-defined]
