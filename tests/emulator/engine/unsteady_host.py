"""A logger's host that freezes, sleeps, is killed and has its clock set, with mock devices on loopback.

The mocks share no code with the emulator. Time passes only while the event loop has nothing to do, so an hour
takes a second.
"""

import asyncio
import json
import math
import selectors
import struct
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from itertools import count

from websockets import WebSocketException
from websockets.asyncio.client import connect

from chargeloop import open_run
from emulator.engine import modbus_links, ocpp_central, simulation  # noqa: F401  (their clocks are replaced)
from emulator.engine.runner import run_scenario
from emulator.setup.options import Options
from scenarios.loader import build_scenario
from tests.emulator.control.wallbox_mocks import Box

START_S = 1_800_000_000  # 2027-01-15 08:00 UTC
CAR_KW = 11.04


class Charger(Box):
    """Its car takes 11.04 kW in each of `stays`, which are in true seconds from the start."""

    def __init__(self, stays):
        super().__init__()
        self.stays, self.offer = stays, 16

    def plugged(self):
        return any(begins <= self.s < ends for begins, ends in self.stays)

    def advance(self, s):
        self.s = s
        self.wh = sum(max(min(ends, s) - begins, 0) for begins, ends in self.stays) * CAR_KW / 3.6


class OcppCharger(Charger):
    """Its clock is right. It keeps each message until that is answered, and reconnects."""

    def __init__(self, stays):
        super().__init__(stays)
        self._transaction, self._ids = None, count()

    def _messages(self):
        """When each is due, and what it is."""
        yield 0, "BootNotification", {"chargePointVendor": "V", "chargePointModel": "M"}
        yield from self._status(0, "Available")
        for begins, ends in self.stays:
            yield begins, "StartTransaction", {"idTag": "CARD", "meterStart": self._wh(begins), **_at(begins)}
            yield from self._status(begins, "Charging")
            for s in range(begins + 30, ends, 30):
                power = {"value": str(1000 * CAR_KW), "measurand": "Power.Active.Import", "unit": "W"}
                value = {
                    "timestamp": _at(s)["timestamp"],
                    "sampledValue": [{"value": str(self._wh(s))}, power],
                }
                yield (
                    s,
                    "MeterValues",
                    {"connectorId": 1, "transactionId": self._transaction, "meterValue": [value]},
                )
            stop = {"transactionId": self._transaction, "meterStop": self._wh(ends)}
            yield ends, "StopTransaction", {**stop, "timestamp": _at(ends)["timestamp"]}
            yield from self._status(ends, "Available")

    def _status(self, s, status):
        yield s, "StatusNotification", {"errorCode": "NoError", "status": status, **_at(s)}

    def _wh(self, s):
        self.advance(s)
        return 500_000 + round(self.wh)

    async def report_to(self, host):
        host.read_wh[self].append(0)
        messages = self._messages()
        due_s, action, payload = next(messages)
        while True:
            with suppress(OSError, WebSocketException):
                async with connect(f"{host.url}/BOX", subprotocols=["ocpp1.6"], proxy=None) as socket:
                    while True:
                        while host.true_s < due_s or self in host.silent:
                            await asyncio.sleep(1)
                        await socket.send(json.dumps([2, str(next(self._ids)), action, payload]))
                        while (frame := json.loads(await socket.recv()))[0] == 2:
                            await socket.send(json.dumps([4, frame[1], "NotImplemented", "", {}]))
                        self._transaction = frame[2].get("transactionId", self._transaction)
                        if action in ("MeterValues", "StopTransaction"):
                            host.read_wh[self].append(self._wh(due_s) - 500_000)
                        due_s, action, payload = next(messages, (math.inf, None, None))
            await asyncio.sleep(5)


def _at(s):
    return {"connectorId": 1, "timestamp": datetime.fromtimestamp(START_S + s, UTC).isoformat()}


class GridMeter:
    """An SDM630 in front of the chargers and a building of 4 kW."""

    def __init__(self, chargers):
        self.chargers, self.keys, self.export_wh = chargers, {"name": "grid"}, 0

    def advance(self, s):
        for charger in self.chargers:
            charger.advance(s)
        self.watts = 4000 + sum(each.watts() for each in self.chargers)
        self.wh = 4000 * s / 3600 + sum(each.wh for each in self.chargers)

    def answer(self, request):
        function, address, words = struct.unpack(">BHH", request[:5])
        values = {52: self.watts, 70: 50, 72: 100 + self.wh / 1000, 74: self.export_wh / 1000}
        for phase in (0, 2, 4):
            values |= {phase: 230, 6 + phase: abs(self.watts) / 690, 12 + phase: self.watts / 3}
        floats = [values.get(at, 0) for at in range(address, address + words, 2)]
        return struct.pack(f">BB{len(floats)}f", function, 2 * words, *floats)


class Host:
    """`true_s` is the world's time, from the start. `wrong_s` is how far the host's clock is ahead of it."""

    def __init__(self, monkeypatch, folder, chargers, *, meter=False, meters=(), wrong_s=0, **keys):
        """`meters` are further mocks, each with its `keys` in the scenario."""
        self.folder, self.chargers, self.keys = folder, chargers, keys
        self.devices = [*chargers, *[GridMeter(chargers)] * meter, *meters]
        self.true_s, self.monotonic_s, self.wrong_s = 0.0, 1000.0, wrong_s
        self.silent, self.read_wh = set(), {each: [] for each in self.devices}
        self._running = self._simulation = None
        monotonic = time.monotonic
        for name, module in list(sys.modules.items()):
            if (
                name.startswith(("emulator", "charger_drivers"))
                and vars(module).get("monotonic") is monotonic
            ):
                monkeypatch.setattr(module, "monotonic", lambda: self.monotonic_s)
        monkeypatch.setattr(time, "monotonic", lambda: self.monotonic_s)
        monkeypatch.setattr(time, "time", lambda: START_S + self.true_s + self.wrong_s)
        monkeypatch.setattr(time, "time_ns", lambda: round(time.time() * 1e9))
        monkeypatch.setattr(simulation, "TICK_S", 5)
        monkeypatch.setattr(simulation, "COMMIT_EVERY_S", 20)

    def play(self, script):
        """Start the logger, play `script()`, stop the logger, and open its results."""
        host = self

        class Selector(selectors.DefaultSelector):
            def select(self, timeout=None):
                if not (ready := super().select(0)) and timeout:
                    host.freeze(timeout)
                return ready

        async def main():
            async with AsyncExitStack() as stack:
                self._endpoints = []
                for device in self.devices:
                    server = await asyncio.start_server(partial(self._serve, device), "127.0.0.1", 0)
                    stack.callback(server.close)
                    self._endpoints.append(f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
                await self.start()
                for charger in self.chargers:
                    if isinstance(charger, OcppCharger):
                        stack.callback(asyncio.create_task(charger.report_to(self)).cancel)
                await script()
                self._simulation.stop()
                await self._running

        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(Selector())) as runner:
            runner.run(main())
        return open_run(self.folder)

    @property
    def warnings(self):
        return self._simulation.warnings

    @property
    def url(self):
        return self._simulation.connections.central.url

    async def start(self):
        started = asyncio.Event()

        @asynccontextmanager
        async def note(running):
            self._simulation = running
            started.set()
            yield

        real = [
            {"ocpp_id": "BOX"} if isinstance(device, OcppCharger) else {"endpoint": endpoint}
            for device, endpoint in zip(self.devices, self._endpoints, strict=True)
        ]
        document = {"meter_interval": "1m", "ports": real[: len(self.chargers)], **self.keys}
        document["meters"] = [
            device.keys | each
            for device, each in zip(self.devices, real, strict=True)
            if device not in self.chargers
        ]
        document["ocpp"] = {"listen": "127.0.0.1:0"}
        loaded = build_scenario(document, name="logger", label="logger")
        self._running = asyncio.create_task(run_scenario(loaded, Options(resume=True), self.folder, [note]))
        self._running.add_done_callback(lambda _: started.set())
        await started.wait()
        if self._running.done():
            self._running.result()

    async def kill(self):
        """What was not committed is lost."""
        self._running.cancel()
        with suppress(asyncio.CancelledError):
            await self._running

    def freeze(self, seconds):
        self.monotonic_s += seconds
        self.true_s += seconds

    def sleep(self, seconds):
        self.true_s += seconds

    async def _serve(self, device, reader, writer):
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while True:
                head = await reader.readexactly(7)
                request = await reader.readexactly(int.from_bytes(head[4:6], "big") - 1)
                if device not in self.silent:
                    device.advance(self.true_s)
                    self.read_wh[device].append(device.wh)
                    reply = device.answer(request)
                    writer.write(head[:4] + (len(reply) + 1).to_bytes(2, "big") + head[6:] + reply)
        writer.close()
