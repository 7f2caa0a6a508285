"""Emulated chargers on a serial line, against literal frames and unmodified third-party clients."""

import asyncio
import re
import shutil
import sys
import time

import minimalmodbus
import pytest

from chargeloop import InputError
from charger_drivers.addresses import LineSettings
from charger_drivers.errors import LinkError
from tests.charger_drivers.modbus.terminals import Adapter, framed, plug_into
from tests.charger_drivers.rig import in_loop, serving, until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals")

HEIDELBERG = "heidelberg-energy-control"
LINE = LineSettings(19_200, "even", 1)
PTY = ("pty", LINE)
# The state is input register 5, where 7 is charging. The limit is holding register 261, in 0.1 A.
STATE, CHARGING = "0400050001", "04020007"


def wire_to(rig):
    rig.opened.append(plug_into(rig.addresses[0].endpoint))
    return rig.opened[-1]


@pytest.mark.parametrize(
    ("name", "units"),
    [(HEIDELBERG, [1, 2, 3]), ("mennekes-amtron-compact", [50, 51, 52]), ("keba-p30", [1, 2, 3])],
)
@in_loop
async def test_ports_share_the_line_under_consecutive_unit_ids(name, units):
    async with serving(name, name, name, serial=PTY) as rig:
        assert [each.unit for each in rig.addresses.values()] == units
        assert len({each.endpoint for each in rig.addresses.values()}) == 1


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
@in_loop
async def test_mbpoll_limits_one_unit_and_reads_all_three():
    async def mbpoll(*arguments):
        command = ["mbpoll", "-m", "rtu", "-b", "19200", "-P", "even", "-0", "-1", "-o", "10", *arguments]
        process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        return re.findall(r"\]:\s+(\d+)", (await process.communicate())[0].decode())

    async with serving(HEIDELBERG, HEIDELBERG, HEIDELBERG, serial=PTY) as rig:
        device = rig.addresses[0].endpoint
        await mbpoll("-a", "2", "-r", "261", device, "100")
        assert await mbpoll("-a", "1:3", "-t", "3", "-r", "14", device) == ["11040", "6900", "11040"]


@in_loop
async def test_minimalmodbus_reads_writes_and_is_refused_and_can_open_the_line_twice():
    import serial

    def use(device):
        for _ in range(2):
            with serial.Serial(device, 19_200, parity="E", timeout=10) as port:
                box = minimalmodbus.Instrument(port, 2)
                box.write_register(261, 8.0, number_of_decimals=1, functioncode=6)
                assert box.read_registers(5, 4, functioncode=4) == [7, 80, 80, 80]
                assert box.read_long(17, functioncode=4) == 1_000_000
        with serial.Serial(device, timeout=0.5) as port, pytest.raises(minimalmodbus.IllegalRequestError):
            minimalmodbus.Instrument(port, 1).read_register(9999)

    async with serving(HEIDELBERG, HEIDELBERG, serial=PTY) as rig:
        await asyncio.to_thread(use, rig.addresses[0].endpoint)
        assert [rig.power_w(0), rig.power_w(1)] == [11_040, 5520]


@in_loop
async def test_a_broadcast_is_applied_by_every_unit_and_answered_by_none():
    async with serving(HEIDELBERG, HEIDELBERG, serial=PTY) as rig:
        wire = wire_to(rig)
        wire.send(framed("000601050064") + framed("00" + STATE))
        await wire.expect("020301050001", "0203020064")
        assert [rig.power_w(0), rig.power_w(1)] == [6900, 6900]


@in_loop
async def test_a_broadcast_and_an_unknown_function_work_through_a_gateway_too():
    async with serving(HEIDELBERG, framing="rtu") as rig:
        client = await rig.client()
        client.writer.write(framed("000601050064") + framed("0141"))
        assert await client.reader.readexactly(5) == framed("01c101")
        assert rig.power_w() == 6900


@pytest.mark.parametrize("request_text", ["41", "4100010002", "0100000001", "11", "2b0e0100"])
@in_loop
async def test_a_function_that_the_make_lacks_gets_exception_1(request_text):
    async with serving(HEIDELBERG, serial=PTY) as rig:
        await wire_to(rig).expect(f"01{request_text}", f"01{int(request_text[:2], 16) | 0x80:x}01")


@in_loop
async def test_noise_bad_checksums_and_other_units_get_no_reply_and_harm_nothing():
    async with serving(HEIDELBERG, serial=PTY) as rig:
        wire = wire_to(rig)
        damaged = framed("010601050064")[:-1] + b"\x00"
        others = framed("09" + STATE) + framed("09" + CHARGING)
        for noise in (b"\xff\x00", damaged, bytes.fromhex("011000000064c8"), others, bytes(range(256))):
            wire.send(noise)
            await wire.expect("01" + STATE, "01" + CHARGING)
        assert (wire.heard, rig.power_w()) == (b"", 11_040)


@in_loop
async def test_a_reply_follows_a_silent_interval():
    async with serving(HEIDELBERG, serial=("pty", LineSettings(1200, "even", 1))) as rig:
        wire, asked_s = wire_to(rig), time.perf_counter()
        await wire.expect("01" + STATE, "01" + CHARGING)
        assert wire.heard_at_s - asked_s >= 3.5 * 11 / 1200


@pytest.mark.parametrize("kind", ["connection-reset", "refusal", "no-reply"])
@in_loop
async def test_a_unit_with_a_fault_of_the_connection_is_silent_and_the_line_stays_up(kind):
    async with serving(HEIDELBERG, HEIDELBERG, serial=PTY) as rig:
        wire = wire_to(rig)
        rig.fault(kind)
        wire.send(framed("01" + STATE))
        await wire.expect("02" + STATE, "02" + CHARGING)


@in_loop
async def test_an_unplugged_adapter_is_reported_and_opened_again(tmp_path):
    adapter, kinds = Adapter(tmp_path / "ttyUSB0"), []
    async with serving(HEIDELBERG, serial=(str(adapter.path), LINE)) as rig:
        rig.chargers.notify = lambda notice: kinds.append(notice.kind)
        await adapter.expect("01" + STATE, "01" + CHARGING)
        await adapter.close()
        await until(lambda: kinds == ["serial-line-lost"])
        rig.opened.append(adapter := Adapter(adapter.path))
        await until(lambda: kinds == ["serial-line-lost", "serial-line-back"])
        await adapter.expect("01" + STATE, "01" + CHARGING)


@in_loop
async def test_a_device_that_cannot_be_had_is_explained(tmp_path):
    async def refusal(device, count=1):
        with pytest.raises((LinkError, InputError)) as raised:
            async with serving(*[HEIDELBERG] * count, serial=(str(device), LINE)):
                pass
        return str(raised.value)

    (tmp_path / "notes").write_text("keep me")
    assert "no such device" in await refusal(tmp_path / "ttyUSB0")
    assert "not a serial device" in await refusal(tmp_path / "notes")
    assert "247 unit ids" in await refusal("pty", 248)
    adapter = Adapter(tmp_path / "ttyUSB0")
    async with serving(HEIDELBERG, serial=(str(adapter.path), LINE)):
        assert "another program is using it" in await refusal(adapter.path)
    await adapter.close()
