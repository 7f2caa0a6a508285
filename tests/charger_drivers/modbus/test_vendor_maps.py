"""Each emulated make against literal words, so that a mistake in a profile cannot cancel out."""

import numpy as np
import pytest

from charger_drivers.profiles import bundled_profiles
from stations.battery import Cars
from tests.charger_drivers.rig import FIRST, in_loop, serving, variant
from tests.charger_drivers.vendor_words import CONTROL, F_0, F_6, F_10, F_16, READS, STATES, UNITS, WATCHDOGS

every_profile = pytest.mark.parametrize("name", bundled_profiles())


@every_profile
@in_loop
async def test_the_requests_of_known_clients_get_the_vendors_words(name):
    async with serving(name) as rig:
        rig.advance(1800)
        client = await rig.client(unit=UNITS[name])
        for function, address, count, expected in READS[name]:
            reply = await client.read(address, count, function)
            if isinstance(expected, int):
                assert reply == expected, address
            else:
                assert (len(reply), reply[: len(expected)]) == (count, expected), address


@every_profile
@in_loop
async def test_the_vendors_writes_limit_pause_and_resume_and_its_codes_show_the_state(name):
    limit, pause, resume = CONTROL[name]
    status, paused, vacant, faulted = STATES[name]
    async with serving(name) as rig:
        client = await rig.client()
        assert (await client.write(*limit), rig.power_w()) == (None, 6900)
        assert (await client.write(*pause), rig.power_w()) == (None, 0)
        assert await client.read(*status) == paused
        assert (await client.write(*resume), rig.power_w()) == (None, 6900)
        rig.chargers.unplug(FIRST)
        assert await client.read(*status) == vacant
        rig.chargers.set_faulted(FIRST, True)
        assert await client.read(*status) == faulted


@pytest.mark.parametrize("name", WATCHDOGS)
@in_loop
async def test_a_read_feeds_only_the_watchdogs_that_the_vendor_says(name):
    arming, timeout_s, fallback_a = WATCHDOGS[name]
    reads_feed = name in (
        "keba-p40",
        "abb-terra-ac",
        "heidelberg-energy-control",
        "mennekes-bender",
        "amperfied-connect",
        "sungrow",
    )
    async with serving(name) as rig:
        rig.advance(86_400)
        assert rig.power_w() == 11_040
        client = await rig.client()
        for write in [*arming, CONTROL[name][0]]:
            assert await client.write(*write) is None
        assert rig.server.next_expiry_ms() == rig.now_ms + timeout_s * 1000
        rig.advance(timeout_s - 1)
        await client.read(*STATES[name][0])
        rig.advance(2)
        assert rig.power_w() == (6900 if reads_feed else 690 * fallback_a)


@pytest.mark.parametrize(
    ("name", "write", "exception"),
    [
        ("generic", (0, 1), 2),
        ("generic", (1, 801), 3),
        ("generic", (3, 2), 3),
        ("generic", (3, [1, 7]), 3),
        ("alfen-ng9xx", (1210, 0x4120), 2),
        ("alfen-ng9xx", (1211, [0, 0]), 2),
        ("alfen-ng9xx", (1210, [0xFFFF, 0xFFFF]), 3),
        ("alfen-ng9xx", (1210, [0xC120, 0]), 3),
        ("keba-p30", (5004, 0), 3),
        ("keba-p30", (5004, [10000]), 1),
        ("keba-p30", (5018, 5), 3),
        ("keba-p30", (5052, 3), 3),
        ("keba-p40", (5020, 1), 2),
        ("abb-terra-ac", (0x4100, 10), 2),
        ("abb-terra-ac", (0x4102, 1), 2),
        ("heidelberg-energy-control", (261, 161), 3),
        ("alfen-ng9xx", (1210, [0x42C8, 0]), 3),  # 100 A
        ("go-e", (299, 10), 1),
        ("go-e", (299, [0]), 3),
        ("go-e", (299, [33]), 3),
        ("mennekes-amtron-compact", (3328, 1), 3),
        ("peblar", (40000, [0, 32_001]), 3),
        ("phoenix-ev-eth", (528, 0), 3),
        ("phoenix-ev-eth", (528, [10]), 1),
        ("phoenix-ev-eth", (436, False), 2),
        ("sungrow", (21202, 59), 3),
    ],
)
@in_loop
async def test_a_write_that_the_make_does_not_take_is_refused_whole(name, write, exception):
    async with serving(name) as rig:
        assert (await (await rig.client()).write(*write), rig.power_w()) == (exception, 11_040)


@pytest.mark.parametrize(
    ("name", "write", "power_w"),
    [
        ("alfen-ng9xx", (1215, 1), 3680),
        ("alfen-ng9xx", (1215, [1]), 3680),
        ("webasto-unite", (405, 0), 3680),
        ("abb-terra-ac", (0x4105, 1), 0),
        ("abb-terra-ac", (0x4100, [0, 5999]), 0),
        ("abb-terra-ac", (0x4103, 1), 11_040),
        ("phoenix-charx", (1300, 0), 0),
        ("phoenix-charx", (1301, 81), 0),
        ("phoenix-charx", (1304, 0), 0),
        ("heidelberg-energy-control", (258, [4]), 11_040),
        ("heidelberg-energy-control", (259, [0]), 0),
        ("mennekes-bender", (124, [0]), 0),
        ("amperfied-connect", (501, 1), 3680),
        ("amperfied-connect", (501, [0]), 3680),
        ("go-e", (200, [0]), 0),
        ("go-e", (211, [10]), 6900),
        ("go-e", (300, [10]), 6900),
        ("go-e", (332, [1]), 3680),
        ("mennekes-amtron-compact", (770, [0x4080, 0]), 0),  # 4 A
        ("mennekes-amtron-compact", (770, [0x4248, 0]), 11_040),  # 50 A
        ("mennekes-amtron-compact", (3332, 1), 3680),
        ("mennekes-amtron-compact", (3334, 1), 0),
        ("peblar", (40000, [0, 1]), 0),
        ("peblar", (40002, 1), 3680),
        ("phoenix-ev-eth", (468, True), 0),
        ("sungrow", (21203, 1), 3680),
        ("sungrow", (21210, 0), 0),
        ("victron-evcs", (5017, 10), 6900),
        ("victron-evcs", (5055, 1), 3680),
    ],
)
@in_loop
async def test_the_other_controls_act_as_the_vendor_describes(name, write, power_w):
    async with serving(name) as rig:
        assert (await (await rig.client()).write(*write), rig.power_w()) == (None, power_w)


@in_loop
async def test_an_alfen_has_two_sockets_and_a_station_behind_one_address():
    async with serving(*["alfen-ng9xx"] * 3) as rig:
        first, second, third = rig.addresses.values()
        assert (first.unit, second.unit, third.unit) == (1, 2, 1)
        assert first.port == second.port != third.port
        client = await rig.client(unit=2)
        await client.write(1210, F_10)
        assert [rig.power_w(port) for port in range(3)] == [11_040, 6900, 11_040]
        client.unit = 200
        identity = await client.read(100, 79)
        assert identity[17:23] == [0x416C, 0x6665, 0x6E20, 0x4E56, 0, 1]
        assert identity[68:74] == [2026, 1, 5, 12, 34, 56]
        assert (await client.read(1100, 6))[5] == 2
        assert len(await client.read(1400, 32)) == 32
        client.unit = 3
        assert await client.read(1201) == 11


@in_loop
async def test_an_alfen_counts_its_setpoint_down_and_boots_at_the_safe_current():
    async with serving("alfen-ng9xx") as rig:
        client = await rig.client()
        await client.write(1210, F_10)
        rig.advance(45)
        assert await client.read(1206, 9) == [*F_10, 0, 15, *F_10, *F_6, 1]
        rig.advance(15)
        assert await client.read(1206, 9) == [*F_6, 0, 0, *F_10, *F_6, 0]
        await client.write(1210, F_16)
        rig.reboot()
        assert await client.is_closed()
        assert rig.power_w() == 4140


@in_loop
async def test_a_one_phase_alfen_has_no_value_for_the_other_phases():
    async with serving("alfen-ng9xx", phases=1) as rig:
        assert await (await rig.client()).read(320, 6) == [*F_16, *[0xFFFF] * 4]


@in_loop
async def test_charx_points_are_a_thousand_addresses_apart():
    async with serving(*["phoenix-charx"] * 3) as rig:
        assert [(each.unit, each.socket) for each in rig.addresses.values()] == [(1, 1), (1, 2), (1, 3)]
        rig.chargers.unplug(np.array([2]))
        client = await rig.client(unit=255)
        await client.write(2301, 10)
        assert [rig.power_w(port) for port in range(3)] == [11_040, 6900, 0]
        assert await client.read(149, 5) == [1, 2, 2, 0x0111, 0xBE20]  # 17,940,000 mW
        assert await client.read(158, 2) == [0, 26_000]


@in_loop
async def test_a_webasto_clears_its_alive_flag_and_hangs_up_when_it_is_not_set_again():
    async with serving("webasto-unite") as rig:
        client = await rig.client()
        await client.write(6000, 1)
        assert await client.read(6000) == [1]
        rig.advance(11)
        assert await client.read(6000) == [0]
        rig.advance(9)
        assert await client.is_closed()
        assert rig.power_w() == 4140


@in_loop
async def test_an_abb_flags_a_limit_below_the_one_commanded_and_counts_only_this_charge():
    async with serving("abb-terra-ac") as rig:
        rig.advance(1800)
        client = await rig.client()
        await client.write(0x4100, [0, 32_000])
        assert await client.read(0x400C, 2) == [0, 0x8400]
        rig.chargers.unplug(FIRST)
        rig.chargers.plug(FIRST, Cars.of(1))
        assert await client.read(0x401E, 2) == [0, 0]


@pytest.mark.parametrize(("keep", "timeout_s"), [(0, 0), (1, 30)])
@in_loop
async def test_a_keba_p30_keeps_its_failsafe_over_a_reboot_only_when_told(keep, timeout_s):
    async with serving("keba-p30") as rig:
        client = await rig.client()
        for write in [(5018, 30), (5020, keep), (5014, 0)]:
            await client.write(*write)
        rig.reboot()
        assert await (await rig.client()).read(1602, 2) == [0, timeout_s]
        assert rig.power_w() == 11_040


@in_loop
async def test_a_keba_switches_phases_only_while_modbus_is_the_source():
    async with serving("keba-p30") as rig:
        client = await rig.client()
        await client.write(5050, 1)
        assert (await client.read(1550, 2), await client.write(5052, 0)) == ([0, 1], 3)


@in_loop
async def test_old_firmware_has_its_own_scale_codes_and_registers(tmp_path):
    keba = variant(tmp_path, "keba-p40", "registers.firmware.value = 10109")
    bender = variant(tmp_path, "mennekes-bender", 'registers.firmware.value = "5.12"')
    async with serving(keba, bender) as rig:
        assert await (await rig.client(0)).read(1036, 2) == [0x000F, 0x4240]
        client = await rig.client(1)
        assert (await client.read(124), await client.read(218, 2)) == ([0], 2)


@pytest.mark.parametrize(("name", "allowed"), [("alfen-ng9xx", 2), ("abb-terra-ac", 1), ("webasto-unite", 1)])
@in_loop
async def test_a_client_past_the_connection_limit_is_turned_away(name, allowed):
    status = STATES[name][0]
    async with serving(name) as rig:
        clients = [await rig.client() for _ in range(allowed + 1)]
        assert await clients.pop().is_closed()
        assert [len(await client.read(*status)) for client in clients] == [status[1]] * allowed
        await clients[0].close()
        assert len(await (await rig.client()).read(*status)) == status[1]


@in_loop
async def test_an_idle_connection_is_closed(tmp_path):
    async with serving(variant(tmp_path, "alfen-ng9xx", "link.idle_close_s = 0.05")) as rig:
        assert await (await rig.client()).is_closed()


@pytest.mark.parametrize(
    ("name", "unit", "answers"),
    [
        *[(name, unit, True) for name in ("generic", "keba-p30", "sungrow") for unit in (0, 255)],
        ("amperfied-connect", 1, True),
        ("sungrow", 3, True),
        ("generic", 2, False),
        ("alfen-ng9xx", 255, False),  # Its unit ids choose the socket.
    ],
)
@in_loop
async def test_a_charger_on_its_own_tcp_port_answers_the_unit_ids_that_clients_use(name, unit, answers):
    async with serving(name) as rig:
        assert (await (await rig.client(unit=unit)).read(*STATES[name][0]) != 11) == answers


@in_loop
async def test_a_gateway_passes_unit_255_on_to_nobody():
    async with serving("generic", share=True) as rig:
        assert await (await rig.client(unit=255)).read(0) == 11


@in_loop
async def test_a_zero_lifts_an_amtrons_limit_and_an_event_says_so():
    async with serving("mennekes-amtron-compact") as rig:
        client = await rig.client()
        for setpoint in (F_6, F_0, F_0):
            await client.write(770, setpoint)
        assert (rig.power_w(), await client.read(770, 2), await client.read(276, 2)) == (11_040, F_0, F_16)
        assert [notice.kind for notice in rig.chargers.take_notices()] == ["limit-lifted"]


@pytest.mark.parametrize(("cause", "as_evcc"), [("silence", False), ("reboot", False), ("silence", True)])
@in_loop
async def test_an_amtron_stays_in_error_until_a_heartbeat_is_followed_by_release_and_setpoint(cause, as_evcc):
    heartbeat, release, setpoint = (3328, 0x55AA), (3333, 1), (770, F_10)
    async with serving("mennekes-amtron-compact") as rig:
        await (await rig.client()).write(*heartbeat)
        rig.advance(10) if cause == "silence" else rig.reboot()
        client = await rig.client()
        for write in (setpoint, release, heartbeat, setpoint if as_evcc else release):
            await client.write(*write)
            assert (await client.read(256), await client.read(3584, 2), rig.power_w()) == ([6], [200, 1], 0)
        await client.write(*(release if as_evcc else setpoint))
        assert (await client.read(256), await client.read(3584, 2), rig.power_w()) == ([5], [0, 0], 6900)


@pytest.mark.parametrize(("fallback", "word", "power_w"), [("'hold'", 0, 6900), ("8", 8, 5520)])
@in_loop
async def test_an_amtron_that_goes_on_charging_in_its_fallback_shows_no_error(
    tmp_path, fallback, word, power_w
):
    name = variant(tmp_path, "mennekes-amtron-compact", f"watchdog.fallback_a = {fallback}")
    async with serving(name) as rig:
        client = await rig.client()
        await client.write(770, F_10)
        rig.advance(10)
        assert (await client.read(782), await client.read(256), await client.read(3584, 2)) == (
            [word],
            [5],
            [0, 1],
        )
        assert rig.power_w() == power_w


@in_loop
async def test_a_one_phase_peblar_refuses_the_other_phases_and_a_switch():
    async with serving("peblar", phases=1) as rig:
        client = await rig.client()
        assert [await client.read(30022, count, 4) for count in (2, 6)] == [[0, 16_000], 2]
        assert (await client.read(30092, 2, 4), await client.write(40002, 1)) == ([1, 0], 3)


@in_loop
async def test_a_wallbe_counts_tenths_and_has_its_energy_elsewhere(tmp_path):
    async with serving(variant(tmp_path, "phoenix-ev-eth", "emulates = 'wallbe'")) as rig:
        client = await rig.client()
        assert (await client.read(528), await client.read(2980, 4)) == ([160], [0x4240, 0x000F, 0, 0])
        assert (await client.write(528, 10), await client.write(528, 100), rig.power_w()) == (3, None, 6900)


@in_loop
async def test_a_go_e_reads_back_the_code_that_was_written():
    async with serving("go-e") as rig:
        client = await rig.client()
        for code in (1, 0, 2):
            await client.write(337, [code])
            assert await client.read(337) == [code]


@in_loop
async def test_a_benders_pilot_goes_on_showing_the_car_during_a_fault():
    async with serving("mennekes-bender") as rig:
        rig.chargers.set_faulted(FIRST, True)
        client = await rig.client()
        assert (await client.read(122), await client.read(111, 2)) == ([2], [0x0200, 0])


@in_loop
async def test_a_bender_can_count_each_phase(tmp_path):
    async with serving(
        variant(
            tmp_path,
            "mennekes-bender",
            "registers.energy_l2.value = false\nregisters.energy_l3.value = false",
        ),
        meter_kwh=3.0,
    ) as rig:
        assert await (await rig.client()).read(200, 6) == [0, 1000] * 3


@pytest.mark.parametrize(
    ("name", "read", "words"),
    [
        ("keba-p30", (1016, 2), [4, 0xA3E5]),  # 304101
        ("keba-p30", (1036, 2), [0, 0]),
        ("keba-p30", (1040, 2), [0, 0]),
        ("keba-p30", (1000, 2), [0, 3]),
        ("phoenix-ev-eth", (108, 14, 4), [0] * 14),
        ("mennekes-bender", (218, 4), [0xFFFF] * 4),
    ],
)
@in_loop
async def test_a_charger_with_no_meter_shows_that_as_its_make_does(name, read, words):
    async with serving(name) as rig:
        rig.chargers.meters.absent[0] = True
        assert await (await rig.client()).read(*read) == words


@in_loop
async def test_registers_can_be_taken_away_and_given_back():
    async with serving("heidelberg-energy-control") as rig:
        client = await rig.client()
        rig.server.set_missing_registers(FIRST, ["voltage", "standby", "volts"])
        assert [await client.read(*read, 4) for read in ((4, 15), (12, 1), (13, 1))] == [2, 2, [1]]
        assert await client.write(258, 4) == 2
        assert ["'volts'" in notice.detail for notice in rig.chargers.take_notices()] == [True]
        rig.server.set_missing_registers(FIRST, [])
        assert await client.read(12, 1, 4) == [230]


@in_loop
async def test_a_heidelberg_stays_in_state_f_for_ten_seconds_after_its_lock_is_released():
    async with serving("heidelberg-energy-control") as rig:
        client = await rig.client()
        for write in ((259, 0), (259, 1)):
            await client.write(*write)
        rig.advance(9.9)
        assert (await client.read(259), await client.read(5, 1, 4)) == ([1], [10])
        rig.advance(0.1)
        assert await client.read(5, 1, 4) == [7]


@pytest.mark.parametrize(("name", "power_w"), [("keba-p30", 3680), ("keba-p40", 11_040)])
@in_loop
async def test_a_keba_suspends_the_charge_to_switch_and_a_p30_ignores_another_switch_for_five_minutes(
    name, power_w
):
    async with serving(name) as rig:
        client = await rig.client()
        assert (await client.write(5052, 0), rig.power_w()) == (None, 0)
        rig.advance(294)
        assert rig.power_w() == 3680
        await client.write(5052, 1)
        rig.advance(6)
        assert rig.power_w() == power_w
        await client.write(5052, 1)
        rig.advance(5)
        assert rig.power_w() == 11_040


@pytest.mark.parametrize(
    ("name", "read", "words"),
    [
        ("alfen-ng9xx", (1201, 1), [0x4331]),
        ("abb-terra-ac", (0x400C, 2), [0, 0x0300]),
        ("heidelberg-energy-control", (5, 1, 4), [6]),
        ("mennekes-amtron-compact", (264, 1), [12]),
        ("mennekes-bender", (104, 1), [7]),
    ],
)
@in_loop
async def test_a_paused_car_passes_through_c1(name, read, words):
    async with serving(name) as rig:
        rig.station.reaction_ms = 2000
        client = await rig.client()
        await client.write(*CONTROL[name][1])
        assert await client.read(*read) == words
        rig.advance(3)
        assert await client.read(*STATES[name][0]) == STATES[name][1]


@in_loop
async def test_a_vestel_can_show_state_b_while_current_flows():
    async with serving("webasto-unite") as rig:
        rig.chargers.shows_b[0] = True
        assert await (await rig.client()).read(1000, 9, 4) == [4, 0, 1, 0, 3, 0, 0, 0, 16_000]
