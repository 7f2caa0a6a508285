"""Unmodified third-party clients against the device server."""

import asyncio
import re
import shutil

import pytest

from charger_drivers.profiles import bundled_profiles
from tests.charger_drivers.rig import in_loop, serving
from tests.charger_drivers.vendor_words import CONTROL, READS, UNITS


@in_loop
async def test_the_alfen_client_reads_and_sets_ten_amps():
    pytest.importorskip("syslog", reason="the client needs a Unix module")
    from alfen_eve_modbus_tcp import CarCharger

    def use(address):
        charger = CarCharger(host=address.host, port=address.port)
        charger.connect()
        before = charger.read_all()
        charger.disconnect()
        assert charger.set_current(10, settle_s=0)
        return before, charger.get_status(), charger.get_power()

    async with serving("alfen-ng9xx") as rig:
        rig.advance(1800)
        before, state, power_w = await asyncio.to_thread(use, rig.addresses[0])
    assert (before["c_manufacturer"], before["mode_3_state"], before["real_power_sum"]) == (
        "Alfen NV",
        "C2",
        11_040,
    )
    assert before["real_energy_delivered_sum"] == pytest.approx(1_005_520)
    assert (state, power_w) == ("C2", 6900)


@pytest.mark.parametrize("name", ["keba-p30", "keba-p40"])
@in_loop
async def test_the_keba_client_reads_and_sets_ten_amps(name):
    from python_keba_client import KebaModbusClient

    def use(address):
        keba = KebaModbusClient(address=address.host, port=address.port)
        assert keba.todict()
        assert (keba.charging_state_raw, keba.active_power, keba.total_energy) == (3, 11_040, 1005.52)
        keba.set_charging_current(10)
        assert (keba.active_power, keba.max_charging_current) == (6900, 10)
        keba.disable_chargingstation()
        assert (keba.charging_state_raw, keba.active_power) == (5, 0)
        keba.connection.close()

    async with serving(name) as rig:
        rig.advance(1800)
        await asyncio.to_thread(use, rig.addresses[0])


@in_loop
async def test_the_charx_client_reads_and_sets_ten_amps(caplog):
    from aiophoenixcontactcharx import CharxClient

    async with serving("phoenix-charx", "phoenix-charx") as rig:
        rig.advance(1800)
        async with CharxClient(rig.addresses[0].host, rig.addresses[0].port) as charx:
            await charx.set_max_current(2, 10)
            data = await charx.fetch_data(2)
    statuses = [point.status for point in data.charging_points]
    assert data.device_info.num_controllers == 2
    assert [each.vehicle_status.value for each in statuses] == ["C2", "C2"]
    assert [each.active_power_mw for each in statuses] == [11_040_000, 6_900_000]
    assert [each.energy_active_wh for each in statuses] == [1_005_520, 1_005_520]
    assert "Unrecognised" not in caplog.text


async def mbpoll(address, *options, values=()):
    process = await asyncio.create_subprocess_exec(
        *map(
            str,
            ["mbpoll", "-0", "-1", "-a", address.unit, "-p", address.port, *options, address.host, *values],
        ),
        stdout=asyncio.subprocess.PIPE,
    )
    output = (await process.communicate())[0].decode()
    assert process.returncode == 0, output
    return [int(word, 16) for word in re.findall(r"\]:\s+(?:0x)?(\w+)", output)]


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
@pytest.mark.parametrize("name", bundled_profiles())
@in_loop
async def test_mbpoll_reads_the_same_words_and_changes_the_limit(name):
    reads = sorted(
        (read for read in READS[name] if isinstance(read[3], list) and read[0] > 2),
        key=lambda read: -len(read[3]),
    )
    async with serving(name) as rig:
        rig.advance(1800)
        address = rig.addresses[0]
        for function, first, count, expected in reads[:4]:
            words = await mbpoll(
                address, "-t", "3:hex" if function == 4 else "4:hex", "-r", first, "-c", count
            )
            assert words[: len(expected)] == expected
        register, value = CONTROL[name][0]
        # mbpoll sends one word with function 6, which a go-e lacks. Its next register is a setpoint too.
        values = value * 2 if name == "go-e" else value if isinstance(value, list) else [value]
        await mbpoll(address, "-r", register, values=values)
        assert rig.power_w() == 6900


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
@in_loop
async def test_mbpoll_pauses_an_ev_eth_with_a_coil():
    async with serving("phoenix-ev-eth") as rig:
        address = rig.addresses[0]
        assert await mbpoll(address, "-t", 0, "-r", 400) == [1]
        await mbpoll(address, "-t", 0, "-r", 400, values=[0])
        assert (await mbpoll(address, "-t", 0, "-r", 400), rig.power_w()) == ([0], 0)


@pytest.mark.parametrize(
    ("name", "function", "address", "words", "kind", "order", "expected"),
    [
        ("mennekes-amtron-compact", 3, 1298, 2, "FLOAT32", "big", 11_040),
        ("peblar", 4, 30000, 4, "INT64", "big", 1_000_000),
        ("phoenix-ev-eth", 3, 904, 2, "UINT32", "little", 1_000_000),
        ("sungrow", 4, 21299, 2, "UINT32", "little", 1_000_000),
        ("go-e", 4, 120, 2, "UINT32", "big", 1_104_000),
        ("victron-evcs", 3, 5023, 2, "UINT32", "big", 100_000),
    ],
)
@in_loop
async def test_the_pymodbus_client_decodes_each_makes_word_order(
    name, function, address, words, kind, order, expected
):
    from pymodbus.client import AsyncModbusTcpClient

    async with serving(name) as rig, AsyncModbusTcpClient("127.0.0.1", port=rig.addresses[0].port) as client:
        read = client.read_holding_registers if function == 3 else client.read_input_registers
        reply = await read(address, count=words, device_id=UNITS[name])
        assert (
            client.convert_from_registers(reply.registers, client.DATATYPE[kind], word_order=order)
            == expected
        )
