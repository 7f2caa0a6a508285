import pytest

from emulator.setup.unused_keys import unused_keys
from scenarios.loader import load_scenario

SUNNY = {"carbon": {"hourly": list(range(100, 124))}}
WAITS = {"control.wait_for_clean": True}


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("paper", {"control": {"policy": "need"}}, "these cars have none"),
        ("city", WAITS, "the intensity is constant"),
        ("city", WAITS | SUNNY | {"control.policy": "steady"}, "'steady' does not use it"),
        ("paper", {"fleet.weekend_driving": 0.5}, "no batteries"),
        ("city", {"fleet.presence.0.other_days": "parked"}, "all seven"),
    ],
)
def test_a_fleets_key_that_cannot_work_gets_a_warning(name, changes, cause):
    (warning,) = unused_keys(load_scenario(name, changes).scenario)
    assert cause in warning


def test_keys_that_work_get_none():
    changes = WAITS | SUNNY | {"fleet.presence.0.other_days": "parked", "fleet.presence.0.days": "weekdays"}
    assert not list(unused_keys(load_scenario("city", changes).scenario))
