import pytest

from chargeloop import InputError, run
from emulator.setup.options import Options, Serving
from emulator.setup.plan import make_plan
from scenarios.catalogue import bundled_scenarios
from scenarios.loader import load_scenario


def warnings_of(name, changes):
    return make_plan(load_scenario(name, {"duration": "1h", **changes}), Options()).warnings


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("workplace", "control.policy", "paper"),
        ("workplace", "control.period", "1h"),
        ("city", "control.tau", 0.1),
        ("workplace", "ports.0.safe_a", 0),
        ("workplace", "modbus.poll", "1s"),
        ("workplace", "verdict.reaction", "5s"),
    ],
)
def test_a_key_that_has_no_effect_gets_a_warning(name, key, value):
    [warning] = warnings_of(name, {key: value})
    assert warning.startswith(f"{key} has no effect: ")


def test_a_scheduler_that_is_asked_of_serve_gets_a_warning():
    plan = make_plan(load_scenario("workplace", {"control.scheduler": "edf"}), Options(serving=Serving()))
    assert plan.warnings == (
        "control.scheduler has no effect: under `serve` your controller sets the limits.",
    )


def test_a_policy_that_names_nothing_is_refused_even_without_a_fleet():
    with pytest.raises(InputError, match="there is no module 'absent'"):
        run("workplace", set={"control.policy": "absent:Policy"})


@pytest.mark.parametrize("name", bundled_scenarios())
def test_no_bundled_scenario_has_such_a_key(name):
    assert not [warning for warning in warnings_of(name, {}) if "no effect" in warning]
