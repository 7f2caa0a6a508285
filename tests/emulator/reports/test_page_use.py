"""What a reader does with a report: swiping, zooming, searching, downloading and handing out statements."""

import csv
import re
from contextlib import closing

import pytest
from playwright.sync_api import expect

from emulator.accounting.ledger import Ledger
from emulator.accounting.result_files import is_result, statement_name
from emulator.reports.results import write_results, write_statements
from tests.browser import browser, page  # noqa: F401
from tests.emulator.reports.ledgers import add_fleet, write_crowd, write_yard

pytestmark = pytest.mark.slow

RANGES = "chart => [chart._fullLayout.xaxis.range, chart._fullLayout.yaxis.range]"


@pytest.fixture
def tab(page):  # noqa: F811
    return page


def open_report(tab, folder):
    write_results(folder)
    tab.goto((folder / "report.html").as_uri())


def change(folder, statement):
    with closing(Ledger.open(folder, write=True)) as ledger:
        ledger.connection.execute(statement)
        ledger.commit()
    return folder


def middle_of(chart):
    chart.locator(".nsewdrag").scroll_into_view_if_needed()
    box = chart.locator(".nsewdrag").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def downloaded(tab, place):
    with tab.expect_download() as download:
        tab.locator(f"{place} .download").first.click()
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_a_swipe_over_a_chart_scrolls_the_page_and_leaves_the_chart_whole(tmp_path, browser):  # noqa: F811
    with browser.new_context(viewport={"width": 390, "height": 700}, has_touch=True) as phone:
        tab = phone.new_page()
        open_report(tab, write_yard(tmp_path))
        chart = tab.locator("#load .chart")
        x, y = middle_of(chart)
        ranges, scrolled = chart.evaluate(RANGES), tab.evaluate("scrollY")
        screen = phone.new_cdp_session(tab)
        for step, kind in enumerate(["touchStart", *["touchMove"] * 6, "touchEnd"]):
            points = [] if kind == "touchEnd" else [{"x": x, "y": y + 50 - 20 * step}]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        tab.wait_for_function(f"scrollY > {scrolled} + 50", timeout=10_000)
        assert chart.evaluate(RANGES) == ranges


def test_zooming_out_goes_back_to_the_scale_that_the_chart_opened_with(tmp_path, tab):
    open_report(tab, add_fleet(write_yard(tmp_path, facts={"policy": "paper", "optimum_signal_l2": 4.57})))
    figure = tab.locator("figure:has(h3:text('Marginal costs'))")
    chart, reset = figure.locator(".chart"), figure.get_by_role("button", name="Reset zoom")
    x, y = middle_of(chart)
    opening = chart.evaluate(RANGES)
    assert opening[1] == pytest.approx([0, 2.5 * 4.57])
    for zoom_out in (reset.click, lambda: tab.mouse.dblclick(x, y)):
        tab.mouse.move(x, y)
        tab.mouse.down()
        tab.mouse.move(x + 90, y + 60, steps=3)
        tab.mouse.up()
        expect(reset).to_be_visible()
        assert chart.evaluate(RANGES) != opening
        zoom_out()
        expect(reset).to_be_hidden()
        assert chart.evaluate(RANGES) == opening


def test_search_puts_the_very_name_first_and_ignores_accents(tmp_path, tab):
    names = "UPDATE vehicle_rows SET name = iif(id = 7, 'José', 'Søren') WHERE id IN (7, 8)"
    open_report(tab, change(write_crowd(tmp_path, 300, "{}"), names))
    for typed, first in [("1", "1"), ("Vehicle 12", "12"), ("jose", "José"), ("SOREN", "Søren")]:
        tab.get_by_label("Search vehicles").fill(typed)
        assert tab.locator("#vehicles-listing td").first.inner_text() == first


def test_tables_download_whole_with_plain_numbers_and_no_formulas(tmp_path, tab):
    names = """UPDATE vehicle_rows SET name = '=Zoë,"1"' WHERE id = 1500"""
    open_report(tab, change(write_crowd(tmp_path, 1500, "Car {}"), names))
    header, first, *others = downloaded(tab, "#vehicles")
    assert header[:4] == ["Vehicle", "Sessions", "Energy (kWh)", "CO₂ (kg)"]
    assert (first[:4], len(others)) == (['\'=Zoë,"1"', "1", "1.5", "0.75"], 1499)
    total = downloaded(tab, "#months")[-1]
    assert (total[0], *total[2:4]) == ("Total", "1500", "1125.750")  # 1 to 1,500 Wh


def test_a_statements_sessions_download_as_one_table(tmp_path, tab):
    tab.goto(write_statements(write_yard(tmp_path), "Bo")[0].as_uri())
    assert [row[4] for row in downloaded(tab, "section:has(#statement-sessions)")] == [
        "Energy (kWh)",
        "2.000",
        "5.000",
    ]


def test_a_statement_has_no_warning_for_the_operator_and_no_negative_saving(tmp_path, tab):
    folder = write_yard(tmp_path, warnings=["Pass --energy-column, as Ada's rows look odd."])
    (path,) = write_statements(change(folder, "UPDATE vehicle_month_rows SET co2_kg = 20"), "Bo")
    assert "--energy-column" not in path.read_text(encoding="utf-8")
    tab.goto(path.as_uri())
    text = " ".join(tab.inner_text("#statement").split())
    combustion_kg, more_kg = re.search(
        r"emitted (\S+) kg over .* so charging emitted (\S+) kg more", text
    ).groups()
    assert float(combustion_kg) + float(more_kg) == pytest.approx(40, abs=0.1)
    assert "The operator's report has warnings" in text


@pytest.mark.parametrize("names", [("Müller", "Möller", "müller"), ("Иванов", "Петров", "田中")])
def test_a_statements_file_spells_out_its_vehicle(tmp_path, names):
    paths = write_statements(write_yard(tmp_path, names))
    assert {path.name.removeprefix("statement-").rpartition("_")[0] for path in paths} >= set(names)
    assert all(map(is_result, paths))


def test_file_names_are_short_safe_and_legibly_distinct():
    names = ["a/b", "a:b", "a b", "A B", "a\u202eb", "ж" * 300 + "1", "ж" * 300 + "2"]
    stems = [statement_name(name).rpartition("_")[0] for name in names]
    assert len(set(stems)) == len(names)
    assert all(len(stem.encode()) < 200 and not re.search('[<>:"/\\\\|?*\u202e]', stem) for stem in stems)
