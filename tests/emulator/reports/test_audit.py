"""An auditor recomputes the totals from the workbook alone."""

import hashlib
import re
from datetime import timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

from chargeloop import account, run
from emulator.cli.app import app
from emulator.reports import audit, files

HEADER = "Session ID,Vehicle,Start,End,Charging time (min),Energy (kWh)\n"
FIRST = (
    HEADER + "T1,=1+1,2025-03-29 22:00,2025-03-30 08:00,300,30\nT2,b,2025-03-30 23:00,2025-03-31 03:00,,20\n"
)
SECOND = (
    HEADER + "T1,=1+1,2025-03-29 22:00,2025-03-30 08:00,300,25\nT3,b,2025-03-30 09:00,,,4\nTotal,,,,,29\n"
)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exported(*first):
    for words in (*first, ["export", "out", "audit", "--to", "audit.xlsx"]):
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
    return pd.read_excel("audit.xlsx", sheet_name=None)


def worked_out():
    """The values of the formulas in Totals, by measure."""
    book = openpyxl.load_workbook("audit.xlsx")

    def cells(match):
        return repr([cell.value or 0 for cell in book[match[1]][match[2]][1:]])

    def value(formula):
        sums = {"SUM": sum, "SUMPRODUCT": lambda a, b: sum(x * y for x, y in zip(a, b, strict=True))}
        return eval(re.sub(r"'([\w ]+)'!(\w+:\w+)", cells, formula[1:]), sums)

    return {
        name: [value(each) for each in formulas]
        for name, _, *formulas in list(book["Totals"].values)[1:]
        if formulas[0]
    }


@pytest.fixture
def booked():
    Path("a.csv").write_text(FIRST)
    Path("b.csv").write_text(SECOND)
    hours = pd.date_range("2025-03-29", periods=72, freq="h")
    Path("grid.csv").write_text(
        "time,g/kWh\n" + "".join(f"{t:%Y-%m-%dT%H:%MZ},{100 + 10 * t.hour}\n" for t in hours)
    )
    Path("contracts.csv").write_text("name,start,end,kwh,g_per_kwh\nWind,2025-03-30,2025-03-31,7,20\n")
    flags = {"carbon": "grid.csv", "price": 0.25, "contracts": "contracts.csv", "residual_carbon": 700}
    return account("a.csv", "b.csv", timezone="Europe/Berlin", to="2025-03-30", out="out", **flags)


def test_the_totals_follow_from_the_sessions_and_the_factors(booked):
    sheets = exported()

    def in_utc(table, name):
        return table[name] - table[f"{name}_utc_offset_h"] * timedelta(hours=1)

    sessions, factors = sheets["Sessions"], sheets["Factors"]
    kg = {"g_per_kwh": 0, "market_g_per_kwh": 0}
    for start, end, kwh in zip(
        in_utc(sessions, "charge_start"), in_utc(sessions, "charge_end"), sessions["energy_kwh"], strict=True
    ):
        shares = (in_utc(factors, "end").clip(start, end) - in_utc(factors, "start").clip(start, end)) / (
            end - start
        )
        for name in kg:
            kg[name] += kwh * (shares * factors[name]).sum() / 1000
    reported = sheets["Totals"].set_index("measure")["reported"]
    # T1 has 5 kWh in each of the hours from 21:00 UTC. T2 has 5 kWh before the period ends, from 21:00 UTC.
    assert [kg["g_per_kwh"], reported["co2_kg"]] == approx(
        [5 * (310 + 320 + 330 + 100 + 110 + 310) / 1000] * 2
    )
    # The contract's term has 35 kWh, of which 20 are in the period. So it covers 4 of the period's 30 kWh.
    assert [kg["market_g_per_kwh"], reported["co2_market_kg"]] == approx([4 * 0.02 + 26 * 0.7] * 2)
    assert worked_out() == {
        name: approx([reported[name]] * 2) for name in ("energy_kwh", "co2_kg", "co2_market_kg", "cost")
    }


def test_the_workbook_has_the_inputs_and_all_that_was_left_out(booked):
    sheets = exported()
    names = ["a.csv", "b.csv", "grid.csv", "contracts.csv"]
    assert sheets["Inputs"][["file", "sha256"]].values.tolist() == [
        [name, hashlib.sha256(Path(name).read_bytes()).hexdigest()] for name in names
    ]
    counts = sheets["Inputs"].iloc[:, 3:]
    assert counts["rows"].tolist() == counts.iloc[:, 1:].sum(axis=1).tolist() == [3, 4, 73, 2]
    assert sheets["Set aside"].values.tolist() == [
        [2, "replaced: by b.csv, line 2", 30, "a.csv"],
        [3, "unfinished: no end", 4, "b.csv"],
    ]
    assert sheets["Skipped"].values.tolist() == [["b.csv", 4, "a total or a note"]]
    assert sheets["Sessions"]["vehicle"].tolist() == ["b", "=1+1"]


@pytest.mark.slow
@pytest.mark.parametrize("rows", [1, 2, 7])
def test_the_formulas_reach_over_every_sheet_of_a_long_table(booked, monkeypatch, rows):
    for module in (audit, files):
        monkeypatch.setattr(module, "SHEET_ROWS", rows)
    exported()
    assert worked_out()["energy_kwh"] == approx([30, 30])


@pytest.mark.parametrize("mode", [None, "self-consumption", "peak-shaving"])
def test_the_formulas_give_the_totals_of_a_run_with_a_roof_and_any_battery(mode):
    battery = {"storage": {"capacity_kwh": 40, "max_kw": 40, "soc": 1, "mode": mode}} if mode else {}
    run("office", out="out", set={"duration": "2d", "solar.g_per_kwh": 40, **battery}, report=False)
    reported = exported(["report", "out", "--residual-carbon", "700"])["Totals"].set_index("measure")[
        "reported"
    ]
    sums = worked_out()
    assert {"co2_kg", "co2_market_kg"} < set(sums)
    assert sums == {name: approx([reported[name]] * 2) for name in sums}
