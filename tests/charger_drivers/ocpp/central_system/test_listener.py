"""Who may connect, and the settings that decide it."""

import asyncio
import json
import logging
import shutil
import socket
import ssl
import subprocess
from contextlib import suppress

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from chargeloop import run
from charger_drivers.errors import LinkError
from charger_drivers.ocpp.central_system import listener
from charger_drivers.ocpp.central_system.charger_clock import ChargerClock
from scenarios.errors import InputError
from scenarios.ocpp import OcppSpec, read_passwords
from tests.charger_drivers.ocpp.central_system.rig import event_kinds, ocpp_scenario, run_beside
from tests.charger_drivers.ocpp.central_system.wallbox import Wallbox, until

HEX_KEY = "00ff" * 8


async def status_of(connecting):
    try:
        await connecting
    except InvalidStatus as error:
        return error.response.status_code
    return 101


def test_only_a_listed_id_with_its_password_gets_in(tmp_path, caplog):
    (tmp_path / "keys").write_text(f"ONE:sesame:1\nTWO:{HEX_KEY}\n")
    attempts = [
        ("ONE", "sesame:1", 101),
        ("ONE", None, 401),
        ("ONE", "sesame", 401),
        ("ONE", HEX_KEY, 401),
        ("TWO", HEX_KEY, 101),
        ("TWO", bytes.fromhex(HEX_KEY), 101),
        ("THREE", "sesame:1", 404),
    ]

    async def script(url, _):
        for identity, password, expected in attempts:
            assert await status_of(Wallbox(identity).connect(url, password)) == expected

    caplog.set_level(logging.DEBUG)
    results, _ = run_beside(ocpp_scenario(tmp_path, "ONE", "TWO", ocpp={"password_file": "keys"}), script)
    assert event_kinds(results).count("ocpp-refused") == 2
    assert not [
        each for each in caplog.records if each.name.startswith(("websockets.server", "chargeloop.ocpp"))
    ]


def test_handshakes_and_frames_that_are_not_ocpp_1_6(tmp_path):
    async def script(url, simulation):
        def dial(**options):
            return connect(f"{url}/GARAGE%201/", proxy=None, max_size=None, **options)

        assert await status_of(dial(origin="https://example.com")) == 403
        with pytest.raises(ConnectionClosed):
            await (await dial(subprotocols=["ocpp2.0.1"])).recv()

        earlier, link = await dial(), await dial(subprotocols=["ocpp2.0.1", "ocpp1.6"])
        assert link.subprotocol == "ocpp1.6"
        await earlier.wait_closed()
        for junk in ("", "{}", b"\xff", '[5,"x"]', '[3,"never asked",{}]', "[" * 50_000):
            await link.send(junk)
        await link.send('[2,"1","StatusNotification",{"connectorId":"1","status":"available","extra":0}]')
        assert await link.recv() == '[3,"1",{}]'
        await until(lambda: simulation.parts.status.reachable[0])
        with pytest.raises(ConnectionClosed):
            await link.send(" " * (2**20 + 1))
            await link.recv()
        await until(lambda: not simulation.parts.status.reachable[0])

    results, _ = run_beside(ocpp_scenario(tmp_path, "GARAGE 1"), script)
    assert results.table("events").detail.iloc[-1] == "it sent a frame of more than 1,048,576 bytes"


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is needed to make a certificate")
def test_with_a_certificate_chargers_connect_by_tls(tmp_path):
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    request += " -keyout key.pem -out cert.pem -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)

    async def script(url, _):
        trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
        async with connect(f"{url}/BOX", ssl=trust, proxy=None) as link:
            await link.send('[2,"1","Heartbeat",{}]')
            assert "currentTime" in await asyncio.wait_for(link.recv(), 60)

    run_beside(
        ocpp_scenario(tmp_path, "BOX", ocpp={"certificate": "cert.pem", "private_key": "key.pem"}), script
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"listen": "0.0.0.0:0"}, "needs a password, and 'BOX' has none"),
        ({"password_file": "others"}, "needs a password, and 'BOX' has none"),
        ({"password_file": "missing"}, "cannot be read"),
        ({"password_file": "broken"}, "line 2: write a charger's id"),
        ({"password": "sesame"}, "ocpp.password"),
        ({"listen": "ws://127.0.0.1:9000"}, "ocpp.listen: write HOST:PORT"),
        ({"listen": "[::]:9000"}, "needs a password"),
        ({"listen": "[my:box]:9000"}, "ocpp.listen: write HOST:PORT"),
        ({"listen": "9000"}, "ocpp.listen: write HOST:PORT"),
        ({"certificate": "others"}, "ocpp.certificate: .* cannot be used"),
        ({"limit_life": "1s"}, "between 3s and 1d"),
    ],
)
def test_unsafe_or_wrong_settings_are_refused_before_anything_listens(tmp_path, monkeypatch, keys, message):
    monkeypatch.setattr("charger_drivers.ocpp.central_system.listener.serve", None)
    monkeypatch.delenv("CHARGELOOP_OCPP_PASSWORD", raising=False)
    (tmp_path / "others").write_text("OTHER:sesame\n")
    (tmp_path / "broken").write_text("BOX:sesame\nsesame\n")
    with pytest.raises(InputError, match=message) as refusal:
        run(ocpp_scenario(tmp_path, "BOX", ocpp=keys), out=tmp_path / "out")
    assert "sesame" not in str(refusal.value)


def test_an_address_that_is_taken_gets_a_message(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        path = ocpp_scenario(tmp_path, "BOX", ocpp={"listen": f"127.0.0.1:{taken.getsockname()[1]}"})
        with pytest.raises(LinkError, match="Cannot listen for OCPP chargers"):
            run(path, out=tmp_path / "out")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_chargers_own_variable_comes_before_the_file_and_that_before_the_common_one(
    tmp_path, monkeypatch, encoding
):
    (tmp_path / "keys").write_bytes("# Garage\r\nbox-1:filed\r\n\r\nbox-2 : süß \r\n".encode(encoding))
    monkeypatch.setenv("CHARGELOOP_OCPP_PASSWORD_BOX_1", "own")
    monkeypatch.setenv("CHARGELOOP_OCPP_PASSWORD", "common")
    passwords = read_passwords(OcppSpec(password_file=tmp_path / "keys"), ["box-1", "box-2", "box-3"])
    assert passwords == {"box-1": "own", "box-2": "süß", "box-3": "common"}


def test_no_frame_ends_a_run_that_logs_its_traffic(tmp_path, monkeypatch):
    frames = {
        '[2,"x","Authorize",{"idTag":' + "[" * depth + "]" * depth + "}]": "FormationViolation"
        for depth in (40, 940, 990)
    } | {
        '[2,"x","Authorize",{"idTag":"\\ud800"}]': "FormationViolation",
        b'[2,"x","BootNotification",{"chargePointVendor":"M\xfcller"}]': "Accepted",
        '[2,"x","StartTransaction",{"connectorId":1,"meterStart":1e999,"timestamp":[]}]': "transactionId",
        '[2,"x","StatusNotification",{"timestamp":"a bug"}]': "InternalError",
    }
    read = ChargerClock.read
    monkeypatch.setattr(
        ChargerClock,
        "read",
        lambda self, text, **more: 1 / 0 if text == "a bug" else read(self, text, **more),
    )

    async def script(url, simulation):
        simulation.connections.traffic_listeners.append(lambda exchange: exchange.describe().encode())
        async with connect(f"{url}/BOX", proxy=None) as link:
            for frame, expected in frames.items():
                await link.send(frame, text=True)
                assert expected in await link.recv()

    results, outcome = run_beside(ocpp_scenario(tmp_path, "BOX"), script, watch_traffic=True)
    assert outcome.status == "complete"
    assert "ocpp-call-failed" in event_kinds(results)


@pytest.mark.parametrize(
    ("pongs", "messages", "stays"), [(False, True, True), (True, False, True), (False, False, False)]
)
def test_a_connection_is_dropped_only_once_neither_pongs_nor_messages_come(
    tmp_path, monkeypatch, pongs, messages, stays
):
    for name, seconds in (("PING_EVERY_S", 0.05), ("SILENT_S", 0.3), ("SILENT_WITHOUT_PONGS_S", 0.3)):
        monkeypatch.setattr(listener, name, seconds)

    async def script(url, _):
        await (box := Wallbox()).connect(url)
        send_frame = box.socket.protocol.send_frame
        box.socket.protocol.send_frame = lambda frame: (pongs or frame.opcode != 10) and send_frame(frame)
        for _ in range(16):
            await asyncio.sleep(0.05)
            if messages:
                await box.call("Heartbeat")
        if stays:
            assert "currentTime" in await box.call("Heartbeat")
        else:
            await asyncio.wait_for(box.socket.wait_closed(), 60)

    run_beside(ocpp_scenario(tmp_path, "BOX"), script)


async def send_bytes(url, data):
    reader, writer = await asyncio.open_connection("127.0.0.1", int(url.rpartition(":")[2]))
    writer.write(data)
    writer.write_eof()
    with suppress(OSError):
        await reader.read()
    writer.close()


def refusals(results):
    events = results.table("events")
    return " ".join(events[events.kind == "ocpp-refused"].detail)


def test_a_failed_handshake_leaves_an_event_that_quotes_nothing(tmp_path):
    async def script(url, _):
        await send_bytes(url, b"GET /BOX HTTP/1.1\r\nAuthorization sesame\r\n\r\n")
        await send_bytes(url, b"\x16\x03\x01\x00\x05hello")
        await asyncio.sleep(0.05)

    said = refusals(run_beside(ocpp_scenario(tmp_path, "BOX"), script)[0])
    assert "no WebSocket handshake" in said and "began with TLS" in said and "sesame" not in said


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is needed to make a certificate")
def test_the_ciphers_that_the_standard_demands_are_taken_but_not_preferred(tmp_path):
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
    request += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(request.split(), cwd=tmp_path, check=True, capture_output=True)
    offers = ["AES128-GCM-SHA256", "AES256-GCM-SHA384", "AES128-GCM-SHA256:ECDHE-RSA-AES128-GCM-SHA256"]

    async def script(url, _):
        for offer in offers:
            trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
            trust.maximum_version = ssl.TLSVersion.TLSv1_2
            trust.set_ciphers(offer)
            async with connect(f"{url}/BOX", ssl=trust, proxy=None) as link:
                assert link.transport.get_extra_info("cipher")[0] == offer.rpartition(":")[2]
        await send_bytes(url, b"GET /BOX HTTP/1.1\r\n\r\n")

    path = ocpp_scenario(tmp_path, "BOX", ocpp={"certificate": "cert.pem", "private_key": "key.pem"})
    assert "its TLS handshake failed (http request)" in refusals(run_beside(path, script)[0])


def test_no_call_has_the_id_of_one_on_an_earlier_connection(tmp_path):
    async def script(url, _):
        ids = set()
        for _ in range(3):
            async with connect(f"{url}/BOX", proxy=None) as link:
                await link.send('[2,"1","BootNotification",{}]')
                await link.recv()
                ids.add(json.loads(await link.recv())[1])
        assert len(ids) == 3

    run_beside(ocpp_scenario(tmp_path, "BOX", ocpp={"timeout": "0.1s"}), script, allow_writes=True)
