"""Requests that arrive together are answered together, and each still sees all that came before it."""

import asyncio
import struct

import pytest

from charger_drivers.modbus.server.batch import RequestBatch
from tests.charger_drivers.rig import in_loop, serving

READ_POWER = struct.pack(">BHH", 3, 12, 2)


def write_limit(deciamps):
    return struct.pack(">BHH", 6, 1, deciamps)


def send(client, *requests):
    """Send each PDU to its unit, all in one segment."""
    frames = (struct.pack(">HHHB", 1, 0, len(pdu) + 1, unit) + pdu for unit, pdu in requests)
    client.writer.write(b"".join(frames))


async def receive(client, unit):
    client.unit = unit
    return (await client.receive())[1]


def record_steps(rig):
    """The ports of each call that passes limits on to the chargers."""
    steps, write_setpoints = [], rig.chargers.write_setpoints

    def record(ports, limit_a):
        steps.append(sorted(ports.tolist()))
        write_setpoints(ports, limit_a)

    rig.chargers.write_setpoints = record
    return steps


async def connected(rig):
    """A client for each port, which the server has accepted."""
    clients = [await rig.client(port) for port in rig.ports]
    for client in clients:
        await client.read(0)
    return clients


@in_loop
async def test_the_writes_of_several_clients_are_in_force_when_they_are_acknowledged():
    async with serving(*["generic"] * 3) as rig:
        clients = await connected(rig)
        replies = await asyncio.gather(*(each.write(1, 60 + 20 * n) for n, each in enumerate(clients)))
        assert replies == [None] * 3
        assert [rig.power_w(port) for port in range(3)] == [690 * 6, 690 * 8, 690 * 10]


@in_loop
async def test_a_client_that_is_alone_is_answered_at_once_until_others_come():
    class Client:
        def __init__(self, name):
            self.answer_requests = lambda: done.append(f"{name} answered")
            self.send_replies = lambda: done.append(f"{name} sent")

    async def arrive(*clients):
        """What was done at once, and what in the loop's next turn."""
        done.clear()
        for client in clients:
            batch.answer_or_add(client, asyncio.get_running_loop())
        at_once = len(done)
        await asyncio.sleep(0)
        return done[:at_once], done[at_once:]

    done, a, b = [], Client("a"), Client("b")
    batch = RequestBatch(lambda: done.append("applied"))
    alone = ["a answered", "applied", "a sent"]
    assert await arrive(a) == ([], alone)
    assert await arrive(a) == (alone, [])
    assert await arrive(b, a) == ([], ["b answered", "a answered", "applied", "b sent", "a sent"])
    assert await arrive(a, b) == ([], ["a answered", "b answered", "applied", "a sent", "b sent"])


@in_loop
async def test_a_read_sees_the_write_before_it_and_a_read_of_another_port_does_not_split_the_writes():
    async with serving(*["generic"] * 3, share=True) as rig:
        client, steps = await rig.client(), record_steps(rig)
        requests = (1, write_limit(60)), (3, READ_POWER), (2, write_limit(80)), (1, READ_POWER)
        send(client, *requests)
        replies = [await receive(client, unit) for unit, _ in requests]
        assert [int.from_bytes(reply[2:]) for reply in replies[1::2]] == [690 * 16, 690 * 6]
        assert steps == [[0, 1]]


@in_loop
async def test_a_total_over_all_sockets_sees_the_write_to_another_socket_before_it():
    async with serving("phoenix-charx", "phoenix-charx") as rig:
        client = await rig.client()
        second_limit, total_mw = struct.pack(">BHH", 6, 2301, 6), struct.pack(">BHH", 3, 152, 2)
        send(client, (1, second_limit), (1, total_mw))
        await receive(client, 1)
        assert int.from_bytes((await receive(client, 1))[2:]) == 690_000 * (16 + 6)


@in_loop
async def test_a_client_that_closes_its_sending_side_at_once_still_gets_its_reply():
    async with serving("generic") as rig:
        client = await rig.client()
        send(client, (1, READ_POWER))
        client.writer.write_eof()
        assert await receive(client, 1) == struct.pack(">BBI", 3, 4, 11_040)


@in_loop
async def test_an_internal_error_in_one_request_is_reported_and_spares_the_other_clients():
    def fail_on_first_port(port, limit_a):
        if port == 0:
            raise RuntimeError("a defect")

    async with serving("generic", "generic") as rig:
        first, second = await connected(rig)
        rig.server.report_writes(fail_on_first_port)
        reported = []
        asyncio.get_running_loop().set_exception_handler(lambda _, it: reported.append(str(it["exception"])))
        send(first, (1, write_limit(60)))
        assert await second.write(1, 60) is None
        assert await first.is_closed()
        assert reported == ["a defect"]


@in_loop
async def test_a_write_that_could_not_be_applied_is_not_acknowledged():
    def fail(ports, limit_a):
        raise RuntimeError("a defect")

    async with serving("generic") as rig:
        client, reported = await rig.client(), []
        rig.chargers.write_setpoints = fail
        asyncio.get_running_loop().set_exception_handler(lambda _, it: reported.append(str(it["exception"])))
        with pytest.raises((ConnectionError, asyncio.IncompleteReadError)):
            await client.write(1, 60)
        assert reported == ["a defect"]
