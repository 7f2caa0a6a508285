"""Served meters, against words worked out from the vendors' tables and unmodified third-party clients."""

import asyncio
import re
import shutil

import pytest

from tests.charger_drivers.meters.site import Point, own_profile, served
from tests.charger_drivers.modbus.terminals import framed
from tests.charger_drivers.rig import RawClient, in_loop

# After 25 hours of 2,300, 1,150 and -690 W at 230 V: 2,760 W and 69 kWh.
WORDS = {
    # IEEE 754, high word first.
    "eastron-sdm630": {
        0: "4366 0000 4366 0000 4366 0000  4120 0000 40A0 0000 4040 0000  450F C000 448F C000 C42C 8000",
        30: "3F80 0000 3F80 0000 BF80 0000",
        52: "452C 8000",
        70: "4248 0000 428A 0000 0000 0000",
        346: "4266 0000 41E6 0000 0000 0000  0000 0000 0000 0000 418A 0000",  # 57.5, 28.75; 17.25
    },
    # Two's complement, low word first, in 0.1 V, mA, 0.1 W, 0.1 Hz and 0.1 kWh.
    "carlo-gavazzi-em24": {
        0: "08FC 0000 08FC 0000 08FC 0000",
        12: "2710 0000 1388 0000 F448 FFFF  59D8 0000 2CEC 0000 E50C FFFF",
        40: "6BD0 0000",
        46: "03E8 03E8 FC18",
        51: "01F4 02B2 0000",
        78: "0000 0000",
        11: "0673",
    },
}


def words(text):
    return [int(each, 16) for each in text.split()]


def aged():
    point = Point()
    point.advance(25 * 3600)
    return point


async def client_of(address):
    return RawClient(*await asyncio.open_connection(address.host, address.port), address.unit)


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
@pytest.mark.parametrize("name", WORDS)
@in_loop
async def test_mbpoll_reads_the_words_of_the_vendor_s_table(name):
    async with served(name, aged()) as address:
        for first, text in WORDS[name].items():
            options = f"-m tcp -0 -1 -o 10 -t 3:hex -r {first} -c {len(words(text))} -p {address.port}"
            process = await asyncio.create_subprocess_exec(
                "mbpoll", *options.split(), address.host, stdout=asyncio.subprocess.PIPE
            )
            assert re.findall(r"\]:\s+0x(\w{4})", (await process.communicate())[0].decode()) == text.split()


@in_loop
async def test_the_sdm630_allows_its_clients_reads_and_refuses_what_the_vendor_does():
    async with served("eastron-sdm630", aged()) as address:
        client = await client_of(address)
        reads = [
            (4, 0, 80),
            (4, 80, 28),
            (4, 200, 70),
            (4, 334, 48),
            (3, 0, 38),
            (3, 63760, 2),
            (3, 64512, 2),
        ]
        for function, first, count in reads:
            assert len(await client.read(first, count, function)) == count
        assert len(await client.read(7, 1, 4)) == 1
        assert [await client.read(*read, 4) for read in [(1, 2), (0, 3), (0, 82), (500, 2)]] == [2, 2, 3, 2]
        assert (await client.write(2, 15), await client.write(2, [0x4170, 0])) == (1, None)
        assert (await client.read(2, 2), await client.read(20, 2)) == ([0x4170, 0], [0x3F80, 0])
        assert await client.ask(bytes.fromhex("080000aa55")) == bytes.fromhex("080000aa55")
        await client.close()


@in_loop
async def test_the_ethernet_em24_answers_victron_s_client():
    async with served("carlo-gavazzi-em24", aged()) as address:
        client = await client_of(address)
        assert (await client.read(11), await client.read(40960), await client.read(4098)) == (
            [1651],
            [7],
            [0],
        )
        assert (await client.write(40960, 7), await client.write(40960, [7])) == (None, 1)
        block = await client.read(0, 80)
        # In a longer read, address 11 is the top half of a voltage of 398.4 V.
        assert (block[10:12], block[40:42], block[52:54]) == ([3984, 0], [27_600, 0], [690, 0])
        for first, count in [(770, 1), (772, 1), (20480, 7), (41216, 1)]:
            assert len(await client.read(first, count)) == count
        await client.close()


@in_loop
async def test_with_rtu_framing_the_em24_has_the_map_of_the_rs_485_model():
    async with served("carlo-gavazzi-em24", aged(), "rtu") as address:
        reader, writer = await asyncio.open_connection(address.host, address.port)
        for request, reply in [("000b0001", "020047"), ("00370001", "0201f4"), ("003e0002", "0402b20000")]:
            writer.write(framed(f"0104{request}"))
            assert await reader.readexactly(len(reply) // 2 + 4) == framed(f"0104{reply}")
        writer.close()


def scan(address):
    from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

    device = SunSpecModbusClientDeviceTCP(address.unit, address.host, address.port, timeout=10)
    device.scan()
    device.close()
    assert [model.error_info for model in device.model_list] == ["", ""]
    return device


def points(model, names):
    return [model.points[name].cvalue for name in names.split()]


@pytest.mark.parametrize(
    ("name", "floats", "model_id", "sign"),
    [
        ("sunspec-meter", "false", 203, 1),
        ("sunspec-meter-export-positive", "false", 203, -1),
        ("sunspec-meter", "true", 213, 1),
    ],
)
@in_loop
async def test_pysunspec2_discovers_and_reads_the_meter(tmp_path, name, floats, model_id, sign):
    async with served(own_profile(tmp_path, name, f"[sunspec]\nfloats = {floats}"), aged()) as address:
        device = await asyncio.to_thread(scan, address)
    [common], [meter] = device.models[1], device.models[model_id]
    assert (points(common, "Mn SN DA"), meter.model_addr) == (["chargeloop", "00000001", 1], 40_070)
    assert points(meter, "W WphA WphB WphC") == [sign * watts for watts in (2760, 2300, 1150, -690)]
    assert points(meter, "A AphA AphC PhVphB Hz VA") == [18, 10, 3, 230, 50, 4140]
    assert points(meter, "TotWhImp TotWhImpPhA TotWhExpPhC Evt") == [69_000, 57_500, 17_250, 0]


@pytest.mark.parametrize(("floats", "model_id"), [("false", 103), ("true", 113)])
@in_loop
async def test_pysunspec2_discovers_and_reads_the_inverter(tmp_path, floats, model_id):
    point = Point((23_000.0,) * 3)
    point.advance(3600)
    async with served(
        own_profile(tmp_path, "sunspec-inverter", f"[sunspec]\nfloats = {floats}"), point
    ) as address:
        [by_day] = (await asyncio.to_thread(scan, address)).models[model_id]
        point.set_power(0.0, 0.0, 0.0)
        [by_night] = (await asyncio.to_thread(scan, address)).models[model_id]
    assert points(by_day, "W A AphB PhVphA Hz PF WH St") == [69_000, 300, 100, 230, 50, 100, 69_000, 4]
    assert points(by_night, "W WH St StVnd") == [0, 69_000, 2, None]


@in_loop
async def test_the_scale_factor_is_set_for_the_site_s_peak_from_the_start():
    async with served("sunspec-meter", aged(), peak_w=100_000) as address:
        client = await client_of(address)
        assert await client.read(40_000, 4) == [0x5375, 0x6E53, 1, 66]
        assert await client.read(40_070 + 18, 5) == [276, 230, 115, 0x10000 - 69, 1]
        assert (await client.read(40_177, 2), await client.read(40_179)) == ([0xFFFF, 0], 2)
        await client.close()


@in_loop
async def test_a_missing_total_and_a_sleeping_inverter_show_in_the_registers():
    async def words(name, point, address, count, function=3):
        async with served(name, point) as at:
            client = RawClient(*await asyncio.open_connection(at.host, at.port), at.unit)
            try:
                return await client.read(address, count, function)
            finally:
                await client.close()

    grid, roof = Point(), Point((1000.0, 1000.0, 1000.0))
    grid.meter.has_no_total = roof.meter.sleeps = True
    assert await words("eastron-sdm630", grid, 52, 2, function=4) == [0, 0]
    assert await words("eastron-sdm630", grid, 12, 2, function=4) == [0x450F, 0xC000]  # 2300.0
    roof.advance(3600)
    assert await words("sunspec-inverter", roof, 40_084, 1) == [3000]
    roof.set_power(0.0, 0.0, 0.0)
    shown = await words("sunspec-inverter", roof, 40_082, 14)
    # The voltage of L3, the power, and the counter.
    assert (shown[0], shown[2], shown[12:]) == (0xFFFF, 0x8000, [0, 0])
