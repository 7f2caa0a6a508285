import numpy as np
import pytest

from benchmarks.policy_table import REAL_CARS, Case, scaled_costs
from emulator.allocation.exchange import BUILT_IN
from emulator.allocation.policy import FORECAST_HOURS, Settings

PRIVATE_POLICIES = sorted(set(BUILT_IN) - {"optimum"})


@pytest.mark.parametrize(
    ("policy", "control"), [*((name, {}) for name in PRIVATE_POLICIES), ("need", {"wait_for_clean": True})]
)
def test_the_control_unit_is_handed_nothing_but_requests(policy, control, monkeypatch):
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
    case = Case(30, {1: 4, 2: 5}, REAL_CARS, control, days=2)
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


@pytest.mark.parametrize("forecast", [[], 300 + 150 * np.cos(np.arange(FORECAST_HOURS) / 4)])
def test_under_need_a_cars_requests_do_not_depend_on_other_cars_batteries(forecast):
    broadcast = np.array([[6.0, 4.0], [0.1, 0.1], *([value] * 2 for value in forecast)])
    everyone, others, histories = np.ones(40, dtype=bool), np.arange(21, 41), []
    for others_kwh in (0.0, 20.0):
        allocation = Case(40, {1: 4, 2: 4}, REAL_CARS).start("random")
        side = BUILT_IN["need"].car_side(allocation.population.costs, np.random.default_rng(1))
        side.own = allocation.exchange.cars.own
        histories.append([])
        for period in range(18):
            allocation.allocate(period * 14_400_000, np.array([0, 0]))
            allocation.charged(others, np.full(20, others_kwh))
            requests = side.request(broadcast, everyone, everyone)
            histories[-1].append([requests, side.request_late(broadcast, everyone, requests)])
    ignored, charged = np.array(histories)
    assert (ignored[..., :20] == charged[..., :20]).all() and 0 < ignored[..., :20].mean() < 1
    assert (ignored[..., 20:] != charged[..., 20:]).any()


def test_under_need_the_broadcast_follows_from_the_requests_alone():
    """A control side that is shown only a run's requests and grants makes that run's broadcasts."""
    case = Case(60, {1: 3, 2: 4}, REAL_CARS, {"fill_free_ports": True}, days=5)
    allocation, working = case.start("need"), np.array([3, 4])
    outsider = BUILT_IN["need"].control_side(Settings(working, 60, 14_400_000, *np.ones((3, 2))))
    for _ in case.play(allocation):
        assert (outsider.broadcast(working) == allocation.exchange._broadcast).all()
        outsider.update(allocation.exchange.requests, allocation.exchange.grants, working)
    assert (abs(allocation.exchange.signal - 3.7) > 0.01).all()
