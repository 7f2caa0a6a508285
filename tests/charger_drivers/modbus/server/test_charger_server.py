"""The device server beyond any one make: framing, listeners, saved state and traffic records."""

import asyncio
import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from charger_drivers.errors import LinkError
from charger_drivers.modbus.server.condition import CONDITION_VALUES
from charger_drivers.modbus.server.electrics import ELECTRIC_VALUES
from charger_drivers.modbus.server.snapshot import VALUES
from charger_drivers.profiles import bundled_profiles
from charger_drivers.profiles.vocabulary import QUANTITIES
from charger_drivers.traffic import TrafficLog
from tests.charger_drivers.rig import in_loop, serving, variant

READ_STATUS = bytes.fromhex("03 0000 0001")

_pdus = st.builds(
    lambda function, address, rest: bytes([function]) + address.to_bytes(2) + rest,
    st.sampled_from([3, 4, 6, 16]) | st.integers(0, 255),
    st.sampled_from([0, 1, 3, 25, 261, 1210, 1301, 5004, 0x4100, 0xFFFF]),
    st.binary(min_size=2, max_size=2)
    | st.binary(max_size=8)
    | st.binary(min_size=4, max_size=4).map(b"\0\2\4".__add__),
)
_frames = st.builds(
    lambda pdu, unit, length: (
        bytes(4) + (len(pdu) + 1 if length is None else length).to_bytes(2) + bytes([unit]) + pdu
    ),
    _pdus,
    st.integers(2, 11),
    st.sampled_from([None] * 6 + [0, 1, 2, 254, 255, 0xFFFF]),
)


@settings(max_examples=60)
@given(st.lists(_frames | st.binary(max_size=300), max_size=12), st.sampled_from(["tcp", "rtu"]))
@in_loop
async def test_no_bytes_crash_the_server_or_disturb_another_connection(chunks, framing):
    async with serving("generic", *bundled_profiles(), share=True, framing=framing) as rig:
        driver, noisy = await rig.driver(writable=False), await rig.client()
        with suppress(ConnectionError):
            for chunk in chunks:
                noisy.writer.write(chunk)
                await noisy.writer.drain()
                assert (await driver.read(np.array([0]))).power_w[0] == 11_040
        assert all(exchange.describe() for exchange in rig.traffic)


@settings(max_examples=30)
@given(st.integers(1, 600), st.lists(st.integers(0, 60), max_size=8))
@in_loop
async def test_requests_are_answered_in_order_however_they_are_split_or_pipelined(count, cuts):
    async with serving("generic", on_traffic=None) as rig:
        client = await rig.client()
        stream = b"".join(client.frame(READ_STATUS) for _ in range(count))
        for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
            client.writer.write(stream[start:end])
            await asyncio.sleep(0)
        for transaction in range(1, count + 1):
            assert await client.receive() == (transaction, bytes.fromhex("03 02 0002"))


@in_loop
async def test_malformed_requests_get_the_standards_exceptions():
    async with serving("generic") as rig:
        client = await rig.client()
        client.writer.write(bytes.fromhex("0009 0001 0006 01") + READ_STATUS)  # another protocol: dropped
        for pdu, exception in [
            ("01 0000 0001", 1),
            ("2B 0E 01 00", 1),
            ("03", 3),
            ("03 0000 0000", 3),
            ("03 FFFF 007E", 3),
            ("03 FFFF 0002", 2),
            ("10 0001 0001 04 00640064", 3),
        ]:
            assert await client.ask(bytes.fromhex(pdu)) == exception, pdu
        client.writer.write(bytes.fromhex("0001 0000 0100 01"))
        assert await client.is_closed()


@in_loop
async def test_rtu_frames_carry_their_checksums_and_noise_is_skipped():
    async with serving("generic", framing="rtu") as rig:
        client = await rig.client()
        bad_checksum, other_unit = "01 03 0000 0001 0000", "02 03 0000 0001 8439"
        client.writer.write(bytes.fromhex(f"FF {other_unit} 01 03 0000 0001 840A"))
        assert await client.reader.readexactly(7) == bytes.fromhex("01 03 02 0002 3985")
        client.writer.write(bytes.fromhex(f"{bad_checksum} 01 06 0001 0064 D9E1"))
        assert await client.reader.readexactly(8) == bytes.fromhex("01 06 0001 0064 D9E1")
        assert rig.power_w() == 6900


@in_loop
async def test_a_tcp_port_in_use_is_named():
    async with serving("generic") as rig:
        taken = rig.addresses[0].port
        with pytest.raises(LinkError, match=f"127.0.0.1:{taken}: the TCP port is already in use"):
            async with serving("generic", first_port=taken):
                pass


_UNDER_256_FILES = """
import asyncio, resource
from charger_drivers.errors import LinkError
from tests.charger_drivers.rig import limit, serving, variant
resource.setrlimit(resource.RLIMIT_NOFILE, (64, 256))
async def main():
    async with serving(*["generic"] * 900, share=True) as rig:
        print(sum(await limit(await rig.driver(real=False), 10, rig.ports)), len(set(rig.addresses.values())))
    async with serving(*["generic"] * 70) as rig:
        print(sum(await limit(await rig.driver(real=False), 10, rig.ports)))
    try:
        async with serving(*["generic"] * 900):
            pass
    except LinkError as error:
        print(error)
asyncio.run(main())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limit")
def test_900_ports_work_under_256_open_files_by_sharing_listeners():
    root = Path(__file__).parents[4]
    output = subprocess.check_output([sys.executable, "-c", _UNDER_256_FILES], cwd=root, text=True)
    shared, unshared, error = output.splitlines()
    assert (shared, unshared) == ("900 900", "70")
    assert "the limit is 256" in error


@in_loop
async def test_saved_parts_carry_settings_and_watchdogs_to_another_server():
    async with serving("phoenix-charx") as old, serving("phoenix-charx") as new:
        client = await old.client()
        for write in [(1302, 0x1234), (1306, 8), (1307, 30)]:
            await client.write(*write)
        for name, part in old.server.parts().items():
            restored = new.server.parts()[name]
            for attribute in part.saved_state.split():
                if isinstance(value := getattr(part, attribute), np.ndarray):
                    getattr(restored, attribute)[...] = value  # in place, as a run does
                else:
                    setattr(restored, attribute, json.loads(json.dumps(value)))
        client = await new.client()
        assert await client.read(1306) == [8]
        new.advance(30)
        assert (await client.read(1302), new.power_w()) == ([0x1234], 5520)


@in_loop
async def test_looking_at_the_registers_decodes_them_and_feeds_no_watchdog():
    async with serving("heidelberg-energy-control") as rig:
        await (await rig.client()).write(261, 100)
        rig.advance(14)
        registers = {each.name: each for each in rig.server.registers(0)}
        assert registers["setpoint"] == (261, "setpoint", 10, "A", (100,))
        assert registers["status"].value == "7 (C2)"
        rig.advance(1)
        assert rig.power_w() == 0


@in_loop
async def test_every_register_of_every_profile_can_be_shown():
    assert {*VALUES, *CONDITION_VALUES, *ELECTRIC_VALUES, "status", "serial"} == set(QUANTITIES)
    async with serving(*bundled_profiles()) as rig:
        for port in rig.ports:
            unknown = {each.name for each in rig.server.registers(port) if each.value is None}
            assert unknown <= {"energy_l2", "energy_l3"}  # A Bender has its total in L1.


@in_loop
async def test_the_traffic_log_has_a_decoded_line_for_each_exchange(tmp_path):
    async with serving("generic") as rig:
        client = await rig.client()
        await client.write(1, 105)
        await client.read(12, 2)
        await client.read(999)
        log = TrafficLog(tmp_path / "traffic.log", rig.clock, ["north"])
        for exchange in rig.traffic:
            log(exchange)
        log.close()
    start = f"2026-01-05T12:34:56.000+00:00 port north {rig.traffic[0].peer} unit 1"
    assert (tmp_path / "traffic.log").read_text(encoding="utf-8").splitlines() == [
        f"{start} write FC6 1×1: limit=10.5 A",
        f"{start} read FC3 12×2: power=7245 W",
        f"{start} read FC3 999×1 -> exception 2 (illegal address)",
    ]


@in_loop
async def test_fixed_text_with_percent_signs_is_read_as_it_is_beside_live_values(tmp_path):
    changes = '[registers]\nlabel = { address = 32, type = "ascii", words = 2, value = "%b%%" }'
    async with serving(variant(tmp_path, "generic", changes)) as rig:
        # The serial number's low word, then the text.
        assert await (await rig.client()).read(31, 3) == [1, 0x2562, 0x2525]


@in_loop
async def test_the_same_write_is_judged_each_time_by_the_register_that_it_needs():
    async with serving("keba-p30") as rig:
        client, replies = await rig.client(), []
        for phase_source in (3, 1, 3):
            await client.write(5050, phase_source)
            replies.append(await client.write(5052, 1))
        assert replies == [None, 3, None]
