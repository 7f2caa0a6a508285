import numpy as np
import pytest

from benchmarks.policy_table import REAL_CARS, Case, scaled_costs
from emulator.allocation.exchange import BUILT_IN
from emulator.allocation.policy import Settings

PRIVATE_POLICIES = sorted(set(BUILT_IN) - {"optimum"})


@pytest.mark.parametrize("policy", PRIVATE_POLICIES)
def test_the_control_unit_is_handed_nothing_but_requests(policy, monkeypatch):
    calls = []

    class Spy:
        """The control side, behind a recorder that is the only way to reach it."""

        def __init__(self, *arguments):
            calls.append(("__init__", arguments))
            self.real = real_side(*arguments)

        def __getattr__(self, name):
            def method(*arguments):
                calls.append((name, arguments))
                return getattr(self.real, name)(*arguments)

            return method

    real_side = BUILT_IN[policy].control_side
    monkeypatch.setattr(BUILT_IN[policy], "control_side", Spy)
    case = Case(30, {1: 4, 2: 5}, REAL_CARS, days=2)
    rounds = list(case.play(case.start(policy)))

    (settings,) = calls[0][1]
    assert type(settings) is Settings
    assert set(vars(settings)) == {"ports", "cars", "period_ms", "gamma", "tau", "omega"}
    assert [name for name, _ in calls[1:]] == ["broadcast", "rank", "update"] * 12
    for at, outcome in enumerate(rounds):
        (working,), (requests,), (again, grants, _) = (arguments for _, arguments in calls[1 + 3 * at :][:3])
        assert working.tolist() == [4, 5]
        assert requests.dtype == grants.dtype == bool and requests.base is None
        assert (requests == again).all() and (requests.sum(axis=1) == outcome.requests).all()
        assert (np.nonzero(grants)[1] + 1 == outcome.visits.vehicle).all()


@pytest.mark.parametrize("policy", PRIVATE_POLICIES)
def test_a_cars_requests_do_not_depend_on_other_cars_costs_or_grants(policy):
    changed = scaled_costs(1, 1)
    changed["classes"][2:] = scaled_costs(50, 1.5)["classes"][2:]
    broadcast = np.array([1.1, 4.6]) if policy == "paper" else np.array([[1.1, 4.6], [3, 3]])
    everyone, histories = np.ones(40, dtype=bool), []
    for fleet, served in (({}, everyone), (changed, np.arange(40) < 20)):
        side = Case(40, {1: 10, 2: 10}, fleet).start(policy).exchange.cars
        histories.append([])
        for _ in range(30):
            requests = side.request(broadcast, everyone, everyone)
            side.receive(requests & served)
            histories[-1].append(requests[:, :20].tolist())
    assert histories[0] == histories[1]
