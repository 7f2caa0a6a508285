import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stations.battery import Cars
from stations.measuring_points import MeasuringPoint
from stations.point_flow import Scope
from stations.ratings import Ratings
from stations.site import Site
from stations.station import Station
from stations.supply import Supply

HOUR_MS = 3_600_000
PORT = np.array([0])


def grid_point(building_kw, solar_kw, **car):
    station = Station(ratings := Ratings.uniform(1), meter_kwh=500)
    supply = Supply(Site(ratings), station, 0)
    point = MeasuringPoint(Scope(PORT, building=1, solar=-1), supply, 230, 0)
    station.before_change = point.advance
    supply.set_premises(*(np.array([kw, np.array(kw) / 0.23]) for kw in (building_kw, solar_kw)), 0)
    station.plug(PORT, Cars.of(1, **car), 0)
    station.offer(PORT, np.array([16.0]), 0)
    return point


def test_each_phase_shows_its_own_net_flow():
    flow = grid_point([2.3, 1.15, 0], [2.3] * 3, phases=1).flow(HOUR_MS)
    assert flow.power_w == pytest.approx((3680, -1150, -2300))
    assert flow.current_a == pytest.approx((16, 5, 10))
    assert (flow.import_kwh, flow.export_kwh) == pytest.approx((0.23, 0))


def test_import_turns_to_export_when_the_car_is_full():
    flow = grid_point([1] * 3, [3] * 3, wanted_kwh=11.04).flow(3 * HOUR_MS)
    assert (flow.import_kwh, flow.export_kwh) == pytest.approx((11.04 - 6, 2 * 6), abs=1e-5)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(solar_kw=st.floats(0, 5), initial_kwh=st.floats(20, 39))
def test_the_counters_are_the_integrals_of_the_power_however_often_they_are_read(solar_kw, initial_kwh):
    once, often = (
        grid_point([1] * 3, [solar_kw] * 3, capacity_kwh=40, initial_kwh=initial_kwh) for _ in "12"
    )
    net_kw = np.array([sum(often.flow(at_ms).power_w) / 1000 for at_ms in range(30_000, 3 * HOUR_MS, 60_000)])
    expected = np.maximum([net_kw, -net_kw], 0).sum(axis=1) / 60
    for point in (once, often):
        assert point.flow(3 * HOUR_MS)[3:] == pytest.approx(expected, abs=0.002)
