"""A read shows the port as it is, whatever that port or another has shown before."""

import random

import numpy as np

from stations.battery import Cars
from tests.charger_drivers.rig import FIRST, in_loop, serving


@in_loop
async def test_each_read_follows_every_change_although_no_time_passes():
    rng = random.Random(1)
    async with serving("generic", "generic", share=True) as rig:
        clients = [await rig.client(port) for port in rig.ports]
        start = {"limit": 160, "phases": 3, "available": 1, "watchdog": 60, "fallback": 60, "plugged": 1}
        states = [start | {"faulted": 0, "no_value": 0} for _ in clients]
        addresses = {"limit": 1, "phases": 3, "available": 4, "watchdog": 25, "fallback": 26}
        choices = {"limit": (0, 60, 160), "phases": (1, 3), "watchdog": (30, 60), "fallback": (0, 60)}
        for _ in range(400):
            port = rng.randrange(2)
            ports, state, client = np.array([port]), states[port], clients[port]
            name = rng.choice(list(state))
            state[name] = value = rng.choice(choices.get(name, (0, 1)))
            if name in addresses:
                assert await client.write(addresses[name], value) is None
            elif name == "faulted":
                rig.chargers.set_faulted(ports, bool(value))
            elif name == "no_value":
                rig.chargers.meters.unavailable[port] = value
            elif value:
                rig.chargers.plug(ports, Cars.of(1))
            else:
                rig.chargers.unplug(ports)

            limit, phases, available, watchdog, fallback, plugged, faulted, no_value = state.values()
            works = available and not faulted
            phase_ma = 100 * limit * (works and plugged)
            status = plugged + (phase_ma > 0) if works else 5
            currents = [[0, phase_ma * (phase < phases)] for phase in range(3)]
            words = await client.read(0, 29)
            assert words[:6] == [status, limit, limit, phases, available, 160]
            assert words[6:12] == ([0xFFFF] * 6 if no_value else [word for each in currents for word in each])
            assert words[12:14] == [0, 230 * phase_ma * phases // 1000]
            assert (words[22:27], words[28]) == ([2300, 2300, 2300, watchdog, fallback], plugged)


@in_loop
async def test_a_tapering_car_shows_a_lower_power_at_each_read():
    async with serving("generic") as rig:
        rig.chargers.plug(FIRST, Cars.of(1, capacity_kwh=20, initial_kwh=19, wanted_kwh=1))
        client, powers_w = await rig.client(), []
        for _ in range(5):
            rig.advance(10)
            powers_w.append((await client.read(12, 2))[1])
            assert powers_w[-1] == rig.power_w()
        assert powers_w == sorted(set(powers_w), reverse=True)
