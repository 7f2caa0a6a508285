"""Meters and limits that contradict each other, or fall silent. A port takes 0.69 kW for each amp."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

from chargeloop import run
from tests.emulator.control.test_site import hourly, seconds_of, site_run
from tests.emulator.control.wallbox_mocks import Box, Meter, run_against
from tests.emulator.engine.harness import WALLBOX, scenario_file


def test_an_inverter_that_is_asleep_does_not_throttle_the_car(tmp_path):
    box = Box()
    meters = {"grid": Meter(lambda _: 2 + box.watts() / 1000), "solar": Meter(lambda _: 0, silent_s=(0, 999))}
    keys = {"site": {"limit_kw": 14}, "building": {"peak_kw": 9}}
    summary = run_against(tmp_path, [box], "2m", meters=meters, **keys).summary
    assert (box.offer_at(100), summary["meter_fallback_s"]) == (16, 0)


def test_a_home_battery_is_neither_followed_nor_booked_as_sunshine(tmp_path):
    box = Box()

    def sun_kw(second):
        return 8 if second < 300 else 0

    # The battery makes up whatever would be imported.
    meters = {"grid": Meter(lambda s: min(0.5 + box.watts() / 1000 - sun_kw(s), 0)), "solar": Meter(sun_kw)}
    control = {"scheduler": "solar", "start_delay": "5s", "stop_delay": "60s"}
    summary = run_against(tmp_path, [box], "10m", meters=meters, control=control).summary
    assert (box.offer_at(290) > 6, box.offer_at(400)) == (True, 0)
    assert summary["solar_generated_kwh"] == approx(8 * 300 / 3600, abs=0.02)
    assert summary["energy_kwh"] - summary["solar_kwh"] >= 6 * 0.69 * 55 / 3600


@pytest.mark.parametrize("measures", ["solar", "building"])
def test_a_meter_that_was_silent_is_booked_by_its_counter(tmp_path, measures):
    # It falls silent at 12 kW, of which 3 kW are left a minute later.
    meter = Meter(lambda second: 12 if second < 120 else 3, silent_s=(60, 500))
    summary = run_against(tmp_path, [Box()], "12m", writes=False, meters={measures: meter}).summary
    booked_kwh = summary["solar_generated_kwh" if measures == "solar" else "building_kwh"]
    assert booked_kwh == approx((12 * 120 + 3 * 600) / 3600, abs=0.002)


def test_a_port_that_measures_nothing_counts_on_the_limit_with_its_offer(tmp_path):
    box = Box()
    box.offer = 16
    keys = {"site": {"limit_kw": 7}, "port": {"meter": False}}
    summary = run_against(tmp_path, [box], "1m", writes=False, **keys).summary
    assert (summary["limit_overloads"], summary["limit_excess_kw"]) == (1, approx(11.04 - 7))


def test_a_port_whose_limit_a_second_writer_resets_keeps_its_reserve(tmp_path):
    class Reset(Box):
        def advance(self, s):
            if s // 60 > self.s // 60:
                self.set_offer(16)
            super().advance(s)

    boxes = [Reset(), Box()]
    results = run_against(tmp_path, boxes, "20m", site={"limit_kw": 16.56})
    assert results.summary["limit_violations"] <= 2
    assert {(boxes[0].offer_at(s), boxes[1].offer_at(s)) for s in range(200, 1190, 7)} == {(16, 8)}


def test_a_transformer_that_is_reversed_under_a_large_roof_is_doubted_once_it_could_hide_an_excess(tmp_path):
    # The import is 11 kW, and 19 kW from the third hour. Either could pass for an export.
    keys = {"site": {"limit_kw": 12}, "building": {"hourly": hourly(40, 40, 48)}, "solar": {"kw": 40}}
    results = site_run(tmp_path, hours=3, faults=[{"kind": "ct-reversed", "at": "1h"}], **keys)
    assert seconds_of(results, "site-meter-doubted")[0] == 7200
    assert results.summary["limit_excess_longest_s"] <= 5


@pytest.mark.slow
@pytest.mark.parametrize("link", ["direct", "modbus", "ocpp"])
@settings(max_examples=6, phases=[Phase.generate])
@given(
    st.integers(0, 10_000),
    st.sampled_from(["fair", "llf", "optimal"]),
    st.sampled_from(["eastron-sdm630", "carlo-gavazzi-em24"]),
    st.sampled_from([0, 2]),
)
def test_an_excess_that_the_cars_could_end_ends_in_the_stated_time(
    tmp_path_factory, link, seed, scheduler, meter, reaction_s
):
    # Three steps at once leave the building within the limit.
    path = scenario_file(
        folder := tmp_path_factory.mktemp("site"),
        duration="90m",
        seed=seed,
        car_reaction=f"{reaction_s}s",
        ports=[{**WALLBOX, "count": 4, "feeder": "main"}],
        feeders=[{"name": "main", "limit_a": 40}],
        building={"kw": 3, "feeder": "main", "steps": {"per_day": 100, "kw": [1, 4]}},
        solar={"kw": 10, "feeder": "main", "clouds": {"per_day": 200}},
        meters=[{"name": "grid", "profile": meter}],
        arrivals={"per_day": 150, "shape": "flat", "stay": ["20m", "2h"], "single_phase_share": 0.3},
        control={"scheduler": scheduler},
    )
    summary = run(path, out=folder / "out", link=link, report=False).summary
    assert summary["energy_kwh"] > 0
    assert summary["limit_excess_longest_s"] <= 5 + 10 + reaction_s
