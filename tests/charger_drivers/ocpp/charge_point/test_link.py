"""Connecting: passwords, certificates, backoff, and mistakes in the settings."""

import asyncio
import json
import logging
import random
import shutil
import socket
import ssl
import subprocess
from base64 import b64encode
from contextlib import closing, suppress

import pytest

from chargeloop import InputError, serve
from charger_drivers.ocpp.charge_point import charge_points, link
from charger_drivers.ocpp.charge_point.link import backoff_s
from emulator.core.plain_data import decode, encode
from emulator.engine import ocpp_charge_points
from tests.charger_drivers.ocpp.charge_point.back_office import NOW, BackOffice, values
from tests.charger_drivers.ocpp.profiles import DEFAULT, TX, profile


def connection_events(station):
    station.advance("0s")
    return [each.detail for each in station.events() if each.kind == "ocpp-connection"]


def basic(text):
    return f"Basic {b64encode(text.encode()).decode()}"


def test_it_logs_in_with_its_id_and_takes_a_new_password_that_it_never_shows(office, connect, monkeypatch):
    monkeypatch.setenv("CHARGELOOP_OCPP_PASSWORD_CP1", "pässword")
    station = connect()
    for wrong in ("a", "abcdef" * 5, "abcdef" * 7, "not hex!" * 4):
        assert office.configure("AuthorizationKey", wrong) == "Rejected"
    assert office.configure("AuthorizationKey", "f0f1f2f3f4f5f6f7f8f9fafbfcfdfeff") == "Accepted"
    station.advance("0s")
    sent = [each.headers["Authorization"] for each in office.requests]
    assert sent == [basic("CP1:pässword"), f"Basic {b64encode(b'CP1:' + bytes(range(240, 256))).decode()}"]
    assert office.call("ChangeConfiguration", key="AuthorizationKey", value="abcdef" * 100).endswith(
        "Violation"
    )
    station.advance("0s")
    assert "abcdef" not in repr([station.calls(), station.port(), station.events()])


def test_a_certificate_is_verified(connect, tmp_path):
    if not shutil.which("openssl"):
        pytest.skip("openssl is needed to make a certificate")
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test -days 2"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(["openssl", *request.split(), *files], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    trusting = {"ocpp.ca_file": str(certificate)}

    with closing(BackOffice(ssl=context)) as office:
        for station in (
            connect(ocpp=office.url),
            connect(trusting, ocpp=office.url.replace("127.0.0.1", "localhost")),
        ):
            assert "certificate is not trusted" in connection_events(station)[0]
        assert not office.received
        connect(trusting, ocpp=office.url)
        assert office.actions()[0] == "BootNotification"
    with pytest.raises(InputError, match="holds no certificate"):
        connect({"ocpp.ca_file": str(key)}, ocpp=office.url)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (
            {"process_request": lambda connection, _: connection.respond(404, "")},
            "HTTP 404, so check the URL",
        ),
        (
            {"process_request": lambda connection, _: connection.respond(401, "")},
            "HTTP 401, so check the password",
        ),
        ({"subprotocols": None}, "did not agree to the subprotocol ocpp1.6"),
    ],
)
def test_a_refused_connection_is_explained(options, said, connect):
    with closing(BackOffice(**options)) as office:
        [event] = connection_events(connect(ocpp=office.url))
    assert said in event


def test_the_wait_doubles_until_the_central_system_is_there(connect, monkeypatch):
    waits_s = []

    def note(*arguments):
        waits_s.append(backoff_s(*arguments))
        return 0

    monkeypatch.setattr(link, "backoff_s", note)
    late = {"refusals": 8}

    def admit(connection, _):
        late["refusals"] -= 1
        return connection.respond(503, "") if late["refusals"] >= 0 else None

    with closing(BackOffice(process_request=admit)) as office:
        connect(ocpp=office.url, parked_cars=True)
        office.wait_until(lambda: "1 Charging" in office.actions())
        for wait_s, most_s in zip(waits_s, [1, 2, 4, 8, 16, 30, 30, 30], strict=True):
            assert most_s / 2 <= wait_s <= most_s


def test_a_station_closes_although_a_failing_handshake_swallows_the_cancellation(office, monkeypatch):
    attempts = []

    async def refuse(*_):
        attempts.append(None)
        if len(attempts) == 2:
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()
        elif len(attempts) > 2:
            raise AssertionError("It connects again after its end.")
        raise ConnectionError("refused")

    monkeypatch.setattr(link, "open_socket", refuse)
    monkeypatch.setattr(link, "backoff_s", lambda *_: 0)
    monkeypatch.setattr(ocpp_charge_points, "SETTLE_S", 0.01)
    with serve(ocpp=office.url, set={"ports.0.count": 1}) as station:
        while len(attempts) < 2:
            station.advance("1s")
    assert len(attempts) == 2


def test_with_no_central_system_the_clock_still_moves_and_no_car_charges(connect):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        station = connect(ocpp=f"ws://127.0.0.1:{unheard.getsockname()[1]}", parked_cars=True)
        station.advance("1h")
        assert connection_events(station) == [
            "CP1 cannot connect: nothing is listening there. It keeps trying"
        ]
    assert (station.port().energy_kwh, station.port().charge_point["connection"]) == (0, "offline")


def test_the_clock_moves_on_without_a_central_system_that_has_gone_silent(office, connect, monkeypatch):
    monkeypatch.setattr(ocpp_charge_points, "SETTLE_S", 0.2)
    monkeypatch.setattr(charge_points, "CLOSING_ANSWER_S", 0)
    office.answers["MeterValues"] = None
    station = connect({"ocpp.configuration.MeterValueSampleInterval": 1}, parked_cars=True)
    office.wait_until(lambda: "1 Charging" in office.actions())
    station.advance("0s")
    station.advance("400s")
    assert station.port().charge_point["queued messages"] == "400"


def test_a_box_that_is_saved_and_restored_goes_on_with_its_queue_and_its_profiles(office, connect):
    first = connect(parked_cars=True)
    office.set_profile(1, profile(1, TX, 0, {0: 10, 90: 6}))
    first.inject("refusal")
    first.advance("1m")
    second = connect(parked_cars=True)
    second.advance("1m")
    before = len(office.received)

    def restore():
        saved = json.dumps(encode(first._live.simulation.connections.charge_points.points, bytearray()))
        second._live.simulation.connections.charge_points.points = decode(json.loads(saved), {})

    second._run.call(restore)
    second.advance("1m")
    sent = [each for _, action, each in office.received[before:] if action == "MeterValues"]
    assert [(each["transactionId"], values(each)["Current.Offered"]) for each in sent] == [
        (101, 10),
        (101, 6),
    ]


@pytest.mark.parametrize(
    ("changes", "url", "said"),
    [
        ({}, "http://127.0.0.1:9000", "is not a ws:// or wss:// URL"),
        ({}, "127.0.0.1:9000", "is not a ws:// or wss:// URL"),
        ({}, "ws://127.0.0.1:99999", "is not a ws:// or wss:// URL"),
        ({}, "", "is not a ws:// or wss:// URL"),
        ({}, "http://127.0.0.1/?token=secret", "is not a ws:// or wss:// URL"),
        ({}, "ws://CP1:secret@127.0.0.1", "must not hold a user or password"),
        ({"ocpp.configuration.HeartbeatIntervall": 5}, None, "Did you mean 'HeartbeatInterval'"),
        ({"ocpp.configuration.LocalPreAuthorize": 5}, None, "LocalPreAuthorize: it takes true or false"),
        ({"ocpp.configuration.NumberOfConnectors": 2}, None, "follows from the hardware"),
        ({"ports": [{"count": 1}, {"names": ["CP1"]}]}, None, "two charge points would have the id 'CP1'"),
    ],
)
def test_a_mistake_gets_one_clear_error(changes, url, said, office, connect):
    with pytest.raises((InputError), match=said) as error:
        connect(changes, ocpp=office.url if url is None else url)
    assert "secret" not in str(error.value)


def test_no_call_or_answer_ends_the_run(office, connect):
    station, rng = connect(parked_cars=True), random.Random(1)
    numbers = [0, 1, 1, 1, -1, 2**31, 10**15, -(10**15), 10**300]
    times = ["0001-01-01T00:00:00+23:00", "9999-12-31T23:59:59-23:00", NOW, "\x1b[2J"]
    for _ in range(150):
        periods = [{"startPeriod": at, "limit": rng.choice(numbers)} for at in (0, rng.choice(numbers))]
        schedule = {"duration": rng.choice(numbers), "startSchedule": rng.choice(times)}
        fields = profile(1, rng.choice([TX, DEFAULT]), 0, 6) | {"validTo": rng.choice(times)}
        fields["chargingProfileKind"] = rng.choice(["Absolute", "Relative"])
        fields["chargingSchedule"] |= schedule | {"chargingSchedulePeriod": periods}
        office.call("SetChargingProfile", connectorId=1, csChargingProfiles=fields)
        office.call("GetCompositeSchedule", connectorId=1, duration=rng.choice(numbers))
    for depth in (40, 940, 990):
        office.send('[2,"x","DataTransfer",{"vendorId":' + "[" * depth + "]" * depth + "}]")
        assert "FormationViolation" in office.reply()
    for code in ("\ud800", "\x1b[2J"):
        office.answers["MeterValues"] = code
        station.advance("2m")
    details = [each.detail for each in station.events()]
    assert all(map(str.isprintable, details)) and not any("could not carry out" in each for each in details)
    assert office.key("NumberOfConnectors") == "1"


def test_a_query_is_sent_and_shown_nowhere(office, connect, caplog):
    caplog.set_level(logging.DEBUG, "websockets.client")
    station = connect(ocpp=f"{office.url}/?token=secret")
    assert office.requests[0].path == "/ocpp/CP1?token=secret"
    assert station.address().endpoint == f"{office.url}/CP1"
    assert "secret" not in repr([station.address(), station.port(), station.events()]) + caplog.text


@pytest.mark.parametrize("asked", [False, True])
def test_the_environments_proxy_is_used_only_if_asked_for(office, connect, monkeypatch, asked):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        monkeypatch.setenv("ws_proxy", f"http://127.0.0.1:{unheard.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        connect({"ocpp.use_proxy": True} if asked else {})
    assert bool(office.requests) != asked


@pytest.mark.parametrize(("keys", "first_wh"), [({}, 1_000_000), ({"ports.0.meter_kwh": 0}, 0)])
def test_a_meter_starts_at_zero_only_if_the_scenario_says_so(office, keys, first_wh):
    with serve(ocpp=office.url, set=keys, parked_cars=True):
        assert office.payloads("StartTransaction")[0]["meterStart"] == first_wh
