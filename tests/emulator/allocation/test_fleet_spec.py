import pytest

from scenarios.errors import InputError
from scenarios.fleet import FleetSpec, PolicySpec, Presence
from scenarios.loader import load_scenario


def costing(*terms):
    return [{"name": "x", "cost_l1": [{"coefficient": value, "power": power} for value, power in terms]}]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("fleet.count", 1_000_001, "count"),
        ("fleet.classes", costing((-1, 1), (1, 2)), "must be increasing"),
        ("fleet.classes", costing((1, 1)), "strictly convex"),
        ("fleet.classes", costing((1, 2), (-1, 3)), "bends down at 1.00"),
        ("fleet.classes", costing((1, 2), (-2, 3), (1, 4)), "bends down at 0.50"),
        ("fleet.classes", costing((1, 2)) * 2, "two classes are named 'x'"),
        ("fleet.changes", [{"at": "1d", "join": 0.6}] * 2, "add up to more than 1"),
        ("fleet.changes", [{"at": "1d", "leave": 0.6}] * 2, "0.6 of the fleet leave when 0.4 is there"),
        ("fleet.presence", [{"arrive": "08:00", "leave": "08:00"}], "for all day"),
        (
            "fleet.presence",
            [{"arrive": "8:00", "leave": "9:00", "days": [1, 2]}],
            'write days as in "weekdays"',
        ),
        ("fleet.presence", [{"arrive": "8:00", "leave": "9:00", "days": "mon-fry"}], "'fry' is not a day"),
        ("control.policy", "stedy", "Did you mean 'steady'"),
        ("control.tau", [1, 2, 3], "one number, or"),
        ("control.gamma", 1.5, "gamma"),
    ],
)
def test_an_impossible_fleet_is_refused_with_the_reason(key, value, message):
    with pytest.raises(InputError, match=message):
        load_scenario("paper", {key: value})


def test_a_negative_term_is_allowed_while_the_cost_stays_convex():
    assert len(FleetSpec(count=1, classes=costing((3, 2), (-1, 3))).classes[0].cost_l1) == 2


def test_specs_read_back_what_they_write():
    for spec in (load_scenario("city").scenario.fleet, PolicySpec(tau=0)):
        assert type(spec).model_validate(spec.model_dump(mode="json")) == spec


@pytest.mark.parametrize(
    ("written", "days"),
    [
        ("Weekends", (5, 6)),
        ("Fri-Mon", (0, 4, 5, 6)),
        (["wednesday", "mo"], (0, 2)),
        ("mon–tue, sat", (0, 1, 5)),
    ],
)
def test_days_are_read_as_people_write_them(written, days):
    assert Presence(arrive="08:00", leave="17:00", days=written).days == days
