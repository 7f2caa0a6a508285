"""A stationary battery in whole runs: what it does, and what travels through it with the energy."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from chargeloop import InputError, run
from tests.emulator.allocation.schedulers.sites import by_hour, run_site

WALLBOX = "volts = 230, amps = 16, phases = 3"
BATTERY = "storage = { capacity_kwh = 20, max_kw = 10, efficiency = 0.81 }\n"
SUNNY_MORNING = f"solar.hourly = {by_hour(0, (10, 12, 10))}\ncarbon.g_per_kwh = 400\n"


def figures(results, *keys):
    return [results.summary[key] for key in keys]


@pytest.mark.parametrize("scheduler", ["uncontrolled", "fair"])
def test_stored_sun_reaches_a_car_as_solar_energy(tmp_path, scheduler):
    results = run_site(tmp_path, scheduler, [(18, 20, 22.08)], BATTERY + SUNNY_MORNING, port=WALLBOX)
    keys = "solar_kwh", "co2_kg", "storage_loss_kwh", "grid_import_kwh", "grid_export_kwh"
    assert figures(results, *keys) == pytest.approx([16.2, 2.352, 3.8, 5.88, 0])
    for name in ("sessions", "vehicles", "ports", "months"):
        assert results.table(name)[["solar_kwh", "co2_kg"]].sum().tolist() == pytest.approx([16.2, 2.352])
    assert results.table("load")["storage_soc"].max() == pytest.approx(18 / 20)


def test_stored_sun_keeps_the_roofs_co2_and_its_losses(tmp_path):
    site = BATTERY + SUNNY_MORNING + "solar.g_per_kwh = 50"
    results = run_site(tmp_path, "fair", [(18, 20, 22.08)], site, port=WALLBOX)
    assert results.summary["co2_kg"] == pytest.approx(20 * 0.05 + 5.88 * 0.4)


def test_stored_grid_energy_keeps_the_co2_and_the_cost_of_when_it_was_bought(tmp_path):
    site = (
        f"{BATTERY}carbon.hourly = {by_hour(500, (0, 6, 100))}\n"
        'price = { per_kwh = 0.4, windows = [{ start = "00:00", end = "06:00", per_kwh = 0.1 }] }'
    )
    mode = {"storage.mode": "peak-shaving", "storage.peak_kw": 5}
    results = run_site(tmp_path, "fair", [(18, 20, 16)], site, **mode)
    # The car draws 8 kW, of which 3 come from the battery.
    bought_kwh = 6 / 0.81
    assert figures(results, "co2_kg", "cost", "solar_kwh", "grid_peak_kw") == pytest.approx(
        [10 * 0.5 + bought_kwh * 0.1, 10 * 0.4 + bought_kwh * 0.1, 0, 5]
    )


def test_what_it_holds_at_the_start_is_grid_energy(tmp_path):
    site = BATTERY + f"carbon.hourly = {by_hour(500, (0, 1, 81))}"
    results = run_site(tmp_path, "fair", [(18, 20, 9)], site, **{"storage.soc": 0.5})
    assert figures(results, "from_storage_kwh", "solar_kwh", "co2_kg") == pytest.approx([9, 0, 0.9])


@pytest.mark.parametrize(("share", "cars_kwh"), [("pro-rata", 10 * 8 / 12), ("surplus", 6)])
def test_the_building_and_the_cars_share_it_by_the_roofs_rule(tmp_path, share, cars_kwh):
    site = f'{BATTERY}{SUNNY_MORNING}solar.share = "{share}"\nbuilding.hourly = {by_hour(0, (18, 19, 4))}'
    assert run_site(tmp_path, "fair", [(18, 19, 8)], site).summary["solar_kwh"] == pytest.approx(cars_kwh)


def test_peak_shaving_finds_the_lowest_level_that_it_can_hold(tmp_path):
    site = f"{BATTERY}building.hourly = {by_hour(2, (17, 20, 12))}"
    results = run_site(tmp_path, "uncontrolled", [(18, 19, 8)], site, **{"storage.mode": "peak-shaving"})
    # Its 18 kWh would allow 8.67 kW, but it can take only 10 kW off the 20.
    assert figures(results, "storage_peak_kw", "grid_peak_kw") == pytest.approx([10, 10], abs=0.11)
    results = run_site(tmp_path, "uncontrolled", [(18, 19, 0)], site, **{"storage.mode": "peak-shaving"})
    assert 6 <= results.summary["grid_peak_kw"] <= 6.1


@pytest.mark.parametrize("reaction", ["0s", "5s"])
def test_peak_shaving_lets_cars_draw_more_than_the_connection_until_it_is_empty(tmp_path, reaction):
    keys = {"storage.mode": "peak-shaving", "storage.peak_kw": 6, "car_reaction": reaction}
    results = run_site(tmp_path, "fair", [(12, 16, 32)] * 2, BATTERY + "site.limit_kw = 6", **keys)
    assert results.summary["energy_kwh"] == pytest.approx(4 * 6 + 18, abs=0.2)
    assert figures(results, "limit_violations", "grid_peak_kw") == pytest.approx([0, 6])


def test_it_overloads_no_feeder(tmp_path):
    site = BATTERY + 'feeders = [{ name = "shed", limit_a = 4 }]\n' + SUNNY_MORNING
    results = run_site(tmp_path, "fair", [(18, 19, 8)], site, **{"storage.feeder": "shed"})
    keys = "storage_in_kwh", "from_storage_kwh", "limit_violations"
    assert figures(results, *keys) == pytest.approx([2 * 3, 3, 0])


def test_the_scheduler_solar_does_not_take_the_battery_for_sun(tmp_path):
    results = run_site(tmp_path, "solar", [(13, 24, 8)], BATTERY + SUNNY_MORNING)
    load = results.table("load")
    assert load["start"][load["energy_kwh"] > 0].min().hour == 22


def test_a_site_without_one_has_none_of_its_columns(tmp_path):
    results = run_site(tmp_path, "fair", [(18, 20, 8)], SUNNY_MORNING)
    assert not [name for table in ("load", "days") for name in results.table(table) if "storage" in name]
    assert results.summary["storage_loss_kwh"] == 0


def test_peak_shaving_for_a_fleet_needs_a_level(tmp_path):
    keys = {"storage": {"capacity_kwh": 20, "max_kw": 10, "mode": "peak-shaving"}}
    with pytest.raises(InputError, match=r"storage\.peak_kw: give the import"):
        run("paper", set=keys, out=tmp_path)


@pytest.mark.slow
@settings(max_examples=8, phases=[Phase.generate])
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 999),
            "control.scheduler": st.sampled_from(["uncontrolled", "fair", "solar", "optimal"]),
            "car_reaction": st.sampled_from(["0s", "3s"]),
            "solar.share": st.sampled_from(["pro-rata", "surplus"]),
            "solar.scale": st.sampled_from([0, 1, 2]),
            "storage.capacity_kwh": st.sampled_from([5, 60]),
            "storage.max_kw": st.sampled_from([4, 30]),
            "storage.efficiency": st.sampled_from([0.64, 1.0]),
            "storage.soc": st.sampled_from([0, 0.5]),
            "storage.mode": st.sampled_from(["self-consumption", "peak-shaving"]),
        }
    )
)
def test_energy_and_co2_balance_in_every_row(tmp_path_factory, keys):
    more = {"duration": "30h", "solar.g_per_kwh": 40, "arrivals.initial_soc": [0.5, 0.8]}
    results = run("office", set=keys | more, out=tmp_path_factory.mktemp("run"), report=False)
    load, summary = results.table("load"), results.summary
    sources = load["grid_import_kwh"] + load["solar_generated_kwh"] + load["storage_out_kwh"]
    uses = load["building_kwh"] + load["energy_kwh"] + load["storage_in_kwh"] + load["grid_export_kwh"]
    assert sources.tolist() == pytest.approx(uses.tolist(), abs=1e-9)

    capacity_kwh, one_way = keys["storage.capacity_kwh"], keys["storage.efficiency"] ** 0.5
    held_kwh = np.append(keys["storage.soc"], load["storage_soc"]) * capacity_kwh
    kept_kwh = load["storage_in_kwh"] - load["storage_out_kwh"] - load["storage_loss_kwh"]
    assert np.diff(held_kwh).tolist() == pytest.approx(kept_kwh.tolist(), abs=1e-7)
    assert (load["from_storage_kwh"] <= load["storage_out_kwh"] + 1e-6).all()
    assert load["storage_soc"].between(0, 1).all()

    first_kg = held_kwh[0] / one_way * 0.430
    went_in_kg = first_kg + summary["storage_in_co2_kg"]
    assert went_in_kg == pytest.approx(summary["storage_out_co2_kg"] + summary["storage_held_co2_kg"])
    for column in ("co2_kg", "solar_kwh"):
        assert results.table("sessions")[column].sum() == pytest.approx(load[column].sum())
    if keys["storage.mode"] == "self-consumption" and keys["control.scheduler"] != "optimal":
        assert summary["storage_in_co2_kg"] == pytest.approx(0.04 * summary["storage_in_kwh"], abs=1e-3)
