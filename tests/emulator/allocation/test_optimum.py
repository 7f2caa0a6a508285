import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from benchmarks.policy_table import Case
from emulator.allocation.costs import Costs
from emulator.allocation.optimum import find_optimum
from emulator.allocation.roots import find_roots


def random_costs(rng, cars, scale=1.0):
    """Three classes of polynomials up to the power 6, and each car's own coefficients."""
    by_class = rng.uniform(0, 3, (7, 2, 3)) * (rng.random((7, 2, 3)) < 0.5)
    by_class[0] = 0
    by_class[rng.integers(2, 7)] += 0.5
    car_class, factors = rng.integers(0, 3, cars), rng.uniform(1, 2, (2, cars))
    own = by_class[:, :, car_class]
    own[2:] *= factors
    return Costs.of(by_class * scale, car_class, factors), own


@pytest.mark.parametrize("one_inlet", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_it_agrees_with_a_general_solver(seed, one_inlet):
    rng = np.random.default_rng(seed)
    costs, own = random_costs(rng, 12)
    ceiling, weights = rng.uniform(0.6, 1, 12), rng.uniform(0.5, 1, 12)
    totals = np.array([0.4, 0.5]) * (ceiling @ weights)

    def cost(flat):
        return sum((own[power] * flat.reshape(2, 12) ** power).sum(axis=0) @ weights for power in range(7))

    constraints = [{"type": "eq", "fun": lambda flat: flat.reshape(2, 12) @ weights - totals}]
    if one_inlet:
        constraints.append({"type": "ineq", "fun": lambda flat: ceiling - flat.reshape(2, 12).sum(axis=0)})
    bounds = [(0, top) for top in np.tile(ceiling, 2)]
    reference = minimize(cost, np.full(24, 0.3), bounds=bounds, constraints=constraints, tol=1e-13)
    found = find_optimum(costs, totals, one_inlet=one_inlet, ceiling=ceiling, weights=weights).shares
    assert cost(found.ravel()) == pytest.approx(reference.fun, rel=1e-6)
    assert found.ravel() == pytest.approx(reference.x, abs=2e-3)


@pytest.mark.filterwarnings("error")
@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 30), st.integers(0, 20), st.integers(0, 20), st.integers(-9, 9))
def test_shares_fit_the_inlet_and_fill_the_ports_that_can_be_filled(seed, cars, first, second, exponent):
    costs, _ = random_costs(np.random.default_rng(seed), cars, 10.0**exponent)
    totals = np.array([first, second], dtype=float)
    shares = find_optimum(costs, totals, one_inlet=True).shares
    assert shares.min() >= 0 and shares.sum(axis=0).max() <= 1 + 1e-9
    assert shares.sum(axis=1) == pytest.approx(totals * min(1, cars / max(totals.sum(), 1)), abs=2e-3)


def test_a_large_fleet_has_the_reference_shares_by_class():
    columns = Case(12_000, {1: 4000, 2: 5000}).start("paper").fleet_columns()
    assert columns["optimum_l1"].reshape(4, -1).mean(axis=1) == pytest.approx(
        [0.155, 0.538, 0.484, 0.155], abs=0.003
    )
    assert columns["optimum_l2"].reshape(4, -1).mean(axis=1) == pytest.approx(
        [0.452, 0.189, 0.453, 0.573], abs=0.003
    )


def test_only_the_papers_optimum_lets_a_car_hold_more_than_one_port():
    def most(policy):
        columns = Case().start(policy).fleet_columns()
        return (columns["optimum_l1"] + columns["optimum_l2"]).max()

    assert most("paper") > 1.001
    assert most("steady") == pytest.approx(1)


def test_roots_outside_their_bracket_give_the_nearer_bound():
    roots = find_roots(lambda x: x**3 - np.array([-1, 2, 1000]), np.zeros(3), np.full(3, 5.0), 1e-10)
    assert roots == pytest.approx([0, 2 ** (1 / 3), 5])
