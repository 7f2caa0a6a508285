import pytest
from playwright.sync_api import expect

import chargeloop
from emulator.setup.options import Serving
from tests.browser import browser, page  # noqa: F401
from tests.emulator.live.wire import LIMIT, STATUS, connect, read
from tests.emulator.web.stations import PORT, beside_a_real_port, running

expect.set_options(timeout=20_000)

TWO_FEEDERS = """
feeders = [{name = "shed", limit_a = 16}, {name = "<b>yard", limit_a = [40, 40, 20]}]
ports = [
    {count = 1, volts = 230, amps = 16, phases = 3, feeder = "shed"},
    {count = 2, volts = 230, amps = 16, phases = 3, feeder = "<b>yard"},
]
"""


@pytest.fixture
def tab(page):  # noqa: F811
    return page


def cell(tab, name):
    return tab.locator(f'.port[data-port="{name}"]')


@pytest.mark.slow
def test_an_outside_client_and_the_page_see_each_others_changes(tab, start_station):
    errors = []
    tab.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
    station = start_station(ports=4, parked_cars=True, web=0)
    tab.goto(station.url)
    expect(cell(tab, 2)).to_contain_text("11.04 kW")
    with connect(station.address(2)) as client:
        client.write_register(LIMIT, 100)
        expect(cell(tab, 2)).to_contain_text("6.90 kW")
        expect(tab.locator("#power")).to_have_text("40.02 kW")

        cell(tab, 2).click()
        expect(tab.locator("#port-name")).to_have_text("Port 2")
        expect(tab.locator("#traffic")).to_contain_text("limit=10 A")
        tab.get_by_role("button", name="Unplug").click()
        expect(tab.locator("#port-state")).to_have_text("A · No car")
        assert read(client, STATUS) == 0

        tab.get_by_label("Charge %").fill("50")
        tab.get_by_label("Phases").select_option("1")
        tab.get_by_role("button", name="Plug in").click()
        expect(tab.locator("#port-power")).to_have_text("2.30 kW")
        expect(tab.locator("#charge-text")).to_have_text("50% full, 27.00 kWh to go")

        tab.get_by_role("button", name="Inject", exact=True).click()
        expect(cell(tab, 2)).to_contain_text("Faulted")
        assert read(client, STATUS) == 5
        tab.get_by_role("button", name="Clear state-f").click()
        expect(tab.locator("#port-state")).to_have_text("C · Charging")

    tab.get_by_label("Speed").select_option("60")
    tab.get_by_role("button", name="Resume").click()
    expect(tab.locator("#pace-note")).to_have_text("at 60×")
    assert not station.site().clock.paused
    assert errors == []

    tab.get_by_label("Lasts").fill("soon")
    tab.get_by_role("button", name="Inject", exact=True).click()
    expect(tab.locator("#refusal")).to_contain_text("“Lasts”: 'soon' is not a duration")


def test_900_ports_fit_on_a_screen_and_can_be_filtered(tab, start_station):
    station = start_station(ports=900, share=True, parked_cars=True, web=0)
    station.inject("state-f", 512)
    tab.goto(station.url)
    expect(cell(tab, 900)).to_be_in_viewport()
    tab.locator("#legend").get_by_text("Faulted").click()
    expect(tab.locator(".port")).to_have_count(1)
    cell(tab, 512).click()
    expect(tab.locator("#port-state")).to_have_text("F · Faulted")


@pytest.mark.slow
def test_the_top_of_the_page_shows_an_overloaded_feeder_until_it_is_relieved(tab, start_station, tmp_path):
    path = tmp_path / "yard.toml"
    path.write_text(TWO_FEEDERS)
    station = start_station(path, parked_cars=True, web=0)
    tab.goto(station.url)
    expect(tab.locator("#overload .lead")).to_have_text("Overload nowfeeder <b>yard L3 at 32.0 of 20 A")
    expect(tab.locator("#verdict")).to_be_hidden()
    shed, yard = tab.locator(".feeder").all()
    expect(yard.locator("figcaption > *")).to_have_text(
        ["<b>yard", "L1 32.0 / 40 A", "L2 32.0 / 40 A", "L3 32.0 > 20 A"]
    )
    assert tab.locator("#overload").bounding_box()["y"] < tab.locator("#power").bounding_box()["y"]
    assert yard.bounding_box()["x"] < shed.bounding_box()["x"]
    load, limit = (
        yard.locator(f"path.{line}.l3").evaluate("path => 60 - path.getBBox().y")
        for line in ("load", "limit")
    )
    assert load / limit == pytest.approx(32 / 20, rel=0.01)

    station.advance("90s")
    station.unplug(3)
    expect(tab.locator("#overload-title")).to_have_text("Within the limits now")
    expect(tab.locator("#excesses li")).to_contain_text(["for 90.0 s: feeder <b>yard L3 at 32.0 of 20 A"])
    expect(yard).to_contain_text("L3 16.0 / 20 A")


def test_the_page_opens_with_the_verdict_so_far_and_keeps_it_after_the_run(tab, tmp_path):
    path = tmp_path / "yard.toml"
    path.write_text(f'{TWO_FEEDERS}duration = "1h"\nverdict = {{reaction = "30s"}}')
    with chargeloop.serve(path, parked_cars=True, web=0) as station:
        tab.goto(station.url)
        with connect(station.address(1)) as client:
            client.write_register(LIMIT, 160)
        expect(tab.locator("#outcome")).to_have_text("Verdict: INCOMPLETE")
        expect(tab.locator("#checks .bad")).to_have_count(0)
        station.advance("40m")
        expect(tab.locator("#outcome")).to_have_text("Verdict: FAIL")
        expect(tab.locator("#checks .bad", has_text="Limit violations")).to_have_text(
            "Limit violations past the reaction time: 1 (allowed: 0)"
        )
        tab.click("#latest-finding")
        expect(tab.locator("#findings .bad", has_text="feeder <b>yard L3")).to_be_visible()
        assert tab.locator("#verdict").bounding_box()["y"] < tab.locator("#overload").bounding_box()["y"]
    expect(tab.locator("#connection")).to_have_text("Ended")
    expect(tab.locator("#outcome")).to_have_text("Verdict: FAIL")


@pytest.mark.slow
def test_a_lost_connection_is_shown_and_the_next_run_is_picked_up(tab):
    with chargeloop.serve(web=0) as station:
        tab.goto(station.url)
        expect(tab.locator("#connection")).to_have_text("Live")
        # Opened again with its stream cut off after no update, as by a network that fails.
        tab.route("**/api/stream*", lambda route: route.fulfill(body=""), times=1)
        tab.reload()
        expect(tab.locator("#connection")).to_have_text("Connection lost")
        expect(tab.locator("#connection")).to_have_text("Live")
    expect(tab.locator("#connection")).to_have_text("Ended")
    expect(tab.get_by_role("button", name="Plug in")).to_be_disabled()
    with chargeloop.serve(ports=3, web=int(station.url.rstrip("/").rpartition(":")[2])):
        expect(tab.locator(".port")).to_have_count(3)
        expect(tab.locator("#connection")).to_have_text("Live")


def test_a_real_port_is_marked_and_has_no_buttons(tab, start_station, tmp_path):
    with running(beside_a_real_port(start_station(parked_cars=True)), tmp_path) as api:
        tab.goto(str(api.base_url))
        expect(cell(tab, 2)).to_contain_text("Charging · real")
        cell(tab, 2).click()
        expect(tab.locator("#real-note")).to_be_visible()
        expect(tab.locator("#panel button:visible, #pause:visible")).to_have_count(0)


@pytest.mark.slow
def test_the_page_asks_for_the_token_and_keeps_names_as_text(tab, tmp_path):
    name = "<b>a/b?#</b>"
    with running(
        {"ports": [{**PORT, "names": [name]}]}, tmp_path, token="open-sesame", serving=Serving()
    ) as api:
        tab.goto(str(api.base_url))
        tab.get_by_label("needs its token").fill("open-sesame")
        tab.keyboard.press("Enter")
        expect(tab.locator("#port-name")).to_have_text(f"Port {name}")
        expect(tab.locator(".port")).to_contain_text(name)


@pytest.mark.slow
def test_the_page_shows_and_changes_the_site_and_its_meter(tab, start_station):
    site = {"building.kw": 10, "solar.kw": 15, "site.limit_kw": 20, "meters": [{"name": "<b>grid"}]}
    station = start_station(web=0, set=site)
    tab.goto(station.url)
    expect(tab.locator("#grid-flow")).to_contain_text("Grid export5.00 kW")
    tab.get_by_label("Building load in kW").fill("40")
    tab.keyboard.press("Enter")
    expect(tab.locator("#grid-flow")).to_contain_text("Grid import25.00 kWOVER the 20 kW limit")

    tab.get_by_label("Meter fault").select_option("ct-reversed")
    tab.locator("#meters").get_by_label("Phase").last.select_option("2")
    tab.get_by_role("button", name="Inject into the meter").click()
    expect(tab.locator("#meter-list")).to_contain_text("<b>grid8.33 kW")
    tab.get_by_role("button", name="Clear ct-reversed").click()
    tab.get_by_role("button", name="Release").click()
    expect(tab.locator("#meter-list .shows")).to_have_text("-5.00 kW")
