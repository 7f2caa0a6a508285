"""Wallboxes and cars that share no code with the emulator, and a run that treats them as real.

Each box answers Modbus TCP from a table of words that was written from its maker's register list. The run
keeps virtual time and the boxes follow its clock, so minutes of charging take a fraction of a second.
"""

import asyncio
import struct
from contextlib import asynccontextmanager
from dataclasses import replace
from unittest import mock

from chargeloop import open_run
from emulator.engine import runner
from emulator.setup.options import Options
from scenarios.loader import build_scenario


def u32(value):
    return list(struct.unpack(">2H", struct.pack(">I", int(value))))


class Box:
    """A box with a car that takes its offer on three phases. Subclasses change one thing each."""

    profile = "generic"

    def __init__(self):
        self.s, self.wh, self.offer, self.available, self.switched = 0.0, 0.0, 0.0, True, 3
        self.offers, self.interruptions, self.switches = [], [], []

    def offer_at(self, s):
        return [0, *(amps for at_s, amps in self.offers if at_s <= s)][-1]

    def plugged(self):
        return True

    def asks(self):
        return self.offer >= 6

    def amps(self):
        on = self.offer * (self.plugged() and self.available and self.asks())
        return [on, on, on] if self.switched == 3 else [on, 0, 0]

    def watts(self):
        return 230 * sum(self.amps())

    def state(self):
        return "F" if not self.available else "A" if not self.plugged() else "C" if self.asks() else "B"

    def shown_amps(self):
        return self.amps()

    def shown_watts(self):
        return self.watts()

    def shown_wh(self):
        return 500_000 + self.wh

    def table(self):
        amps, wh = self.shown_amps(), self.shown_wh()
        return {
            0: [
                "ABCDEF".index(self.state()),
                self.offer * 10,
                self.offer * 10,
                self.switched,
                self.available,
            ],
            5: [160, *(word for each in amps for word in u32(each * 1000)), *u32(self.shown_watts())],
            14: [*u32(wh), *struct.unpack(">4H", struct.pack(">Q", int(wh * 1000))), *u32(self.wh)],
            22: [2300, 2300, 2300, 0, 60, 0, self.plugged(), 0x434C, 0, 1],
        }

    def store(self, address, value):
        if address == 1:
            self.set_offer(value / 10)
        elif address == 3:
            self.switch(value)
        elif address == 4:
            self.set_available(bool(value))

    def set_offer(self, amps):
        if amps != self.offer:
            self.offers.append((self.s, amps))
        self.offer = amps

    def set_available(self, available):
        if available != self.available:
            self.interruptions.append(self.s)
        self.available = available

    def switch(self, phases):
        self.switches.append((self.s, phases, self.watts()))
        self.switched = phases

    def advance(self, s):
        while self.s < s:
            step_s = min(s - self.s, 1 - self.s % 1)
            self.wh += self.watts() * step_s / 3600
            self.s += step_s

    def answer(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        if function in (6, 16):
            self.store(address, count if function == 6 else int.from_bytes(request[6:8], "big"))
            return request[:5]
        words = {start + n: word for start, block in self.table().items() for n, word in enumerate(block)}
        if address not in words:
            return bytes([function | 128, 2])
        values = [round(words.get(address + n, 0)) for n in range(count)]
        return struct.pack(f">BB{count}H", function, 2 * count, *values)


class Heidelberg(Box):
    """Stays in state F for 10 s after its remote lock is released."""

    profile = "heidelberg-energy-control"
    released_s = -99

    def asks(self):
        return super().asks() and self.s >= self.released_s + 10

    def table(self):
        locked = not self.available or self.s < self.released_s + 10
        status = 10 if locked else {"A": 2, "B": 4, "C": 6}[self.state()] + (self.offer > 0)
        return {
            4: [0x108, status, *(each * 10 for each in self.amps()), 250, 230, 230, 230, 1, self.watts()],
            15: [*u32(self.wh), *u32(self.shown_wh())],
            100: [16, 6],
            257: [0, 4, self.available, 0, self.offer * 10, 0],
        }

    def store(self, address, value):
        if address == 261:
            self.set_offer(value / 10)
        elif address == 259:
            self.released_s = self.s if value and not self.available else self.released_s
            self.set_available(bool(value))


class Peblar(Box):
    """Has no register that cuts the pilot."""

    profile = "peblar"

    def table(self):
        currents = [word for each in self.amps() for word in u32(each * 1000)]
        return {
            30000: [0, 0, *u32(self.shown_wh())],
            30014: [*u32(self.watts()), *u32(230) * 3, *currents],
            30074: [0x312E, 0x3600],
            30092: [3, 1],
            30105: [0, 0, 0, 0, 0, ord(self.state()), 0, 16, *u32(self.offer * 1000)],
            40000: [*u32(self.offer * 1000), 0],
        }

    def answer(self, request):
        if request[0] == 16:
            self.set_offer(int.from_bytes(request[6:10], "big") / 1000)
        return super().answer(request)


class Meter:
    """An SDM630 through which `kw(second)` flows, evenly on three phases. It is silent within `silent_s`."""

    def __init__(self, kw, silent_s=(0, 0)):
        self.kw, self.silent_s, self.s, self.counted_kwh = kw, silent_s, 0.0, [800.0, 300.0]

    def advance(self, s):
        while self.s < s:
            kw, step_s = self.kw(self.s), min(s - self.s, 1)
            self.counted_kwh[kw < 0] += abs(kw) * step_s / 3600
            self.s += step_s

    def answer(self, request):
        if self.silent_s[0] <= self.s < self.silent_s[1]:
            return None
        function, address, count = struct.unpack(">BHH", request[:5])
        watts = 1000 * self.kw(self.s)
        values = {52: watts, 70: 50, 72: self.counted_kwh[0], 74: self.counted_kwh[1]}
        for line in (0, 2, 4):
            values |= {line: 230 + self.s % 7 / 10, 6 + line: abs(watts) / 690, 12 + line: watts / 3}
        floats = [values.get(at, 0) * (function == 4) for at in range(address, address + count, 2)]
        return struct.pack(f">BB{len(floats)}f", function, 4 * len(floats), *floats)


def run_against(folder, boxes, duration, *, port=None, writes=True, meters=None, **keys):
    """Run a station of these boxes and of `meters`, by what they measure. All are polled every 5 s."""

    def in_virtual_time(*arguments):
        plan = make_plan(*arguments)
        return replace(plan, timing=replace(plan.timing, speed=None, stops_for_io=True, poll_wall_ms=None))

    def talk_as(box):
        async def talk(reader, writer):
            try:
                while True:
                    head = await reader.readexactly(7)
                    request = await reader.readexactly(int.from_bytes(head[4:6], "big") - 1)
                    box.advance(elapsed_s())
                    reply = box.answer(request)
                    if reply is None:
                        raise ConnectionError
                    writer.write(head[:4] + (len(reply) + 1).to_bytes(2, "big") + head[6:] + reply)
            except (asyncio.IncompleteReadError, ConnectionError):
                writer.close()

        return talk

    def elapsed_s():
        return (running[0].clock.now_ms() - running[0].plan.timing.start_ms) / 1000 if running else 0

    @asynccontextmanager
    async def following(simulation):
        running.append(simulation)
        yield

    async def main():
        servers = [await asyncio.start_server(talk_as(box), "127.0.0.1", 0) for box in boxes]
        ports = [
            {
                "endpoint": f"127.0.0.1:{server.sockets[0].getsockname()[1]}",
                "profile": box.profile,
                **(port or {}),
            }
            for box, server in zip(boxes, servers, strict=True)
        ]
        site_meters = []
        for measures, meter in (meters or {}).items():
            servers.append(await asyncio.start_server(talk_as(meter), "127.0.0.1", 0))
            endpoint = f"127.0.0.1:{servers[-1].sockets[0].getsockname()[1]}"
            site_meters.append({"name": measures, "measures": measures, "endpoint": endpoint})
        station = {
            "meters": site_meters,
            "start": "2026-01-05T08:00:00Z",
            "duration": duration,
            "meter_interval": "5s",
            "ports": ports,
        }
        loaded = build_scenario(station | {"modbus": {"timeout": "30s"}} | keys, name="mocks", label="mocks")
        try:
            await runner.run_scenario(loaded, Options(allow_writes=writes), folder / "out", [following])
        finally:
            for server in servers:
                server.close()

    running, make_plan = [], runner.make_plan
    with mock.patch.object(runner, "make_plan", in_virtual_time):
        asyncio.run(main())
    return open_run(folder / "out")
