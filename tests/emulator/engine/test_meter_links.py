"""The site's meters in whole runs: served beside the ports, and read over Modbus."""

import csv
import socket
import struct
import sys

import pytest

from chargeloop import InputError, run, serve
from tests.emulator.engine.harness import WALLBOX, replay_file, scenario_file, serving

SITE = {"building.kw": 10, "solar.kw": 15, "meters": [{"name": "grid"}]}


def floats(address, first, count=1):
    """Floats from an SDM630's input registers."""
    with socket.create_connection((address.host, address.port), timeout=10) as client:
        client.sendall(struct.pack(">HHHBBHH", 1, 0, 6, address.unit, 4, first, 2 * count))
        return struct.unpack(f">{count}f", client.makefile("rb").read(9 + 4 * count)[9:])


def test_the_served_meter_agrees_with_the_ports_the_building_and_the_roof_at_each_instant():
    with serve(set=SITE) as station:
        meter = station.meter_address()
        assert floats(meter, 52) == (-5000,)
        station.advance("1h")
        station.plug(wanted_kwh=11.04, phases=1)
        # The car is on L1 alone, and takes three hours.
        assert floats(meter, 12, 3) == pytest.approx((3680 - 5000 / 3, -5000 / 3, -5000 / 3))
        station.advance("4h")
        assert floats(meter, 72, 2) == pytest.approx((0, 25 - 11.04))
        assert floats(meter, 346, 6) == pytest.approx((6.04, 0, 0, 10 / 3, 25 / 3, 25 / 3), abs=0.04)


def test_a_lagging_meter_shows_a_car_s_own_reaction_after_its_delay():
    with serve(set=SITE | {"car_reaction": "2s"}) as station:
        station.inject("site-meter-lagging", delay="20s")
        station.advance("1m")
        station.plug(wanted_kwh=50)
        seen = []
        for step in ("21s", "2s"):
            station.advance(step)
            seen += floats(station.meter_address(), 52)
        assert seen == [-5000, 6040]


@pytest.mark.parametrize("profile", ["eastron-sdm630", "carlo-gavazzi-em24", "sunspec-meter-export-positive"])
def test_over_modbus_the_car_gets_what_the_building_leaves(tmp_path, profile):
    keys = {"site": {"limit_kw": 17}, "building": {"kw": 10}, "control": {"scheduler": "fair"}}
    path = replay_file(tmp_path, [(1, 0, 0.05, 50)], meters=[{"name": "grid", "profile": profile}], **keys)
    results = run(path, link="modbus", out=tmp_path / "out", report=False)
    # 7 kW leave 10.1 A on three phases, for three minutes.
    assert results.summary["energy_kwh"] == pytest.approx(3 * 0.23 * 10.1 * 0.05, abs=0.005)


@pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
def test_a_run_drives_chargers_and_reads_the_building_on_one_serial_line(tmp_path):
    house = {"name": "house", "measures": "building", "profile": "carlo-gavazzi-em24"}
    served = scenario_file(
        tmp_path, "served", ports=[{**WALLBOX, "count": 2}], building={"kw": 36}, meters=[house]
    )
    with serving(tmp_path, served, "--serial", "pty", "--baud", 9600, "--parity", "none") as (_, addresses):
        [meter] = csv.DictReader((tmp_path / "served" / "meters.csv").read_text().splitlines())
        device = addresses[0]["endpoint"]
        assert meter == {**house, "endpoint": device, "unit": "3"}
        path = scenario_file(
            tmp_path,
            duration="1s",
            ports=[{**WALLBOX, "count": 2, "endpoint": device, "baud": 9600, "parity": "none"}],
            meters=[{**house, "endpoint": device, "unit": 3}],
            modbus={"timeout": "5s"},
        )
        results = run(path, out=tmp_path / "run", allow_writes=True, report=False)
    assert results.summary["grid_peak_kw"] == pytest.approx(36 + 2 * 11.04)
    assert set(results.table("readings")["port"]) == {"1", "2"}


@pytest.mark.parametrize(
    ("meter", "message"),
    [
        (
            {"profile": "eastron"},
            "meters.0: There is no profile 'eastron'. Did you mean 'eastron-sdm630'?",
        ),
        (
            {"profile": "sunspec-inverter"},
            'meters.0: sunspec-inverter is an inverter, so it needs measures = "solar"',
        ),
        (
            {"endpoint": "COM3", "unit": 0},
            "meters.0: COM3 unit 0: on a serial line unit 0 addresses every device",
        ),
    ],
)
def test_a_mistake_in_a_meter_is_named(tmp_path, meter, message):
    with pytest.raises(InputError) as raised:
        run(replay_file(tmp_path, [(1, 0, 1, 5)], meters=[{"name": "grid", **meter}]), out=tmp_path / "out")
    assert message in str(raised.value)


def test_a_real_meter_that_shows_the_roof_as_negative_is_warned_of(tmp_path, caplog):
    with serve(set=SITE) as station:
        roof = {"name": "roof", "measures": "solar", "endpoint": station.meter_address().endpoint}
        path = scenario_file(
            tmp_path, duration="100ms", ports=[{"count": 1}], meters=[roof], modbus={"timeout": "5s"}
        )
        run(path, out=tmp_path / "out", report=False)
    assert "the roof's meter has shown a negative power" in caplog.text
