"""The warnings of runs that speak OCPP. Nothing connects or listens here."""

from types import SimpleNamespace

import pytest

from emulator.setup.ocpp_warnings import ocpp_warnings
from emulator.setup.options import Options
from scenarios.ocpp import OcppSpec


def when_serving(url, **keys):
    options = Options(serving=SimpleNamespace(ocpp_url=url))
    return " ".join(ocpp_warnings(OcppSpec(**keys), options, has_real_chargers=False))


@pytest.mark.parametrize(
    ("url", "password", "warns"),
    [
        ("ws://office.example/ocpp", "secret", True),
        ("ws://office.example/ocpp", "", False),
        ("wss://office.example/ocpp", "secret", False),
        ("ws://localhost:9000", "secret", False),
        ("ws://[::1]:9000", "secret", False),
    ],
)
def test_a_password_that_leaves_the_machine_in_clear(monkeypatch, url, password, warns):
    monkeypatch.setenv("CHARGELOOP_OCPP_PASSWORD_CP1", password)
    assert ("in clear" in when_serving(url)) == warns
    assert "secret" not in when_serving(url)


@pytest.mark.parametrize(
    ("listen", "tls", "warns"),
    [("0.0.0.0:9000", False, True), ("0.0.0.0:9000", True, False), ("127.0.0.1:9000", False, False)],
)
def test_listening_beyond_loopback_without_tls(monkeypatch, tmp_path, listen, tls, warns):
    monkeypatch.setenv("CHARGELOOP_OCPP_PASSWORD", "secret")
    spec = OcppSpec.model_construct(listen=listen, certificate=tmp_path / "tls.pem" if tls else None)
    assert ("in clear" in " ".join(ocpp_warnings(spec, Options(), has_real_chargers=True))) == warns


def test_a_configuration_key_that_is_only_reported():
    said = when_serving("ws://127.0.0.1:9000", configuration={"resetRetries": 3, "HeartbeatInterval": 5})
    assert said == "ocpp.configuration.resetRetries has no effect but to be reported: a reset never fails."
