"""A Modbus TCP device made of literal words. It shares no code with the emulator or the profiles."""

import asyncio
import struct
from contextlib import asynccontextmanager

import numpy as np

from charger_drivers.addresses import Address
from charger_drivers.modbus.client import ModbusDriver, Target
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.probing import Query, probe_device
from charger_drivers.profiles import load_profile, traits
from stations.ratings import Ratings

FIRST = np.array([0])
SILENCE = "silence"
_TABLES = {1: "coils", 3: "holding", 4: "inputs", 5: "coils", 6: "holding", 16: "holding"}


def u32(*values):
    return [word for value in values for word in divmod(value, 0x10000)]


def f32(*values):
    return list(struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values)))


def text(characters):
    return list(struct.unpack(f">{len(characters) // 2}H", characters.encode()))


def spread(runs):
    """Words by address, from runs of words by their first address."""
    return {
        at: word for first, run in runs.items() for at, word in enumerate(np.atleast_1d(run).tolist(), first)
    }


class MockCharger:
    """A request for an address that it lacks gets the exception `refusal`, SILENCE, or with None a reset."""

    def __init__(self, *, holding=(), inputs=(), coils=(), refusal=2, longest=125, unit=None):
        self.holding, self.inputs, self.coils = (spread(dict(runs)) for runs in (holding, inputs, coils))
        self.refusal, self.longest, self.unit = refusal, longest, unit
        self.writes = []  # (function, address, words)
        self.refused = self.now_ms = 0
        self.after_write = lambda address, words: None
        self.drivers, self.replies_as = [], None

    def answer(self, pdu):
        function, address, count = struct.unpack(">BHH", pdu[:5])
        table = getattr(self, _TABLES[function])
        written = [count] if function == 6 else [count >> 15] if function == 5 else None
        if function == 16:
            written = list(struct.unpack(f">{count}H", pdu[6:]))
        addresses = range(address, address + (len(written) if written else count))
        if len(addresses) > self.longest or any(each not in table for each in addresses):
            self.refused += 1
            return bytes([function | 0x80, self.refusal]) if isinstance(self.refusal, int) else self.refusal
        if written:
            table.update(zip(addresses, written, strict=True))
            self.writes.append((function, address, written))
            self.after_write(address, written)
            return pdu[:5]
        if function == 1:
            return bytes([1, 1, table[address]])
        return struct.pack(f">BB{count}H", function, 2 * count, *(table[each] for each in addresses))

    async def talk(self, reader, writer):
        try:
            while True:
                transaction, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                pdu = await reader.readexactly(length - 1)
                reply = self.answer(pdu) if self.unit in (None, unit) else bytes([pdu[0] | 0x80, 11])
                if not reply:
                    return
                if reply != SILENCE:
                    unit = unit if self.replies_as is None else self.replies_as
                    writer.write(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            writer.close()

    @asynccontextmanager
    async def listening(self):
        async with await asyncio.start_server(self.talk, "127.0.0.1", 0) as server:
            self.port = server.sockets[0].getsockname()[1]
            try:
                yield self
            finally:
                for driver in self.drivers:
                    await driver.close()

    async def driver(self, name, *, phases=3, timeout_s=5):
        """Our driver, in virtual time. What it learns of the charger is in `self.traits`."""
        profile = load_profile(name)
        self.traits = traits([profile], Ratings.uniform(1, phases=phases))
        target = Target(Address("127.0.0.1", self.port, profile.unit), profile, 16, phases, True, True)

        def clock():
            return self.now_ms

        driver = ModbusDriver(
            {0: target}, self.traits, clock, Endpoints(clock, paced=False, timeout_s=timeout_s), poll_ms=1000
        )
        self.drivers.append(driver)
        await driver.start()
        return driver

    async def probe(self, name=None):
        return await probe_device(Query(f"127.0.0.1:{self.port}", name, timeout_s=5))


async def look(driver):
    """The state's letter, the current, the power and the energy. None is "not available"."""
    reading = await driver.read(FIRST)
    assert reading.reply[0] == 0, driver.last_error(0)
    values = [column[0] for column in (reading.current_a, reading.power_w, reading.energy_kwh)]
    return "ABCDEF"[reading.state[0]], *(None if np.isnan(each) else round(float(each), 3) for each in values)
