"""`probe --scan`, against a device of literal words."""

import asyncio
import json
import time

import pytest
import typer

from charger_drivers.errors import LinkError
from emulator.cli.probe import probe
from tests.charger_drivers.mock_charger import MockCharger, f32, text
from tests.charger_drivers.rig import in_loop


class Unknown(MockCharger):
    def answer(self, pdu):
        self.asked.append((pdu[0], time.monotonic()))
        return super().answer(pdu) if pdu[0] != 2 else bytes([0x82, 1])


def unknown(**options):
    holding = {7: 42, 95: list(range(1, 151)), 0x4000: text("ACME"), 40_001: [5], 3333: 9}
    device = Unknown(holding=holding, inputs={1000: f32(230.5), 1010: 3}, coils={400: 1}, **options)
    device.asked = []
    return device


@pytest.mark.parametrize("options", [{}, {"refusal": None}, {"longest": 2}, {"unit": 255}])
@in_loop
async def test_blocks_at_likely_addresses_are_found_whole_and_nothing_is_written(
    monkeypatch, capsys, options
):
    monkeypatch.setattr("charger_drivers.probing.PAUSE_S", 0)
    async with unknown(**options).listening() as device:
        await asyncio.to_thread(probe, f"127.0.0.1:{device.port}", scan=True, as_json=True)
    found = {
        (each["table"], each["address"]): each["words"]
        for each in json.loads(capsys.readouterr().out)["registers"]
    }
    assert found == {
        ("holding", 95): list(range(1, 151)),
        ("holding", 0x4000): [0x4143, 0x4D45],
        ("holding", 40_001): [5],
        ("holding", 7): [42],
        ("input", 1000): [0x4366, 0x8000],
        ("input", 1010): [3],
        ("coil", 400): [1],
    }
    assert {function for function, _ in device.asked} == {1, 2, 3, 4}


@in_loop
async def test_a_range_is_tried_address_by_address_at_a_gentle_pace(capsys):
    async with unknown().listening() as device:
        await asyncio.to_thread(probe, f"127.0.0.1:{device.port}", scan=True, addresses="3332-3334")
        times = [at for _, at in device.asked]
        await asyncio.to_thread(probe, f"127.0.0.1:{device.port}", scan=True, addresses="1000-0x3E9")
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if not line.startswith("Table")]
    assert rows[:2] == [
        ["holding", "3333", "0009", "9"],
        ["input", "1000", "4366", "17254", "Cf", "1130790912", "230.5"],
    ]
    assert times[-1] - times[0] >= 0.045 * (len(times) - 1)


@in_loop
async def test_a_wrong_unit_or_range_is_named(monkeypatch):
    monkeypatch.setattr("charger_drivers.probing.PAUSE_S", 0)
    async with unknown(unit=7).listening() as device:
        with pytest.raises(LinkError, match="unit 1 or 255 does not answer"):
            await asyncio.to_thread(probe, f"127.0.0.1:{device.port}", scan=True)
    with pytest.raises(typer.BadParameter, match="FIRST-LAST"):
        probe("127.0.0.1:9", scan=True, addresses="9-1")
