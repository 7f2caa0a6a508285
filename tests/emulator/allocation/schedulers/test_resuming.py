import pytest

from chargeloop import run
from tests.emulator.allocation.schedulers.sites import by_hour
from tests.emulator.engine.harness import WALLBOX, assert_same_tables, scenario_file
from tests.emulator.engine.test_checkpoints import run_with, stop_at_noon


@pytest.mark.parametrize("control", [{"scheduler": "solar"}, {"scheduler": "optimal", "objective": "cost"}])
@pytest.mark.parametrize("battery", [{}, {"storage": {"capacity_kwh": 9, "max_kw": 5, "soc": 0.9}}])
def test_a_resumed_run_gives_the_same_tables(tmp_path, control, battery):
    path = scenario_file(
        tmp_path,
        duration="14h",
        ports=[{**WALLBOX, "count": 6}],
        site={"limit_kw": 25},
        arrivals={"per_day": 12, "shape": "workplace", "weekend_factor": 1},
        solar={"hourly": by_hour(0, (9, 12, 3), (12, 15, 14))},
        price={"per_kwh": 0.2, "demand_charge_per_kw": 10},
        control=control | {"interval": "15m"},
        **battery,
    )
    run_with(stop_at_noon, path, tmp_path / "cut")
    resumed = run(path, out=tmp_path / "cut", resume=True, report=False)
    assert resumed.summary["solar_kwh"] > 15
    assert_same_tables(resumed, run(path, out=tmp_path / "whole", report=False))
