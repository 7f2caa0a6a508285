"""Public reports on Modbus devices, against mocks that share no code with the emulator.

A test that is named after a thread has the symptom that the thread describes.
"""

import asyncio
import math
import os
import struct
import sys
import threading
from contextlib import asynccontextmanager, suppress

import pytest

from charger_drivers.addresses import Address, LineSettings
from charger_drivers.errors import LinkError
from charger_drivers.meters.driver import MeterDriver, MeterTarget
from charger_drivers.modbus.client import ModbusDriver, Target
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.probing import Query, probe_device
from charger_drivers.profiles import load_profile, traits
from charger_drivers.profiles.loading import load_meter
from stations.ratings import Ratings
from tests.charger_drivers.meters.test_driver import chain, common, em24
from tests.charger_drivers.mock_charger import MockCharger, f32, look, u32
from tests.charger_drivers.modbus.terminals import framed
from tests.charger_drivers.rig import in_loop, limit, serving, troubles

needs_terminals = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's pseudo-terminals")
W, W_SF, WH, STATE = 40_083, 40_084, 40_094, 40_107  # of an inverter whose common model has 65 words


def generic_box(amps=10):
    """It charges on three phases, and its counter stands at 1 kWh."""
    flow = [*u32(*[1000 * amps] * 3, 690 * amps, 1000, 0, 1_000_000, 0), 2300, 2300, 2300]
    box = MockCharger(holding={0: [2, 10 * amps, 10 * amps, 3, 1, 160, *flow, 0, 60, 0, 1, 0x434C, 0, 1]})
    box.after_write = lambda address, words: box.holding.update({2: box.holding[1]})
    return box


def inverter():
    points = {3: 5, 4: 5, 5: 5, 10: 230, 11: 230, 12: 230, 14: 3450, 25: 50_000, 38: 4}
    return MockCharger(holding=chain(40_000, common("Quillon"), (103, 50, points)))


def eastron(lines_w, total_w, amps=None):
    amps = amps or [abs(watts) / 230 for watts in lines_w]
    volts = [230 * bool(each) for each in amps]
    words = f32(*volts, *amps, *lines_w, *[0] * 17, total_w, *[0] * 9, 800, 300)
    return MockCharger(inputs={0: words})


@asynccontextmanager
async def reading(device, name):
    """Yields a function that reads the device as a meter of this make."""
    clock_ms = iter(range(0, 10**9, 10_000))
    async with device.listening():
        target = MeterTarget(Address("127.0.0.1", device.port, 1), load_meter(name), real=True)
        driver = MeterDriver({0: target}, Endpoints(lambda: next(clock_ms), paced=False, timeout_s=0.5))
        device.drivers.append(driver)

        async def read():
            return (await driver.read([0]))[0]

        yield read


@asynccontextmanager
async def on_a_line(box, *, echoes=False):
    """Yields a driver for a charger on a serial line. The charger takes a moment to reply."""
    import tty

    def answer():
        with suppress(OSError):
            while request := os.read(far, 256):
                os.write(far, request * echoes)
                threading.Event().wait(0.01)
                os.write(far, framed((request[:1] + box.answer(request[1:-2])).hex()))

    (far, near), profile = os.openpty(), load_profile("generic")
    tty.setraw(near)
    (thread := threading.Thread(target=answer)).start()
    address = Address.on_line(os.ttyname(near), LineSettings(19_200, "none", 1), 1)
    targets, endpoints = (
        {0: Target(address, profile, 16, 3, True, True)},
        Endpoints(int, paced=False, timeout_s=1),
    )
    driver = ModbusDriver(targets, traits([profile], Ratings.uniform(1)), int, endpoints, poll_ms=1000)
    try:
        await driver.start()
        yield driver
    finally:
        await driver.close()
        os.close(near)
        await asyncio.to_thread(thread.join)
        os.close(far)


@in_loop
async def test_evcc_2162_a_scale_factor_changes_at_dusk():
    async with reading(device := inverter(), "sunspec-inverter") as read:
        assert sum((await read()).power_w) == 3450
        device.holding |= {W: 31_200, W_SF: -2 & 0xFFFF}
        assert sum((await read()).power_w) == 312


@in_loop
async def test_dbus_fronius_18_an_inverters_counter_is_zero_while_it_wakes():
    async with reading(device := inverter(), "sunspec-inverter") as read:
        assert (await read()).import_kwh == 50
        device.holding[WH] = 0
        assert math.isnan((await read()).import_kwh)


@in_loop
async def test_goburrow_54_a_gateway_replies_under_another_unit_id():
    box = generic_box()
    box.replies_as = 0
    async with box.listening():
        assert await look(await box.driver("generic", timeout_s=0.3)) == ("C", 10, 6900, 1)


@needs_terminals
@in_loop
async def test_libmodbus_380_an_adapter_echoes_what_it_sends():
    async with on_a_line(box := generic_box(), echoes=True) as driver:
        assert await look(driver) == ("C", 10, 6900, 1)
        assert (await limit(driver, 8), box.holding[1], troubles(driver)) == ([True], 80, [])


@in_loop
async def test_evcc_10571_and_13041_a_charger_shows_a_status_that_no_table_lists():
    async with (box := generic_box()).listening():
        driver = await box.driver("generic")
        await look(driver)
        box.holding[0] = 8
        assert (await look(driver), await limit(driver, 6)) == (("C", 10, 6900, 1), [True])
        box.holding |= dict.fromkeys(range(6, 14), 0)
        assert await look(driver) == ("F", 0, 0, 1)
        assert "register status holds 8" in driver.last_error(0)


@pytest.mark.parametrize(("state", "expected_w"), [(2, 0), (0xFFFF, 0), (4, None)])
@in_loop
async def test_evcc_258_an_inverter_has_no_values_at_night(state, expected_w):
    device = inverter()
    device.holding |= dict.fromkeys(range(40_071, 40_083), 0xFFFF) | {W: 0x8000, STATE: state}
    async with reading(device, "sunspec-inverter") as read:
        flow = await read()
        assert (None if isinstance(flow, str) else sum(flow.power_w)) == expected_w
        if expected_w == 0:
            assert (await device.probe()).profile.name == "sunspec-inverter"


@pytest.mark.parametrize(
    ("lines_w", "total_w", "amps", "expected_w"),
    [
        ((5000, 0, 0), 0, None, (5000, 0, 0)),  # a one-phase model
        ((0, 0, 0), 6900, (10, 10, 10), (2300, 2300, 2300)),
        ((2300, 2300, 2300), 690_000, None, (2300, 2300, 2300)),  # more than volts × amps allow
        ((2300, 1150, 460), -690, None, (-2300, 1150, 460)),  # phases with no sign
        ((2300, -1150, 0), 3450, None, (2300, -1150, 0)),  # a total with no signs
        ((2300, -2300, 0), 0, None, (2300, -2300, 0)),
    ],
)
@in_loop
async def test_a_total_is_believed_only_where_its_phases_and_currents_allow(
    lines_w, total_w, amps, expected_w
):
    async with reading(eastron(lines_w, total_w, amps), "eastron-sdm630") as read:
        assert (await read()).power_w == pytest.approx(expected_w)


@in_loop
async def test_a_total_that_goes_on_contradicting_its_phases_is_no_reading():
    async with reading(eastron((2300, 2300, 2300), 4000), "eastron-sdm630") as read:
        # At first a step of the load may have fallen between the two, and the higher import counts.
        assert sum((await read()).power_w) == 6900
        await read()
        assert "total of 4,000 W contradicts its phases" in await read()


@pytest.mark.parametrize(("code", "expected_kwh"), [(335, 123.4), (338, None)])
@in_loop
async def test_an_em24_of_an_unknown_model_has_only_the_values_that_all_its_maps_share(code, expected_kwh):
    device = MockCharger(inputs={0: [each & 0xFFFF for each in em24((52, 78), {0: 2300, 40: 1000}).values()]})
    device.holding, answer = device.inputs, device.answer
    device.answer = lambda pdu: (
        struct.pack(">BBH", pdu[0], 2, code) if pdu[1:] == b"\0\x0b\0\1" else answer(pdu)
    )
    async with reading(device, "carlo-gavazzi-em24") as read:
        flow = await read()
    assert (round(sum(flow.power_w)), None if math.isnan(flow.import_kwh) else flow.import_kwh) == (
        100,
        expected_kwh,
    )


@in_loop
async def test_probe_says_that_an_alfens_unit_200_is_its_station():
    async with serving("alfen-ng9xx") as rig:
        with pytest.raises(LinkError, match=r"unit 200 .* station of alfen-ng9xx.*--unit 1"):
            await probe_device(Query(rig.addresses[0].endpoint, unit=200, timeout_s=5))


@pytest.mark.parametrize(("limit_a", "warns"), [(6, True), (10, False)])
@in_loop
async def test_probe_warns_of_a_current_above_the_limit(limit_a, warns):
    async with (box := generic_box()).listening():
        box.holding |= {1: 10 * limit_a, 2: 10 * limit_a}
        assert any("10.0 A under a limit of 6 A" in each for each in (await box.probe()).warnings) == warns


@in_loop
async def test_evcc_27388_a_sungrow_falls_back_after_a_minute_to_a_current_that_it_does_not_tell():
    async with serving("sungrow") as rig:
        driver = await rig.driver()
        await limit(driver, 6)
        assert (driver.keep_alive_ms, rig.traits.fallback_a[0]) == (20_000, 16)
        assert "a current that it does not tell" in driver.take_notices()[0].detail
        rig.advance(61)
        assert rig.power_w() == 11_040


@needs_terminals
@in_loop
async def test_a_serial_line_works_while_over_1024_descriptors_are_in_use():
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1030)]
    try:
        async with serving("generic", serial=("pty", LineSettings(19_200, "none", 1))) as rig:
            assert await limit(await rig.driver(timeout_s=0.5), 10) == [True]
    finally:
        [*map(os.close, held)]
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
