"""`serve --keep-meters`: counters across a restart."""

import csv
import json
import socket
import struct

import pytest

from chargeloop import InputError, open_run, serve
from emulator.setup.kept_meters import read_kept_meters
from tests.emulator.engine.harness import WALLBOX, scenario_file, serving, wait_until


def input_registers(address, first, code):
    host, port = address["endpoint"].split(":")
    with socket.create_connection((host, int(port)), timeout=30) as client:
        client.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 4, first, 2))
        return struct.unpack(code, client.makefile("rb").read(13)[9:])[0]


def counters_kwh(folder, charger):
    """The grid meter's import, and then the lifetime counter of a Heidelberg box."""
    [meter] = csv.DictReader((folder / "served" / "meters.csv").read_text().splitlines())
    return input_registers(meter, 72, ">f"), input_registers(charger, 17, ">I") / 1000


@pytest.mark.slow
def test_no_counter_is_lower_after_the_process_was_killed(tmp_path):
    ports = [{**WALLBOX, "count": 1, "profile": "heidelberg-energy-control", "meter_kwh": 500}]
    path = scenario_file(
        tmp_path, ports=ports, building={"kw": 10}, meters=[{"name": "grid"}], modbus={"watchdogs": "off"}
    )
    kept = tmp_path / "kept.json"
    kept.write_text(json.dumps({"chargeloop_meters": 1, "ports_kwh": {"1": 2000, "absent": 7}}))
    with serving(tmp_path, path, "--keep-meters", kept, "--speed", 600) as (_, [charger]):
        wait_until(lambda: counters_kwh(tmp_path, charger)[1] > 2000.2)
        before = counters_kwh(tmp_path, charger)
    saved = json.loads(kept.read_text())
    assert saved["ports_kwh"] == {"1": pytest.approx(before[1], abs=3), "absent": 7}

    (tmp_path / "served").rename(tmp_path / "killed")
    with serving(tmp_path, path, "--keep-meters", kept, "--speed", 0.001) as (_, [charger]):
        after = counters_kwh(tmp_path, charger)
        booked_kwh = open_run(tmp_path / "served").summary["energy_kwh"]
    assert after[0] >= before[0] > 0.3
    assert after[1] >= before[1]
    assert after == pytest.approx((saved["meters"]["grid"]["import_kwh"], saved["ports_kwh"]["1"]), abs=0.002)
    assert booked_kwh < 0.001


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"ports_kwh": {}}', "chargeloop did not write this file"),
        ("my notes", "chargeloop did not write this file"),
        ('{"chargeloop_meters": 1, "ports_kwh": {"1": -5}}', "ports_kwh.1: must be greater"),
        ('{"chargeloop_meters": 1, "ports', "Invalid JSON"),
    ],
)
def test_another_or_a_damaged_file_is_refused(tmp_path, text, message):
    (tmp_path / "kept.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_kept_meters(tmp_path / "kept.json")


def test_a_station_served_from_python_goes_on_from_the_counters_of_the_last(tmp_path):
    kept = tmp_path / "kept.json"
    kept.write_text(json.dumps({"chargeloop_meters": 1, "ports_kwh": {"1": 2000}}))
    for _ in range(2):
        with serve(keep_meters=kept) as station:
            station.plug(wanted_kwh=2)
            station.advance("20m")
    assert json.loads(kept.read_text())["ports_kwh"] == {"1": pytest.approx(2004)}
