"""Fleets under a policy without the engine, which is far quicker. Every car gets its port's full power."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from chargeloop import CarSide, Policy
from emulator.allocation.baselines import PlannerControl
from emulator.allocation.exchange import find_policy
from emulator.allocation.fleet import FleetAllocation, FleetRound
from emulator.allocation.hours import Hours
from scenarios.fleet import FleetSpec, PolicySpec
from scenarios.series import StepSeries
from stations.arrays import DAY_MS, MS_PER_HOUR, Bools, Floats
from stations.battery import charge_demand, follow_curve, plan_curve

SEEDS = range(1, 6)
EMPTIEST_FIRST = "benchmarks.fleet_cases:EmptiestFirst"


@dataclass(frozen=True)
class Case:
    """A station and a fleet to measure a policy on. The defaults are the paper's station."""

    cars: int = 1200
    ports: Mapping[int, int] = field(default_factory=lambda: {1: 400, 2: 500})
    fleet: Mapping[str, object] = field(default_factory=dict)
    control: Mapping[str, object] = field(default_factory=dict)
    days: int = 30
    port_kw: Mapping[int, float] = field(default_factory=lambda: {1: 1.65, 2: 4.8})
    carbon: StepSeries = field(default_factory=lambda: StepSeries.constant(400))

    def start(self, policy: str, seed: int = 1, folder: Path = Path()) -> FleetAllocation:
        """Return this case's fleet under the policy, before its first period."""
        return FleetAllocation(
            FleetSpec.model_validate({"count": self.cars, **self.fleet}),
            PolicySpec.model_validate({"policy": policy, **self.control}),
            self.ports,
            seed=seed,
            start_ms=0,
            end_ms=self.days * DAY_MS,
            zone=ZoneInfo("UTC"),
            policy=find_policy(policy, folder),
            port_kw=self.port_kw,
            carbon=self.carbon,
        )

    def play(self, allocation: FleetAllocation) -> Iterator[FleetRound]:
        """The periods that are left."""
        period_ms = PolicySpec.model_validate(self.control).period
        working = np.array([self.ports[level] for level in allocation.levels])
        for now_ms in range(allocation.tally.periods * period_ms, self.days * DAY_MS, period_ms):
            outcome = allocation.allocate(now_ms, working)
            if "battery" in self.fleet:
                visits = outcome.visits
                port_kw = np.repeat([self.port_kw[level] for level in allocation.levels], outcome.grants)
                cars, stay_h = (
                    charge_demand(visits.cars, port_kw),
                    (visits.departure_ms - now_ms) / MS_PER_HOUR,
                )
                allocation.charged(
                    visits.vehicle, follow_curve(plan_curve(cars, port_kw), cars.decay_h, stay_h)[0]
                )
            yield outcome

    def unmet_kwh(self, policy: str, seed: int) -> float:
        """The driving that found the battery empty."""
        allocation = self.start(policy, seed)
        for _ in self.play(allocation):
            pass
        return allocation.facts()["driving_unmet_kwh"]


class _Dispatcher(CarSide):
    """Takes the place of the car side, and unlike a real car compares all batteries."""

    def request(self, broadcast: Floats, ready: Bools, member: Bools) -> Bools:
        cars = np.flatnonzero(ready)
        days_left = self.own.stored_kwh[cars] / np.maximum(self.own.daily_kwh[cars], 1e-9)
        levels = np.repeat(np.arange(broadcast.shape[1]), broadcast[1].astype(np.int64))[::-1][: len(cars)]
        requests = np.zeros(self.costs.shape, dtype=np.bool_)
        requests[levels, cars[days_left.argsort()][: len(levels)]] = True
        return requests


class EmptiestFirst(Policy):
    """The central rule: the cars with the fewest days of range get the fast ports, and the next the slow."""

    car_side = _Dispatcher
    control_side = PlannerControl


def drawn_case(number: int) -> Case:
    """A fleet with batteries whose size, period, cars, routines and scarcity are drawn from `number`.

    Numbers from 1,000 up are for fitting a policy's constants. Lower ones are held out for the policy table.
    """
    rng = np.random.default_rng([number, 17])
    cars, period_h = round(30 * 40 ** rng.random()), int(rng.choice([1, 2, 2, 3, 4, 4, 6]))
    smallest_kwh, least_daily_kwh = rng.uniform(20, 60), rng.uniform(2, 10)
    daily_kwh = [least_daily_kwh, min(least_daily_kwh * rng.uniform(1.3, 3.5), 0.45 * smallest_kwh + 2)]
    groups = [
        {"arrive": "18:00", "leave": "07:30", "spread": "2h"},
        {
            "arrive": "07:30",
            "leave": "17:00",
            "spread": "1h",
            "days": rng.choice(["daily", "weekdays"]).item(),
        },
        {"arrive": "00:00", "leave": "24:00"},
    ]
    weights = rng.dirichlet([1.5, 1, 0.7]) * (rng.random(3) < 0.8)
    fleet = {
        "battery": rng.choice(["two-stage", "two-stage", "ideal"]).item(),
        "capacity_kwh": [smallest_kwh, smallest_kwh * rng.uniform(1.2, 2.2)],
        "daily_kwh": daily_kwh,
        "max_kw": [rng.choice([3.7, 7.4, 7.4, 11]), 11],
        "initial_soc": [rng.uniform(0.3, 0.5), 0.9],
        "ask_below_soc": rng.choice([0.7, 0.8, 0.9]),
        "early_unplug": rng.choice([0, 0.1, 0.2]),
        "weekend_driving": rng.choice([1, 1, 0.5]),
        "presence": [
            group | {"weight": weight} for group, weight in zip(groups, weights, strict=True) if weight
        ],
        "changes": [{"at": "10d", "join": rng.choice([0, 0.1, 0.2])}],
    }
    # The ports could give the fleet's driving this many times over, in the hours at which cars are there.
    margin, slow_part = 1.15 * 2 ** rng.random(), rng.choice([0, 0.3, 0.5])
    hours = Hours(FleetSpec.model_validate({"count": cars, **fleet}), ZoneInfo("UTC"), number)
    present = hours.present(0, MS_PER_HOUR * np.arange(0, 168, period_h)[:, None]).mean(axis=1)
    fast_kw = min(np.mean(fleet["max_kw"]), 0.55 * np.mean(fleet["capacity_kwh"]) / period_h)
    port_kwh = 0.9 * 24 * np.minimum(4 * present, 1).mean() * (slow_part * 2.3 + (1 - slow_part) * fast_kw)
    ports = margin * cars * np.mean(daily_kwh) / port_kwh
    by_level = {1: round(slow_part * ports), 2: max(round((1 - slow_part) * ports), 1)}
    by_level = {level: count for level, count in by_level.items() if count}
    return Case(cars, by_level, fleet, {"period": f"{period_h}h"}, port_kw={1: 2.3, 2: 11.04})
