"""`optimal` and the bound of hindsight at a site with a battery of 20 kWh and 10 kW."""

from contextlib import closing

import numpy as np
import pytest
from pytest import approx

from chargeloop import run
from emulator.accounting.ledger import Ledger
from emulator.reports.hindsight import hindsight_figures
from tests.emulator.allocation.schedulers.sites import by_hour, run_site

BATTERY = "storage = { capacity_kwh = 20, max_kw = 10, efficiency = 0.81 }\n"
CHEAP_NIGHT = 'price = { per_kwh = 0.4, windows = [{ start = "00:00", end = "06:00", per_kwh = 0.1 }] }\n'


def test_it_stores_the_clean_hours_for_a_car_that_has_no_room_in_them(tmp_path):
    site = BATTERY + f"site.limit_kw = 20\ncarbon.hourly = {by_hour(500, (10, 11, 81))}"
    results = run_site(tmp_path, "optimal", [(8, 16, 16)], site)
    # The car takes 8 kWh in that hour, and the battery 10, of which it gives back 8.
    assert results.summary["co2_kg"] == approx(8 * 0.081 + 8 * 0.1, rel=0.02)
    assert results.summary["energy_kwh"] == approx(16)


def test_it_leaves_the_battery_alone_where_the_losses_eat_the_gain(tmp_path):
    site = BATTERY + f"carbon.hourly = {by_hour(400, (10, 11, 350))}"
    assert run_site(tmp_path, "optimal", [(8, 16, 16)], site).summary["storage_in_kwh"] == 0


def test_for_cost_it_buys_at_night_for_the_building_while_there_is_no_car(tmp_path):
    site = BATTERY + CHEAP_NIGHT + "building.kw = 5"
    results = run_site(tmp_path, "optimal", [(18, 20, 8)], site, **{"control.objective": "cost"})
    least = 0.1 * (6 * 5 + 20 / 0.9) + 0.4 * (18 * 5 + 8 - 18)
    assert (results.summary["site_cost"], results.hindsight()["hindsight_site_cost"]) == approx(
        (least, least)
    )


def test_for_cost_it_shaves_the_peak_that_is_charged(tmp_path):
    site = f"{BATTERY}price = {{ per_kwh = 0.2, demand_charge_per_kw = 300 }}\n"
    site += f"building.hourly = {by_hour(2, (17, 20, 12))}"
    results = run_site(tmp_path, "optimal", [(1, 5, 8)], site, **{"control.objective": "cost"})
    assert results.summary["demand_peak_kw"] == approx(12 - 18 / 3, abs=0.2)


def test_it_lets_the_battery_make_up_for_a_small_connection(tmp_path):
    site = BATTERY + "site.limit_kw = 4"
    summary = run_site(tmp_path, "optimal", [(12, 15, 24)], site, **{"storage.soc": 1}).summary
    assert (summary["energy_kwh"], summary["limit_violations"]) == approx((24, 0), abs=0.05)


def test_the_bound_of_the_worked_example_is_what_self_consumption_gets(tmp_path):
    site = BATTERY + f"solar.hourly = {by_hour(0, (10, 12, 10))}\ncarbon.g_per_kwh = 400"
    keys = {"storage.mode": "peak-shaving", "storage.peak_kw": 99}
    results = run_site(
        tmp_path, "fair", [(18, 20, 22.08)], site, port="volts = 230, amps = 16, phases = 3", **keys
    )
    assert results.summary["co2_kg"] == approx(22.08 * 0.4)
    assert results.hindsight()["hindsight_co2_kg"] == approx(2.352)


def test_the_bound_gives_the_building_its_share_of_the_battery(tmp_path):
    site = BATTERY + f"building.kw = 2\nsolar.hourly = {by_hour(0, (10, 12, 12))}\ncarbon.g_per_kwh = 400"
    bound = run_site(tmp_path, "fair", [(18, 21, 24)], site).hindsight()
    assert bound["hindsight_co2_kg"] == approx(0.4 * (24 - 16.2 * 8 / 10))


def test_it_buys_clean_hours_for_a_car_that_shares_the_battery_with_the_building(tmp_path):
    site = BATTERY + f"building.kw = 12\ncarbon.hourly = {by_hour(400, (10, 13, 243))}"
    results = run_site(tmp_path, "optimal", [(10, 16, 48)], site)
    # The car is 8 of the site's 20 kW, and so gets that part of 18 kWh, each of 300 g with the losses.
    least_kg = 24 * 0.243 + 7.2 * 0.3 + (24 - 7.2) * 0.4
    assert results.summary["co2_kg"] == approx(least_kg, rel=0.002)
    assert results.hindsight()["hindsight_co2_kg"] == approx(least_kg)


def test_the_bound_has_no_cars_draw_together_that_want_no_more(tmp_path):
    site = BATTERY + f"building.kw = 12\nsolar.hourly = {by_hour(0, (10, 12, 22))}\ncarbon.g_per_kwh = 400"
    bound = run_site(tmp_path, "fair", [(18, 22, 24), (18, 22, 1e-3), (18, 22, 1e-3)], site).hindsight()
    # Three cars at once would be two thirds of the load. The one that charges is 8 of 20 kW.
    assert bound["hindsight_co2_kg"] == approx(0.4 * (24 - 16.2 * 8 / 20), rel=0.002)


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 16))]
)
def test_no_way_of_running_a_battery_beats_the_bound(tmp_path, seed):
    rng = np.random.default_rng(seed)
    cars = [(a, a + stay, kw * stay) for a, stay, kw in rng.integers([0, 1, 1], [18, 7, 8], (4, 3)).tolist()]
    keys = {
        "carbon.hourly": rng.integers(20, 500, 24).tolist(),
        "building.hourly": rng.integers(0, rng.choice([2, 15]), 24).tolist(),
        "solar.hourly": (rng.integers(0, 25, 24) * (rng.random(24) < 0.4)).tolist(),
        "solar.share": ["pro-rata", "surplus"][seed % 2],
        "solar.g_per_kwh": int(rng.choice([0, 60])),
        "storage.soc": float(rng.choice([0, 0.6])),
        "site.limit_kw": 30,
    }
    shaving = {"storage.mode": "peak-shaving", "storage.peak_kw": 8}
    for scheduler, mode in (("optimal", {}), ("solar", {}), ("low-carbon", shaving)):
        results = run_site(tmp_path, scheduler, cars, BATTERY, **keys, **mode)
        # The bound that a user sees is cut off at the run's own figure.
        with closing(Ledger.open(results.folder)) as ledger:
            bound = hindsight_figures(ledger, results.summary | {"co2_kg": np.inf})
        assert bound["hindsight_co2_kg"] <= results.summary["co2_kg"] + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"storage": {"capacity_kwh": 20, "max_kw": 10}}])
def test_no_run_of_the_office_beats_its_bound(tmp_path, keys):
    for seed in (1, 2):
        results = run(
            "office", set=keys | {"control.scheduler": "optimal"}, seed=seed, out=tmp_path / str(seed)
        )
        assert 0.85 < results.hindsight()["hindsight_co2_kg"] / results.summary["co2_kg"] < 0.999
