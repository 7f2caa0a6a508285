import multiprocessing
import os
import random
import signal
import sqlite3
import sys
import time
from contextlib import closing

import pytest

from chargeloop import InputError, open_run, run
from emulator.core import clock
from emulator.engine import simulation
from tests.emulator.engine.harness import WALLBOX, assert_same_tables, command, scenario_file, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and POSIX signals")

TROUBLE = {
    "start": "2026-01-31T00:00:00Z",
    "car_reaction": "2s",
    "meter_interval": "30m",
    "site": {"limit_kw": 30},
    "price": {"per_kwh": 0.3},
    "faults": [
        {"kind": kind, "per_day": 0.5, "duration": "2h"}
        for kind in ("meter-freeze", "meter-spike", "no-reply", "car-asleep", "reboot", "setpoint-expires")
    ],
}
STATIONS = {
    "fleet": {
        **TROUBLE,
        "duration": "3d",
        "ports": [{"level": 1, "count": 3}, {**WALLBOX, "count": 4}],
        "fleet": {"count": 14, "battery": "two-stage"},
        "control": {"scheduler": "fair", "interval": "30m"},
    },
    "arrivals": {
        **TROUBLE,
        "duration": "2d",
        "ports": [{**WALLBOX, "count": 5}],
        "arrivals": {"per_day": 30},
        "control": {"scheduler": "llf", "interval": "30m"},
    },
}


def run_committing_often(path, out, **options):
    simulation.TICK_S = simulation.LONGEST_BETWEEN_COMMITS_S = clock.VIRTUAL_SLICE_S = 0.005
    # On a fast machine the kill may come too late, so the run dies by itself just before its end.
    simulation.Simulation._finish = lambda _: os.kill(os.getpid(), signal.SIGKILL)
    run(path, out=out, report=False, **options)


def reached_ms(folder):
    if not (folder / "run.sqlite").exists():
        return 0
    with closing(sqlite3.connect(folder / "run.sqlite")) as ledger:
        meta = dict(ledger.execute("SELECT * FROM meta"))
    return int(meta["reached_ms"]) - int(meta["start_ms"])


def kill_after(path, out, share_ms, extra_s, **options):
    victim = multiprocessing.get_context("fork").Process(
        target=run_committing_often, args=(path, out), kwargs=options
    )
    victim.start()
    wait_until(lambda: reached_ms(out) >= share_ms or not victim.is_alive())
    time.sleep(extra_s)  # the random moment, which may fall within a commit
    victim.kill()
    victim.join()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("station", STATIONS)
def test_ten_kills_at_random_moments_each_resume_to_the_same_tables(tmp_path, station):
    path = scenario_file(tmp_path, **STATIONS[station])
    whole = run(path, out=tmp_path / "whole", report=False)
    assert whole.summary["estimated_sessions"] > 0
    moments = random.Random(station)
    for kill in range(10):
        out = tmp_path / str(kill)
        kill_after(
            path, out, moments.uniform(1, 0.8 * reached_ms(tmp_path / "whole")), moments.uniform(0, 0.02)
        )
        partial = open_run(out)
        assert partial.summary["status"] == "running"
        for table in ("sessions", "load", "vehicles"):
            assert partial.table(table)["energy_kwh"].sum() == pytest.approx(partial.summary["energy_kwh"])
        assert_same_tables(run(path, out=out, resume=True, report=False), whole)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_run_over_modbus_resumes_to_the_same_tables(tmp_path):
    path = scenario_file(tmp_path, **STATIONS["arrivals"] | {"faults": []})
    whole = run(path, out=tmp_path / "whole", link="modbus", report=False)
    kill_after(path, tmp_path / "cut", 12 * 3_600_000, 0, link="modbus")
    assert open_run(tmp_path / "cut").summary["status"] == "running"
    assert_same_tables(run(path, out=tmp_path / "cut", link="modbus", resume=True, report=False), whole)


def test_limits_that_are_sent_again_after_a_resume_call_for_no_plan_of_their_own(tmp_path):
    path = scenario_file(tmp_path, **STATIONS["arrivals"] | {"faults": [], "duration": "16h"})
    whole, run_whole = (
        run(path, out=tmp_path / "whole", link="modbus", report=False),
        simulation.Simulation.run,
    )

    async def stopping(self):
        # The next reading is that of the cars' reaction to this instant's plan.
        self.clock.wake(self._finishing, self.clock.now_ms() + 14 * 3_600_000)
        await run_whole(self)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulation.Simulation, "run", stopping)
        assert run(path, out=tmp_path / "cut", link="modbus", report=False).summary["status"] == "interrupted"
    assert_same_tables(run(path, out=tmp_path / "cut", link="modbus", resume=True, report=False), whole)


@pytest.mark.slow
def test_ctrl_c_leaves_a_ledger_that_report_opens_and_resume_completes(cli, tmp_path):
    path = scenario_file(tmp_path, **STATIONS["fleet"])
    with command(tmp_path, "run", path, "--speed", 50_000, "--out", "out") as process:
        wait_until(lambda: reached_ms(tmp_path / "out"))
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate()
    assert (process.returncode, "--resume --out out" in errors, "Traceback" in errors) == (1, True, False)
    assert open_run(tmp_path / "out").summary["status"] == "interrupted"
    cli("report", "out")
    cli("run", path, "--resume", "--out", "out")
    assert open_run(tmp_path / "out").summary["end"] == "2026-02-03T00:00:00+00:00"


def test_a_changed_scenario_is_refused_and_a_finished_run_stays_as_it_is(tmp_path):
    path = scenario_file(tmp_path, **STATIONS["arrivals"])
    first = run(path, out=tmp_path / "first", report=False)
    run(path, out=tmp_path / "second", report=False)
    with pytest.raises(InputError, match=r"the scenario has changed .*\(site\)"):
        run(path, out=tmp_path / "second", resume=True, set={"site.limit_kw": 31})
    assert_same_tables(run(path, out=tmp_path / "second", resume=True, report=False), first)
