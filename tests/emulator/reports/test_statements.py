"""A statement's sessions add up to its months, whichever ledger it comes from."""

import json
import re
from collections import defaultdict
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from zipfile import ZipFile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from chargeloop import open_run, run
from emulator.accounting.ledger import Ledger
from emulator.accounting.result_files import is_result
from emulator.cli.account import account
from emulator.cli.report import report
from emulator.reports.results import snapshot, write_statements
from emulator.reports.statements import month_rows, session_lines
from scenarios.errors import InputError
from tests.browser import browser, page  # noqa: F401

# The grid is at 100 g/kWh in January and 400 in February. Each car draws 4 kW.
LOG = """Start,End,Duration (h),kWh,Vehicle,Port
2025-01-20 08:00,2025-01-20 09:00,5,4,Zoë,A
2025-01-31 22:00,2025-02-01 04:00,6,24,Zoë,A
2025-01-31 21:00,2025-02-01 01:00,4,16,pool,B
2025-01-31 23:00,2025-02-01 02:00,3,12,pool,C
2025-02-20 08:00,2025-02-20 09:00,1,4,Pool,A
"""
GRID = "time,g/kWh\n2025-01-01T00:00Z,100\n2025-02-01T00:00Z,400\n"


def book(folder, log=LOG, **flags):
    (folder / "log.csv").write_text(log, encoding="utf-8")
    (folder / "grid.csv").write_text(GRID)
    flags = {"carbon": str(folder / "grid.csv"), "price": "0.5", "timezone": "UTC"} | flags
    account([folder / "log.csv"], out=folder / "out", **flags)
    return folder / "out"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return book(tmp_path_factory.mktemp("account"), carbon_source="Grid operator's 2025 data")


def lines_of(folder):
    """Every statement's rows, once it is checked that they add up to each month."""
    with snapshot(folder) as ledger:
        lines, months = session_lines(ledger).records(), month_rows(ledger).records()
    for key in ("energy_kwh", "co2_kg", "cost"):
        sums = defaultdict(float)
        for line in lines:
            sums[line["owner"], line["in_month"]] += line[key] or 0
        assert sums == approx(
            {(month["owner"], month["month"]): month[key] or 0 for month in months}, abs=1e-6
        )
    return lines


def figures(lines):
    return [(line["in_month"][-2:], line["energy_kwh"], line["co2_kg"]) for line in lines]


def test_stays_across_a_months_end_are_split_where_their_energy_flowed(out):
    expected = [("02", 4, 1.6), ("01", 4, 0.4), ("01", 8, 0.8), ("02", 16, 6.4)]
    expected += [("01", 12, 1.2), ("01", 4, 0.4), ("02", 4, 1.6), ("02", 8, 3.2)]
    assert figures(lines_of(out)) == [(month, approx(kwh), approx(kg)) for month, kwh, kg in expected]


def test_an_account_of_format_2_is_split_by_the_parts_that_it_kept(tmp_path):
    # The first car is done by midnight, which only those parts show without the charging times.
    log = "Start,End,Charging time (h),kWh\n2025-01-31 22:00,2025-02-01 02:00,2,8\n"
    log += "2025-01-31 23:00,2025-02-01 03:00,4,16\n"
    kept = [(1, "2025-01", 8, 0.8, 4), (2, "2025-01", 4, 0.4, 2), (2, "2025-02", 12, 4.8, 6)]
    with closing(Ledger.open(book(tmp_path, log), write=True)) as ledger:
        ledger.connection.execute("UPDATE session_rows SET charge_end_ms = NULL")
        ledger.set_meta({"session_months": kept})
        ledger.commit()
    expected = [("01", 8, 0.8), ("01", 4, 0.4), ("02", 12, 4.8)]
    assert figures(lines_of(tmp_path / "out")) == [
        (month, approx(kwh), approx(kg)) for month, kwh, kg in expected
    ]
    report(tmp_path / "out", to="2025-01")
    assert open_run(tmp_path / "out").table("sessions")["energy_kwh"].tolist() == approx([8, 4])


def test_a_statement_and_a_months_report_agree_on_a_runs_stays_that_cross_together(tmp_path):
    # Both cars draw 4 kW, the first from 22:00 to 02:00 and the second from 22:00 to 04:00.
    cars = [{"port": n, "name": "pool", "max_kw": 4, "stay": stay} for n, stay in ((1, "4h"), (2, "6h"))]
    (tmp_path / "site.toml").write_text('start = 2025-01-31T22:00:00Z\nduration = "7h"\n[[ports]]\ncount = 2')
    run(tmp_path / "site.toml", out=tmp_path / "out", set={"cars": cars}, report=False)
    lines = lines_of(tmp_path / "out")
    assert all("is estimated" in line["note"] for line in lines)
    # Without readings the load divides them, which gives the longer stay a little of the other's share.
    assert [line["energy_kwh"] for line in lines] == approx([8, 8, 8, 16], abs=1)
    for month in ("2025-01", "2025-02"):
        report(tmp_path / "out", from_=month, to=month)
        reported_kwh = open_run(tmp_path / "out").table("sessions")["energy_kwh"].tolist()
        assert reported_kwh == approx([line["energy_kwh"] for line in lines if line["in_month"] == month])
        assert sum(reported_kwh) == approx(16 if month == "2025-01" else 24)


@pytest.mark.parametrize("name", ["account", "fleet", "replay", "served"])
def test_statements_of_the_first_releases_ledgers_add_up(tmp_path, name):
    with ZipFile(Path(__file__).parents[2] / "release" / "fixtures" / "0.1.0" / f"{name}.zip") as archive:
        archive.extractall(tmp_path)
    lines = lines_of(next(tmp_path.rglob("run.sqlite")))
    assert lines
    assert all(line["start"] for line in lines)


def test_a_delayed_charge_counts_as_a_session_in_the_month_of_its_start(tmp_path):
    log = "Plug in,Charge start,Plug out,kWh\n2025-01-31 20:00,2025-02-01 01:00,2025-02-01 03:00,8\n"
    assert figures(lines_of(book(tmp_path, log))) == [("01", 0, 0), ("02", 8, approx(3.2))]
    with snapshot(tmp_path / "out") as ledger:
        assert [row[1:3] for row in month_rows(ledger).rows] == [("2025-01", 1), ("2025-02", 0)]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 80), st.integers(0, 70), st.sampled_from("ab")), min_size=3, max_size=8)
)
def test_an_accounts_stays_of_any_length_are_each_split_exactly(tmp_path_factory, stays):
    times = [[datetime(2025, 1, 1) + timedelta(days) for days in (at, at + long)] for at, long, _ in stays]
    rows = [
        f"{a},{b},{stay[1]},{stay[2]},{n}" for n, ((a, b), stay) in enumerate(zip(times, stays, strict=True))
    ]
    log = "\n".join(["arrival,departure,energy_kwh,vehicle,session", *rows])
    for line in lines_of(book(tmp_path_factory.mktemp("stays"), log, carbon="100")):
        start, end = times[int(line["session"])]
        days = [start + timedelta(day) for day in range((end - start).days)]
        assert line["energy_kwh"] == approx(sum(f"{day:%Y-%m}" == line["in_month"] for day in days))


def test_energy_that_is_in_no_session_is_not_given_to_a_stay(tmp_path):
    log = "Start,End,kWh\n2025-01-31 21:00,2025-02-01 02:00,5\n"
    with closing(Ledger.open(book(tmp_path, log), write=True)) as ledger:
        ledger.connection.execute("UPDATE vehicle_month_rows SET energy_kwh = 8 WHERE month = '2025-02'")
        ledger.commit()
    lines = lines_of(tmp_path / "out")
    assert [line["energy_kwh"] for line in lines] == approx([3, 2, 6])
    assert "to none of the sessions" in lines[-1]["note"]


def test_a_statement_shows_parts_flags_and_its_method_and_fits_a_phone(out, page):  # noqa: F811
    (path,) = write_statements(out, "Zoe\u0308")
    assert "pool" not in path.read_text(encoding="utf-8").lower()
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(path.as_uri())
    assert page.locator("#statement-sessions tfoot .n").all_inner_texts() == (
        ["12.000", "1.200", "6.00", "16.000", "6.400", "8.00"]
    )
    text = " ".join(page.inner_text("#statement").split())
    for fact in ("part of 24.000 kWh", "contradicts its start", "evenly over the stay", "location-based"):
        assert fact in text
    assert "Source: Grid operator's 2025 data" in text
    assert page.evaluate(
        "[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= e.clientWidth)"
    )


def test_a_months_statements_hold_that_month_and_the_vehicles_that_charged_in_it(out):
    paths = write_statements(out, month="2025-01")
    pages = [path.read_text(encoding="utf-8") for path in paths]
    data = [json.loads(page.split('id="data">')[1].split("</script>")[0]) for page in pages]  # noqa: F811
    assert [each["vehicles"]["rows"] for each in data] == [
        [["Zoë", 2, 12, 1.2, 6]],
        [["pool", 2, 16, 1.6, 8]],
    ]
    assert [len(each["sessions"]["groups"][0]) for each in data] == [2, 2]
    assert len({*paths, *write_statements(out)}) == 5
    assert all(map(is_result, out.glob("statement-*")))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"month": "March"}, "write it as in 2025-03"),
        ({"month": "2025-03"}, "run from 2025-01 to 2025-02"),
        ({"vehicle": "pool", "all_vehicles": True}, "not both"),
    ],
)
def test_a_wrong_choice_of_statements_is_refused(out, flags, message):
    with pytest.raises(InputError, match=message):
        report(out, **flags)


def test_a_long_listing_keeps_each_vehicles_rows_and_a_column_that_only_its_last_row_fills(tmp_path):
    starts = [datetime(2025, 1, 1) + timedelta(hours=hour) for hour in range(700)]
    stays = [(start, name, kwh) for name, kwh in (("Ada", 1), ("Bo", 2)) for start in starts]
    rows = [f"{start},{start + timedelta(minutes=30)},0.5,{kwh},{name},{name}" for start, name, kwh in stays]
    rows[-1] = rows[-1].replace(",0.5,", ",5,")
    folder = book(tmp_path, "\n".join([LOG.splitlines()[0], *rows]))
    text = (folder / "report.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'id="data">(.*?)</script>', text)[1])
    keys = [column["key"] for column in data["sessions"]["columns"]]
    bo, ada = (dict(zip(keys, zip(*group, strict=True), strict=True)) for group in data["sessions"]["groups"])
    assert [row[0] for row in data["vehicles"]["rows"]] == ["Bo", "Ada"]
    assert "solar_kwh" not in keys
    assert ada["start"] == bo["start"] == tuple(f"{start:%Y-%m-%d %H:%M}" for start in starts)
    assert (set(ada["energy_kwh"]), set(bo["energy_kwh"])) == ({1}, {2})
    assert ada["note"] + bo["note"] == (None,) * 1399 + ("the log's duration contradicts its start and end",)
