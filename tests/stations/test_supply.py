import numpy as np
from pytest import approx

from stations.measuring_points import MeasuringPoint
from stations.point_flow import Scope
from stations.ratings import Ratings
from stations.site import Site
from stations.station import Station
from stations.supply import Supply

HOUR_MS = 3_600_000
PORT = np.array([0])


def test_a_real_port_counts_at_its_last_reading_on_the_limit_and_on_the_meter():
    ratings = Ratings.uniform(1)
    supply = Supply(Site(ratings, 20), Station(ratings), 0)
    point = MeasuringPoint(Scope(PORT, building=1, solar=-1), supply, 230, 0)
    supply.note_real_ports(PORT, np.array([3450.0]), np.array([[10.0, 5, 0]]), HOUR_MS)
    assert supply.base_load == approx([3.45])
    flow = point.flow(3 * HOUR_MS)
    assert flow.power_w == approx((2300, 1150, 0), abs=1e-3)
    assert (flow.import_kwh, flow.export_kwh) == approx((2 * 3.45, 0))
