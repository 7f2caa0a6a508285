"""Who may connect, and the settings that decide it."""

import asyncio
import logging
import shutil
import socket
import ssl
import subprocess

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from chargeloop import run
from charger_drivers.errors import LinkError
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
