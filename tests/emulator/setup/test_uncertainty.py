"""`[uncertainty]`: what a scheduler is told, against what happens."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from chargeloop import run
from tests.emulator.engine.harness import WALLBOX, scenario_file

HOUR_MS = 3_600_000


class Listening:
    """Gives each car its fill, and keeps what it was first told of each."""

    def __init__(self):
        self.told, self.view, self.needs = {}, None, []

    def schedule(self, view):
        self.view = view
        self.needs += view.needed_kwh.tolist()
        cars = zip(view.port, view.arrival_ms, view.departure_ms, view.needed_kwh, strict=True)
        for port, arrival_ms, departure_ms, needed_kwh in cars:
            self.told.setdefault((port, arrival_ms), ((departure_ms - arrival_ms) / HOUR_MS, needed_kwh))
        return view.max_a


def listen(folder, duration, per_day, **keys):
    cars = {"per_day": per_day, "stay": "6h", "energy_kwh": 10, "efficiency": 1, "battery": "none"}
    keys |= {"ports": [{**WALLBOX, "count": 300}], "arrivals": cars, "control": {"interval": "20m"}}
    scenario = scenario_file(folder, duration=duration, meter_interval="6h", **keys)
    results = run(scenario, scheduler=(scheduler := Listening()), out=folder / "out", report=False)
    return scheduler, results


def test_declarations_scatter_as_asked_and_cars_take_their_true_need(tmp_path):
    scheduler, results = listen(tmp_path, "1d", 500, uncertainty={"departure": "1h", "need": 0.2})
    stay_h, need_kwh = np.array(list(scheduler.told.values())).T
    assert (stay_h.mean(), need_kwh.mean()) == approx((6, 10), rel=0.03)
    assert (stay_h.std(), need_kwh.std()) == approx((1, 2), rel=0.12)
    assert results.table("sessions").energy_kwh[:300].tolist() == approx([10] * 300)
    assert min(scheduler.needs) > 0 and np.inf in scheduler.needs


def test_a_forecast_errs_for_hours_on_end_and_the_books_have_the_truth(tmp_path):
    keys = {
        "carbon": {"g_per_kwh": 400},
        "price": {"per_kwh": 0.3},
        "building": {"kw": 5},
        "solar": {"kw": 1},
    }
    spreads = {"carbon": 0.1, "price": 0.2, "building": 0.3, "solar": 0.4}
    scheduler, results = listen(tmp_path, "200d", 0.05, uncertainty=spreads, **keys)
    hours_ms, view = pd.Timestamp("2026-01-05").value // 10**6 + HOUR_MS * np.arange(4800), scheduler.view
    told = (view.carbon, view.price, view.building_kw, view.solar_kw)
    for series, truth, spread in zip(told, (400, 0.3, 5, 1), spreads.values(), strict=True):
        factor = series.at(hours_ms) / truth
        assert (factor.mean(), factor.std()) == (approx(1, abs=spread / 5), approx(spread, rel=0.15))
        assert np.corrcoef(factor[6:], factor[:-6])[0, 1] == approx(0.37, abs=0.1)
    summary = results.summary
    bought_kwh = summary["energy_kwh"] - summary["solar_kwh"]
    assert (summary["co2_kg"], summary["cost"]) == approx((0.4 * bought_kwh, 0.3 * bought_kwh))
    assert summary["building_kwh"] == approx(5 * 4800)


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", ["fair", "fcfs", "edf", "llf", "low-carbon", "solar", "optimal"])
def test_every_scheduler_copes_and_keeps_the_limits(tmp_path, scheduler):
    def summary(name, **errors):
        changes = {
            "duration": "3d",
            "building.steps.per_day": 1e-9,
            "solar.clouds.per_day": 1e-9,
            "faults": [],
        }
        changes |= {"uncertainty": errors}
        return run("office", set=changes, scheduler=scheduler, out=tmp_path / name, report=False).summary

    right = summary("right")
    wrong = summary("wrong", departure="2h", need=0.5, building=0.5, solar=0.5, carbon=0.3)
    assert wrong["limit_overloads"] == 0 and wrong["sessions"] == right["sessions"]
    if scheduler == "fair":
        assert wrong["energy_kwh"] == approx(right["energy_kwh"], rel=1e-4)
    elif scheduler in ("low-carbon", "optimal"):
        assert 5 < wrong["unmet_kwh"] - right["unmet_kwh"] < 0.3 * right["energy_kwh"]
