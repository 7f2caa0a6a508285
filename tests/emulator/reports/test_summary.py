import json
import subprocess
import sys
from contextlib import closing

import pytest
from pytest import approx

from emulator.accounting.ledger import Ledger
from emulator.reports.console import print_summary
from emulator.reports.results import snapshot, write_results
from emulator.reports.summary import summarise
from tests.emulator.reports.ledgers import META, START_MS, add_fleet, at, write_yard


def summary_of(folder):
    with snapshot(folder) as ledger:
        return summarise(ledger)


def test_summary_of_a_small_run(tmp_path):
    assert summary_of(write_yard(tmp_path)) == {
        "name": "yard",
        "kind": "run",
        "status": "complete",
        "timezone": "Europe/Oslo",
        "start": "2026-01-31T23:00:00+01:00",
        "end": "2026-02-01T03:00:00+01:00",
        "sessions": 3,
        "vehicles": 3,
        "ports": 2,
        "energy_kwh": 15,
        "co2_kg": approx(3.7),
        "mean_g_per_kwh": approx(3700 / 15),
        "peak_kw": 7.5,
        "set_aside_rows": 2,
        "set_aside_kwh": 1.25,
        "events": 1,
        "avoided_co2_kg": approx(75 * 0.07 * 2.31 - 3.7),  # 15 kWh are 75 km
        "cost": 30,
        "site_cost": 30,
        **dict.fromkeys(("solar_kwh", "building_kwh", "solar_generated_kwh", "grid_export_kwh"), 0),
        "storage_loss_kwh": 0,
        "grid_import_kwh": 15,
        "grid_peak_kw": 7.5,
        "currency": "NOK",
        "estimated_sessions": 1,
        "estimated_kwh": 5,
        "fairness": approx(1.5**2 / (2 * 1.25)),  # one car got all it wanted, one half
        "utilisation": 6 / 8,
    }


def test_cars_turned_away_count_against_fairness(tmp_path):
    assert summary_of(write_yard(tmp_path, facts={"turned_away": 2}))["fairness"] == approx(
        1.5**2 / (4 * 1.25)
    )


def test_fleet_measures_come_from_its_periods_and_facts(tmp_path):
    summary = summary_of(add_fleet(write_yard(tmp_path, facts={"fairness": 0.5})))
    assert (summary["granted_l2"], summary["requests"], summary["denied_requests"]) == (6 / 8, 350, 50)
    assert summary["fairness"] == 0.5
    assert "granted_l1" not in summary


def test_partial_run_is_measured_up_to_where_it_got(tmp_path):
    summary = summary_of(write_yard(tmp_path, status="running", end_ms=at(400)[0]))
    assert (summary["end"], summary["utilisation"]) == ("2026-02-01T03:00:00+01:00", 6 / 8)


def test_ledger_killed_at_once_still_gives_strict_json_and_a_report(tmp_path):
    meta = META | {"status": "running", "reached_ms": START_MS, "facts": {"share_error": float("nan")}}
    Ledger.create(tmp_path, meta).close()
    summary = write_results(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail) == summary
    assert (summary["sessions"], summary["energy_kwh"], summary["share_error"]) == (0, 0, None)
    assert "Partial results" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_results_leave_out_what_a_live_run_has_not_committed(tmp_path):
    with closing(Ledger.open(write_yard(tmp_path), write=True)) as running:
        running.insert("port_rows", {"id": [3], "name": "P3", "energy_kwh": 100})
        assert write_results(tmp_path)["energy_kwh"] == 15


def test_results_are_written_without_loading_pandas(tmp_path):
    code = (
        "import pathlib, sys; from emulator.reports.results import write_results; "
        "write_results(pathlib.Path(sys.argv[1])); sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, write_yard(tmp_path)], check=False).returncode == 0


def test_console_shows_known_and_unknown_facts_and_no_control_characters(tmp_path, capsys):
    facts = {"unmet_kwh": 11014.8, "signal_l2": 4.52, "novel_count": 12}
    folder = write_yard(tmp_path, name="[bold]\x1b[2J", status="interrupted", facts=facts)
    print_summary(summary_of(folder), folder)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == r"[bold]\x1b[2J: 2026-01-31 23:00 to 2026-02-01 03:00 (Europe/Oslo)"
    assert lines[1].startswith("Partial results: the run was interrupted.")
    assert {
        "Set aside 2 rows, 1.250 kWh",
        "Utilisation 75.0%",
        "novel_count 12",
    } <= set(lines)
    assert lines[2:9] == [
        "",
        "Energy 15.0 kWh",
        "Unmet energy 11,014.8 kWh",
        "CO₂ 3.700 kg, at 246.7 g/kWh on average",
        "Cost 30.00 NOK",
        "Peak power 7.500 kW",
        "",
    ]
    assert not any(line.startswith("Signal") for line in lines)
    assert lines[-1] == f"Report: {folder / 'report.html'}"
