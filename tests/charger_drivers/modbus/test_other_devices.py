"""The server's and the client's registers work for a device that is not a charger."""

import asyncio

import numpy as np

from charger_drivers.addresses import Address
from charger_drivers.modbus.client.connection import Connection
from charger_drivers.modbus.client.link import Device, Link
from charger_drivers.modbus.client.registers import RegisterClient, number, plan_reads
from charger_drivers.modbus.server.connection import ServerContext
from charger_drivers.modbus.server.endpoint import Endpoint
from charger_drivers.modbus.server.listener import Listener
from charger_drivers.modbus.server.register_bank import RegisterBank
from charger_drivers.modbus.server.wire_faults import WireFaults
from charger_drivers.profiles.meters.profile import MeterProfile
from charger_drivers.profiles.meters.schema import MeterSpec
from tests.charger_drivers.modbus.memory_line import MemoryLine
from tests.charger_drivers.rig import FIRST, RawClient, in_loop

# It has no status, no setpoint and no watchdog.
METER = MeterProfile(
    "meter",
    MeterSpec.model_validate(
        {
            "meter": {},
            "link": {"unit": 7, "functions": [3, 4, 6]},
            "registers": {
                "voltage": {"address": 0, "table": "input", "type": "f32", "quantity": "voltage_v"},
                "power": {"address": 2, "table": "input", "type": "i32", "quantity": "power_w", "scale": 0.1},
                "ratio": {"address": 10, "access": "rw", "value": 1, "accepts": [[1, 100]]},
            },
        }
    ),
)


class GridMeter:
    """Exports 150 W, times the ratio of its current transformer."""

    ratio = 1

    def is_powered(self):
        return True

    def note_request(self):
        pass

    def read(self, registers):
        values = {"voltage": 230.0, "power": -150.0 * self.ratio, "ratio": self.ratio}
        return [register.encode(values[register.name]) for register in registers]

    def write(self, register, data):
        self.ratio = register.unpack(data)


class MeterReader(Device):
    values = None

    async def take_turn(self):
        words = await self.client.fetch(plan_reads(METER, METER.registers))
        self.values = {register.name: number(words, register) for register in METER.registers}


def meter_server(framing, on_traffic=None):
    endpoint = Endpoint(METER, {7: [RegisterBank(GridMeter(), 0, METER)]})
    return endpoint, ServerContext(framing, WireFaults(1), np.random.default_rng(1), on_traffic)


@in_loop
async def test_a_meter_is_served_over_tcp_with_the_standard_s_bytes_and_refusals():
    listener = Listener(*meter_server("tcp"))
    await listener.open("127.0.0.1", 0)
    client = RawClient(*await asyncio.open_connection("127.0.0.1", listener.tcp_port), unit=7)
    # 230.0 in IEEE 754, and -1500 in two's complement.
    assert await client.read(0, 4, function=4) == [0x4366, 0x0000, 0xFFFF, 0xFA24]
    assert await client.write(10, 2) is None
    assert await client.read(2, 2, function=4) == [0xFFFF, 0xF448]
    assert (await client.write(10, [2]), await client.read(0), await client.write(10, 101)) == (1, 2, 3)
    await client.close()
    listener.close()


@in_loop
async def test_a_meter_is_read_and_written_over_a_line_and_takes_wire_faults():
    traffic = []
    endpoint, context = meter_server("rtu", traffic.append)
    connection = Connection(MemoryLine(endpoint, context), "rtu", timeout_s=5)
    address = Address("127.0.0.1", 0, 7, framing="rtu")
    link = Link(connection, 1, lambda: 0, paced=False)
    reader = MeterReader(link, RegisterClient(connection, address, METER, writable=True, paced=False))

    await link.when_served(link.submit([reader]))
    assert reader.values == {"voltage": 230, "power": -150, "ratio": 1}
    assert [(each.function, each.address, each.count) for each in traffic] == [(3, 10, 1), (4, 0, 4)]

    await reader.client.write(METER.by_name["ratio"], b"\x00\x14")
    await link.when_served(link.submit([reader]))
    assert reader.values["power"] == -3000

    context.faults.set(FIRST, "busy", True, 0, 0)
    await link.when_served(link.submit([reader]))
    assert reader.error.endswith("unit 7: reading 10×1 got exception 6 (busy)")
    await link.stop()
