import numpy as np
import pytest

from benchmarks.policy_table import Case
from emulator.allocation.costs import Costs
from emulator.allocation.optimum import find_optimum
from emulator.allocation.paper import PaperCars, PaperControl
from emulator.allocation.policy import Settings
from emulator.core.randomness import stream
from scenarios.errors import InputError

A, B = 2.9, 8.51


def published_marginals(columns, u, v):
    """The derivatives of the paper's four classes, without the linear terms."""
    car_class, f1, f2 = columns["class"].astype(int) - 1, columns["f1"], columns["f2"]
    by_u = np.choose(car_class, [2 * u, 2 * u**3, 4 / 3 * u**3 + 6 * u**5, 2 * u])
    by_v = np.choose(car_class, [4 * v**3, 2 * v, 4 * v**3, 6 * v**5])
    return np.array([A * f1 * by_u, B * f2 * by_v])


def test_every_period_follows_the_published_equations():
    case = Case(days=10, control={"gamma": [0.9, 1]})
    allocation = case.start("paper", seed=3)
    columns, draws = allocation.fleet_columns(), stream(3, "requests")
    omega, tau = np.array([0.328, 0.35]), np.array([0.0002275, 0.0002125])
    xi, y = np.ones((2, 1200)), np.ones((2, 1200))
    draws.random((2, 1200))  # the first period needs none, and discards its own
    for k, outcome in enumerate(case.play(allocation)):
        assert outcome.signal == pytest.approx(omega)
        assert outcome.requests.tolist() == xi.sum(axis=1).tolist()
        assert allocation.fleet_columns()["demand_l2"] == pytest.approx(y[1])
        sigma = omega[:, None] * y / published_marginals(columns, *y)
        omega = omega - tau * (xi.sum(axis=1) - [360, 500])
        xi = draws.random((2, 1200)) < sigma
        y = ((k + 1) * y + xi) / (k + 2)
    assert k == 59


def test_a_year_reaches_the_optimum():
    case = Case(days=365)
    allocation = case.start("paper")
    requests = np.array([outcome.requests for outcome in case.play(allocation)])
    facts = allocation.facts()
    assert max(facts["demand_error_l1"], facts["demand_error_l2"]) <= 0.012
    assert [facts["signal_l1"], facts["signal_l2"]] == pytest.approx([1.12, 4.57], rel=0.05)
    assert requests[1095:].mean(axis=0) == pytest.approx([400, 500], abs=2)


def test_with_a_constant_signal_every_marginal_cost_converges_to_it():
    case = Case(40, {1: 10, 2: 10}, control={"tau": 0, "omega": [0.8, 3]}, days=700)
    allocation = case.start("paper")
    assert {tuple(outcome.signal) for outcome in case.play(allocation)} == {(0.8, 3)}
    columns = allocation.fleet_columns()
    ratio = published_marginals(columns, columns["demand_l1"], columns["demand_l2"]) / [[0.8], [3]]
    assert np.abs(ratio - 1).mean() < 0.04
    assert np.abs(ratio - 1).max() < 0.15


def test_the_default_gain_suits_24_cars():
    case = Case(24, {1: 8, 2: 10}, days=365)
    allocation = case.start("paper")
    requests = np.array([outcome.requests for outcome in case.play(allocation)])
    assert requests[1095:].mean(axis=0) == pytest.approx([8, 10], abs=0.2)
    assert allocation.facts()["demand_error_l2"] < 0.02


def test_three_resources_reach_their_closed_form_optimum():
    cars, ports = 60, np.array([10, 20, 30])
    factors = np.random.default_rng(1).uniform(1, 2, (3, cars))
    coefficients = np.zeros((3, 3, 1))
    coefficients[2] = 1
    costs = Costs.of(coefficients, np.zeros(cars, dtype=int), factors)
    control = PaperControl(Settings(ports, cars, 1, np.ones(3), np.full(3, 0.005), np.full(3, 0.35)))
    side, everyone = PaperCars(costs, np.random.default_rng(2)), np.ones(cars, dtype=bool)
    for _ in range(3000):
        requests = side.request(control.broadcast(ports), everyone, everyone)
        control.update(requests, requests, ports)
    # Costs f·y² are least with shares in proportion to 1 / f.
    expected = ports[:, None] / factors / (1 / factors).sum(axis=1, keepdims=True)
    assert np.abs(side.asked / 3000 - expected).mean() < 0.01
    assert find_optimum(costs, ports * 1.0, one_inlet=False).shares == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_negative_signal_silences_the_cars_and_recovers():
    case = Case(control={"tau": 0.01}, days=5)
    rounds = list(case.play(case.start("paper")))
    assert rounds[1].signal == pytest.approx([0.328 - 8, 0.35 - 7])
    assert rounds[2].requests.tolist() == [0, 0]
    assert rounds[-1].period == 29 and sum(outcome.requests.sum() for outcome in rounds[3:]) > 0


def test_more_ports_of_a_level_than_cars_is_refused():
    with pytest.raises(InputError, match="cannot fill 400 level-1 ports with 24 cars"):
        Case(24).start("paper")
