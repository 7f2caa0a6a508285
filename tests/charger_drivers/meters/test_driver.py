"""The driver and `probe`, against served meters and against devices written from the vendors' tables."""

import asyncio
import json
import math
import struct
import sys
from contextlib import asynccontextmanager

import pytest

from charger_drivers.addresses import Address, LineSettings
from charger_drivers.errors import LinkError
from charger_drivers.meters.driver import MeterDriver, MeterTarget
from charger_drivers.meters.served import MeterToServe
from charger_drivers.meters.server import MeterServer
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.probing import Query, probe_device
from charger_drivers.profiles import bundled_profiles
from charger_drivers.profiles.loading import bundled_meters, load_meter
from emulator.cli.probe import probe
from tests.charger_drivers.meters.site import UNBALANCED_W, Point, read_once, served
from tests.charger_drivers.rig import in_loop, limit, serving


@asynccontextmanager
async def mock(words, alone=None, longest=125):
    """A device with these words at their addresses. `alone` has those that a read of one word gives."""

    async def talk(reader, writer):
        while len(request := await reader.read(12)) == 12:
            function, first, count = struct.unpack(">BHH", request[7:])
            found = [words.get(first + n) for n in range(count)]
            found = [(alone or {}).get(first, found[0])] if count == 1 else found
            pdu = bytes([function | 0x80, 2])
            if None not in found and count <= longest:
                pdu = struct.pack(f">BB{count}H", function, 2 * count, *(each & 0xFFFF for each in found))
            writer.write(request[:4] + struct.pack(">HB", len(pdu) + 1, request[6]) + pdu)
        writer.close()

    async with await asyncio.start_server(talk, "127.0.0.1", 0) as server:
        yield Address("127.0.0.1", server.sockets[0].getsockname()[1], 1)


def em24(energy_at, values):
    words = dict.fromkeys(range(154), 0)
    for address, value in (values | dict(zip(energy_at, (1234, 56), strict=True))).items():
        words[address], words[address + 1] = value, value >> 16
    return words


def text(value, count):
    return list(struct.unpack(f">{count}H", value.encode().ljust(2 * count, b"\0")))


def chain(base, *models):
    words = [0x5375, 0x6E53]
    for model_id, length, values in models:
        words += [model_id, length, *(values.get(offset, 0) for offset in range(2, length + 2))]
    return dict(enumerate([*words, 0xFFFF, 0], base))


def common(maker, length=65):
    return 1, length, dict(enumerate(text(maker, 16), 2))


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@pytest.mark.parametrize("name", [name for name in bundled_meters() if name != "grid-operator"])
@in_loop
async def test_each_make_is_recognised_and_read_and_never_written_to(name, framing):
    is_inverter, traffic = name in ("sunspec-inverter", "sunspec-storage"), []
    point = Point((1380.0, 920.0, 460.0) if is_inverter else UNBALANCED_W)
    point.advance(25 * 3600)
    async with served(name, point, framing, on_traffic=traffic.append) as address:
        found = await probe_device(Query(address.endpoint, framing=framing, timeout_s=5))
        flow = await read_once(address, name)
    assert (found.profile.name, found.values.power_w) == (name, 2760)
    assert flow[:2] == ((230, 230, 230), (6, 4, 2) if is_inverter else (10, 5, 3))
    assert flow.power_w == pytest.approx((1380, 920, 460) if is_inverter else UNBALANCED_W)
    assert (flow.import_kwh, flow.export_kwh) == pytest.approx(
        (69, math.nan if is_inverter else 0), nan_ok=True
    )
    assert {each.function for each in traffic} <= {3, 4}


@pytest.mark.parametrize("name", bundled_profiles())
@in_loop
async def test_no_charger_passes_for_a_meter(name):
    async with serving(name) as rig:
        assert (await probe_device(Query(rig.addresses[0].endpoint, timeout_s=5))).profile == name


@pytest.mark.parametrize(("code", "energy_at"), [(72, (62, 92)), (1648, (52, 78)), (341, (52, 78))])
@in_loop
async def test_the_em24_s_map_is_chosen_by_its_model_code(code, energy_at):
    words = em24(energy_at, {0: 2300, 2: 2300, 4: 2300, 12: -20_000, 18: -46_000, 20: -1, 40: -46_001})
    async with mock(words, {11: code}, longest=50) as address:
        flow = await read_once(address, "carlo-gavazzi-em24")
    assert flow.power_w == pytest.approx((-4600, -0.1, 0))
    assert (flow.current_a[0], flow.import_kwh, flow.export_kwh) == (20, 123.4, 5.6)


@in_loop
async def test_a_power_that_is_out_of_range_is_no_reading_and_one_way_mode_is_warned_of():
    async with mock(em24((52, 78), {0: 2300, 18: 2**31 - 1, 40: 2**31 - 1}), {11: 1648}) as address:
        assert "no value for the power" in await read_once(address, "carlo-gavazzi-em24")
    async with mock(em24((52, 78), {0: 2300}), {11: 1648, 40960: 1}) as address:
        assert "one-way mode" in (await probe_device(Query(address.endpoint, timeout_s=5))).warnings[0]
        endpoints = Endpoints(lambda: 0, paced=False, timeout_s=5)
        driver = MeterDriver({0: MeterTarget(address, load_meter("carlo-gavazzi-em24"), True)}, endpoints)
        await driver.start()
        await driver.close()
        assert "one-way mode" in driver.warnings[0]


@in_loop
async def test_a_solaredge_inverter_and_the_meter_behind_it_are_found_in_the_chain():
    inverter = {3: 5, 4: 5, 5: 5, 10: 2300, 11: 2300, 12: 2300, 13: -1, 14: 345, 15: 1, 25: 5000, 26: 1}
    meter = {8: 230, 9: 230, 10: 230, 18: 1500, 19: 0x8000, 20: 0x8000, 21: 0x8000, 39: 7000, 47: 9000}
    words = chain(40_000, common("SolarEdge"), (103, 50, inverter), common("WattNode"), (203, 105, meter))
    assert (words[40_069], words[40_188]) == (103, 203)
    async with mock(words) as address:
        found = await probe_device(Query(address.endpoint, timeout_s=5))
        grid = await read_once(address, "sunspec-meter-export-positive")
    assert (found.profile.name, found.values.power_w, found.values.import_kwh) == (
        "sunspec-inverter",
        3450,
        50,
    )
    assert found.warnings == [
        "This device has a meter too. Read that with --profile sunspec-meter-export-positive."
    ]
    assert grid[2:] == ((-500, -500, -500), 9, 7)


@in_loop
async def test_a_meter_with_floats_is_found_at_another_base_address():
    values = {}
    for offset, value in {4: 10, 12: 230, 28: -2300, 30: -2300, 60: 1500, 68: 250}.items():
        values[offset], values[offset + 1] = struct.unpack(">2H", struct.pack(">f", value))
    async with mock(chain(50_000, common("Fronius", 66), (120, 26, {}), (213, 124, values))) as address:
        assert await read_once(address, "sunspec-meter") == (
            (230, 0, 0),
            (10, 0, 0),
            (-2300, 0, 0),
            0.25,
            1.5,
        )
        assert "(1, 120, 213)" in await read_once(address, "sunspec-inverter")


@in_loop
async def test_the_wrong_profile_gives_no_reading_and_probe_names_the_right_one():
    async with served("carlo-gavazzi-em24", Point()) as address:
        assert "eastron-sdm630 is not its profile" in await read_once(address, "eastron-sdm630")
        for wrong in ("eastron-sdm630", "sunspec-meter", "keba-p30"):
            with pytest.raises(LinkError, match="try --profile carlo-gavazzi-em24"):
                await probe_device(Query(address.endpoint, wrong, timeout_s=5))


@in_loop
async def test_probe_prints_a_meter_and_warns_of_transformers_on_the_wrong_phases(capsys):
    point = Point((2300.0,) * 3)
    point.meter.set_wrong_phase(True, 0)
    async with served("eastron-sdm630", point) as address:
        await asyncio.to_thread(probe, address.endpoint, as_json=True)
        found = json.loads(capsys.readouterr().out)
        await asyncio.to_thread(probe, address.endpoint)
    assert (found["kind"], found["profile"], found["power_w"]) == ("meter", "eastron-sdm630", -3450)
    said = capsys.readouterr()
    assert "Power     -3,450 W (export)" in said.out
    assert "wrong phases" in said.err


@pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")
@in_loop
async def test_a_meter_shares_a_bus_with_chargers_and_is_read_again_after_it_was_lost():
    point, profile = Point(), load_meter("eastron-sdm630")
    async with serving("generic", "generic", serial=("pty", LineSettings(19_200, "even", 1))) as rig:
        server = MeterServer({0: MeterToServe(point.meter, profile, 10_000, 230)}, lambda: point.now_ms)
        address = server.join(rig.server.bus)[0]
        found = await probe_device(Query(address.endpoint, unit=3, timeout_s=5))
        assert (address.unit, found.profile.name) == (3, "eastron-sdm630")

        chargers = await rig.driver(timeout_s=0.5)
        meters = MeterDriver({0: MeterTarget(address, profile, real=True)}, chargers.endpoints)
        assert (await meters.read([0]))[0].power_w == UNBALANCED_W
        point.meter.is_lost = True
        assert "unit 3: no reply" in (await meters.read([0]))[0]
        assert await limit(chargers, 10, rig.ports) == [True, True]
        point.meter.is_lost = False
        rig.advance(1)
        assert (await meters.read([0]))[0].power_w == UNBALANCED_W
