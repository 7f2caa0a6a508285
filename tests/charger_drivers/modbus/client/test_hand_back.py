"""A real charger is handed back as it was found, as far as the limits allow. Words are the vendors' own."""

import numpy as np
import pytest

from charger_drivers.profiles import bundled_profiles
from tests.charger_drivers.mock_charger import MockCharger
from tests.charger_drivers.rig import FIRST, in_loop, limit, serving, variant

every_make = pytest.mark.parametrize("name", bundled_profiles())
# The writes with which another controller has left each make at 10 A, and those that then pause it.
LEFT_AT_10_A = {
    "generic": ({1: 100}, {1: 0}),
    "abb-terra-ac": ({0x4100: [0, 10_000]}, {0x4100: [0, 0]}),
    "alfen-ng9xx": ({1210: [0x4120, 0]}, {1210: [0, 0]}),
    "amperfied-connect": ({261: 100}, {261: 0}),
    "go-e": ({299: [10]}, {337: [1]}),
    "heidelberg-energy-control": ({261: 100}, {261: 0}),
    "keba-p30": ({5004: 10_000}, {5014: 0}),
    "keba-p40": ({5004: 10_000}, {5004: 0}),
    "mennekes-amtron-compact": ({770: [0x4120, 0]}, {3333: 0}),
    "mennekes-bender": ({1000: 10}, {1000: 0}),
    "peblar": ({40000: [0, 10_000]}, {40000: [0, 0]}),
    "phoenix-charx": ({1301: 10}, {1301: 0}),
    "phoenix-ev-eth": ({528: 10}, {400: False}),
    "sungrow": ({21202: 100}, {21211: 1}),
    "victron-evcs": ({5016: 10}, {5010: 0}),
    "webasto-unite": ({5004: 10}, {5004: 0}),
}


async def write_all(rig, writes, port=0):
    client = await rig.client(port)
    for address, words in writes.items():
        assert await client.write(address, words) is None
    client.writer.write_eof()
    await client.is_closed()


def settings(rig, port=0):
    writable = {each.name for each in rig.profiles[port].registers if each.writable}
    shown = {each.name: each.words for each in rig.server.registers(port) if each.name in writable}
    return {name: words for name, words in shown.items() if name != "alive"}


@every_make
@pytest.mark.parametrize("paused", [False, True])
@in_loop
async def test_with_no_limit_every_register_is_as_it_was_found(name, paused):
    async with serving(name) as rig:
        await write_all(rig, LEFT_AT_10_A[name][0])
        await write_all(rig, LEFT_AT_10_A[name][1] if paused else {})
        found, driver = settings(rig), await rig.driver()
        for amps in (0, 16) if paused else (16, 0):
            await limit(driver, amps)
        not_restored = await driver.close()
        assert (rig.power_w(), settings(rig)) == (0 if paused else 6900, found)
        assert not_restored == {}


@every_make
@pytest.mark.parametrize("share_a", [0, 8])
@in_loop
async def test_under_a_limit_it_is_left_at_its_share_and_that_is_named(name, share_a):
    async with serving(name) as rig:
        driver = await rig.driver(share_a=share_a)
        await limit(driver, 12)
        not_restored = await driver.close()
        assert rig.power_w() == 690 * share_a
        assert f"left {'at 8 A' if share_a else 'paused'}, not at 16 A" in not_restored[0]
        rig.advance(3600)
        assert rig.power_w() <= 690 * share_a or "watchdog may raise" in not_restored[0]


@pytest.mark.parametrize(
    ("options", "mode", "amps"),
    [({}, 1, 16), ({"share_a": 16}, 1, 16), ({"share_a": 10}, 0, 10), ({"safe_a": 16}, 0, 16)],
)
@in_loop
async def test_an_automatic_mode_comes_back_only_where_it_cannot_break_a_limit(options, mode, amps):
    async with serving("victron-evcs") as rig:
        await write_all(rig, {5009: 1})
        driver = await rig.driver(**options)
        await limit(driver, 6)
        assert settings(rig)["mode"] == (0,)
        not_restored = await driver.close()
        assert (settings(rig)["mode"], rig.power_w()) == ((mode,), 690 * amps)
        assert ("register mode is left at 0, not 1" in not_restored.get(0, "")) == (mode == 0)


@pytest.mark.parametrize(
    ("name", "writes"),
    [
        ("go-e", {337: [0], 332: [0]}),  # neutral, and automatic phases
        ("mennekes-amtron-compact", {770: [0, 0]}),  # no limit
        ("phoenix-ev-eth", {468: True}),
        ("phoenix-charx", {1300: 0}),
        ("heidelberg-energy-control", {258: 0}),
    ],
)
@in_loop
async def test_codes_and_switches_of_a_make_come_back_word_for_word(name, writes):
    async with serving(name) as rig:
        await write_all(rig, writes)
        found, driver = settings(rig), await rig.driver(share_a=16)
        await limit(driver, 10)
        assert settings(rig) != found
        assert (await driver.close(), settings(rig)) == ({}, found)


@pytest.mark.parametrize("name", ["generic", "go-e", "keba-p40", "sungrow"])
@in_loop
async def test_phases_are_switched_back_while_no_current_flows(name):
    def note_switch(exchange):
        if any("phase" in name for name in exchange.written()):
            offers_a.append(rig.station.offered_a[0])

    offers_a = []
    async with serving(name) as rig:
        driver = await rig.driver(on_traffic=note_switch)
        await limit(driver, 10)
        await driver.set_phases(FIRST, 1)
        rig.advance(6)
        assert (rig.power_w(), await driver.close()) == (2300, {})
        rig.advance(6)
        assert (rig.power_w(), offers_a[1:]) == (11_040, [0])


@in_loop
async def test_a_switch_that_the_make_would_ignore_is_named():
    async with serving("keba-p30") as rig:
        driver = await rig.driver()
        await limit(driver, 10)
        await driver.set_phases(FIRST, 1)
        rig.advance(10)
        assert await driver.close() == {
            0: "it is left on 1 of 3 phases, because it cannot switch again so soon"
        }


@in_loop
async def test_no_port_rises_before_the_others_have_come_down():
    sums_a = []
    async with serving("generic", "generic") as rig:
        driver = await rig.driver(share_a=8, on_traffic=lambda _: sums_a.append(rig.station.offered_a.sum()))
        await driver.set_limits(rig.ports, np.array([0.0, 16.0]))
        sums_a.clear()
        await driver.close()
        assert (max(sums_a), rig.station.offered_a.tolist()) == (16, [8, 8])


@in_loop
async def test_no_port_rises_while_a_silent_one_keeps_the_room():
    async with serving("generic", "generic") as rig:
        driver = await rig.driver(share_a=8, timeout_s=0.1)
        await driver.set_limits(rig.ports, np.array([0.0, 16.0]))
        rig.fault("refusal", ports=np.array([1]))
        rig.fault("connection-reset", ports=np.array([1]))
        not_restored = await driver.close()
        assert rig.station.offered_a.tolist() == [0, 16]
        assert ("stays paused" in not_restored[0], "did not answer" in not_restored[1]) == (True, True)


@in_loop
async def test_a_fallback_that_would_break_a_limit_is_lowered_or_named():
    async with serving("generic", "alfen-ng9xx") as rig:
        driver = await rig.driver(share_a=0)
        await limit(driver, 6, rig.ports)
        not_restored = await driver.close()
        rig.advance(61)
        assert rig.station.offered_a.tolist() == [0, 6]
        assert "fallback current is lowered to 0 A" in not_restored[0]
        assert "may raise the limit from 0 A to 6 A" in not_restored[1]


@pytest.mark.parametrize(("saved", "amps"), [("limit_a found", 13), ("limit_a", 16)])
@in_loop
async def test_a_resumed_run_does_not_take_its_own_limit_for_the_one_that_it_found(saved, amps):
    async with serving("generic") as rig:
        await write_all(rig, {1: 130})
        killed = await rig.driver()
        await limit(killed, 7)
        resumed = await rig.driver()
        orders = resumed.parts()["orders"]
        orders.found = {}
        vars(orders).update({name: getattr(killed.parts()["orders"], name) for name in saved.split()})
        await limit(resumed, 7)
        not_restored = await resumed.close()
        assert (rig.power_w(), "is not known" in not_restored.get(0, "")) == (690 * amps, amps == 16)


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("generic", "", "would go to 6 A when its watchdog expires after 60 s"),
        ("generic", "watchdog.timeout_s = 0", "stay paused if that was a pause, because its watchdog is off"),
        ("peblar", "", "because its make has no watchdog"),
        ("abb-terra-ac", "", "would pause when its watchdog expires after 60 s"),
        ("mennekes-amtron-compact", 'watchdog.fallback_a = "hold"', "holds the last limit"),
    ],
)
@in_loop
async def test_what_a_port_would_do_after_a_crash_is_read_from_the_charger(tmp_path, name, changes, expected):
    async with serving(variant(tmp_path, name, changes)) as rig:
        [notice] = (await rig.driver(profile=name)).take_notices()
        assert (notice.kind, expected in notice.detail) == ("after-crash", True)
        assert (await rig.driver(profile=name, writable=False)).take_notices() == []


@in_loop
async def test_a_charger_that_is_back_in_its_own_mode_may_choose_another_current_at_once():
    box = MockCharger(holding={5000: [0xC025, *[0] * 8, 1, 1, 0, 0, 0, 0, 1, 10, 16, *[0] * 45]})
    box.after_write = lambda address, words: box.holding.update(
        {5016: 7} if (address, words) == (5009, [1]) else {}
    )
    async with box.listening():
        await limit(driver := await box.driver("victron-evcs"), 16)
        assert (await driver.close(), box.holding[5009], box.holding[5016]) == ({}, 1, 7)
