"""`sessions.scale`, on twelve weeks across a change of the clocks."""

import pandas as pd
import pytest
from pytest import approx

from chargeloop import InputError, run
from tests.emulator.engine.harness import WALLBOX, scenario_file

DAYS = pd.bdate_range("2026-02-02", "2026-04-24")


@pytest.fixture
def replay(tmp_path):
    """Each working day has a car at 08:00 plus its number in minutes, which wants that number in kWh."""
    rows = [
        {
            "session": f"s{number}",
            "vehicle": "AB"[number % 2],
            "arrival": day + pd.Timedelta(minutes=480 + number),
            "departure": day + pd.Timedelta(hours=17),
            "energy_kwh": number,
        }
        for number, day in enumerate(DAYS, 1)
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "log.csv", index=False)
    keys = {"timezone": "Europe/Berlin", "meter_interval": "6h", "sessions": {"file": "log.csv"}}
    scenario = scenario_file(tmp_path, ports=[{**WALLBOX, "count": 4}], **keys)

    def sessions(scale, seed=1):
        out = tmp_path / "out"
        results = run(
            scenario, set={"sessions.scale": scale}, seed=seed, out=out, overwrite=True, report=False
        )
        return results.table("sessions").set_index("session")

    return sessions


@pytest.mark.slow
def test_twice_the_demand_is_the_log_and_its_days_on_other_days_of_their_kind(replay):
    log, doubled = replay(1), replay(2)
    assert (len(doubled), doubled.energy_kwh.sum()) == (120, approx(2 * 60 * 61 / 2))
    assert doubled.start[log.index].equals(log.start)
    copies = doubled.loc[log.index + " (copy 1)"].set_axis(log.index)
    assert copies.start.dt.strftime("%a %H:%M").equals(log.start.dt.strftime("%a %H:%M"))
    moved_days = (copies.start - log.start).dt.days.abs()
    assert (moved_days >= 6).sum() >= 58 and moved_days.max() <= 56
    assert copies.vehicle.equals(log.vehicle + " (copy 1)") and copies.source_row.equals(log.source_row)


@pytest.mark.slow
def test_a_larger_scale_adds_to_the_cars_of_a_smaller_one(replay):
    stays = [set(replay(scale).start.items()) for scale in (0.25, 0.5, 1.5, 2.1)]
    assert list(map(len, stays)) == [15, 30, 90, 126]
    assert stays[0] < stays[1] < stays[2] < stays[3]


def test_the_seed_draws_the_cars(replay):
    assert set(replay(0.5, 1).index) == set(replay(0.5, 1).index) != set(replay(0.5, 2).index)


def test_a_scale_that_keeps_no_car_runs_and_one_of_zero_is_refused(replay):
    assert replay(0.001).empty
    with pytest.raises(InputError, match=r"sessions\.scale"):
        replay(0)
