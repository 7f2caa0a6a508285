"""The sums behind a verdict, without a run. Ports have 16 A on three phases at 230 V, which is 11.04 kW."""

import numpy as np
import pytest
from pytest import approx

from emulator.accounting.events import EventLog
from emulator.checks.equal_share import EqualShare
from emulator.checks.excesses import ExcessJudge
from emulator.checks.limits import LimitWatch
from emulator.checks.overloads import Excess
from emulator.setup.allowances import Allowances
from stations.battery import Cars
from stations.ratings import Ratings
from stations.site import Feeder, Site
from stations.station import Station
from stations.supply import Supply
from tests.emulator.accounting.rig import Rig

HOUR_MS = 3_600_000
PORT = np.array([0])


def watched(limit_kw):
    ratings = Ratings.uniform(1)
    supply = Supply(Site(ratings, limit_kw), Station(ratings), 0)
    watch = LimitWatch(supply, EventLog(Rig().ledger), 0, None)
    supply.station.before_change = watch.judge_until
    return supply, watch


def start_charging(station, now_ms):
    station.plug(PORT, Cars.of(1), now_ms)
    station.offer(PORT, np.array([16.0]), now_ms)


def test_an_excess_knows_for_how_long_the_building_made_it_alone():
    supply, watch = watched(10)
    supply.set_premises(np.array([[4.0] * 3, [4 / 0.23] * 3]), np.zeros((2, 3)), 5000)
    start_charging(supply.station, 7000)
    watch.advance(8500)
    assert watch.ongoing(8500) == [approx((0, 5000, 8500, 12 + 11.04, 10, 2000))]
    assert watch.facts()["limit_excess_longest_s"] == 3.5


def test_a_new_limit_holds_only_from_its_own_time():
    supply, watch = watched(20)
    station = supply.station
    station.plug(PORT, Cars.of(1, max_kw=7), 0)
    station.offer(PORT, np.array([16.0]), 0)
    watch.advance(3 * HOUR_MS)
    assert watch.history.describe()["limits"][0]["peaks"][-2] == approx(7)
    supply.set_limit_kw(5, 3 * HOUR_MS)
    watch.advance(4 * HOUR_MS)
    assert watch.facts()["limit_excess_s"] == 3600


# The room falls from 30 kW to 10 kW after a second, and again after 100 s. The reaction time is 10 s.
@pytest.mark.parametrize(("at_ms", "counted"), [(10_000, False), (12_000, True), (100_000, True)])
def test_a_controller_answers_for_a_room_that_it_has_had_time_to_learn(at_ms, counted):
    judge = ExcessJudge(Site(Ratings.uniform(1), 30), 1, Allowances(10_000, 1, 0, HOUR_MS))
    judge.note_write(0, 0, 0, knowingly=True)
    judge.note_room(np.array([10.0]), 1000)
    if at_ms == 100_000:
        judge.note_room(np.array([9.0]), at_ms)
    judge.note_write(0, 16, at_ms, knowingly=True)
    judge.excess_began(0, at_ms, np.array([0.69]), np.array([16.0]))
    judge.excess_ended(Excess(0, at_ms, at_ms + 2000, 11.04, 10, 0))
    assert judge.findings([], HOUR_MS).counted == counted


@pytest.mark.parametrize(
    ("cars", "share_a", "takes_turns"), [(1, 16, False), (3, 6, False), (4, 5, True), (8, 2.5, True)]
)
def test_an_equal_share_is_in_whole_steps_unless_cars_must_take_turns(cars, share_a, takes_turns):
    ratings, ports = Ratings.uniform(cars), np.arange(cars)
    share = EqualShare(
        Site(ratings, feeders=[Feeder("main", (20, 20, 20), ports)]), ratings, np.ones(cars), 0
    )
    share.plug(ports, Cars.of(cars), np.zeros(cars), 0)
    share.advance(HOUR_MS)
    assert share.given_kwh == approx(0.69 * share_a)
    assert share.without_turns_kwh == approx(0 if takes_turns else 0.69 * share_a)
