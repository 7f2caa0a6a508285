"""What a new user gets without asking for it."""

import errno
import os
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

from chargeloop import InputError, open_run, run, serve
from emulator.accounting.folder import claim_folder
from emulator.accounting.result_files import RUN_FILES
from emulator.cli.output import harmless_output
from tests.emulator.engine.harness import WALLBOX, command, replay_file, scenario_file, wait_until

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX locks and pipes")
DAY = {"duration": "1d"}


@pytest.fixture
def logger(tmp_path, start_station):
    station = start_station(parked_cars=True, speed=1)
    ports = [{"endpoint": station.address().endpoint}]
    return station, scenario_file(tmp_path, ports=ports, modbus={"poll": "100ms"}, duration="300ms")


def test_a_limit_is_kept_unless_uncontrolled_is_asked_for(tmp_path):
    path = replay_file(tmp_path, [("A", 0, 1, 99)], site={"limit_kw": 6.9})
    assert run(path, out=tmp_path / "a", report=False).summary["peak_kw"] == pytest.approx(6.9)
    asked = run(path, out=tmp_path / "b", report=False, set={"control.scheduler": "uncontrolled"})
    assert (asked.summary["peak_kw"], asked.summary["limit_overloads"]) == (pytest.approx(11.04), 1)


@pytest.mark.parametrize(
    ("battery", "policy"), [("none", "steady"), ("ideal", "need"), ("two-stage", "need")]
)
def test_a_fleet_with_batteries_is_served_by_need(tmp_path, battery, policy):
    path = scenario_file(tmp_path, **DAY, ports=[{"count": 2}], fleet={"count": 6, "battery": battery})
    assert run(path, out=tmp_path / "out", report=False).summary["policy"] == policy


def test_a_restarted_logger_is_led_to_resume(tmp_path, logger, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    folder = run(logger[1], report=False).folder
    with pytest.raises(InputError, match=r"measurements of real devices.*--resume") as refusal:
        run(logger[1], out=folder)
    assert "--overwrite" not in str(refusal.value)
    run(logger[1], report=False)
    assert f"--resume --out {folder}" in caplog.text


@pytest.mark.slow
def test_real_energy_at_the_stand_in_intensity_is_warned_of_until_one_is_given(tmp_path, logger, caplog):
    run(logger[1], out=tmp_path / "out", report=False)
    assert "443 g/kWh" in caplog.text
    caplog.clear()
    run(logger[1], out=tmp_path / "out", resume=True, set={"carbon.g_per_kwh": 50, "duration": "3s"})
    run("workplace", out=tmp_path / "study", set=DAY, report=False)
    assert "443" not in caplog.text
    assert "the carbon booked was: constant 443 g/kWh" in (tmp_path / "out" / "report.html").read_text(
        "utf-8"
    )


@posix_only
def test_a_folder_stays_held_when_its_lock_file_is_deleted(tmp_path):
    with claim_folder(tmp_path, RUN_FILES):
        (tmp_path / ".lock").unlink()
        with pytest.raises(InputError, match="another chargeloop"):
            run("bench", out=tmp_path, overwrite=True)


@posix_only
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_folder_without_flock_is_held_too_and_leaves_no_stale_lock(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with claim_folder(tmp_path, RUN_FILES), pytest.raises(InputError, match="another chargeloop"):
        run("bench", out=tmp_path)
    assert run("bench", out=tmp_path, set={"duration": "1m"}, resume=True).summary["status"] == "complete"


@pytest.mark.slow
@posix_only
def test_a_logger_goes_on_to_its_end_when_its_output_is_closed(tmp_path, logger):
    station, path = logger
    with command(tmp_path, "run", path, "--out", "out", "--set", "duration=1500ms") as process:
        process.stdout.close()
        process.stderr.close()
        wait_until((tmp_path / "out" / "run.sqlite").exists)
        station.inject("state-f")
        assert process.wait(60) == 0
    assert open_run(tmp_path / "out").summary["status"] == "complete"
    assert (tmp_path / "out" / "report.html").exists()


@posix_only
def test_printing_does_not_wait_for_a_reader_that_has_stalled(monkeypatch):
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as reader, os.fdopen(writing, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        with harmless_output():
            print("x" * 1_000_000)  # a pipe holds 64 kB
            assert reader.readline() == b"x" * 1_000_000 + b"\n"


def test_results_never_give_a_later_runs_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = (run("bench", out="same", seed=seed, overwrite=True, report=False) for seed in (1, 2))
    for read in (lambda: first.summary, lambda: first.table("sessions"), first.hindsight):
        with pytest.raises(InputError, match="a later run has replaced these results"):
            read()
    monkeypatch.chdir(tmp_path.parent)
    assert second.summary["seed"] == 2


def test_numpy_numbers_and_arrays_are_numbers_and_lists(tmp_path):
    keys = {"duration": "1h", "ports.0.count": np.int64(3), "carbon.hourly": np.full(24, 100, np.int32)}
    keys |= {"arrivals": {"per_day": np.float32(90), "energy_kwh": [np.int8(5), np.int8(9)]}}
    path = scenario_file(tmp_path, ports=[{"count": 1}])
    summary = run(path, out=tmp_path / "out", set=keys, seed=np.int64(4), report=False).summary
    assert (summary["ports"], summary["seed"]) == (3, 4)
    with serve(ports=np.int64(2), web=np.int64(0)) as station:
        station.plug(np.int64(2), phases=np.int64(1))
        assert station.port(2).power_w == pytest.approx(230 * 16)


@pytest.mark.parametrize("source", [{"kw": 9}, {"hourly": [9] * 24}, {"file": "roof.csv"}])
def test_a_roof_scaled_to_nothing_gives_nothing(tmp_path, source, caplog):
    (tmp_path / "roof.csv").write_text(
        "time,kw\n" + "".join(f"2026-01-05T{h:02}:00Z,{9 * (8 < h < 16)}\n" for h in range(24))
    )
    solar = {**source, "scale": 0, "clouds": {"per_day": 50}}
    path = replay_file(tmp_path, [("A", 10, 12, 5)], solar=solar, control={"scheduler": "solar"})
    summary = run(path, out=tmp_path / "out").summary
    assert (summary["solar_generated_kwh"], summary["energy_kwh"]) == (0, pytest.approx(5))
    assert not caplog.messages


@pytest.mark.parametrize(("kwh", "warns"), [(50, True), (5, False)])
def test_a_replay_on_ports_far_too_slow_says_so(tmp_path, caplog, kwh, warns):
    # Half an hour at 11.04 kW is 5.52 kWh.
    run(replay_file(tmp_path, [("A", 0, 0.5, kwh), ("A", 1, 1.5, kwh)]), out=tmp_path / "out", report=False)
    assert ("at up to 11 kW they cannot give 89 of its 100 kWh" in caplog.text) == warns
    assert ("too slow" in caplog.text) == warns


def test_a_replay_has_ports_for_the_rows_that_name_none(tmp_path):
    path = replay_file(tmp_path, [("", 0, 2, 5), ("", 0.5, 2, 5), ("A", 1, 2, 5)])
    summary = run(path, out=tmp_path / "out", report=False).summary
    assert (summary["ports"], summary["turned_away"], summary["energy_kwh"]) == (3, 0, pytest.approx(15))


def test_doubts_about_input_files_reach_the_terminal_and_the_log(cli, tmp_path, caplog):
    (tmp_path / "load.csv").write_text("time,kw\n2020-01-01T00:00Z,5\n2020-01-01T01:00Z,5\n")
    path = replay_file(tmp_path, [("A", 0, 1, 5)], building={"file": "load.csv", "fallback": 2})
    run(path, out=tmp_path / "a", report=False)
    errors = cli("run", path, "--out", "b").stderr
    assert "Read load.csv:" in errors
    for said in (caplog.text, errors, cli("sweep", path, "--jobs", 1).stderr):
        assert "load.csv: it has no value for any of the run" in said


def test_a_demand_charge_sees_the_quarter_hour_whatever_the_rows_were_to_be(tmp_path):
    # 2.76 kWh at 11.04 kW fill the quarter-hour from 01:00.
    price = {"per_kwh": 0, "demand_charge_per_kw": 1}
    path = replay_file(
        tmp_path, [("A", 1, 3, 2.76)], price=price, meter_interval="4h", start="2026-01-05T00:07:00Z"
    )
    assert run(path, out=tmp_path / "out", report=False).summary["demand_peak_kw"] == pytest.approx(11.04)


def test_a_ledger_and_its_report_hold_no_card_list_and_no_password(tmp_path):
    ocpp = {
        "listen": "127.0.0.1:0",
        "cards": ["04A1B2C3"],
        "configuration": {"AuthorizationKey": "hunter2hunter2"},
    }
    path = scenario_file(tmp_path, duration="100ms", ports=[{**WALLBOX, "ocpp_id": "A"}], ocpp=ocpp)
    folder = run(path, out=tmp_path / "out").folder
    with closing(sqlite3.connect(folder / "run.sqlite")) as ledger:
        stored = "".join(value for (value,) in ledger.execute("SELECT value FROM meta"))
    for text in (stored, (folder / "report.html").read_text("utf-8")):
        assert "1 listed" in text and "04A1B2C3" not in text and "hunter2" not in text
