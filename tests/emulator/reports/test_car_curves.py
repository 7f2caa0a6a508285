"""The tables `power` and `shares`. A wallbox gives 11.04 kW."""

import pytest
from pytest import approx

from chargeloop import InputError, run
from tests.emulator.engine.harness import WALLBOX, replay_file, scenario_file


def test_each_car_has_its_power_in_each_row_of_its_stay(cli, tmp_path):
    # The third car follows the first at its port within the second hour, and the second is full after one.
    stays = [(1, 0, 1.25, 50), (2, 0, 3, 11.04), (1, 1.25, 2, 50)]
    scenario = replay_file(tmp_path, stays, [{**WALLBOX, "count": 2}], meter_interval="1h", record_power=True)
    power = run(scenario, out=tmp_path / "out", report=False).table("power")
    assert list(zip(power.start.dt.hour, power.vehicle, strict=True)) == [
        *[(0, "car1"), (0, "car2")],
        *[(1, "car1"), (1, "car2"), (1, "car3")],
        (2, "car2"),
    ]
    assert power.power_kw.tolist() == approx([11.04, 11.04, 2.76, 0, 8.28, 0], abs=1e-9)
    assert power.share[:5].tolist() == approx([0.5, 0.5, 0.25, 0, 0.75], abs=1e-9)
    cli("export", tmp_path / "out", "power", "--to", tmp_path / "power.csv")
    assert len((tmp_path / "power.csv").read_text().splitlines()) == 7


def test_the_power_adds_up_to_the_sessions_and_the_load_with_faults_too(tmp_path):
    faults = [{"kind": "no-reply", "per_day": 2, "duration": "50m"}]
    changes = {"duration": "2d", "record_power": True, "faults": faults}
    results = run("workplace", set=changes, out=tmp_path, report=False)
    power, sessions, load = map(results.table, ("power", "sessions", "load"))
    for key, table in (("session", sessions), ("start", load)):
        added_kwh = power.groupby(key).energy_kwh.sum().reindex(table[key], fill_value=0)
        assert added_kwh.tolist() == approx(table.energy_kwh.tolist(), abs=1e-6)


def test_a_fleets_shares_run_up_to_those_of_its_vehicles(tmp_path):
    keys = {"ports": [{"count": 1}], "fleet": {"count": 3}, "control": {"policy": "round-robin"}}
    results = run(scenario_file(tmp_path, duration="16h", **keys), out=tmp_path / "out", report=False)
    shares = results.table("shares").pivot(index="period", columns="vehicle", values="share_l2")
    assert [sorted(row) for row in shares.to_numpy()] == [
        approx(row) for row in ([0, 0, 1], [0, 1 / 2, 1 / 2], [1 / 3] * 3, [1 / 4, 1 / 4, 1 / 2])
    ]
    assert shares.iloc[-1].tolist() == approx(results.table("vehicles").share_l2.tolist())


@pytest.mark.parametrize(("name", "advice"), [("power", "record_power = true"), ("shares", "fleet")])
def test_a_run_that_lacks_the_table_says_why(tmp_path, name, advice):
    with pytest.raises(InputError, match=advice):
        run(replay_file(tmp_path, [(1, 0, 1, 5)]), out=tmp_path / "out", report=False).table(name)
