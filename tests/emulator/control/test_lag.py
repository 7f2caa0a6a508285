import asyncio
import time

from chargeloop import open_run
from charger_drivers.direct import DirectDriver
from emulator.control.lag import LagRecord
from emulator.engine.runner import run_scenario
from emulator.setup.options import Options
from scenarios.loader import load_scenario
from tests.emulator.engine.harness import scenario_file


def test_the_99th_percentile_leaves_out_the_worst_hundredth():
    lag = LagRecord()
    for lag_ms in [*[2.5] * 197, 40.2, 900, 20_000]:
        lag.add(lag_ms / 1000, 0.003)
    assert lag.facts() == {"lag_p99_ms": 41, "lag_max_ms": 20_000, "round_max_ms": 3}


def test_a_limit_is_late_by_the_time_that_the_reading_before_it_took(tmp_path, monkeypatch):
    read = DirectDriver.read

    async def slow_read(self, ports):
        time.sleep(0.05)  # stands for a slow round of readings
        return await read(self, ports)

    monkeypatch.setattr(DirectDriver, "read", slow_read)
    control = {"policy": "random", "scheduler": "fair"}
    path = scenario_file(tmp_path, duration="10s", ports=[{"count": 2}], fleet={"count": 2}, control=control)
    asyncio.run(run_scenario(load_scenario(path), Options(speed=50), tmp_path / "out"))
    assert open_run(tmp_path / "out").summary["limit_lag_max_ms"] >= 50
