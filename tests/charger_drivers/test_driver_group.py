import asyncio

import numpy as np
import pytest

from charger_drivers.direct import DirectDriver
from charger_drivers.driver_group import DriverGroup
from charger_drivers.emulated import EmulatedChargers
from stations.ratings import Ratings
from stations.station import Station

DRIVER_OF = np.array([2, 0, 1, 0, 2])


class Closing(DirectDriver):
    """Has a station of its own, whose meters all show `number`."""

    def __init__(self, number):
        self.number, self.closed = number, False
        self.station = Station(Ratings.uniform(5), meter_kwh=number)
        super().__init__(EmulatedChargers(self.station, lambda: 0))

    async def close(self):
        self.closed = True
        if self.number < 0:
            raise OSError
        return {10 - self.number: "it is silent"}


def test_each_port_is_read_and_set_by_its_own_driver():
    drivers, ports = [Closing(number) for number in range(3)], np.array([0, 1, 2, 4])
    group = DriverGroup(drivers, DRIVER_OF)
    assert asyncio.run(group.set_limits(ports, np.array([6.0, 7, 8, 9]))).all()
    assert [each.station.offered_a.tolist() for each in drivers] == [
        [0, 7, 0, 0, 0],
        [0, 0, 8, 0, 0],
        [6, 0, 0, 0, 9],
    ]
    readings = asyncio.run(group.read(ports))
    assert (readings.energy_kwh.tolist(), readings.limit_a.tolist()) == ([2, 0, 1, 2], [6, 7, 8, 9])
    assert asyncio.run(group.close()) == dict.fromkeys([8, 9, 10], "it is silent")


def test_every_driver_is_closed_although_one_fails():
    drivers = [Closing(number) for number in (0, -1, 2)]
    with pytest.raises(OSError):
        asyncio.run(DriverGroup(drivers, DRIVER_OF).close())
    assert all(each.closed for each in drivers)
