"""The room on a site with a limit of 30 kW and a main feeder of 50 A. At 230 V, 2.3 kW are 10 A."""

import numpy as np
from pytest import approx

from emulator.control.headroom import Headroom
from emulator.setup.premises import PowerSource, Premises
from scenarios.records import Rate
from scenarios.series import StepSeries
from stations.ratings import Ratings
from stations.site import Feeder, Site

SITE = Site(Ratings.uniform(1), 30, [Feeder("main", (50, 50, 50), np.array([0]), True, True)])


def steady(kw, shares=(0.5, 0.25, 0.25)):
    forecast = Rate(StepSeries.constant(kw), StepSeries.constant(0), False, "", None, ())
    return PowerSource(forecast, np.array(shares), np.array([0]), kw * np.array([shares]))


def test_the_safe_budget_spreads_the_given_peak_as_the_building_is_spread():
    headroom = Headroom(SITE, Premises(230, steady(1), None, None, (), 9.2))
    assert headroom.room == approx([30 - 9.2, 50 - 20, 50 - 10, 50 - 10])


def test_the_safe_budget_takes_a_higher_load_that_the_sun_was_hiding():
    premises = Premises(230, steady(1), steady(6.9), None, ())
    headroom = Headroom(SITE, premises)
    grid, solar = premises.phase_load(np.array([[4.6] * 3, [2.3] * 3]))
    headroom.learn({"grid": grid, "solar": solar}, 0)
    assert headroom.room == approx([30 - 13.8, *[50 - 20] * 3])
    headroom.fall_back()
    assert headroom.room == approx([30 - 20.7, *[50 - 30] * 3])


def test_a_curtailment_lowers_the_forecast_room_of_the_site_and_of_no_feeder():
    limit_kw = StepSeries(np.array([0, 1000]), np.array([30.0, 12.0]))
    headroom = Headroom(SITE, Premises(230, steady(9.2), None, limit_kw, ()))
    rooms = np.array([room.values for room in headroom.for_view(lambda: 0.0)["room_forecast"]])
    assert rooms == approx(np.array([[20.8, 2.8], [30, 30], [40, 40], [40, 40]]))
