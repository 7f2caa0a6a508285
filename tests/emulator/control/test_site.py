"""Our controller at a site with a building, a roof and curtailments. The port takes 0.69 kW for each amp."""

import pytest

from chargeloop import run
from scenarios.errors import InputError
from tests.emulator.engine.harness import START, WALLBOX, assert_same_tables, replay_file, scenario_file
from tests.emulator.engine.test_checkpoints import run_with, stop_at_noon

FAIR = {"scheduler": "fair"}


def site_run(folder, *, hours=2, cars=1, ports=None, control=FAIR, **keys):
    stays = [(port, 0, hours, 1000) for port in range(1, cars + 1)]
    path = replay_file(folder, stays, ports or [{**WALLBOX, "count": cars}], control=control, **keys)
    return run(path, out=folder / "out", report=False, overwrite=True)


def hourly(*first):
    return [*first, *[first[-1]] * (24 - len(first))]


def seconds_of(results, kind):
    events = results.table("events")
    return [(time - START).total_seconds() for time in events[events["kind"] == kind]["time"]]


def test_the_car_gets_what_the_building_leaves_and_the_roof_adds(tmp_path):
    keys = {"building": {"hourly": hourly(13.1, 20)}, "solar": {"hourly": hourly(0, 8.28)}}
    summary = site_run(tmp_path, site={"limit_kw": 20}, **keys).summary
    assert summary["energy_kwh"] == pytest.approx(6.9 + 8.28)
    assert summary["limit_violations"] == 0


def test_the_most_loaded_phase_of_a_feeder_decides(tmp_path):
    # 4.6 kW on L1 are 20 A, which leave 12 A of 32.
    results = site_run(
        tmp_path,
        ports=[{**WALLBOX, "count": 1, "feeder": "main"}],
        feeders=[{"name": "main", "limit_a": 32}],
        building={"kw": 9.2, "feeder": "main", "phases": [0.5, 0.3, 0.2]},
    )
    assert results.summary["energy_kwh"] == pytest.approx(2 * 12 * 0.69)


@pytest.mark.parametrize("measured", [[], ["main"], ["solar"], ["building"]])
def test_a_roof_beside_the_feeder_does_not_relieve_it(tmp_path, measured):
    results = site_run(
        tmp_path,
        ports=[{**WALLBOX, "count": 1, "feeder": "main"}],
        feeders=[{"name": "main", "limit_a": 32}],
        building={"kw": 13.8, "feeder": "main"},
        solar={"kw": 10},
        meters=[{"name": each, "measures": each} for each in measured],
    )
    assert results.summary["energy_kwh"] == pytest.approx(2 * 12 * 0.69)


def test_without_a_scheduler_the_excess_is_that_of_the_net_flow(tmp_path):
    keys = {"site": {"limit_kw": 15}, "building": {"kw": 10}, "solar": {"hourly": hourly(3, 7)}}
    summary = site_run(tmp_path, control={"scheduler": "uncontrolled"}, **keys).summary
    assert (summary["limit_excess_kw"], summary["limit_excess_s"]) == (
        pytest.approx(11.04 + 10 - 3 - 15),
        3600,
    )


@pytest.mark.parametrize("nominal", [{}, {"limit_kw": 30}])
def test_a_curtailment_is_obeyed_at_once(tmp_path, nominal):
    curtailments = [
        {"at": "30m", "duration": "1h", "limit_kw": 6.9},
        {"at": "45m", "duration": "15m", "limit_kw": 0},
    ]
    results = site_run(tmp_path, site={**nominal, "curtailments": curtailments})
    assert results.summary["energy_kwh"] == pytest.approx(11.04 + 0.75 * 6.9)
    assert results.summary["limit_violations"] == 0
    assert seconds_of(results, "limit-changed") == [1800, 2700, 3600, 5400]


@pytest.mark.parametrize("seed", range(3))
def test_every_step_of_load_is_answered_within_the_stated_time(tmp_path, seed):
    keys = {
        "building": {"kw": 8, "steps": {"per_day": 100, "kw": [2, 4], "duration": ["5s", "5m"]}},
        "solar": {"kw": 10, "clouds": {"per_day": 100}},
    }
    summary = site_run(tmp_path, hours=6, cars=3, site={"limit_kw": 25}, seed=seed, **keys).summary
    assert summary["limit_violations"] > 10
    assert summary["limit_excess_longest_s"] <= 5 + 10
    assert summary["limit_excess_s"] / summary["limit_violations"] < 5
    assert summary["meter_fallback_s"] == 0


@pytest.mark.parametrize(
    ("fault", "cause", "within_s"),
    [
        ({"kind": "site-meter-lost"}, "gives no reading", 10),
        # 0.25 kWh pass in 45 s at 20 kW.
        ({"kind": "site-meter-frozen"}, "frozen", 55),
        ({"kind": "ct-reversed"}, "current transformer", 0),
        ({"kind": "ct-reversed", "phase": 2}, "current transformer", 0),
        ({"kind": "ct-wrong-phase"}, "current transformer", 0),
    ],
)
def test_a_meter_in_doubt_gives_the_safe_budget_and_says_so(tmp_path, fault, cause, within_s):
    # The cars have 13.8 kW in the first and the third hour. The building's peak leaves them 8.28 kW.
    keys = {"site": {"limit_kw": 20}, "building": {"hourly": hourly(6.2, 11.72, 6.2)}}
    results = site_run(tmp_path, hours=3, cars=2, faults=[{**fault, "at": "30m", "duration": "1h"}], **keys)
    (doubted_s,), (trusted_s,) = (
        seconds_of(results, f"site-meter-{each}") for each in ("doubted", "trusted")
    )
    assert 1800 <= doubted_s <= 1800 + within_s
    assert 5400 <= trusted_s <= 5400 + 30
    assert any(cause in detail for detail in results.table("events")["detail"])
    assert results.summary["energy_kwh"] == pytest.approx(1.5 * 13.8 + 1.5 * 8.28, abs=0.1)
    assert results.summary["limit_violations"] == 0
    assert results.summary["meter_fallback_s"] == trusted_s - doubted_s


@pytest.mark.parametrize("delay", ["8s", "30s", "2m"])
def test_a_lagging_meter_never_lets_a_fall_of_the_load_count_twice(tmp_path, delay):
    keys = {"site": {"limit_kw": 25}, "building": {"hourly": hourly(16, 12, 8)}}
    faults = [{"kind": "site-meter-lagging", "at": "0s", "delay": delay}]
    summary = site_run(tmp_path, hours=3, cars=2, faults=faults, **keys).summary
    assert summary["limit_violations"] == 0
    assert summary["energy_kwh"] >= 2.9 * 8.9


def test_the_same_seed_gives_the_same_steps_whatever_the_scheduler(tmp_path):
    building = {"kw": 5, "steps": {"per_day": 240, "kw": 6, "duration": "6m"}}
    first, second, other = (
        site_run(tmp_path, hours=24, building=building, **keys).summary["building_kwh"]
        for keys in ({}, {"control": {}}, {"seed": 2})
    )
    assert first == pytest.approx(second) != other
    # 240 steps of 0.6 kWh, give or take three standard deviations.
    assert first == pytest.approx(5 * 24 + 144, abs=3 * 0.6 * 240**0.5)


def test_a_site_resumes_to_the_same_tables(tmp_path):
    path = scenario_file(
        tmp_path,
        duration="15h",
        ports=[{**WALLBOX, "count": 4}],
        site={"limit_kw": 25, "curtailments": [{"at": "11h", "duration": "2h", "limit_kw": 15}]},
        building={"kw": 8, "steps": {"per_day": 50, "kw": 4}},
        solar={"kw": 12, "clouds": {"per_day": 50}},
        arrivals={"per_day": 20},
        faults=[{"kind": "site-meter-frozen", "at": "710m", "duration": "20m"}],
        control=FAIR,
    )
    run_with(stop_at_noon, path, tmp_path / "parts")
    resumed = run(path, out=tmp_path / "parts", resume=True, report=False)
    assert_same_tables(resumed, run(path, out=tmp_path / "whole", report=False))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"building": {"feeder": "main", "kw": 1}}, "building.feeder: there is no feeder 'main'"),
        ({"building": {"kw": 1, "phases": [0.5, 0.3, 0.3]}}, "must add up to 1, not 1.1"),
        ({"solar": {"share": "surplus"}}, "solar: give a constant as kw"),
        ({"meters": [{"name": "m", "measures": "solar"}]}, r"there is no \[solar\] section"),
        ({"meters": [{"name": "m", "measures": "gird"}]}, "Did you mean 'grid'"),
        ({"faults": [{"kind": "ct-reversed", "at": "1h"}]}, "the site has no emulated meter"),
        ({"building": {"kw": 1, "steps": {"per_day": 9999, "kw": 1}}, "duration": "300d"}, "Lower per_day"),
    ],
)
def test_a_mistake_in_the_site_is_named(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        site_run(tmp_path, **keys)


def test_what_a_lagging_meter_showed_does_not_count_as_the_highest_load(tmp_path):
    # Just after the step, the meter still shows the car's 11 kW, which passes for 6 kW more of the building.
    faults = [
        {"kind": "site-meter-lagging", "at": "30m", "duration": "1h"},
        {"kind": "site-meter-lost", "at": "2h"},
    ]
    keys = {"site": {"limit_kw": 20}, "building": {"hourly": hourly(5, 15.17)}}
    load = site_run(tmp_path, hours=4, faults=faults, **keys).table("load")
    assert load["energy_kwh"].tail(4).sum() == pytest.approx(7 * 0.69, abs=0.03)


def test_a_curtailment_after_the_end_gets_a_warning(tmp_path, caplog):
    site = {"curtailments": [{"at": "1h", "limit_kw": 9}, {"at": "30h", "limit_kw": 5}]}
    site_run(tmp_path, site=site)
    assert "the run lasts 2h, so those from 30h on have no effect" in caplog.text


def test_a_day_of_too_few_hours_is_refused_with_their_count(tmp_path):
    with pytest.raises(InputError, match=r"building\.hourly: this needs at least 24 values, not 23\.$"):
        site_run(tmp_path, building={"hourly": [5] * 23})
