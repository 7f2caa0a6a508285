"""One suite for every profile: the driver against the emulated device, judged by the station's truth."""

import numpy as np
import pytest

from charger_drivers.interface import Reply
from charger_drivers.profiles import bundled_profiles
from stations.battery import Cars
from stations.pilot import Pilot
from tests.charger_drivers.rig import FIRST, in_loop, limit, serving, troubles
from tests.charger_drivers.vendor_words import WATCHDOGS

pytestmark = pytest.mark.parametrize("name", bundled_profiles())

WHOLE_AMPS = ("webasto-unite", "phoenix-charx", "mennekes-bender", "go-e", "phoenix-ev-eth", "victron-evcs")
CANNOT_SWITCH = (
    "abb-terra-ac",
    "phoenix-charx",
    "heidelberg-energy-control",
    "mennekes-bender",
    "phoenix-ev-eth",
)
INTERRUPT = (
    "generic",
    "phoenix-charx",
    "heidelberg-energy-control",
    "mennekes-bender",
    "amperfied-connect",
    "mennekes-amtron-compact",
    "sungrow",
)
WATTS_AFTER_A_REBOOT = {
    "alfen-ng9xx": 4140,
    "heidelberg-energy-control": 0,
    "amperfied-connect": 0,
    "mennekes-amtron-compact": 0,
}


async def look(driver):
    reading = await driver.read(FIRST)
    assert reading.reply[0] == Reply.ANSWERED, driver.last_error(0)
    return reading.state[0], reading.limit_a[0], reading.current_a[0], reading.power_w[0]


@pytest.mark.parametrize("link", [{}, {"share": True}, {"framing": "rtu"}], ids=["own", "gateway", "rtu"])
@in_loop
async def test_it_charges_changes_its_limit_pauses_and_resumes(name, link):
    async with serving(name, watchdog_ms=None, **link) as rig:
        driver = await rig.driver()
        assert await look(driver) == (Pilot.C, 16, 16, 11_040)
        assert rig.writes() == []
        assert await limit(driver, 10) == [True]
        assert await look(driver) == (Pilot.C, 10, 10, 6900)
        rig.advance(3600)
        assert await limit(driver, 0) == [True]
        assert await look(driver) == (Pilot.B, 0, 0, 0)
        expected_kwh = 6.9 if name == "abb-terra-ac" else 1006.9
        assert (await driver.read(FIRST)).energy_kwh[0] == pytest.approx(expected_kwh)
        assert await limit(driver, 40) == [True]
        assert await look(driver) == (Pilot.C, 16, 16, 11_040)
        assert await limit(driver, 7.59) == [True]
        whole_amps = name in WHOLE_AMPS
        assert rig.station.offered_a[0] == (7 if whole_amps else 7.5)
        assert troubles(driver) == []


@in_loop
async def test_the_driver_sees_full_cars_departures_and_faults(name):
    async with serving(name, watchdog_ms=None) as rig:
        driver = await rig.driver()
        for amps in (0, 16):
            await limit(driver, amps)
            rig.chargers.unplug(FIRST)
            assert (await look(driver))[0] == Pilot.A
            rig.chargers.plug(FIRST, Cars.of(1, wanted_kwh=1, phases=1))
        assert (await driver.read(FIRST)).phases[0] == 1
        rig.advance(3600)
        assert await look(driver) == (Pilot.B, 16, 0, 0)
        rig.chargers.set_faulted(FIRST, True)
        assert (await look(driver))[0] == Pilot.F


@in_loop
async def test_its_watchdog_is_kept_fed_expires_when_it_is_not_and_recovers(name):
    arming, timeout_s, fallback_a = WATCHDOGS.get(name, ([], 0, 0))
    async with serving(name) as rig:
        if not timeout_s:
            await limit(await rig.driver(), 10)
            rig.advance(86_400)
            assert (rig.station.offered_a[0], rig.traits.fallback_a[0]) == (10, 16)
            return
        installer = await rig.client()
        for write in arming:
            await installer.write(*write)
        await installer.close()
        driver = await rig.driver()
        await limit(driver, 10)
        assert driver.keep_alive_ms == timeout_s * 1000 // 3
        for _ in range(7):
            rig.advance(timeout_s / 3)
            await driver.keep_alive()
        assert (rig.power_w(), rig.chargers.take_notices()) == (6900, [])
        rig.advance(timeout_s)
        assert rig.power_w() == 690 * fallback_a <= 690 * rig.traits.fallback_a[0]
        assert [notice.kind for notice in rig.chargers.take_notices()] == ["watchdog-expired"]
        await driver.keep_alive()
        assert await look(driver) == (Pilot.C, 10, 10, 6900)


@pytest.mark.parametrize("share", [False, True])
@in_loop
async def test_a_limit_lost_in_a_reboot_is_written_again(name, share):
    async with serving(name, share=share) as rig:
        driver = await rig.driver()
        await limit(driver, 10)
        rig.reboot()
        assert rig.power_w() == WATTS_AFTER_A_REBOOT.get(name, 11_040)
        assert rig.power_w() <= 690 * rig.traits.fallback_a[0]
        await look(driver)
        assert rig.power_w() == 6900


@in_loop
async def test_phases_and_availability_work_wherever_the_driver_says_that_they_do(name):
    switches, interrupts = name not in CANNOT_SWITCH, name in INTERRUPT
    async with serving(name) as rig:
        driver = await rig.driver()
        assert (await driver.set_available(FIRST, False))[0] == interrupts
        assert (await look(driver))[0] == (Pilot.F if interrupts else Pilot.C)
        await driver.set_available(FIRST, True)
        assert (await driver.set_phases(FIRST, 1))[0] == switches == rig.traits.switches_phases[0]
        rig.advance(10)
        assert rig.power_w() == (3680 if switches else 11_040)


@pytest.mark.parametrize("safe_a", [0, 6])
@in_loop
async def test_closing_leaves_it_available_at_the_safe_current(name, safe_a):
    async with serving(name) as rig:
        driver = await rig.driver(safe_a=safe_a)
        await limit(driver, 0 if safe_a else 16)
        await driver.set_available(FIRST, False)
        assert list(await driver.close()) == []
        rig.now_ms += 10_000  # A Heidelberg takes this long to leave state F.
        assert (rig.power_w(), rig.chargers.available[0]) == (690 * safe_a, True)


@in_loop
async def test_a_watched_charger_is_never_written_to(name):
    async with serving(name) as rig:
        driver = await rig.driver(writable=False, safe_a=6)
        assert await limit(driver, 10) == [False]
        assert not (await driver.set_phases(FIRST, 1))[0]
        assert not (await driver.set_available(FIRST, True))[0]
        await driver.keep_alive()
        assert await look(driver) == (Pilot.C, 16, 16, 11_040)
        assert list(await driver.close()) == []
        assert {exchange.function for exchange in rig.traffic} <= {1, 3, 4}


@in_loop
async def test_a_meter_with_no_value_reads_as_nan(name):
    async with serving(name) as rig:
        driver = await rig.driver()
        rig.chargers.meters.unavailable[0] = True
        reading = await driver.read(FIRST)
        assert np.isnan([reading.energy_kwh[0], reading.current_a[0]]).all()
        assert (reading.state[0], reading.phases[0]) == (Pilot.C, 3 if name == "victron-evcs" else 0)


@in_loop
async def test_whichever_registers_are_missing_each_value_is_right_or_not_available(name):
    rng = np.random.default_rng(1)
    async with serving(*[name] * 12, share=True, meter_kwh=0.0, watchdog_ms=None) as rig:
        rig.advance(36_000 / 11.04)
        names = [each.name for each in rig.profiles[0].registers if each.quantity != "status"]
        for port in rig.ports:
            lacking = rng.choice(names, len(names) * (port + 1) // 12, replace=False).tolist()
            rig.server.set_missing_registers(np.array([port]), lacking)
        reading = await (await rig.driver()).read(rig.ports)
        assert (reading.reply.tolist(), reading.state.tolist()) == ([Reply.ANSWERED] * 12, [Pilot.C] * 12)
        truths = {"limit_a": 16, "current_a": 16, "line_a": 16, "power_w": 11_040, "energy_kwh": 10}
        for column, truth in truths.items():
            values = getattr(reading, column)
            assert values[~np.isnan(values)] == pytest.approx(truth, rel=0.011), column
        assert {*reading.phases.tolist()} <= {0, 3}
        assert not rig.traits.has_meter[-1]
