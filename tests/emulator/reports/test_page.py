"""The report as a reader meets it, in headless Chromium."""

import re

import pytest

from emulator.accounting.ledger import Ledger
from emulator.reports.results import write_results, write_statements
from scenarios.errors import InputError
from tests.browser import browser, page  # noqa: F401
from tests.emulator.reports.ledgers import (
    OVERLOADED,
    add_fleet,
    finding,
    limit_loads,
    verdict,
    write_crowd,
    write_older_yard,
    write_yard,
)

MARKUP = "</script><b id=bold>&amp; 100%+"


@pytest.fixture
def show(page):  # noqa: F811
    def open_report(folder):
        write_results(folder)
        page.goto((folder / "report.html").as_uri())
        unfolded = "[...document.querySelectorAll('.chart:not(details *)')]"
        page.wait_for_function(f"{unfolded}.every(chart => chart.data)")
        return page

    return open_report


def rows(tab, selector):
    return [text.split("\t") for text in tab.locator(f"{selector} tbody tr").all_inner_texts()]


def curves(tab, selector):
    """The y values that the first chart there draws, by name."""
    script = (
        "chart => Object.fromEntries(chart.data.filter(t => t.showlegend !== false).map(t => [t.name, t.y]))"
    )
    return tab.locator(f"{selector} .chart").first.evaluate(script)


@pytest.mark.slow
def test_report_shows_totals_charts_method_and_statements(tmp_path, show):
    names = (MARKUP, "=1+1", "Cy")
    tab = show(write_yard(tmp_path, names, name=MARKUP, notes=[MARKUP], limit_kw=9))
    assert tab.inner_text("h1") == MARKUP
    assert tab.locator("#headline dd").all_inner_texts()[:4] == [
        "3.700 kg",
        "15.0 kWh",
        "246.7 g/kWh",
        "30.00 NOK",
    ]
    assert tab.locator(".notice:visible").count() == 0
    assert curves(tab, "#months") == {"CO₂": [0.4, 3.3]}
    assert curves(tab, "#load") == {
        "Peak load": [4, 2, 7.5, 7.5],
        "Mean load": [4, 2, 7, 7],
        "Carbon intensity": [100, 300, 300, 300],
        "Site limit": [9, 9],
    }
    outline = "line => parseFloat(getComputedStyle(line).strokeWidth)"
    assert tab.locator("#load .scatterlayer .js-line").nth(1).evaluate(outline) > 0
    method = " ".join(tab.inner_text("#method").split())
    for fact in ("grid.csv", "ab" * 32, "Unit: g/kWh", "chargeloop 9.8.7", "2.31 kg", "no end time", MARKUP):
        assert fact in method

    tab.click("#vehicles-listing a >> text==1+1")
    tab.wait_for_selector("#statement")
    assert not tab.is_visible("main")
    assert tab.locator("#statement-totals dd").all_inner_texts()[:2] == ["1.700 kg", "7.000 kWh"]
    assert [row[:4] for row in rows(tab, "#statement-months")] == [
        ["2026-01", "1", "2.000", "0.200"],
        ["2026-02", "1", "5.000", "1.500"],
    ]
    assert rows(tab, "#statement-sessions")[1] == (
        ["2026-02-01 02:00", "2026-02-01 03:00", "3", "P2", "5.000", "1.500", "10.00", "estimated"]
    )
    tab.go_back()
    tab.locator("#vehicles-listing a").first.click()
    tab.wait_for_selector("#statement")
    assert tab.inner_text("#statement-vehicle") == MARKUP
    assert tab.locator("#bold").count() == 0


@pytest.mark.slow
def test_report_opens_with_the_verdict_and_the_overload_and_charts_each_phase(tmp_path, show):
    findings = [finding("limit_violations", 0.5, MARKUP, counted=False)]
    findings += [
        finding("limit_violations", hour / 2, "feeder main L2", counted=True) for hour in range(2, 8)
    ]
    judged = verdict("fail", findings, limit_violations={"count": 10, "allowed": 2})
    tab = show(write_yard(tmp_path, kind="serve", verdict=judged, **OVERLOADED))
    order = ["outcome", "overload", "limits", "verdict", "headline"]
    assert tab.locator("main > [id]").evaluate_all("all => all.map(each => each.id)")[:5] == order
    assert tab.inner_text("#outcome h2") == "Verdict: FAIL"
    assert tab.locator("#overload li").all_inner_texts() == [
        "feeder main L2 reached 128.0 A against a limit of 63 A",
        "feeder main L1 reached 70.0 A against a limit of 63 A",
    ]
    assert [row[1:] for row in rows(tab, "#checks")[:2]] == [
        ["0", "0", "0", "Passed"],
        ["10", "2", "1", "Failed"],
    ]
    assert tab.inner_text(".forgiven li").splitlines() == [
        "2026-01-31 23:30:00",
        MARKUP,
        "It went wrong in hour 0.5.",
        "It was over in time.",
    ]
    assert tab.locator(".counted li:visible").count() == 5
    tab.click(".counted summary")
    assert tab.locator(".counted li:visible").count() == 6
    assert tab.inner_text(".counted .cut").endswith("their details: 4.")

    assert curves(tab, "#limits") == {
        "L1": [70, 64, 64, 0, 0],
        "L2": [128, 96, 64, 0, 0],
        "L3": [63, 48, 16, 0, 0],
    }
    charts = tab.locator("#limits .chart")
    assert charts.first.evaluate("chart => chart.data[2].x")[::4] == [
        "2026-01-31 23:00:00",
        "2026-02-01 03:00:00",
    ]
    limit_lines = "chart => chart.layout.shapes.filter(shape => shape.name).map(shape => shape.y0)"
    assert [chart.evaluate(limit_lines) for chart in charts.all()] == [[63], [32, 32, 16], [100]]


@pytest.mark.slow
def test_report_of_400_feeders_stays_small_and_draws_a_chart_when_it_is_unfolded(tmp_path, show):
    feeders = {f"f{n}": [(2000, [n + 0.5] * 512)] * 3 for n in range(600, 1000)}
    tab = show(write_yard(tmp_path, limit_loads=limit_loads(feeders, step_ms=1000)))
    assert (tmp_path / "report.html").stat().st_size < 10_000_000
    assert tab.locator("#limits .main-svg:first-child").count() == 4
    left_out = 400 - tab.locator("#limits .chart").count()
    assert f"no chart of the {left_out} least loaded" in tab.inner_text("#limits .cut")
    tab.click("#limits .more > summary")
    tab.click("summary >> text=feeder f900 L1 reached 900.5 A")
    tab.wait_for_selector("#limits details details[open] .main-svg")
    assert curves(tab, "#limits details details[open]")["L3"][0] == 900.5
    assert tab.locator("#limits .main-svg:first-child").count() == 5


@pytest.mark.parametrize(
    ("meta", "opening"),
    [
        (OVERLOADED, ["overload", "limits", "headline"]),
        ({"limit_loads": limit_loads({"a": [(16, [16])] * 3})}, ["headline", "limits"]),
        ({"limit_loads": limit_loads({"a": [(16, [])] * 3})}, ["headline"]),
        ({"verdict": verdict("incomplete"), "status": "running"}, ["outcome", "headline"]),
        (None, ["outcome", "overload", "headline"]),
    ],
    ids=["overloaded run", "run within its limits", "no step yet", "incomplete", "older ledger"],
)
def test_only_a_verdict_or_an_overload_comes_before_the_totals(tmp_path, meta, opening):
    write_results(write_yard(tmp_path, **meta) if meta else write_older_yard(tmp_path, []))
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall(r' id="(outcome|overload|limits|headline)"', text) == opening
    assert ("<td>Passed</td>" in text) == (meta is None)


@pytest.mark.slow
def test_vehicle_table_pages_sorts_searches_and_prints_whole(tmp_path, show):
    tab = show(write_crowd(tmp_path, 45, "Car {}"))

    def names():
        return [row[0] for row in rows(tab, "#vehicles-listing")]

    assert names() == [f"Car {n}" for n in range(45, 25, -1)]
    tab.click("#vehicles-listing .next")
    assert names()[0] == "Car 25"
    tab.click("#vehicles-listing th >> text=Vehicle")
    assert names()[:11] == [f"Car {n}" for n in range(1, 12)]
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert len(names()) == 45
    tab.evaluate("dispatchEvent(new Event('afterprint'))")
    tab.fill("#vehicles-listing input", "car 4")
    assert names() == ["Car 4", *(f"Car {n}" for n in range(40, 46))]


@pytest.mark.slow
def test_fleet_report_has_the_papers_figures_and_they_fit_on_paper(tmp_path, show):
    facts = {"policy": "paper", "optimum_signal_l2": 4.57, "novel_count": 12}
    tab = show(add_fleet(write_yard(tmp_path, facts=facts, status="failed")))

    def figure(title):
        return curves(tab, f"figure:has(h3:has-text('{title}'))")

    assert "Partial results: the run failed" in tab.inner_text("main .notice")
    assert figure("against their optima") == {"Ada": [0.6, 0.6]}
    assert sorted(figure("Shares at the end")["Class 1"]) == [0.1, 0.6]
    assert "<i>van</i>" in tab.locator("#allocation .legendtext").all_text_contents()
    assert figure("Marginal costs")["Optimum"] == [4.57, 4.57]
    assert figure("Summed shares")["Granted"] == [3, 3]
    assert figure("last 60 periods") == {"Grants": [2, 4] * 30, "Requests": [2, 5] * 30, "Ports": [4] * 60}
    assert ["novel_count", "12", ""] in rows(tab, "#operation")

    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": 672, "height": 1000})  # A4 within its margins
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    edges = (
        "[...document.querySelectorAll('.main-svg, table')].map(part => part.getBoundingClientRect().right)"
    )
    assert 660 < max(tab.evaluate(edges)) <= 672


def test_report_of_a_ledger_with_no_vehicles_leads_with_ports(tmp_path):
    ledger = Ledger.open(write_yard(tmp_path, kind="account"), write=True)
    ledger.connection.execute("DELETE FROM vehicle_rows WHERE id != 0")
    ledger.commit()
    ledger.close()
    write_results(tmp_path)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'<section id="(\w+)"', text) == ["ports", "months", "load", "method"]
    assert "The log names no vehicles" in text


@pytest.mark.parametrize("note_bytes", [0, 600_000])
def test_report_that_would_pass_10_mb_keeps_the_largest_vehicles_and_says_so(tmp_path, note_bytes):
    write_results(write_crowd(tmp_path, 15_000, "{:ü>200}", notes=["x" * note_bytes]))
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 9_000_000 < len(text.encode()) < 10_000_000
    assert re.search(r"holds the [\d,]+ of 15,000 vehicles\s+with the most CO₂", text)
    assert 'ü15000",1,15.0,7.5' in text
    assert 'ü1",' not in text


def test_statement_file_holds_one_vehicle_and_nothing_of_the_others(tmp_path, page):  # noqa: F811
    (path,) = write_statements(write_yard(tmp_path, ("Adalbert", "../B o", "Cyrus")), "../B o")
    assert path.parent == tmp_path
    assert not re.search("Adalbert|Cyrus", path.read_text(encoding="utf-8"))
    page.goto(path.as_uri())
    assert page.inner_text("h1") == "../B o"
    assert [row[4] for row in rows(page, "#statement-sessions")] == ["2.000", "5.000"]
    with pytest.raises(InputError, match="no vehicle 'Dee'"):
        write_statements(tmp_path, "Dee")
