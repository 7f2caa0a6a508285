"""The driver beyond any one make: learning, pacing, keep-alives and slow links."""

import asyncio
from contextlib import nullcontext

import numpy as np
import pytest

from chargeloop import InputError
from charger_drivers.addresses import Address
from charger_drivers.direct import DirectDriver
from charger_drivers.interface import Reply
from charger_drivers.modbus.client import ModbusDriver, Target
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.profiles import bundled_profiles, load_profile, traits
from stations.battery import Cars
from stations.ratings import Ratings
from tests.charger_drivers.rig import FIRST, START_MS, in_loop, limit, serving, troubles, until, variant


async def answer(driver, ports=FIRST):
    """The next reading that every port answers."""
    while (reading := await driver.read(ports)).reply.any():
        await asyncio.sleep(0.01)
    return reading


@in_loop
async def test_a_gateway_of_generic_ports_reads_as_the_direct_link_does_with_one_request_each():
    rng = np.random.default_rng(1)
    async with serving(*["generic"] * 300, share=True, watchdog_ms=None) as rig:
        driver = await rig.driver(real=False)
        rig.chargers.unplug(rig.ports)
        rig.chargers.plug(rig.ports, Cars.of(300, capacity_kwh=rng.uniform(5, 30, 300)))
        assert (await driver.set_limits(rig.ports, rng.uniform(0, 20, 300))).all()
        rig.advance(5000)
        rig.traffic.clear()
        ours, direct = await driver.read(rig.ports), await DirectDriver(rig.chargers).read(rig.ports)
        assert len(rig.traffic) == 300
        for name, step in {
            "state": 0,
            "time_ms": 0,
            "limit_a": 0,
            "power_w": 0.5,
            "energy_kwh": 1e-6,
        }.items():
            np.testing.assert_allclose(getattr(ours, name), getattr(direct, name), rtol=0, atol=step)


@in_loop
async def test_all_makes_can_share_one_gateway():
    async with serving(*bundled_profiles(), share=True) as rig:
        assert len({address.port for address in rig.addresses.values()}) == 1
        driver = await rig.driver()
        assert (await driver.set_limits(rig.ports, rig.ports % 11 + 6.0)).all()
        assert rig.station.offered_a.tolist() == [6 + port % 11 for port in rig.ports]


@in_loop
async def test_the_counters_scale_follows_the_firmware(tmp_path):
    async with serving(variant(tmp_path, "keba-p40", "registers.firmware.value = 10109")) as rig:
        driver = await rig.driver(profile="keba-p40")
        assert (await driver.read(FIRST)).energy_kwh[0] == 1000
        address = rig.addresses[0]
        await rig.server.close()
        async with serving("keba-p40", first_port=address.port):
            assert (await driver.read(FIRST)).energy_kwh[0] == 1000
            assert rig.traits.resolution_kwh[0] == 0.0001


@in_loop
async def test_an_old_bender_is_read_through_its_older_registers(tmp_path):
    async with serving(variant(tmp_path, "mennekes-bender", 'registers.firmware.value = "5.12"')) as rig:
        driver = await rig.driver(profile="mennekes-bender")
        assert (await driver.set_available(FIRST, True))[0]
        reading = await driver.read(FIRST)
        assert (reading.power_w[0], reading.energy_kwh[0]) == (11_040, 1000)


@in_loop
async def test_the_fallback_current_is_learnt_from_the_charger(tmp_path):
    async with serving(
        variant(tmp_path, "alfen-ng9xx", "watchdog = { timeout_s = 10, fallback_a = 9 }")
    ) as rig:
        rig.traits.fallback_a[0] = 6
        driver = await rig.driver(profile="alfen-ng9xx")
        await limit(driver, 0)
        assert (rig.traits.fallback_a[0], driver.keep_alive_ms) == (9, 3333)


@in_loop
async def test_absent_phases_count_as_zero_and_swapped_words_come_through_as_sent():
    async with serving("alfen-ng9xx", "heidelberg-energy-control", phases=1, meter_kwh=1.0) as rig:
        rig.chargers.meters.words_swapped[1] = True
        reading = await (await rig.driver()).read(rig.ports)
        assert (reading.current_a.tolist(), reading.phases.tolist()) == ([16, 16], [1, 1])
        assert reading.energy_kwh.tolist() == [1, 65_536]


@in_loop
async def test_an_ignored_setpoint_is_unconfirmed_and_reported_once():
    async with serving("generic") as rig:
        driver = await rig.driver()
        rig.chargers.ignores_setpoint[0] = True
        assert await limit(driver, 10) == [False]
        for _ in range(10):
            rig.advance(5)
            await driver.read(FIRST)
        assert [notice.kind for notice in troubles(driver)] == ["setpoint-not-applied"]
        rig.chargers.ignores_setpoint[0] = False
        rig.advance(5)
        assert (await driver.read(FIRST)).power_w[0] == 6900


@in_loop
async def test_a_watchdog_that_was_shortened_behind_the_drivers_back_is_found_out():
    async with serving("generic") as rig:
        driver = await rig.driver()
        await limit(driver, 10)
        await (await rig.client()).write(25, 9)
        rig.advance(10)
        assert (await driver.read(FIRST)).limit_a[0] == 6
        assert (rig.power_w(), driver.keep_alive_ms) == (6900, 3000)


@in_loop
async def test_a_withdrawn_release_is_given_and_standby_is_turned_off():
    async with serving("phoenix-charx", "heidelberg-energy-control") as rig:
        await (await rig.client(0)).write(1300, 0)
        await limit(await rig.driver(), 10, rig.ports)
        assert (rig.power_w(0), rig.writes().count({"standby": 4})) == (6900, 1)


@pytest.mark.parametrize(("name", "seconds"), [("alfen-ng9xx", 20), ("webasto-unite", 7), ("keba-p40", 30)])
@in_loop
async def test_a_paced_driver_refreshes_a_pause_by_itself(name, seconds):
    async with serving(name) as rig:
        driver = await rig.driver(paced=True)
        await limit(driver, 0)
        await answer(driver)
        for refreshes in range(2, 6):
            rig.advance(seconds)
            await until(lambda wanted=refreshes: rig.writes().count({"setpoint": 0}) == wanted)
            await answer(driver)
        assert (rig.power_w(), rig.chargers.take_notices()) == (0, [])


@pytest.mark.parametrize(
    ("real", "expected"),
    [(False, [[3], [2], [1], [0], [3], [2]]), (True, [[], [], [], [0, 1, 2, 3], [], []])],
)
@in_loop
async def test_emulated_ports_are_refreshed_in_turn_and_real_ones_after_a_whole_interval(real, expected):
    async with serving(*["generic"] * 4, share=True) as rig:
        driver = await rig.driver(paced=True, real=real)
        await limit(driver, 10, rig.ports)
        await answer(driver, rig.ports)
        for refreshed in expected:
            rig.traffic.clear()
            rig.advance(5)  # a quarter of the interval, which is a third of the watchdog's 60 s
            await answer(driver, rig.ports)
            await until(
                lambda due=refreshed: sorted(each.port for each in rig.traffic if each.is_write) == due
            )


@in_loop
async def test_writes_to_a_keba_are_five_seconds_apart_and_the_newest_limit_wins():
    async with serving("keba-p30") as rig:
        driver = await rig.driver(paced=True)
        for amps, seconds in [(0, 1), (12, 1), (10, 2.9)]:
            await limit(driver, amps)
            await answer(driver)
            rig.advance(seconds)
        await answer(driver)
        assert rig.writes() == [{"enable": 0}]
        for expected in [{"setpoint": 10}, {"enable": 1}]:
            rig.advance(5)
            await answer(driver)
            assert rig.writes()[-1] == expected
        assert (len(rig.writes()), rig.power_w(), await limit(driver, 10)) == (3, 6900, [True])


@in_loop
async def test_a_watchdog_too_short_to_feed_is_refused_unless_only_watching(tmp_path):
    async with serving(variant(tmp_path, "generic", "watchdog.timeout_s = 1")) as rig:
        with pytest.raises(InputError, match=r"watchdog expires after 1 s.*at least \d+ s"):
            await rig.driver(paced=True, timeout_s=1, safe_a=6)
        await rig.driver(paced=True, timeout_s=1, writable=False)
    assert rig.writes() == []


@pytest.mark.parametrize(("timeout_s", "is_refused"), [(10, True), (20, True), (30, False)])
@in_loop
async def test_a_watchdog_must_outlast_all_the_paced_writes_of_a_refresh(tmp_path, timeout_s, is_refused):
    async with serving(variant(tmp_path, "keba-p30", f"watchdog.timeout_s = {timeout_s}")) as rig:
        refusal = pytest.raises(InputError, match=r"at least 2\d s")
        with refusal if is_refused else nullcontext():
            await rig.driver(paced=True, timeout_s=1)


@in_loop
async def test_the_first_reading_of_a_slow_charger_is_there_when_a_run_begins():
    async with serving("generic") as rig:
        rig.fault("delay", delay_s=0.3)
        reading = await (await rig.driver(paced=True)).read(FIRST)
        assert (reading.reply[0], reading.power_w[0]) == (Reply.ANSWERED, 11_040)
        rig.fault("delay", False)


@in_loop
async def test_a_limit_refused_as_above_the_chargers_own_rating_is_lowered_to_that(tmp_path):
    fussy = "registers.station_maximum = false\nregisters.setpoint.accepts = [0, [6, 13]]\ncontrol.max_a = 13"
    fussy += '\nregisters.installed = { table = "input", address = 1104, value = 13 }'
    async with serving(variant(tmp_path, "webasto-unite", fussy)) as rig:
        driver = await rig.driver(profile="webasto-unite")
        await limit(driver, 0)
        assert (await limit(driver, 16), rig.power_w()) == ([True], 3 * 230 * 13)
        assert await limit(driver, 15) == [True]
        assert [notice.kind for notice in troubles(driver)] == ["write-refused", "rating-too-high"]


@in_loop
async def test_a_charger_that_takes_no_writes_is_reported_once_with_advice(tmp_path):
    async with serving(
        variant(tmp_path, "generic", "registers.limit.address = 99\nlink.readable.holding = [[1, 1]]")
    ) as rig:
        driver = await rig.driver(profile="generic")
        assert await limit(driver, 16) == [False]
        for _ in range(4):
            rig.advance(5)
            await driver.read(FIRST)
        [notice] = troubles(driver)
        assert (notice.kind, "allow control over Modbus" in notice.detail) == ("write-refused", True)


@pytest.mark.parametrize("name", ["generic", "sungrow"])
@pytest.mark.parametrize("wake_up", [(), (False, True)])
@in_loop
async def test_a_lock_that_someone_else_has_set_outlasts_the_run(name, wake_up):
    async with serving(name) as rig:
        driver = await rig.driver(safe_a=6)
        for available in wake_up:
            await driver.set_available(FIRST, available)
        rig.chargers.write_available(FIRST, False)
        await driver.read(FIRST)
        await driver.close()
        assert (rig.chargers.available[0], rig.power_w()) == (False, 0)


@in_loop
async def test_a_total_power_in_the_place_of_l1_is_understood(tmp_path):
    changes = 'registers.firmware.value = "5.12"\nregisters.power.address = 206\n'
    changes += "".join(
        f'registers.no_{at} = {{ address = {at}, type = "u32", value = 0xFFFFFFFF }}\n' for at in (208, 210)
    )
    async with serving(variant(tmp_path, "mennekes-bender", changes)) as rig:
        assert (await (await rig.driver(profile="mennekes-bender")).read(FIRST)).power_w[0] == 11_040


@in_loop
async def test_a_slow_link_is_not_waited_for_and_its_answer_keeps_its_own_time():
    async with serving("generic", "generic") as rig:
        driver = await rig.driver(paced=True)
        await driver.read(rig.ports)
        rig.fault("delay", delay_s=0.6)
        assert (await driver.read(rig.ports)).reply.tolist() == [Reply.PENDING, Reply.ANSWERED]
        assert await limit(driver, 10, rig.ports) == [False, True]
        rig.fault("delay", False)
        await until(lambda: rig.power_w(0) == 6900)
        rig.fault("no-reply")
        rig.advance(1)
        reading = await driver.read(rig.ports)
        assert (reading.time_ms - START_MS).tolist() == [0, 1000]
        assert reading.reply.tolist() == [Reply.ANSWERED] * 2
        await rig.server.close()


@in_loop
async def test_healthy_gateways_are_waited_for_however_long_their_units_take_together():
    async with serving(*["keba-p30"] * 750, share=True, on_traffic=None) as rig:
        driver = await rig.driver(paced=True, real=False)
        assert not (await driver.read(rig.ports)).reply.any()


@in_loop
async def test_a_silent_unit_is_retried_in_the_background_and_returns_by_itself():
    async with serving(*["generic"] * 40, share=True) as rig:
        rig.fault("no-reply")
        driver = await rig.driver(paced=True, timeout_s=0.2)
        rig.traffic.clear()
        for _ in range(3):
            reading = await driver.read(rig.ports)
            assert reading.reply.tolist() == [Reply.FAILED] + [Reply.ANSWERED] * 39
        assert len(rig.traffic) == 3 * 39
        await limit(driver, 10)
        rig.fault("no-reply", False)
        rig.advance(1)
        await until(lambda: rig.power_w(0) == 6900)


@in_loop
async def test_a_full_disk_under_the_traffic_log_is_raised_and_the_charger_is_still_left_safe():
    def log(exchange):
        if rig.now_ms > START_MS:
            raise OSError("No space left on device")

    async with serving("webasto-unite", on_traffic=log) as rig:
        driver = await rig.driver(safe_a=6, on_traffic=log)
        rig.advance(1)
        with pytest.raises(OSError, match="No space"):
            await driver.read(FIRST)
        assert (await driver.close(), rig.power_w()) == ({}, 4140)
        with pytest.raises(OSError, match="No space"):
            rig.server.expire()


@in_loop
async def test_restored_orders_are_kept_alive():
    async with serving("generic") as rig:
        first, second = await rig.driver(), await rig.driver()
        await limit(first, 10)
        vars(second.parts()["orders"]).update(vars(first.parts()["orders"]))
        rig.advance(60)
        await second.keep_alive()
        assert rig.power_w() == 6900


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (Address("127.0.0.1", 5020, 1), "same address"),
        (Address("127.0.0.1", 5020, 2, framing="rtu"), "both TCP and RTU"),
        (Address("127.0.0.1", 5020, 2, socket=2), "has one socket"),
        (Address("127.0.0.1", 5021, 0, framing="rtu"), "every device at once"),
    ],
)
def test_addresses_that_cannot_work_are_refused(second, message):
    generic = load_profile("generic")
    addresses = [Address("127.0.0.1", 5020, 1), second]
    targets = {port: Target(address, generic, 16, 3, True, True) for port, address in enumerate(addresses)}
    with pytest.raises(InputError, match=message):
        ModbusDriver(
            targets,
            traits([generic] * 2, Ratings.uniform(2)),
            int,
            Endpoints(int, paced=False, timeout_s=1),
            poll_ms=1,
        )


@in_loop
async def test_a_switch_of_phases_is_read_back_and_a_p30_is_not_asked_for_another_too_soon():
    async with serving("keba-p30") as rig:
        driver = await rig.driver()
        assert (await driver.read(FIRST)).switched_phases[0] == 3
        assert (await driver.set_phases(FIRST, 1))[0]
        rig.advance(299)
        reading = await driver.read(FIRST)
        assert (reading.switched_phases[0], reading.line_a[0].tolist()) == (1, [16, 0, 0])
        assert not (await driver.set_phases(FIRST, 3))[0]
        rig.advance(1)
        assert ((await driver.set_phases(FIRST, 3))[0], rig.chargers.take_notices()) == (True, [])
