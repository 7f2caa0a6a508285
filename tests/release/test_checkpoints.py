"""Runs that release 0.1.0 was killed in."""

import signal
import sys

import pytest

from chargeloop import InputError, open_run, run, serve
from tests.emulator.engine.harness import command, wait_until
from tests.release.stored import FIXTURES, killed_logger, killed_run


def test_a_virtual_run_is_refused_with_the_reason_and_left_as_it_is(tmp_path):
    scenario, folder = killed_run(tmp_path)
    before = open_run(folder).summary
    with pytest.raises(InputError, match=r"chargeloop 0\.1\.0 began it.*Finish it with 0\.1\.0"):
        run(scenario, out=folder, resume=True)
    assert open_run(folder).summary == before


@pytest.fixture
def chargers():
    """The logger's two chargers, each 0.1 kWh further on than the 1,000 and 2,000 kWh that it first read."""
    meters = {"ports.0.meter_kwh": 1000.1, "ports.1.meter_kwh": 2000.1}
    with serve(FIXTURES / "inputs" / "chargers.toml", set=meters, parked_cars=True, speed=1) as station:
        yield [station.address(port).endpoint for port in (1, 2)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_logger_of_real_chargers_carries_on_in_its_ledger(tmp_path, chargers):
    scenario, folder = killed_logger(tmp_path, chargers, down_s=60)
    before = open_run(folder).table("sessions")
    # The second time it resumes from a checkpoint of today's format.
    for resumes in (1, 2):
        with command(tmp_path, "run", scenario, "--out", folder, "--resume") as process:
            wait_until(
                lambda resumes=resumes: (
                    process.poll() is not None
                    or (open_run(folder).table("events")["kind"] == "gap-bridged").sum() == 2 * resumes
                )
            )
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate()
        assert process.returncode == 0, errors
    results = open_run(folder)
    sessions, meter_kwh = results.table("sessions"), results.table("readings").groupby("port")["meter_kwh"]
    assert sessions[["session", "start"]].equals(before[["session", "start"]])
    assert sessions["energy_kwh"].tolist() == pytest.approx((meter_kwh.last() - meter_kwh.first()).tolist())
    assert sessions["energy_kwh"].min() > 0.09
    assert results.table("load")["energy_kwh"].sum() == pytest.approx(sessions["energy_kwh"].sum())


def test_a_logger_whose_scenario_has_changed_is_refused(tmp_path, chargers):
    scenario, folder = killed_logger(tmp_path, chargers)
    with pytest.raises(InputError, match=r"the scenario has changed .*\(carbon\)"):
        run(scenario, out=folder, resume=True, set={"carbon.g_per_kwh": 300})
