"""`chargeloop serve --ocpp` in a process of its own, on the wall clock."""

import csv
import json
import signal
import subprocess
import sys

import pytest

from tests.charger_drivers.ocpp.charge_point.back_office import values
from tests.charger_drivers.ocpp.profiles import DEFAULT, profile


@pytest.mark.skipif(sys.platform == "win32", reason="it stops the command with a POSIX signal")
def test_the_command_connects_logs_and_books_with_a_meter_on_modbus_beside_it(office, tmp_path, monkeypatch):
    from pymodbus.client import ModbusTcpClient

    monkeypatch.setenv("CHARGELOOP_OCPP_PASSWORD", "open sesame")
    (tmp_path / "site.toml").write_text(
        'car_reaction = "0s"\n[[ports]]\ncount = 1\nvolts = 230\namps = 16\nphases = 3\n'
        '[[meters]]\nname = "grid"\nmeasures = "grid"\nprofile = "eastron-sdm630"\n'
    )
    flags = [
        "site.toml",
        "--ocpp",
        office.url,
        "--port",
        "0",
        "--speed",
        "60",
        "--log-traffic",
        "--out",
        "out",
    ]
    command = [sys.executable, "-m", "chargeloop", "serve", *flags]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            office.wait_until(lambda: "1 Charging" in office.actions())
            office.set_profile(1, profile(1, DEFAULT, 0, 10))
            assert values(office.triggered("MeterValues"))["Power.Active.Import"] == 6900
            [meter] = csv.DictReader((tmp_path / "out" / "meters.csv").read_text().splitlines())
            host, _, port = meter["endpoint"].partition(":")
            with ModbusTcpClient(host, port=int(port), timeout=60) as client:
                words = client.read_input_registers(0x34, count=2, device_id=int(meter["unit"])).registers
                assert client.convert_from_registers(words, client.DATATYPE.FLOAT32) == pytest.approx(6900)
        finally:
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[0]

    assert process.returncode == 0, said
    assert f"{office.url}/CP1" in said
    assert "60 times as fast as the OCPP timestamps" in said
    assert "CP1 receives SetChargingProfile" in (tmp_path / "out" / "traffic.log").read_text()
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["energy_kwh"] > 0
    assert not any(b"sesame" in path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file())
