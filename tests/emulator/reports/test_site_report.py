"""What the terminal, the report and statements say of a roof, a changing limit and troubled chargers."""

import re

import pytest
from pytest import approx

from chargeloop import run
from emulator.reports.console import print_summary
from emulator.reports.flow_figures import site_flows
from emulator.reports.results import snapshot, write_statements
from tests.browser import browser, page  # noqa: F401
from tests.emulator.engine.harness import WALLBOX, replay_file

NAME = "TiefgarageNordEinfahrt"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A car takes 11.04 kW for the first two of three hours. The limit is 4 kW in the second, else none."""
    folder = tmp_path_factory.mktemp("site")
    scenario = replay_file(
        folder,
        [(NAME, 0, 2, 50), ("B", 0, 1, 0.001)],
        ports=[{**WALLBOX, "names": [NAME]}, {**WALLBOX, "names": ["B"], "meter": False}],
        duration="3h",
        building={"kw": 10},
        solar={"kw": 15, "share": "surplus"},
        site={"curtailments": [{"at": "1h", "duration": "1h", "limit_kw": 4}]},
        price={"per_kwh": 0.5},
        control={"scheduler": "uncontrolled"},
    )
    return run(scenario, out=folder / "out")


def test_the_terminal_gives_the_flows_the_limit_that_was_broken_and_the_missing_meter(results, capsys):
    print_summary(results.summary, results.folder)
    said = " ".join(capsys.readouterr().out.split())
    for expected in (
        "site reached 6.0 kW against a limit of 4 kW",
        "Solar to the cars 10.0 kWh, 45.3%",
        "Roof 45.0 kWh, of which 5.000 kWh exported",
        "No meter reading showed the energy of 1 session",
        "no-meter at port B",
    ):
        assert expected in said


def test_the_report_draws_the_flows_and_fits_a_phone(results, page):  # noqa: F811
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto((results.folder / "report.html").as_uri())
    page.wait_for_selector("#site .chart svg")
    traces = page.evaluate(
        "Object.fromEntries(document.querySelector('#site .chart').data.map(t => [t.name, t.y]))"
    )
    assert (max(traces["Grid, net"]), min(traces["Grid, net"])) == approx((6.04, -5))
    assert max(traces["Peak import"]) == approx(6.04)
    assert traces["Site limit"] == [None, None, 4, 4, None, None]
    assert page.locator("#balance tbody tr").all_inner_texts()[:2] == [
        "Cars\t10.0\t12.1\t22.1",
        "Building\t30.0\t0.0\t30.0",
    ]
    assert page.evaluate(
        "[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= e.clientWidth)"
    )
    assert page.locator("#ports-listing").get_by_text(NAME).bounding_box()["height"] < 30

    page.goto(write_statements(results.folder, "car1")[0].as_uri())
    text = " ".join(page.locator("#statement").inner_text().split())
    assert "From the roof 10.000 kWh, 45% From the grid 12.080 kWh, 55%" in text
    assert "The rule is “surplus”: the building is served first" in text


@pytest.mark.slow
def test_the_flow_chart_says_that_it_shows_means_and_reaches_the_peak(tmp_path, page):  # noqa: F811
    # The car's 1 kWh take under six minutes of the hour between two readings.
    keys = {"duration": "200d", "meter_interval": "1h", "building": {"kw": 10}}
    results = run(replay_file(tmp_path, [("A", 0, 1, 1)], ports=[WALLBOX], **keys), out=tmp_path / "out")
    page.goto((results.folder / "report.html").as_uri())
    page.wait_for_selector("#site .chart svg")
    highest = page.evaluate(
        "Object.fromEntries(document.querySelector('#site .chart').data.map(t => [t.name, Math.max(...t.y)]))"
    )
    assert highest["Grid, net"] < 12
    assert highest["Peak import"] == approx(21.04)
    assert "Each step is the mean over" in page.inner_text("#site figcaption")


def test_the_mean_day_of_many_load_rows_is_the_buildings_daily_pattern(tmp_path):
    hourly_kw = list(range(1, 25))
    keys = {"duration": "4d", "meter_interval": "5m", "building": {"hourly": hourly_kw}}
    results = run(replay_file(tmp_path, [("A", 0, 1, 1)], **keys), out=tmp_path / "out", report=False)
    with snapshot(results.folder) as ledger:
        building = site_flows(ledger, results.summary).figures[1].charts[0]["data"][0]
    assert (building["name"], building["y"][:24]) == ("Building", approx(hourly_kw, abs=0.01))


def test_only_a_port_that_is_still_unreachable_at_the_end_is_named_as_trouble(tmp_path, capsys):
    faults = [
        {"kind": "reboot", "ports": [port], "at": "10m", "duration": duration}
        for port, duration in (("1", "10m"), ("2", "5h"))
    ]
    scenario = replay_file(tmp_path, [("1", 0, 1, 5)], ports=[{**WALLBOX, "count": 2}], faults=faults)
    results = run(scenario, out=tmp_path / "out")
    print_summary(results.summary, results.folder)
    for text in (capsys.readouterr().out, (results.folder / "report.html").read_text("utf-8")):
        assert re.findall("unreachable at (.*?):", text) == ["port 2"]


def test_the_reports_tiles_have_the_unmet_energy_and_the_whole_bill(tmp_path):
    # In its hour the car gets 11.04 of 15 kWh, and the building takes 10.
    scenario = replay_file(
        tmp_path, [("1", 0, 1, 15)], building={"kw": 10}, solar={"kw": 0}, price={"per_kwh": 0.5}
    )
    html = (run(scenario, out=tmp_path / "out").folder / "report.html").read_text("utf-8")
    tiles = dict(re.findall(r"<dt>(.*?)</dt><dd>(\S+)", re.search('id="headline".*?</dl>', html, re.S)[0]))
    assert (tiles["Unmet energy"], tiles["Whole bill"], len(tiles)) == ("3.960", "10.52", 8)
    assert "from the roof</a>" not in html
