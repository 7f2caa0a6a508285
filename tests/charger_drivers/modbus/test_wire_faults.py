"""Each wire fault as a plain client sees it, and the driver surviving it."""

import asyncio
import re

import numpy as np
import pytest

from charger_drivers.interface import Reply
from tests.charger_drivers.rig import FIRST, in_loop, limit, serving, troubles, until, variant

READ_STATUS = bytes.fromhex("03 0000 0001")
SHORT_S = 0.1


def kinds(driver):
    return [notice.kind for notice in troubles(driver)]


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("no-reply", "no reply within 0.1 s"),
        ("late-reply", "no reply within 0.1 s"),
        ("short-reply", "wrong function, length or echo|no reply"),
        ("busy", "exception 6"),
        ("connection-reset", "(reset|closed) the connection"),
        ("refusal", "connection was refused"),
    ],
)
@in_loop
async def test_a_port_fails_alone_with_its_cause_and_gets_its_limit_on_return(kind, cause, framing):
    async with serving("generic", "generic", share=True, alone=[0], framing=framing) as rig:
        driver = await rig.driver(timeout_s=SHORT_S)
        rig.fault(kind)
        assert await limit(driver, 10, rig.ports) == [False, True]
        assert (await driver.read(rig.ports)).reply.tolist() == [Reply.FAILED, Reply.ANSWERED]
        assert re.search(cause, driver.last_error(0))
        rig.fault(kind, False)
        rig.advance(10)
        reading = await driver.read(rig.ports)
        assert reading.reply.tolist() == [Reply.ANSWERED] * 2
        assert reading.power_w.tolist() == [6900, 6900]


@in_loop
async def test_a_fault_strikes_a_request_for_an_echo_too(tmp_path):
    echo = bytes.fromhex("08 0000 aa55")
    async with serving(variant(tmp_path, "generic", "link.functions = [3, 4, 6, 8, 16]")) as rig:
        client = await rig.client()
        assert await client.ask(echo) == echo
        rig.fault("busy")
        assert await client.ask(echo) == 6  # the exception "device busy"
        await client.close()


@in_loop
async def test_a_failed_write_is_not_sent_again_until_the_charger_has_been_read():
    async with serving("generic") as rig:
        driver = await rig.driver(timeout_s=SHORT_S)
        rig.fault("no-reply")
        await limit(driver, 10)
        rig.advance(10)
        await driver.read(FIRST)
        assert rig.writes() == [{"limit": 10}]


@in_loop
async def test_attempts_back_off_on_the_links_clock():
    async with serving("generic") as rig:
        driver = await rig.driver()
        rig.fault("busy")
        rig.traffic.clear()
        for _ in range(200):
            await driver.read(FIRST)
            rig.advance(0.05)
        assert len(rig.traffic) == 6  # at 0, 0.25, 0.75, 1.75, 3.75 and 7.75 s


@in_loop
async def test_a_late_reply_is_never_taken_for_the_next_one():
    async with serving("generic", watchdog_ms=None) as rig:
        driver = await rig.driver(timeout_s=SHORT_S)
        rig.fault("late-reply", delay_s=0.2)
        assert (await driver.read(FIRST)).reply[0] == Reply.FAILED
        rig.fault("late-reply", False)
        rig.advance(3600)
        notices = []
        while not notices:
            assert (await driver.read(FIRST)).energy_kwh[0] == 1011.04
            notices = kinds(driver)
        assert notices == ["stale-reply"]


@in_loop
async def test_replies_stay_one_behind_until_the_client_reconnects():
    async with serving("generic") as rig:
        client = await rig.client()
        rig.fault("one-behind")
        client.writer.write(client.frame(READ_STATUS))
        for _ in range(3):
            client.writer.write(client.frame(READ_STATUS))
            assert (await client.receive())[0] == client.transaction - 1
        assert await (await rig.client()).read(0) == [2]


@in_loop
async def test_the_driver_reconnects_out_of_replies_that_are_one_behind():
    async with serving("keba-p30") as rig:
        driver = await rig.driver(timeout_s=SHORT_S)
        rig.fault("one-behind")
        replies = []
        for _ in range(3):
            rig.advance(600)
            reading = await driver.read(FIRST)
            replies.append(reading.reply[0])
        assert (replies[0], replies[-1]) == (Reply.FAILED, Reply.ANSWERED)
        assert (reading.power_w[0], reading.energy_kwh[0]) == (11_040, 1005.52)
        assert kinds(driver) == ["stale-reply"]


@in_loop
async def test_delayed_replies_keep_their_order():
    async with serving("generic") as rig:
        client = await rig.client()
        rig.fault("delay", delay_s=0.05, jitter_s=0.05)
        sent = asyncio.get_running_loop().time()
        client.writer.write(b"".join(client.frame(READ_STATUS) for _ in range(10)))
        assert [(await client.receive())[0] for _ in range(10)] == list(range(1, 11))
        assert asyncio.get_running_loop().time() - sent > 0.03


@in_loop
async def test_a_second_connection_hangs_the_charger_and_the_driver_never_opens_one():
    async with serving("generic") as rig:
        rig.fault("second-connection-hang")
        driver = await rig.driver(timeout_s=SHORT_S)
        rig.fault("no-reply")
        for _ in range(2):
            await driver.read(FIRST)
            rig.advance(10)
        rig.fault("no-reply", False)
        assert (await driver.read(FIRST)).reply[0] == Reply.ANSWERED
        assert len({exchange.peer for exchange in rig.traffic}) == 2

        intruder = await rig.client()
        intruder.writer.write(intruder.frame(READ_STATUS))
        await until(lambda: not rig.traffic[-1].answered)
        assert (await driver.read(FIRST)).reply[0] == Reply.FAILED


@in_loop
async def test_a_register_that_resets_the_link_is_asked_for_once():
    async with serving("webasto-unite") as rig:
        rig.fault("unknown-register-reset")
        driver = await rig.driver()
        assert await limit(driver, 10) == [True]
        rig.reboot()
        assert (await driver.read(FIRST)).power_w[0] == 6900
        assert not (await driver.set_phases(FIRST, 1))[0]
        assert [exchange.address for exchange in rig.traffic if not exchange.answered] == [405]
        assert kinds(driver) == ["register-refused"]


@in_loop
async def test_a_register_that_the_firmware_is_too_old_for_is_never_asked_for(tmp_path):
    async with serving(variant(tmp_path, "webasto-unite", 'registers.firmware.value = "v3.100.0-1"')) as rig:
        rig.fault("unknown-register-reset")
        driver = await rig.driver(profile="webasto-unite")
        assert await limit(driver, 10) == [True]
        assert all(exchange.answered for exchange in rig.traffic)


@in_loop
async def test_refusing_one_port_behind_a_gateway_spares_its_neighbour():
    async with serving("generic", "generic", share=True) as rig:
        rig.fault("refusal")
        assert await (await rig.client(0)).read(0) == 10
        assert await (await rig.client(1)).read(0) == [2]


@in_loop
async def test_an_interruption_that_may_have_been_applied_is_undone():
    async with serving("generic") as rig:
        driver = await rig.driver(timeout_s=SHORT_S)
        rig.fault("short-reply")
        assert not (await driver.set_available(FIRST, False))[0]
        assert rig.power_w() == 0
        rig.fault("short-reply", False)
        rig.advance(1)
        assert (await driver.read(FIRST)).power_w[0] == 11_040


@in_loop
async def test_a_charger_that_is_dead_from_the_start_is_reported_and_named_on_closing():
    async with serving("generic", "generic") as rig:
        rig.chargers.set_powered(np.array([1]), False)
        driver = await rig.driver(timeout_s=SHORT_S, safe_a=6)
        assert (await driver.read(rig.ports)).reply.tolist() == [Reply.ANSWERED, Reply.FAILED]
        assert list(await driver.close()) == [1]
        assert rig.power_w(0) == 4140
