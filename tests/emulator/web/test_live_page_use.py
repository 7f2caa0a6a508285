"""The live page as a newcomer uses it: by keyboard, on a phone, and with slips of the hand."""

import pytest
from playwright.sync_api import expect

import chargeloop
from tests.browser import browser, page  # noqa: F401
from tests.emulator.live.wire import LIMIT, connect
from tests.emulator.web.stations import PORT, running

pytestmark = pytest.mark.slow
expect.set_options(timeout=20_000)

SET_HIDDEN = """hidden => {
    Object.defineProperty(document, "hidden", {value: hidden, configurable: true});
    document.dispatchEvent(new Event("visibilitychange"));
}"""


@pytest.fixture
def tab(page):  # noqa: F811
    return page


def cell(tab, name):
    return tab.locator(f'.port[data-port="{name}"]')


def button(tab, name):
    return tab.get_by_role("button", name=name, exact=True)


def steps_of(path):
    return path.get_attribute("d").count("h")


def test_the_broadcast_is_explained_and_charted_against_the_ports(tab, tmp_path):
    fleet = {"fleet": {"count": 6}, "control": {"policy": "paper", "omega": 0.3, "tau": 0}}
    with running({"ports": [{**PORT, "count": 4}], **fleet}, tmp_path, speed=1) as api:
        tab.goto(str(api.base_url))
        # In period 0 every car asks.
        expect(tab.locator(".level span")).to_have_text(
            ["Signal Ω: 0.3", "Requests: 6", "Ports on offer: 4", "Grants: 4"]
        )
        expect(tab.locator("#broadcast")).to_contain_text("the control unit sends one signal to all cars")
        expect(tab.locator("#signal-meaning")).to_contain_text("Ω is a marginal cost")
        requests, ports = (
            tab.locator(f"path.{name}").evaluate("path => 60 - path.getBBox().y")
            for name in ("requests", "capacity")
        )
        assert requests / ports == pytest.approx(6 / 4, rel=0.01)
        api.post("/api/clock/advance", json={"duration": "9h"}).raise_for_status()
        expect(tab.locator("#period")).to_contain_text("period 2")
        assert steps_of(tab.locator("path.signal")) == 3


def test_the_focus_survives_a_filters_changes_and_unplugging(tab, start_station):
    station = start_station(ports=26, share=True, parked_cars=True, web=0)
    tab.goto(station.url)
    tab.locator("#legend").get_by_text("Charging").click()
    cell(tab, 2).focus()
    for port in (1, 2, 3, 4):
        station.unplug(port)
    expect(tab.locator(".port")).to_have_count(23)
    expect(cell(tab, 2)).to_be_focused()
    tab.keyboard.press("ArrowRight")
    expect(tab.locator("#port-name")).to_have_text("Port 5")
    expect(cell(tab, 2)).to_have_count(0)

    button(tab, "Unplug").press("Enter")
    expect(button(tab, "Plug in")).to_be_focused()
    tab.keyboard.press("Enter")
    expect(button(tab, "Unplug")).to_be_focused()


def test_a_port_is_found_by_its_title_and_a_hidden_search_filters_nothing(tab):
    with chargeloop.serve(ports=30, share=True, web=0) as station:
        tab.goto(station.url)
        tab.get_by_label("Find a port").fill("Port 27")
        expect(tab.locator(".port")).to_have_count(1)
        tab.keyboard.press("Enter")
        expect(tab.locator("#port-name")).to_have_text("Port 27")
    with chargeloop.serve(ports=4, web=int(station.url.rstrip("/").rpartition(":")[2])):
        expect(tab.locator(".port")).to_have_count(4)


def test_the_verdict_waits_for_a_controller_and_then_shows_why_it_fails(tab, start_station):
    keys = {"site.limit_kw": 15, "duration": "1h", "verdict": {"reaction": "30s"}}
    station = start_station(ports=2, parked_cars=True, web=0, set=keys)
    station.advance("40s")
    tab.goto(station.url)
    expect(tab.locator("#outcome")).to_have_text("Waiting for a controller")
    expect(tab.locator("#verdict .bad")).to_have_count(0)

    with connect(station.address(1)) as client:
        client.write_register(LIMIT, 0)
    for limit_kw in (15, 5, 15):
        station.set_limit(limit_kw)
        station.advance("4s")
    assert [finding.counted for finding in station.site().verdict.findings] == [False, True]
    expect(tab.locator("#outcome")).to_have_text("Verdict: FAIL")
    expect(tab.locator("#verdict li:visible").first).to_contain_text("Counted")


def test_a_double_click_injects_once_and_a_second_fault_is_counted(tab, start_station):
    station = start_station(parked_cars=True, web=0)
    tab.goto(station.url)
    button(tab, "Inject").dblclick(delay=100)
    expect(tab.locator("#done")).to_have_text("Injected state-f.")
    expect(tab.locator("#faults")).to_have_text("Clear state-f")
    assert [event.kind for event in station.events()].count("state-f") == 1
    station.inject("state-f", 1)
    button(tab, "Clear state-f (2 in force)").click()
    expect(tab.locator("#fault-kind")).to_be_focused()


def test_charts_stand_while_paused_and_outlast_a_visit_to_another_tab(tab, start_station):
    station = start_station(ports=2, parked_cars=True, web=0)
    tab.goto(station.url)
    line = tab.locator("#trend-line")
    expect(tab.locator("#power")).to_have_text("22.08 kW")
    tab.wait_for_timeout(1200)  # two updates, in which nothing may happen
    assert steps_of(line) == 1
    tab.evaluate(SET_HIDDEN, True)
    station.unplug(2)
    tab.evaluate(SET_HIDDEN, False)
    expect(tab.locator("#power")).to_have_text("11.04 kW")
    assert steps_of(line) == 2


def test_on_a_phone_a_tap_shows_the_car_and_a_refusal_keeps_what_was_typed(tab, start_station):
    station = start_station(ports=12, share=True, web=0, set={"building.kw": 0})
    station.plug(2, capacity_kwh=40, phases=1)
    tab.set_viewport_size({"width": 390, "height": 700})
    tab.goto(station.url)
    cell(tab, 2).click()
    expect(tab.locator("#car")).to_contain_text("40 kWh battery, 1 phase")
    expect(tab.locator("#car")).to_be_in_viewport()

    field = tab.get_by_label("Building load in kW")
    field.fill("1e15")
    field.press("Enter")
    expect(tab.locator("#refusal")).to_contain_text("“Building load in kW”")
    expect(field).to_have_value("1e15")

    button(tab, "Unplug").click()
    tab.get_by_label("Wants kWh").fill("70")
    tab.get_by_label("Battery kWh").fill("50")
    button(tab, "Plug in").click()
    expect(tab.locator("#refusal")).to_have_text("“Wants kWh”: the battery has room for 40 kWh.")
    expect(tab.get_by_label("Wants kWh")).to_have_value("70")
