import json
from datetime import datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families
from pytest import approx

import chargeloop
from emulator.setup.options import Serving
from tests.emulator.live.wire import LIMIT, STATUS, connect, read
from tests.emulator.web.stations import PORT, beside_a_real_port, client_of, eventually, running

LIMITED = {"site.limit_kw": 30, "carbon.g_per_kwh": 500}


@pytest.fixture
def station(start_station):
    return start_station(ports=2, parked_cars=True, web=0, set=LIMITED)


@pytest.fixture
def api(station):
    with client_of(station.url) as client:
        yield client


@pytest.fixture(scope="module")
def untouched():
    with chargeloop.serve(parked_cars=True, web=0) as station, client_of(station.url) as client:
        yield client


def test_changes_show_in_the_reply_on_modbus_and_in_the_books(station, api):
    api.post("/api/clock/advance", json={"duration": "30m"})
    with connect(station.address(2)) as client:
        assert api.post("/api/ports/2/unplug", json={}).json()["state"] == "A"
        assert read(client, STATUS) == 0
        assert api.post("/api/ports/2/plug", json={}).json()["car"]["vehicle"] == "unknown"
        client.write_register(LIMIT, 100)
        assert api.post("/api/ports/2/faults", json={"kind": "state-f"}).json()["faults"] == ["state-f"]
        assert read(client, STATUS) == 5
        assert api.delete("/api/ports/2/faults?kind=state-f").json()["state"] == "C"
    keys = ("port", "state", "limit_a", "power_w", "energy_kwh", "session_kwh")
    assert [[port[key] for key in keys] for port in api.get("/api/ports").json()] == [
        ["1", "C", 16, approx(11_040), approx(5.52), approx(5.52)],
        ["2", "C", 10, approx(6900), approx(5.52), 0],
    ]
    assert [event["kind"] for event in api.get("/api/events").json()][-2:] == ["plugged-in", "unplugged"]


def test_traffic_is_bounded_and_polling_does_not_bury_a_write(station, api):
    with connect(station.address(1)) as client:
        client.write_register(LIMIT, 100)
        for _ in range(50):
            read(client, STATUS)
    port = api.get("/api/ports/1").json()
    assert [each["write"] for each in port["traffic"]] == [False] * 12 + [True]
    assert "limit=10 A" in port["traffic"][-1]["text"]
    assert {"address": 1, "name": "limit", "value": 10, "unit": "A", "words": [100]} in port["registers"]


def test_metrics_parse_and_hold_the_stations_figures(station, api):
    station.advance("1h")
    station.unplug(2)
    samples = {
        (sample.name.removeprefix("chargeloop_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(api.get("/metrics").text)
        for sample in family.samples
    }
    expected = {
        ("power_watts",): 11_040,
        ("limit_watts",): 30_000,
        ("energy_kwh_total",): 22.08,
        ("co2_kg_total",): 11.04,
        ("ports", "A"): 1,
        ("port_power_watts", "2"): 0,
        ("port_energy_kwh_total", "2"): 11.04,
        ("events_total", "unplugged"): 1,
        ("events_total", "watchdog-expired"): 0,
        ("events_total", "state-f"): 0,
    }
    assert {key: samples[key] for key in expected} == approx(expected)


def test_the_stream_follows_changes_and_says_when_the_run_ends(start_station):
    station = start_station(ports=2, parked_cars=True, web=0, set={"duration": "1h"})
    with client_of(station.url) as api, api.stream("GET", "/api/stream?port=2") as stream:
        lines = filter(None, stream.iter_lines())
        assert json.loads(next(lines).removeprefix("data:"))["ports"]["state"] == "CC"
        station.unplug(1)
        station.advance("1h")
        *_, name, data = lines
    assert name == "event: end"
    last = json.loads(data.removeprefix("data:"))
    assert (last["ports"]["state"], last["site"]["energy_kwh"]) == ("AC", approx(11.04))
    assert (last["port"]["port"], last["port"]["session_kwh"]) == ("2", approx(11.04))


def test_a_clock_that_has_fallen_behind_pauses_at_once(api):
    def now():
        return datetime.fromisoformat(api.get("/api/clock").json()["time"])

    began = now()
    api.post("/api/clock", json={"speed": 1e7, "paused": False})
    eventually(lambda: now() > began)
    paused = api.post("/api/clock", json={"paused": True}).json()
    assert (paused["speed"], paused["paused"]) == (1e7, True)
    assert {now() for _ in range(5)} == {datetime.fromisoformat(paused["time"])}


@pytest.mark.parametrize(
    ("path", "body", "status", "reason"),
    [
        ("ports/9/plug", "{}", 404, "no port '9'"),
        ("ports/1/plug", "", 409, "already has a car"),
        ("ports/1/plug", '{"capacity": 40}', 422, "Did you mean 'capacity_kwh'"),
        ("ports/1/plug", '{"max_kw": NaN}', 422, "max_kw"),
        ("ports/1/plug", '{"phases": true}', 422, "phases"),
        ("ports/1/unplug", "{", 400, "not valid JSON"),
        ("ports/1/unplug", "[]", 400, "JSON object"),
        ("ports/1/unplug", '{"port": 2}', 422, "unknown key"),
        pytest.param("ports/1/unplug", "[" * 60_000, 400, "not valid JSON", id="deep"),
        pytest.param("ports/1/unplug", " " * 70_000, 413, "at most", id="long"),
        ("ports/1/faults", "{}", 422, "kind"),
        ("ports/1/faults", '{"kind": "\\ud800"}', 400, "not valid JSON"),
        ("ports/1/faults", '{"kind": "reboot", "kwh": 1}', 422, "does not apply"),
        ("clock", '{"speed": 0}', 422, "greater than 0"),
        ("clock/advance", '{"duration": "2000d"}', 422, "at most 366d"),
    ],
)
def test_a_bad_request_gets_its_reason_and_changes_nothing(untouched, path, body, status, reason):
    reply = untouched.post(f"/api/{path}", content=body)
    assert reply.status_code == status and reason in reply.json()["detail"]
    assert untouched.get("/api/events").json() == []


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "https://other.example"},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        {"host": "other.example"},
        {"host": "127.0.0.1.other.example", "origin": "http://127.0.0.1.other.example"},
    ],
)
def test_foreign_origins_and_hosts_are_refused(untouched, headers):
    assert untouched.post("/api/ports/1/unplug", json={}, headers=headers).status_code == 403
    assert untouched.get("/api/ports", headers={"host": "localhost:8000"}).json()[0]["state"] == "C"


def test_the_description_covers_the_bodies(untouched):
    plug = untouched.get("/openapi.json").json()["paths"]["/api/ports/{port}/plug"]["post"]
    assert "wanted_kwh" in plug["requestBody"]["content"]["application/json"]["schema"]["properties"]
    assert "4XX" in plug["responses"]


def test_a_token_guards_all_but_the_pages_files(tmp_path):
    document = {"ports": [{**PORT, "names": ["bay 1/a"]}]}
    with running(document, tmp_path, token="open-sesame", serving=Serving()) as api:
        assert api.get("/").status_code == 200
        for path in ("/api/ports", "/api/stream", "/metrics", "/openapi.json"):
            assert api.get(path).status_code == 401
        assert api.post("/api/clock", headers={"authorization": "Bearer open-sesam"}).status_code == 401
        api.headers["authorization"] = "Bearer open-sesame"
        assert api.post("/api/ports/bay 1%2Fa/unplug").json()["port"] == "bay 1/a"


def test_a_real_port_is_shown_as_read_and_cannot_be_touched(start_station, tmp_path):
    charger = start_station(parked_cars=True)
    with running(beside_a_real_port(charger), tmp_path) as api:
        port = eventually(lambda: (port := api.get("/api/ports/2").json())["registers"] and port)
        assert (port["real"], port["state"], port["power_w"]) == (True, "C", 11_040)
        assert {each["name"]: each["value"] for each in port["registers"]}["power"] == 11_040
        refused = [
            api.post("/api/ports/2/unplug"),
            api.post("/api/ports/2/plug"),
            api.post("/api/ports/2/faults", json={"kind": "state-f"}),
            api.delete("/api/ports/2/faults"),
            api.post("/api/clock", json={"paused": True}),
            api.post("/api/clock/advance", json={"duration": "1h"}),
        ]
        assert [reply.status_code for reply in refused] == [403] * 6
        assert api.post("/api/ports/1/plug").json()["plugged"]
    assert charger.writes() == []


@pytest.mark.parametrize("link", ["direct", "modbus"])
def test_the_control_unit_serves_a_car_that_is_plugged_in_by_request(tmp_path, link):
    document = {
        "ports": [{**PORT, "count": 2}],
        "site": {"limit_kw": 13.8},
        "fleet": {"count": 6, "battery": "none"},
        "control": {"scheduler": "fair"},
    }
    with running(document, tmp_path, speed=1, link=link) as api:
        [level] = eventually(lambda: api.get("/api/site").json()["broadcast"])
        api.post("/api/ports/1/unplug").raise_for_status()
        api.post("/api/ports/1/plug").raise_for_status()
        eventually(lambda: [port["power_w"] for port in api.get("/api/ports").json()] == approx([6900] * 2))
    [period] = chargeloop.open_run(tmp_path).table("periods").to_dict("records")
    assert level == {key: period[key] for key in level} and level["grants"] == 2
    sessions = chargeloop.open_run(tmp_path).table("sessions")
    assert [vehicle == "unknown" for vehicle in sessions[sessions.port == "1"].vehicle] == [False, True]


@pytest.mark.parametrize("options", [{"serving": Serving()}, {"speed": 1}], ids=["serve", "run"])
def test_every_kind_of_fault_can_be_injected_and_cleared(tmp_path, options):
    document = {"ports": [{**PORT, "count": 1}], "fleet": {"count": 6, "battery": "none"}}
    with running(document, tmp_path, **options) as api:
        kinds = api.get("/api/faults").json()
        for each in kinds:
            needed = {"registers": ["power"]} if "registers" in each["settings"] else {}
            port = api.post("/api/ports/1/faults", json={"kind": each["kind"], **needed}).json()
            assert port["faults"] == [each["kind"]] * each["lasts"]
            api.post("/api/clock/advance", json={"duration": "2s"}).raise_for_status()
            assert api.delete("/api/ports/1/faults").json()["faults"] == []
    assert {each["kind"] for each in kinds} <= set(chargeloop.open_run(tmp_path).table("events").kind)


def test_a_real_ocpp_port_is_shown_before_it_has_connected(tmp_path):
    with running({"ports": [{"ocpp_id": "CP1"}], "ocpp": {"listen": "127.0.0.1:0"}}, tmp_path) as api:
        [name] = [port["port"] for port in api.get("/api/ports").json()]
        port = api.get(f"/api/ports/{name}").json()
        assert (port["real"], port["address"], port["registers"]) == (True, "OCPP CP1, connector 1", [])
        assert api.post("/api/clock", json={"paused": True}).status_code == 403
