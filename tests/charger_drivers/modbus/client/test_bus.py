"""The client on a serial line, against a device that the test plays frame by frame."""

import asyncio
import sys
import time
from contextlib import asynccontextmanager

import pytest

from chargeloop import InputError
from charger_drivers.addresses import Address, LineSettings, serial_device
from charger_drivers.modbus.client.connection import DroppedError, NoReplyError, UnreachableError
from charger_drivers.modbus.client.endpoints import Endpoints, connection_to
from charger_drivers.modbus.client.link import Device
from charger_drivers.profiles import load_profile
from tests.charger_drivers.modbus.terminals import Adapter, framed
from tests.charger_drivers.rig import in_loop, limit, serving, variant

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")

LINE = LineSettings(19_200, "even", 1)


@asynccontextmanager
async def connected(folder, timeout_s=10.0, line=LINE):
    adapter = Adapter(folder / "ttyUSB0")
    connection = connection_to(Address.on_line(str(adapter.path), line, 1), timeout_s)
    await connection.open()
    try:
        yield connection, adapter
    finally:
        await connection.close()
        await adapter.close()


async def answer(adapter, request, *replies):
    assert await adapter.take(8) == framed(request)
    adapter.send(b"".join(replies))


def test_a_frame_s_time_follows_from_the_line_s_settings():
    line = LineSettings(9600, "none", 1)
    assert (str(line), line.byte_s) == ("9600 8N1", 10 / 9600)
    # A request of 8 bytes, a reply of 5 + 20, and a silence of 3.5 bytes before each.
    assert line.exchange_s(10) == pytest.approx(40 * 10 / 9600)
    assert LineSettings(57_600, "none", 2).silence_s == 0.00175


def test_serial_devices_are_told_from_hosts(tmp_path):
    texts = ["/dev/ttyUSB0", "com3", r"\\.\COM12", "./bus", "127.0.0.1:502", "company", "com3.example:502"]
    expected = ["/dev/ttyUSB0", "COM3", "COM12", str(tmp_path / "bus"), None, None, None]
    assert [serial_device(text, tmp_path) for text in texts] == expected


def test_one_line_cannot_have_two_settings():
    endpoints, profile = Endpoints(lambda: 0, paced=True, timeout_s=1), load_profile("generic")
    Device(*endpoints.join(Address.on_line("COM3", LINE, 1), profile, real=True))
    with pytest.raises(InputError, match="19200 8E1 for unit 1 and to 9600 8N1 for unit 2"):
        endpoints.join(Address.on_line("COM3", LineSettings(9600, "none", 1), 2), profile, real=True)


@needs_terminals
@in_loop
async def test_a_reply_is_found_among_noise_and_the_next_request_follows_a_silence(tmp_path):
    async with connected(tmp_path, line=LineSettings(1200, "none", 1)) as (connection, adapter):
        first = asyncio.ensure_future(connection.exchange(7, 3, 10, 1))
        await answer(adapter, "0703000a0001")
        replied_s = time.perf_counter()
        adapter.send(b"\x00\x03\xf0" + framed("0903021111") + framed("0703021234") + b"\xff")
        assert await first == b"\x12\x34"
        second = asyncio.ensure_future(connection.exchange(7, 6, 10, 1, b"\x00\x05"))
        await answer(adapter, "0706000a0005", framed("0706000a0005"))
        assert adapter.heard_at_s - replied_s >= 3.5 * 10 / 1200
        await second


@needs_terminals
@in_loop
async def test_a_request_that_meets_noise_is_repeated_and_one_to_a_silent_unit_is_not(tmp_path):
    async with connected(tmp_path, 0.4) as (connection, adapter):
        read = asyncio.ensure_future(connection.exchange(1, 3, 10, 1))
        await answer(adapter, "0103000a0001", framed("0103021234").replace(b"\x34", b"\x35"))
        await answer(adapter, "0103000a0001", framed("0103021234"))
        assert await read == b"\x12\x34"
        write = asyncio.ensure_future(connection.exchange(1, 6, 10, 1, b"\x00\x05"))
        await answer(adapter, "0106000a0005")
        await answer(adapter, "0106000a0005", framed("0106000a0005"))
        await write
        with pytest.raises(NoReplyError):
            await connection.exchange(2, 3, 10, 1)
        assert adapter.heard == framed("0203000a0001")


@needs_terminals
@in_loop
async def test_a_late_reply_is_not_taken_for_that_of_another_read(tmp_path):
    async with connected(tmp_path, 0.4) as (connection, adapter):
        with pytest.raises(NoReplyError):
            await connection.exchange(1, 3, 10, 1)
        longer = asyncio.ensure_future(connection.exchange(1, 3, 20, 2))
        await answer(adapter, "0103000a0001")
        await answer(adapter, "010300140002", framed("010302dead"), framed("01030400010002"))
        assert await longer == b"\x00\x01\x00\x02"

        alike = asyncio.ensure_future(connection.exchange(1, 3, 30, 1))
        await asyncio.sleep(0.02)  # If it were sent at once, the late reply would answer it.
        adapter.send(framed("010302dead"))
        await answer(adapter, "0103001e0001", framed("0103020003"))
        assert await alike == b"\x00\x03"


@needs_terminals
@in_loop
async def test_an_unplugged_adapter_fails_the_request_and_can_be_opened_when_it_returns(tmp_path):
    async with connected(tmp_path) as (connection, adapter):
        read = asyncio.ensure_future(connection.exchange(1, 3, 10, 1))
        await adapter.take(8)
        await adapter.close()
        with pytest.raises(DroppedError, match="is the adapter plugged in"):
            await read
        with pytest.raises(UnreachableError, match="no such device"):
            await connection.open()
        adapter = Adapter(adapter.path)
        await connection.open()
        read = asyncio.ensure_future(connection.exchange(1, 3, 10, 1))
        await answer(adapter, "0103000a0001", framed("0103021234"))
        assert await read == b"\x12\x34"
        await adapter.close()


@needs_terminals
@in_loop
async def test_the_driver_controls_different_makes_on_one_bus():
    async with serving("heidelberg-energy-control", "abb-terra-ac", "generic", serial=("pty", LINE)) as rig:
        driver = await rig.driver()
        assert await limit(driver, 10, rig.ports) == [True] * 3
        assert (await driver.read(rig.ports)).power_w.tolist() == [6900] * 3


@needs_terminals
@pytest.mark.parametrize(
    ("baud", "writable", "is_refused"), [(1200, True, True), (1200, False, False), (115_200, True, False)]
)
@in_loop
async def test_a_bus_too_slow_for_its_watchdogs_is_refused(tmp_path, baud, writable, is_refused):
    # At 1200 baud, the shortest exchange takes 0.2 s, and each of the 5 chargers needs several.
    profile = variant(tmp_path, "generic", "[watchdog]\ntimeout_s = 6")
    async with serving(*[profile] * 5, serial=("pty", LineSettings(115_200, "even", 1))) as rig:
        line = LineSettings(baud, "even", 1)
        rig.addresses = {port: Address.on_line(at.host, line, at.unit) for port, at in rig.addresses.items()}
        try:
            await rig.driver(paced=True, timeout_s=1, writable=writable)
            refusal = ""
        except InputError as error:
            refusal = str(error)
        assert ("expires after 6 s" in refusal and "raise the baud rate" in refusal) == is_refused
        assert rig.writes() == []
