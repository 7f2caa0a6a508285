"""The driver and the server work over a transport that is handed in."""

import numpy as np
import pytest

from charger_drivers.addresses import Address
from charger_drivers.emulated import EmulatedChargers
from charger_drivers.interface import Reply
from charger_drivers.modbus.client import ModbusDriver, Target
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.modbus.server.batch import RequestBatch
from charger_drivers.modbus.server.connection import ServerContext
from charger_drivers.modbus.server.firmware import Firmware
from charger_drivers.modbus.server.layout import lay_out
from charger_drivers.modbus.server.wire_faults import WireFaults
from charger_drivers.profiles import load_profile, traits
from stations.battery import Cars
from stations.ratings import Ratings
from stations.station import Station
from tests.charger_drivers.modbus.memory_line import MemoryLine
from tests.charger_drivers.rig import START_MS, in_loop

PORTS = np.arange(2)


@pytest.mark.parametrize("framing", ["rtu", "tcp"])
@in_loop
async def test_two_chargers_on_a_line_in_memory_are_driven_and_return_after_it_is_unplugged(
    framing, monkeypatch
):
    time_ms = [START_MS]

    def clock():
        return time_ms[0]

    profiles = [load_profile("generic"), load_profile("abb-terra-ac")]
    station = Station(Ratings.uniform(2, phases=3, amps=16))
    chargers = EmulatedChargers(station, clock)
    chargers.plug(PORTS, Cars.of(2))
    firmware = Firmware(chargers, dict(enumerate(profiles)), None)
    [bus] = lay_out(firmware, share=True, alone=())
    context = ServerContext(
        framing, WireFaults(2), np.random.default_rng(1), None, RequestBatch(firmware.apply)
    )
    line = MemoryLine(bus, context)
    targets = {
        port: Target(Address("127.0.0.1", 0, port + 1, framing=framing), profile, 16, 3, True, True)
        for port, profile in enumerate(profiles)
    }
    monkeypatch.setattr("charger_drivers.modbus.client.endpoints.TcpTransport", lambda address: line)
    endpoints = Endpoints(clock, paced=False, timeout_s=1)
    driver = ModbusDriver(targets, traits(profiles, station.ratings), clock, endpoints, poll_ms=1000)
    await driver.start()
    assert (await driver.set_limits(PORTS, np.array([10.0, 7.0]))).all()
    assert (await driver.read(PORTS)).power_w == pytest.approx([3 * 230 * 10, 3 * 230 * 7])
    assert len(line.served) == 1

    line.unplug()
    assert (await driver.read(PORTS)).reply.tolist() == [Reply.FAILED] * 2
    assert "the adapter is unplugged" in driver.last_error(1)

    line.plugged_in = True
    time_ms[0] += 3_600_000
    assert (await driver.read(PORTS)).energy_kwh == pytest.approx([6.9, 4.83], abs=0.001)
    assert list(await driver.close()) == []
