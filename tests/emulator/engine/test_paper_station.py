import pandas as pd
import pytest

from chargeloop import run
from tests.emulator.engine.harness import WALLBOX, assert_same_tables, replay_file, scenario_file


def test_the_papers_station_covers_thirty_days_and_books_each_grant_at_its_rating(tmp_path):
    results = run("paper", out=tmp_path, report=False)
    periods, load = results.table("periods"), results.table("load")
    assert load["end"].max() - load["start"].min() == pd.Timedelta(days=30)
    assert len(periods) == 2 * 180
    assert (periods["grants"] <= periods["level"].map({1: 400, 2: 500})).all()
    grants = periods.groupby("level")["grants"].sum()
    assert results.summary["energy_kwh"] == pytest.approx(grants[1] * 1.65 * 4 + grants[2] * 4.8 * 4)
    assert not results.table("sessions").duplicated(["vehicle", "start"]).any()


@pytest.mark.slow
def test_after_a_year_demand_is_near_the_optimum_and_the_signal_near_its_price(tmp_path):
    results = run("paper", out=tmp_path, set={"duration": "365d"}, report=False)
    vehicles = results.table("vehicles")
    for level in (1, 2):
        assert (vehicles[f"demand_l{level}"] - vehicles[f"optimum_l{level}"]).abs().mean() <= 0.012
    assert results.table("periods")["signal"].tail(2).tolist() == pytest.approx([1.12, 4.57], rel=0.05)


def test_four_hours_give_the_papers_co2_table(tmp_path):
    ratings = [(1, 110, 15), (1, 120, 20), (2, 240, 20), (2, 240, 40)]
    ports = [{"count": 1, "level": level, "volts": volts, "amps": amps} for level, volts, amps in ratings]
    path = replay_file(tmp_path, [(port, 0, 4, 100) for port in (1, 2, 3, 4)], ports)
    co2_kg = run(path, out=tmp_path / "out", report=False).table("ports")["co2_kg"]
    assert co2_kg.round(2).tolist() == [2.92, 4.25, 8.51, 17.01]


def test_the_same_seed_gives_the_same_tables_and_another_seed_does_not(tmp_path):
    first, again, other = (
        run("city", out=tmp_path / name, seed=seed, set={"duration": "2d"}, report=False)
        for name, seed in (("first", 3), ("again", 3), ("other", 4))
    )
    assert_same_tables(first, again)
    assert first.summary["energy_kwh"] != other.summary["energy_kwh"]


def test_a_port_out_of_service_gets_no_grant_and_its_car_leaves(tmp_path):
    path = scenario_file(
        tmp_path,
        duration="16h",
        ports=[{**WALLBOX, "count": 2}],
        fleet={"count": 8},
        control={"policy": "round-robin"},
        outages=[{"ports": [2], "at": "2h", "duration": "10h"}],
    )
    results = run(path, out=tmp_path / "out", report=False)
    assert results.table("periods")["capacity"].tolist() == [2, 1, 1, 2]
    assert results.table("ports")["energy_kwh"].tolist() == pytest.approx([16 * 11.04, 6 * 11.04])
