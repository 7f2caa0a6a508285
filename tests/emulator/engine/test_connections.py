import asyncio
import json
import sys
from contextlib import asynccontextmanager

import pandas as pd
import pytest

from benchmarks.ground_truth import run_with_truth
from chargeloop import open_run, run
from emulator.engine.runner import run_scenario
from emulator.setup.options import Options
from scenarios.loader import load_scenario
from tests.emulator.engine.harness import WALLBOX, replay_file, scenario_file

SMALL_PAPER = {"duration": "2d", "fleet.count": 24, "ports.0.count": 8, "ports.1.count": 10}


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [("paper", SMALL_PAPER), ("workplace", {"duration": "14h"})],
    ids=["paper", "workplace"],
)
def test_direct_and_modbus_give_the_same_grants_and_energy(tmp_path, scenario, changes):
    direct, modbus = (
        run(scenario, out=tmp_path / link, link=link, set=changes, report=False)
        for link in ("direct", "modbus")
    )
    pd.testing.assert_frame_equal(direct.table("periods"), modbus.table("periods"))
    assert len(direct.table("sessions")) > 20
    pd.testing.assert_frame_equal(direct.table("sessions"), modbus.table("sessions"), rtol=0, atol=1e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on open files to set")
def test_nine_hundred_ports_work_over_modbus_with_256_open_files(cli, tmp_path):
    import resource

    cli(
        *("run", "paper", "--link", "modbus", "--set", "duration=8h", "--out", "out"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256)),
    )
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    direct = run("paper", out=tmp_path / "direct", set={"duration": "8h"}, report=False).summary
    assert (summary["ports"], summary["events"]) == (900, 0)
    assert summary["energy_kwh"] == pytest.approx(direct["energy_kwh"], abs=0.001)


def test_a_decrease_is_confirmed_before_the_increase_is_sent(cli, tmp_path):
    path = replay_file(
        tmp_path,
        [("B", 0, 1, 99), ("A", 0.5, 1, 99)],
        [{**WALLBOX, "names": ["A", "B"]}],
        site={"limit_kw": 11.04},
        control={"scheduler": "fair", "interval": "1h"},
    )
    cli("run", path, "--link", "modbus", "--log-traffic", "--out", "out")
    lines = (tmp_path / "out" / "traffic.log").read_text(encoding="utf-8").splitlines()
    lowered, raised = (n for n, line in enumerate(lines) if "write" in line and "8 A" in line)
    assert "port B" in lines[lowered]
    assert any("port B" in line and "read" in line for line in lines[lowered:raised])
    assert "port A" in lines[raised]


def test_an_increase_waits_until_slow_cars_have_come_down(tmp_path):
    stays = [("A", 0, 1, 99), ("B", 0.5, 1, 99)]
    path = replay_file(
        tmp_path, stays, car_reaction="5s", site={"limit_kw": 11.04}, control={"scheduler": "fair"}
    )
    site_kw = run_with_truth(path, tmp_path / "out", Options(link="modbus")).site_kw()
    assert site_kw[[1800, 1805, 1810]].tolist() == pytest.approx([11.04, 5.52, 11.04])
    assert site_kw.max() <= 11.04 + 1e-9


def test_speeding_up_a_paced_run_over_modbus_casts_no_doubt_on_its_meters(tmp_path):
    @asynccontextmanager
    async def hurry(simulation):
        asyncio.get_running_loop().call_later(0.1, simulation.clock.set_pace, 20_000)
        yield

    path = scenario_file(
        tmp_path, duration="4h", meter_interval="1m", ports=[{"count": 20}], fleet={"count": 60}
    )
    asyncio.run(run_scenario(load_scenario(path), Options(link="modbus", speed=1), tmp_path / "out", [hurry]))
    assert open_run(tmp_path / "out").summary["events"] == 0


def test_a_paced_run_in_process_gives_the_tables_of_a_virtual_one(tmp_path):
    path = scenario_file(tmp_path, duration="1d", ports=[{"count": 3}], fleet={"count": 7})
    virtual, paced = (
        run(path, out=tmp_path / str(speed), speed=speed, report=False) for speed in (None, 400_000)
    )
    pd.testing.assert_frame_equal(virtual.table("sessions"), paced.table("sessions"))
    assert "lag_p99_ms" in paced.summary
