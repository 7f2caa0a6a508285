"""A policy or a scheduler that is given to `run` as an object with parameters."""

from dataclasses import dataclass

import numpy as np
import pytest

from chargeloop import CarSide, InputError, Policy, run
from tests.emulator.engine.harness import replay_file, scenario_file


@dataclass
class Capped:
    amps: float
    calls: int = 0

    def schedule(self, view):
        self.calls += 1
        return np.full(len(view), self.amps)


class FirstCars(CarSide):
    def __init__(self, costs, rng, count):
        super().__init__(costs, rng)
        self.count = count

    def request(self, broadcast, ready, member):
        return np.arange(len(ready))[None] < self.count


@dataclass
class OnlyFirst(Policy):
    count: int

    def car_side(self, costs, rng):
        return FirstCars(costs, rng, self.count)


def test_a_scheduler_acts_by_its_parameters_and_can_be_looked_at_afterwards(tmp_path):
    scheduler = Capped(amps=10)
    results = run(replay_file(tmp_path, [(1, 0, 2, 50)]), scheduler=scheduler, out=tmp_path / "out")
    assert results.summary["energy_kwh"] == pytest.approx(2 * 6.9)
    assert results.summary["scheduler"].endswith(":Capped") and scheduler.calls == 24


def test_a_policy_passes_its_parameters_to_its_sides(tmp_path):
    scenario = scenario_file(tmp_path, duration="1d", ports=[{"count": 5}], fleet={"count": 8})
    vehicles = run(scenario, policy=OnlyFirst(3), out=tmp_path / "out", report=False).table("vehicles")
    assert vehicles.sessions.tolist() == [6] * 3 + [0] * 5


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"scheduler": Capped}, r"as in Capped\(\)"),
        ({"scheduler": OnlyFirst(1)}, "no method schedule"),
        ({"policy": Capped(1)}, "inherit from chargeloop.Policy"),
    ],
)
def test_an_object_of_the_wrong_kind_is_refused(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        run("paper", out=tmp_path / "out", **given)
