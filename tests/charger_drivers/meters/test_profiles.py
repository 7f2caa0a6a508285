"""Users' own meter profiles."""

import pytest

from chargeloop import InputError
from charger_drivers.profiles.describing import describe_profile
from charger_drivers.profiles.loading import load_any, load_meter
from tests.charger_drivers.meters.site import own_profile


@pytest.mark.parametrize(
    ("base", "changes", "message"),
    [
        (
            "eastron-sdm630",
            "[meter]\npositiv = 'export'",
            "meter.positiv: unknown key. Did you mean 'positive'?",
        ),
        ("eastron-sdm630", "[link]\nsockets = 2", "link.sockets: unknown key"),
        ("eastron-sdm630", "[registers]\npower = { quantity = 'power' }", "Did you mean 'power_w'?"),
        ("eastron-sdm630", "[registers]\npower = false\ntotal_power = false", "none has quantity 'power_w'"),
        ("eastron-sdm630", "[registers]\nfrequency = { address = 53 }", "overlaps 'total_power' at 53"),
        ("eastron-sdm630", "[registers]\nfrequency = { address = [90, 92, 94] }", "has no phases"),
        ("eastron-sdm630", "[link]\nfunctions = [3]", "function 4, which link.functions lacks"),
        ("carlo-gavazzi-em24", "[emulates]\ntcp = 'em34'", "emulates.tcp: the profile has no variant"),
        ("sunspec-meter", "[registers]\nW_SF = false", "'W_SF' is no register"),
        ("keba-p30", "", "is a charger, not a meter"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(tmp_path, base, changes, message):
    with pytest.raises(InputError, match=r"my-meter\.toml") as raised:
        load_meter(own_profile(tmp_path, base, changes))
    assert message in str(raised.value)


def test_a_file_is_a_meter_s_if_what_it_extends_is(tmp_path):
    assert load_any(own_profile(tmp_path, "sunspec-meter", "")).spec.meter.kind == "meter"
    assert load_any(own_profile(tmp_path, "generic", "")).control.step_a == 0.1
    with pytest.raises(InputError, match="Did you mean 'eastron-sdm630'"):
        load_any("eastron")


def test_the_description_has_both_maps_of_the_em24():
    rows = [row.split() for row in describe_profile(load_meter("carlo-gavazzi-em24")).splitlines()]
    assert [row[0] for row in rows if "total_import" in row] == ["52", "62"]
