"""`chargeloop account`, from users' files to the output folder."""

import hashlib
import inspect
import json
from pathlib import Path

import pytest
from pytest import approx

from emulator.cli.account import account
from emulator.reports.results import snapshot
from emulator.reports.tables import read_table
from scenarios.avoided import AvoidedSpec
from scenarios.errors import InputError
from scenarios.inputs import CarbonSpec, PriceSpec, SessionFile

LOG = """arrival,departure,energy_kwh,vehicle,port
2025-01-31 22:00,2025-02-01 02:00,16,=1+1,A
2025-02-01 01:00,2025-02-01 02:00,3,<b>,B
2025-02-01 01:00,2025-02-01 02:00,3,<b>,B
2025-02-01 05:00,2025-02-01 04:00,1.5,<b>,B
"""
GRID = """time,g_per_kwh
2025-01-31T21:00Z,100
2025-01-31T22:00Z,200
2025-01-31T23:00Z,300
2025-02-01T00:00Z,400
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_bytes(LOG.encode())
    Path("grid.csv").write_text(GRID)


def summary_of(file="log.csv", **flags):
    account([Path(file)], **{"timezone": "Europe/Oslo", "out": Path("out"), **flags})
    return json.loads(Path("out/summary.json").read_text())


def test_account_then_report_and_export_from_the_command_line(cli):
    done = cli(
        *("account", "log.csv", "--timezone", "Europe/Oslo", "--carbon", "grid.csv"),
        *("--price", "0.2", "--price-window", "23:00-01:00=0.5", "--currency", "EUR"),
    )
    folder = Path("results/log")
    assert done.stdout.startswith("Read log.csv")
    assert done.stdout.endswith(f"Report: {folder / 'report.html'}\n")
    summary = json.loads((folder / "summary.json").read_text())
    # 4 kWh in each of the four hours and 3 more in the last; the middle two hours are dear.
    expected = {"sessions": 2, "energy_kwh": 19, "co2_kg": 5.2, "cost": 8 * 0.5 + 11 * 0.2, "peak_kw": 7}
    expected |= {"set_aside_rows": 2, "set_aside_kwh": 4.5}
    assert {key: summary[key] for key in expected} == approx(expected)

    report = (folder / "report.html").read_bytes()
    assert hashlib.sha256(LOG.encode()).hexdigest().encode() in report
    (folder / "report.html").unlink()
    cli("report", folder)
    assert (folder / "report.html").read_bytes() == report

    exported = cli("export", folder, "vehicles").stdout
    assert exported == (folder / "vehicles.csv").read_text()
    assert [line.split(",")[:4] for line in exported.splitlines()[1:]] == [
        ["<b>", "1", "3.000000", "1.200000"],
        ["'=1+1", "1", "16.000000", "4.000000"],
    ]


def test_default_intensity_is_owned_up_to(capsys):
    assert summary_of()["co2_kg"] == approx(19 * 0.443)
    warning = "No --carbon was given, so CO₂ is booked at a constant 443 g/kWh"
    assert warning in capsys.readouterr().err
    assert warning in Path("out/report.html").read_text(encoding="utf-8")


def test_avoided_emissions_follow_the_flags_and_leave_the_total_alone():
    summary = summary_of(
        carbon="0.5", carbon_unit="kg/kWh", ev_kwh_per_100km=19.0, fuel_l_per_100km=5.0, fuel_kg_per_l=2.6
    )
    assert (summary["co2_kg"], summary["avoided_co2_kg"]) == approx((9.5, 5 * 2.6 - 9.5))


def test_fallback_energy_is_reported():
    Path("grid.csv").write_text(GRID.removesuffix("2025-02-01T00:00Z,400\n"))
    summary = summary_of(carbon="grid.csv", carbon_fallback=1000.0)
    assert (summary["co2_kg"], summary["carbon_fallback_kwh"]) == approx((2.4 + 7, 7))
    assert "series has none: 7.000 kWh (36.8%)" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"file": "missing.csv"}, "missing.csv"),
        ({"timezone": "Europe/Olso"}, "--timezone: .*Europe/Oslo"),
        ({"carbon": "-5"}, "--carbon: "),
        ({"carbon": "grid.csv", "timezone": "UTC"}, "grid.csv.*--carbon-fallback"),
        ({"price_window": ["evening"]}, "--price-window: "),
        ({"ev_kwh_per_100km": 0.0}, "--ev-kwh-per-100km: "),
    ],
)
def test_bad_input_leaves_no_folder(flags, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        summary_of(**flags, out=None)
    assert sorted(path.name for path in Path().iterdir()) == ["grid.csv", "log.csv"]


def test_results_are_replaced_only_on_request_and_never_for_bad_input():
    summary_of(carbon="100")
    with pytest.raises(InputError, match="--overwrite"):
        summary_of(carbon="200")
    with pytest.raises(InputError, match="missing"):
        summary_of(carbon="missing.csv", overwrite=True)
    assert json.loads(Path("out/summary.json").read_text())["co2_kg"] == approx(1.9)
    assert summary_of(carbon="200", overwrite=True)["co2_kg"] == approx(3.8)


def test_every_key_of_the_inputs_but_the_daily_pattern_has_a_flag():
    keys = {*SessionFile.model_fields, *AvoidedSpec.model_fields}
    keys |= {f"carbon_{key}" for key in CarbonSpec.model_fields} | {
        f"price_{key}" for key in PriceSpec.model_fields
    }
    spelt_otherwise = {
        "carbon_file",
        "carbon_g_per_kwh",
        "price_file",
        "price_per_kwh",
        "price_windows",
        "price_currency",
    }
    assert keys - set(inspect.signature(account).parameters) == spelt_otherwise | {
        "carbon_hourly",
        "file",
        "price_export_per_kwh",
    }


@pytest.mark.parametrize(
    ("file", "flags", "total_kwh", "first_start"),
    [
        ("acndata_caltech_sessions_2021.json", {"timezone": "America/Los_Angeles"}, 24_671.315, "2021-05-01"),
        (
            "boulder_sessions_2018.csv",
            {"timezone": "America/Denver", "ignore_offsets": True},
            13_772.070,
            "2018-01-01",
        ),
        ("dundee_sessions_2017.csv", {"timezone": "Europe/London"}, 16_113.087, "2017-11-20"),
        ("norway_residential_sessions_2019.csv", {"timezone": "Europe/Oslo"}, 25_154.460, "2018-12-21"),
    ],
)
def test_published_logs_give_their_totals(shared_data, file, flags, total_kwh, first_start):
    summary = summary_of(shared_data / file, carbon="443", **flags)
    assert summary["sessions"] + summary["set_aside_rows"] == 2000
    assert summary["energy_kwh"] + summary["set_aside_kwh"] == approx(total_kwh, abs=0.001)
    assert summary["start"].startswith(first_start)
    with snapshot(Path("out")) as ledger:
        assert read_table(ledger, "load")["co2_kg"].sum() == approx(summary["energy_kwh"] * 0.443)


def test_a_delayed_charge_is_booked_when_it_flowed(cli, tmp_path):
    (tmp_path / "log.csv").write_text(
        "Plugged in,Charge start,Charge end,Plugged out,kWh\n"
        "2026-01-05 18:00,2026-01-05 23:00,2026-01-06 02:00,2026-01-06 07:00,9\n"
    )
    (tmp_path / "grid.csv").write_text("time,g/kWh\n2026-01-05T12:00Z,400\n2026-01-06T00:00Z,100\n")
    cli("account", "log.csv", "--timezone", "UTC", "--carbon", "grid.csv", "--out", "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["co2_kg"] == pytest.approx(3 * 0.4 + 6 * 0.1)


def test_a_doubt_opens_the_terminal_and_the_report_and_fails_a_strict_account(capsys):
    Path("log.csv").write_text("Start,kWh\n2025-01-20 08:00,14\n")
    with pytest.raises(InputError, match="--strict"):
        summary_of(carbon="100", strict=True)
    assert not Path("out").exists()
    summary = summary_of(carbon="100")
    assert (summary["peak_kw"], summary["estimated_sessions"]) == (approx(7), 1)
    assert capsys.readouterr().err.startswith("Warning: log.csv: the log has no ends")
    assert '"notice">log.csv: the log has no ends' in Path("out/report.html").read_text(encoding="utf-8")
    assert summary_of(carbon="100", strict=True, assume_kw=14.0, overwrite=True)["peak_kw"] == approx(14)


@pytest.mark.parametrize("kwh_and_ends", [[(5, 1), (5, 0), (6, 0)], [(0, 1), (0, 1), (6, 0)]])
def test_an_account_of_few_rows_or_none_of_the_energy_is_refused_unless_allowed(kwh_and_ends):
    rows = [
        f"2025-01-20 08:0{n},{'2025-01-20 09:00' * end},{kwh}" for n, (kwh, end) in enumerate(kwh_and_ends)
    ]
    Path("log.csv").write_text("\n".join(["Start,End,kWh", *rows]))
    with pytest.raises(InputError, match=r"unfinished: no end.*--allow-partial"):
        summary_of()
    assert summary_of(allow_partial=True)["energy_kwh"] == kwh_and_ends[0][0]


def test_a_replay_gets_the_same_doubts(cli):
    Path("log.csv").write_text("Start,kWh\n2025-01-20 08:00,14\n")
    Path("replay.toml").write_text('timezone = "UTC"\n[sessions]\nfile = "log.csv"\n[[ports]]\ncount = 1\n')
    assert "sessions.assume_kw" in cli("run", "replay.toml", "--out", "out").stderr
    assert '"notice">log.csv: the log has no ends' in Path("out/report.html").read_text(encoding="utf-8")
