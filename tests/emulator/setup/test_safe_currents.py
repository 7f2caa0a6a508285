"""The currents that real ports are left at. At 230 V, one amp on three phases is 0.69 kW."""

import math
import random

import pytest

from chargeloop import InputError
from emulator.setup.options import Options
from emulator.setup.plan import make_plan
from scenarios.loader import build_scenario
from tests.emulator.control.wallbox_mocks import Box, Heidelberg, Peblar, run_against


def plan_for(*ports, writes=True, **keys):
    ports = [{"endpoint": f"127.0.0.1:{5020 + n}", **port} for n, port in enumerate(ports)]
    loaded = build_scenario({"duration": "1m", "ports": ports, **keys}, name="site", label="site")
    return make_plan(loaded, Options(allow_writes=writes))


def safe_a(*ports, **keys):
    return [each.amps for each in plan_for(*ports, **keys).safe_currents.values()]


@pytest.mark.parametrize(
    ("ports", "keys", "expected"),
    [
        ([{}], {}, [math.inf]),
        ([{}], {"site": {"limit_kw": 7}}, [10]),  # 10.14 A
        ([{}] * 4, {"site": {"limit_kw": 7}}, [10, 0, 0, 0]),  # two would need 8.28 kW
        ([{}] * 2, {"site": {"limit_kw": 11.04}}, [8, 8]),
        ([{}] * 2, {"site": {"limit_kw": 15}, "building": {"kw": 3.96}}, [8, 8]),
        ([{}] * 2, {"site": {"limit_kw": 11.04}, "solar": {"kw": 50}}, [8, 8]),  # the sun may go
        ([{"safe_a": 10}, {}], {"site": {"limit_kw": 11.04}}, [10, 6]),
        ([{"min_a": 10}, {}], {"site": {"limit_kw": 11.04}}, [10, 6]),
        ([{"amps": 8}, {"amps": 32}], {"site": {"limit_kw": 20.7}}, [8, 22]),  # 30 A
        ([{}], {"site": {"limit_kw": 22.08}}, [32]),  # room above the rating, for a charger found there
    ],
)
def test_real_ports_share_what_the_limit_leaves(ports, keys, expected):
    assert safe_a(*ports, **keys) == expected


def test_a_feeder_limits_each_phase_and_only_its_own_ports():
    below = {"feeder": "garage", "phases": 1, "amps": 32}
    ports = [below | {"first_phase": phase} for phase in (1, 1, 2)]
    assert safe_a(*ports, {}, feeders=[{"name": "garage", "limit_a": 20}]) == [10, 10, 20, math.inf]


def test_beside_a_building_of_unknown_size_ports_are_left_paused_and_that_is_said():
    keys = {"site": {"limit_kw": 20}, "meters": [{"name": "grid", "endpoint": "127.0.0.1:5019"}]}
    plan = plan_for({}, **keys)
    assert plan.safe_currents[0].amps == 0
    assert any("set building.peak_kw" in warning for warning in plan.warnings)
    assert safe_a({}, **keys, building={"peak_kw": 13.1}) == [10]


def test_stated_currents_that_do_not_fit_are_refused_unless_nothing_is_written():
    ports, limit = [{"safe_a": 6}] * 4, {"limit_kw": 7}
    with pytest.raises(InputError, match=r"draw 16.56 kW, which does not fit the site limit of 7 kW"):
        plan_for(*ports, site=limit)
    assert safe_a(*ports, site=limit, writes=False) == [6] * 4


@pytest.mark.parametrize("seed", range(12))
def test_during_a_run_and_after_it_what_is_offered_fits_every_limit(tmp_path, seed):
    rng = random.Random(seed)
    limit_kw, building_kw, feeder_a = rng.uniform(5, 45), rng.choice([0, 3]), rng.randint(10, 50)
    most_a = min((limit_kw - building_kw) / 0.69, feeder_a)
    boxes, sums_a = [rng.choice([Box, Heidelberg, Peblar])() for _ in range(rng.randint(1, 5))], []

    def watch(box):
        def set_offer(amps, set_own=box.set_offer):
            rises = amps > box.offer
            set_own(amps)
            sums_a.append(sum(each.offer for each in boxes) * rises)

        box.set_offer, box.offer = set_offer, rng.choice([0, 6, 10, 16])
        arrives_s, leaves_s = sorted(rng.sample(range(-60, 120), 2))
        box.plugged = lambda: arrives_s <= box.s < leaves_s
        return box.offer

    found_a = [watch(box) for box in boxes]
    site = {"site": {"limit_kw": limit_kw}, "feeders": [{"name": "garage", "limit_a": feeder_a}]}
    site |= {"building": {"kw": building_kw}} if building_kw else {}
    run_against(tmp_path, boxes, f"{rng.randint(5, 90)}s", port={"feeder": "garage"}, **site)
    # The chargers may be found above the limits. No write takes them there, and none is left there.
    assert max([*sums_a, sum(box.offer for box in boxes)]) <= most_a + 1e-6
    assert all(box.offer <= amps for box, amps in zip(boxes, found_a, strict=True))
    if 16 * len(boxes) <= most_a:
        assert [box.offer for box in boxes] == found_a


def test_a_charger_without_a_setpoint_is_watched_and_its_load_is_kept_free(tmp_path):
    path = tmp_path / "dumb.toml"
    path.write_text('extends = "generic"\nregisters.limit = false\nwatchdog = false', encoding="utf-8")
    dumb, other = Box(), Box()
    dumb.profile, dumb.offer, other.offer = str(path), 10, 16
    results = run_against(tmp_path, [dumb, other], "1m", site={"limit_kw": 23 * 0.69})
    # During the run the other gets what is left of 23 A, and afterwards what is left beside a full 16 A.
    assert (dumb.offers, other.offer_at(50), other.offer) == ([], 13, 7)
    assert results.table("ports")["energy_kwh"][0] == pytest.approx(6.9 / 60, abs=0.001)
    assert any("no setpoint: 1" in each for each in plan_for({"profile": str(path)}).warnings)
    with pytest.raises(InputError, match="for a real charger or for `serve`"):
        plan_for({"profile": str(path), "endpoint": None, "count": 1}, fleet={"count": 2})
