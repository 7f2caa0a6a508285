"""Emulated chargers behind real sockets, on a clock that the test advances."""

import asyncio
import struct
import time
from contextlib import asynccontextmanager
from functools import wraps

import numpy as np

from charger_drivers.emulated import EmulatedChargers
from charger_drivers.interface import SafeCurrent
from charger_drivers.modbus.client import ModbusDriver, Target
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.modbus.server import ChargerServer
from charger_drivers.profiles import load_profile, traits
from stations.battery import Cars
from stations.ratings import Ratings
from stations.station import Station

START_MS = 1_767_616_496_000  # 2026-01-05 12:34:56 UTC
FIRST = np.array([0])


def in_loop(test):
    """Run an async test, which also fails if a callback raises or a task is left behind."""

    @wraps(test)
    def run(*args, **kwargs):
        async def guarded():
            problems = []
            asyncio.get_running_loop().set_exception_handler(lambda loop, problem: problems.append(problem))
            async with asyncio.timeout(30):
                await test(*args, **kwargs)
            await until(lambda: len(asyncio.all_tasks()) == 1)
            assert not problems

        asyncio.run(guarded())

    return run


async def until(condition):
    deadline = time.monotonic() + 10
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.005)


async def limit(driver, amps, ports=FIRST):
    return (await driver.set_limits(ports, np.full(len(ports), float(amps)))).tolist()


def troubles(driver):
    """The driver's notices, without those that say what a port would do after a crash."""
    return [notice for notice in driver.take_notices() if notice.kind != "after-crash"]


def variant(folder, base, changes):
    """The path of a user's profile that extends a bundled one."""
    path = folder / f"my-{base}.toml"
    path.write_text(f'extends = "{base}"\n{changes}\n', encoding="utf-8")
    return str(path)


class Rig:
    def __init__(self, names, phases, amps, meter_kwh, options):
        self.now_ms = START_MS
        self.ports = np.arange(len(names))
        self.profiles = [load_profile(name) for name in names]
        self.station = Station(Ratings.uniform(len(names), phases=phases, amps=amps), meter_kwh=meter_kwh)
        self.chargers = EmulatedChargers(self.station, self.clock)
        self.traits = traits(self.profiles, self.station.ratings)
        self.traffic = []
        self.server = ChargerServer(
            self.chargers,
            dict(enumerate(self.profiles)),
            **{"watchdog_ms": self.clock, "on_traffic": self.traffic.append} | options,
            rng=np.random.default_rng(1),
        )
        self.addresses = {}
        self.opened = []

    def clock(self):
        return self.now_ms

    def advance(self, seconds):
        self.now_ms += round(seconds * 1000)
        self.server.expire()

    def power_w(self, port=0):
        return round(self.station.flow(port, self.now_ms).power_w)

    def writes(self):
        return [exchange.written() for exchange in self.traffic if exchange.is_write]

    def fault(self, kind, active=True, ports=FIRST, **options):
        self.server.set_wire_fault(ports, kind, active, **options)

    def reboot(self, ports=FIRST):
        self.chargers.set_powered(ports, False)
        self.chargers.set_powered(ports, True)

    async def client(self, port=0, unit=None):
        address = self.addresses[port]
        streams = await asyncio.open_connection(address.host, address.port)
        self.opened.append(RawClient(*streams, address.unit if unit is None else unit))
        return self.opened[-1]

    async def driver(
        self,
        *,
        paced=False,
        timeout_s=5.0,
        writable=True,
        real=True,
        safe_a=None,
        share_a=None,
        profile=None,
        **options,
    ):
        """`profile` is what the driver believes the chargers to be. `share_a` is what a limit leaves each."""
        safe = SafeCurrent(np.inf) if share_a is None else SafeCurrent(share_a, under_limit=True)
        ratings = self.station.ratings
        targets = {
            port: Target(
                address,
                load_profile(profile) if profile else self.profiles[port],
                float(ratings.amps[port]),
                int(ratings.phases[port]),
                writable,
                real,
                safe if safe_a is None else SafeCurrent(safe_a, stated=True),
            )
            for port, address in self.addresses.items()
        }
        endpoints = Endpoints(self.clock, paced=paced, timeout_s=timeout_s, **options)
        driver = ModbusDriver(targets, self.traits, self.clock, endpoints, poll_ms=1000)
        self.opened.append(driver)
        await driver.start()
        return driver


@asynccontextmanager
async def serving(*names, phases=3, amps=16, meter_kwh=1000.0, **options):
    """A port for each profile named, at 230 V, each with a car that charges at the rating."""
    rig = Rig(names, phases, amps, meter_kwh, options)
    rig.addresses = await rig.server.start()
    rig.chargers.plug(rig.ports, Cars.of(len(names)))
    rig.server.offer_defaults()
    try:
        yield rig
    finally:
        for each in rig.opened:
            await each.close()
        await rig.server.close()


class RawClient:
    """Modbus TCP from the standard, with no library and no profile. An exception reply is its code."""

    def __init__(self, reader, writer, unit):
        self.reader, self.writer, self.unit = reader, writer, unit
        self.transaction = 0

    def frame(self, pdu):
        self.transaction += 1
        return struct.pack(">HHHB", self.transaction, 0, len(pdu) + 1, self.unit) + pdu

    async def receive(self):
        transaction, protocol, length, unit = struct.unpack(">HHHB", await self.reader.readexactly(7))
        assert (protocol, unit) == (0, self.unit)
        return transaction, await self.reader.readexactly(length - 1)

    async def ask(self, pdu):
        self.writer.write(self.frame(pdu))
        transaction, reply = await self.receive()
        assert transaction == self.transaction
        assert reply[0] & 0x7F == pdu[0]
        return reply[1] if reply[0] & 0x80 else reply

    async def read(self, address, count=1, function=3):
        reply = await self.ask(struct.pack(">BHH", function, address, count))
        if isinstance(reply, int):
            return reply
        if function <= 2:
            return [reply[2 + place // 8] >> place % 8 & 1 for place in range(count)]
        return list(struct.unpack(f">{reply[1] // 2}H", reply[2:]))

    async def write(self, address, words):
        """A bool goes with FC5, one word with FC6 and a list with FC16. None is the right echo."""
        if isinstance(words, bool):
            pdu = struct.pack(">BHH", 5, address, 0xFF00 if words else 0)
        elif isinstance(words, int):
            pdu = struct.pack(">BHH", 6, address, words)
        else:
            pdu = struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words)
        reply = await self.ask(pdu)
        return None if reply == pdu[:5] else reply

    async def is_closed(self):
        try:
            return await self.reader.read() == b""
        except ConnectionError:
            return True

    async def close(self):
        self.writer.close()
