"""A year's report from several logs: its period, its groups and its contracts."""

import json
import re
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from typer.testing import CliRunner

from chargeloop import InputError, account, open_run
from emulator.cli.app import app
from emulator.reports.console import print_summary

HEADER = "Session ID,Vehicle,Charge point,Department,Start,End,Energy (kWh)"
# 1,000 kWh in 2025. The first stay has a quarter of its energy in 2025, and the last has half.
LOG = f"""{HEADER}
T0,van1,A,Sales,2024-12-20 08:00,2024-12-20 12:00,77
T1,van1,A,Sales,2024-12-31 18:00,2025-01-01 02:00,400
T2,van2,B,Service,2025-03-03 08:00,2025-03-03 18:00,400
T3,van3,A,,2025-09-03 08:00,2025-09-03 18:00,300
T4,van2,B,Service,2025-12-31 20:00,2026-01-01 04:00,400
"""
CONTRACTS = "name,start,end,kwh,g_per_kwh\n"
YEAR = {"from_": "2025-01-01", "to": "2025-12-31"}
TABLES = ("vehicles", "sessions", "ports", "levels", "load", "days", "months", "vehicle_months")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(LOG)


def report(folder, **flags):
    words = [
        word for key, value in flags.items() for word in (f"--{key.strip('_').replace('_', '-')}", str(value))
    ]
    done = CliRunner().invoke(app, ["report", str(folder), *words], catch_exceptions=False)
    if done.exit_code == 2:
        raise InputError(done.stderr)
    results = open_run(folder)
    assert results.summary == json.loads(Path(folder, "summary.json").read_text())
    return results


def by_account(**flags):
    return account("log.csv", **{"timezone": "Europe/Berlin", "carbon": 400, **flags})


@pytest.fixture(params=["account", "report"])
def books(request):
    """Both commands take these flags, and must give the same."""
    return by_account if request.param == "account" else lambda **flags: report(by_account().folder, **flags)


def contracts(*rows):
    Path("contracts.csv").write_text(CONTRACTS + "\n".join(rows))
    return {"contracts": "contracts.csv", "residual_carbon": 700}


def column(results, table, key, value="energy_kwh"):
    return approx(results.table(table).set_index(key)[value].to_dict())


def test_the_worked_example(books):
    results = books(**YEAR, **contracts("Wind,2025-01-01,2025-12-31,600,0"), group_by="Department")
    expected = {"energy_kwh": 1000, "co2_kg": 400, "co2_market_kg": 280}
    assert {key: results.summary[key] for key in expected} == approx(expected)
    for name in (*TABLES, "groups"):
        assert results.table(name)[list(expected)].sum().to_dict() == approx(expected), name
    assert column(results, "contracts", "name", "used_kwh") == {"Wind": 600, "Residual mix": 400}
    assert column(results, "groups", "group", "co2_market_kg") == {"Sales": 28, "Service": 168, "unknown": 84}


def test_a_stay_across_a_bound_is_split_and_counts_where_it_began(books):
    results = books(**YEAR)
    assert column(results, "sessions", "session") == {"T1": 100, "T2": 400, "T3": 300, "T4": 200}
    assert column(results, "months", "month", "sessions") == {
        "2025-01": 0,
        "2025-03": 1,
        "2025-09": 1,
        "2025-12": 1,
    }
    summary = results.summary
    assert (summary["start"], summary["end"]) == ("2025-01-01T00:00:00+01:00", "2026-01-01T00:00:00+01:00")
    assert (summary["sessions"], summary["outside_period_kwh"]) == approx((3, 500))
    assert results.table("set_aside").values.tolist() == [[2, "outside the period", 77]]
    assert results.table("inputs").iloc[0, 3:].tolist() == [6, 1, 0, 4, 1]


def test_the_carbon_series_need_cover_only_the_period():
    Path("grid.csv").write_text("time,g/kWh\n" + "".join(f"2025-{m:02}-01,{m}00\n" for m in range(1, 13)))
    assert by_account(**YEAR, carbon="grid.csv").summary["co2_kg"] == approx(10 + 120 + 270 + 240)


def test_half_years_share_a_year_s_contract_and_use_no_kwh_twice(books):
    flags = contracts("Wind,2025-01-01,2025-12-31,600,0")
    halves = [("2025-01", "2025-06"), ("2025-07", "2025-12")]
    assert [books(from_=a, to=b, **flags).summary["co2_market_kg"] for a, b in halves] == approx([140, 140])


def test_a_report_on_half_a_year_s_account_knows_of_the_other_half():
    half = by_account(from_="2025-01-01", to="2025-06-30")
    later = report(half.folder, **contracts("Wind,2025-01-01,2025-12-31,600,0"))
    assert later.summary["co2_market_kg"] == approx(140)
    assert column(later, "contracts", "name", "used_kwh") == {"Wind": 300, "Residual mix": 200}


@pytest.mark.parametrize(
    ("rows", "kg", "used_kwh"),
    [
        (["Wind,2025-01-01,2025-12-31,5000,10"], 10, [1000, 0]),
        (["All,2025-01-01,2025-12-31,,100", "Wind,2025-01-01,2025-12-31,600,0"], 40, [400, 600, 0]),
        # The first half has 500 kWh, so the year's contract gets 200 of those and 400 of the second half.
        (["Year,2025-01-01,2025-12-31,600,0", "Half,2025-01-01,2025-06-30,300,0"], 70, [600, 300, 100]),
        (["Day,2025-03-03,2025-03-03,,0", "Past,2020-01-01,2020-12-31,900,0"], 420, [400, 0, 600]),
    ],
)
def test_no_kwh_is_covered_twice_or_outside_its_term(books, rows, kg, used_kwh):
    results = books(**YEAR, **contracts(*rows))
    assert results.summary["co2_market_kg"] == approx(kg)
    assert results.table("contracts")["used_kwh"].tolist() == approx(used_kwh)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["Wind,2025-01-01,2025-12-31,lots,0"], "line 2: 'kwh' must be a number"),
        (["Wind,2025-01-01,2025-12-31,-,0"], "line 2: 'kwh' must be a number"),
        (["Wind,2025-01-01,2024-12-31,5,0"], "line 2: 'end' must be on or after the start"),
        (["Wind,2025-01-01,2025-12-31,5,"], "line 2: 'g_per_kwh' must be a number"),
        (["Wind,01/02/2025,01/03/2025,5,0"], "--contracts-date-order"),
        (["Wind,2025-01-01,2025-12-31,5,0"] * 2, "line 3: it repeats line 2"),
    ],
)
def test_a_contract_that_is_unclear_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        by_account(**contracts(*rows))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"from_": "31.12.2025"}, "--from: '31.12.2025' is not a date"),
        ({"from_": "2025-02-01", "to": "2025-01-31"}, "--to is before --from"),
        ({"from_": "2030"}, "No session lies|Nothing is booked"),
        ({"group_by": "Departmnet"}, "Did you mean 'Department'"),
        ({"vehicles": "log.csv"}, "--group-by"),
        ({"contracts": "part.csv"}, "972.000 kWh of grid energy uncovered.*--residual-carbon"),
    ],
)
def test_flags_that_cannot_be_met_are_refused(books, flags, message):
    Path("part.csv").write_text(CONTRACTS + "Wind,2025-01-01,2025-12-31,605,0")
    with pytest.raises(InputError, match=message):
        books(**flags)


def test_groups_come_from_a_table_of_vehicles(books):
    Path("fleet.csv").write_text(
        "Fleet list\n\nNo;Plate;Region of use\n1;VAN 1;North\n2;van2;South\n3;van9;South\n"
    )
    results = books(group_by="region of use", vehicles="fleet.csv")
    assert column(results, "groups", "group") == {"North": 477, "South": 800, "unknown": 300}
    assert "van3" in results.table("events").query("kind == 'without-group'")["detail"].item()
    Path("fleet.csv").write_text("Plate,Team\nvan1,North\nvan1,South\n")
    with pytest.raises(InputError, match=r"fleet\.csv, line 3: .* one group only"):
        books(group_by="Team", vehicles="fleet.csv")


def test_a_plain_report_gives_the_whole_ledger_again_which_was_never_changed():
    folder = by_account().folder
    before = (folder / "run.sqlite").read_bytes()
    assert report(folder, **YEAR).summary["energy_kwh"] == approx(1000)
    assert report(folder).summary["energy_kwh"] == approx(1577)
    assert (folder / "run.sqlite").read_bytes() == before


def test_a_report_for_a_period_keeps_the_account_s_groups_and_contracts():
    whole = by_account(group_by="Department", **contracts("Wind,2025-01-01,2025-12-31,600,0"))
    march = report(whole.folder, from_="2025-03", to="2025-03")
    assert column(march, "groups", "group", "co2_market_kg") == {"Service": 112}


def test_an_intensity_of_zero_is_not_called_location_based(caplog):
    page = (by_account(carbon=0).folder / "report.html").read_text(encoding="utf-8")
    assert "not a location-based figure" in page and "is location-based" not in page
    assert "--contracts" in caplog.text


def test_the_terminal_names_a_corrected_session_and_the_table_says_what_changed(cli):
    Path("late.csv").write_text(f"{HEADER}\nT2,van2,B,Sales,2025-03-03 08:00,2025-03-03 18:00,25\n")
    flags = ("--timezone", "UTC", "--carbon", "400", "--out", "out", "--strict")
    assert (
        "T2 in log.csv, line 4 is replaced by late.csv, line 2"
        in cli("account", "log.csv", "late.csv", *flags).stdout
    )
    [change] = open_run("out").table("changes").values.tolist()
    what = "energy 400 kWh → 25 kWh; Department 'Service' → 'Sales'"
    assert change == ["T2", "log.csv, line 4", "late.csv, line 2", 400, 25, what]


def test_an_unknown_keyword_is_refused():
    with pytest.raises(InputError, match="Did you mean 'group_by'"):
        by_account(groupby="Department")


ORIGIN = datetime(2025, 3, 29)
any_log = st.lists(
    st.tuples(
        st.integers(0, 120),
        st.integers(0, 50),
        st.integers(0, 90),
        st.sampled_from("ab"),
        st.sampled_from("XYZ"),
    ),
    min_size=2,
    max_size=10,
)


def lines_of(stays, with_ids=True):
    def time(hours):
        return f"{ORIGIN + timedelta(hours=hours):%Y-%m-%dT%H:%MZ}"

    return [
        f"{f'T{n}' * with_ids},{car}{str(n) * (not with_ids)},P{n},{group},{time(at)},{time(at + h)},{kwh}"
        for n, (at, h, kwh, car, group) in enumerate(stays)
    ]


def saved(folder, name, lines):
    (folder / name).write_text("\n".join([HEADER, *lines]))
    return folder / name


@pytest.mark.slow
@settings(max_examples=12)
@given(any_log, st.booleans(), st.data())
def test_overlapping_files_in_any_order_give_the_same_books(tmp_path_factory, stays, with_ids, data):
    folder, lines = tmp_path_factory.mktemp("split"), lines_of(stays, with_ids)
    homes = [data.draw(st.sets(st.integers(0, 2), min_size=1)) for _ in lines]
    parts = [
        data.draw(st.permutations([line for line, own in zip(lines, homes, strict=True) if n in own]))
        for n in range(3)
    ]
    flags = {"timezone": "Europe/Oslo", "carbon": 300, "group_by": "Department"}
    whole = account(saved(folder, "whole.csv", lines), out=folder / "whole", **flags)
    split = account(
        [saved(folder, f"{n}.csv", part) for n, part in enumerate(parts)], out=folder / "split", **flags
    )
    assert split.summary["energy_kwh"] == approx(sum(stay[2] for stay in stays))
    for name in ("vehicles", "ports", "groups", "days", "vehicle_months"):
        pd.testing.assert_frame_equal(split.table(name), whole.table(name))
    counts = split.table("inputs").set_index("file").iloc[:, 2:]
    assert (
        counts["rows"].tolist()
        == [len(part) + 1 for part in parts]
        == counts.iloc[:, 1:].sum(axis=1).tolist()
    )


@pytest.mark.slow
@settings(max_examples=10)
@given(any_log, st.integers(1, 5))
def test_groups_and_periods_add_up_to_the_whole_by_either_command(tmp_path_factory, stays, days):
    folder, stays = tmp_path_factory.mktemp("periods"), [(0, 1, 5, "a", "X"), *stays, (170, 1, 5, "b", "Y")]
    hours = [f"{ORIGIN + timedelta(hours=n):%Y-%m-%dT%H:%MZ},{100 + n * 37 % 400}" for n in range(180)]
    (folder / "grid.csv").write_text("\n".join(["time,g/kWh", *hours]))
    (folder / "contracts.csv").write_text(CONTRACTS + "Wind,2025-03-30,2025-04-02,40,10")
    flags = {
        "timezone": "Europe/Oslo",
        "carbon": folder / "grid.csv",
        "price": -0.1,
        "price_window": ["06:00-20:00=0.3"],
    }
    scope = {"group_by": "Department", "contracts": folder / "contracts.csv", "residual_carbon": 600}
    log, bound = saved(folder, "log.csv", lines_of(stays)), (ORIGIN + timedelta(days=days)).date()
    amounts = ["sessions", "energy_kwh", "co2_kg", "co2_market_kg", "cost"]

    def groups(results):
        table = results.table("groups").set_index("group")[amounts].astype(float)
        assert table.sum().tolist() == approx([results.summary[key] for key in amounts], abs=1e-6)
        return table.reindex(list("XYZ"), fill_value=0).to_numpy()

    whole = groups(account(log, out=folder / "whole", **flags, **scope))
    plain = account(log, out=folder / "plain", **flags).folder
    parts = []
    for number, period in enumerate(({"to": bound - timedelta(days=1)}, {"from_": bound})):
        parts.append(groups(account(log, out=folder / str(number), **flags, **scope, **period)))
        assert groups(report(plain, **scope, **period)) == approx(parts[-1], abs=1e-6)
    assert sum(parts) == approx(whole, abs=1e-6)


@pytest.mark.parametrize(
    ("from_", "to", "empty"),
    [
        ("2025", "2025", ["2025-02, 2025-04 to 2025-08, 2025-10 to 2025-11"]),
        ("2025-02", "2025-04", ["2025-02, 2025-04"]),
        ("2025-02-02", "2025-04-29", []),
    ],
)
def test_whole_months_without_charging_are_named(books, capsys, from_, to, empty):
    results = books(from_=from_, to=to)
    print_summary(results.summary, results.folder)
    for text in (capsys.readouterr().out, (results.folder / "report.html").read_text("utf-8")):
        assert re.findall(r"The logs have no charging in (.*?)\.", text) == empty


def test_a_report_by_a_column_that_was_not_kept_points_to_account():
    Path("log.csv").write_text(LOG.replace("Department", "Colour"))
    with pytest.raises(InputError, match="give --group-by to `chargeloop account`"):
        report(by_account().folder, group_by="Colour")
    assert "Sales" in by_account(group_by="Colour").table("groups")["group"].tolist()
