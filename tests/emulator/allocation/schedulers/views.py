"""Views built from a few values, for tests."""

from pathlib import Path

import numpy as np

from emulator.allocation.schedulers import View, make_scheduler, plan
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR, NEVER_MS

HOUR = MS_PER_HOUR
CONTROLLED = ["fair", "fcfs", "edf", "llf", "low-carbon"]


def view_of(count, room=(), weights=None, *, now_ms=0, next_ms=None, carbon=None, **per_car):
    """Cars that want 32 A for ever. Unless `weights` says otherwise, each limit is in amps over all."""
    whole = {"port": np.arange(count), "arrival_ms": -np.arange(count, 0, -1), "departure_ms": NEVER_MS}
    real = {"needed_kwh": np.inf, "needed_h": np.inf, "delivered_kwh": 0, "max_a": 32}
    real |= {"kw_per_a": 0.25, "step_a": 1, "limit_a": 0}
    arrays = {
        name: np.full(count, per_car.pop(name, default), dtype=np.int64 if name in whole else np.float64)
        for name, default in (whole | real).items()
    }
    return View(
        now_ms=now_ms,
        next_ms=next_ms or now_ms + 300_000,
        weights=np.full((len(room), count), 1 if weights is None else weights, dtype=np.float64),
        room=np.array(room, dtype=np.float64),
        carbon=carbon or StepSeries.constant(400),
        **arrays,
        **per_car,
    )


def hourly(*values):
    return StepSeries(np.arange(len(values)) * HOUR, np.array(values, dtype=np.float64))


def planned(name, view):
    return plan(make_scheduler(name, Path()), view).tolist()


def random_view(seed, step_a=None):
    """Up to 25 cars on one or three phases, under a site limit and nested feeders, or none."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(0, 26))
    phases, first_phase = rng.choice([1, 3], count), rng.integers(0, 3, count)
    rows = [phases * 0.23] * int(rng.integers(0, 2))
    for modulus in (1, 2, 4, 4)[: rng.integers(0, 5)]:
        below = np.arange(count) % modulus == rng.integers(modulus)
        rows += [below * ((phase - first_phase) % 3 < phases) for phase in range(3)]
    weights = np.array(rows, dtype=np.float64).reshape(len(rows), count)
    step_a = step_a or rng.choice([0.001, 0.1, 1 / 3, 0.7, 1, 4], count)
    needed_h = np.where(rng.random(count) < 0.2, np.inf, rng.exponential(1, count))
    return view_of(
        count,
        np.round(weights.sum(axis=1) * rng.uniform(0, 30, len(rows)), rng.integers(0, 3)),
        weights,
        carbon=hourly(*rng.integers(1, 5, 12)),
        port=rng.permutation(40)[:count],
        arrival_ms=-rng.integers(0, 5, count) * HOUR,
        departure_ms=np.where(rng.random(count) < 0.2, NEVER_MS, rng.integers(-1, 12, count) * HOUR),
        needed_h=needed_h,
        needed_kwh=needed_h * 4,
        max_a=np.round(np.ceil(rng.uniform(6, 32, count) / step_a) * step_a, 12),
        step_a=step_a,
    )


def assert_safe(view, amps):
    assert ((amps == 0) | ((amps >= 6) & (amps <= view.max_a))).all()
    assert np.allclose(amps / view.step_a, np.round(amps / view.step_a), rtol=0, atol=1e-6)
    assert (view.weights @ amps <= view.room + 1e-9).all()
