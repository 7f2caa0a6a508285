"""The sums behind a verdict, without a run. Ports have 16 A on three phases at 230 V, which is 11.04 kW."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from emulator.accounting.events import EventLog
from emulator.checks.breakers import BreakerJudge, Release
from emulator.checks.equal_share import EqualShare
from emulator.checks.knowledge import Knowledge
from emulator.checks.limits import LimitWatch
from emulator.checks.spans import Span
from scenarios.faults import VerdictSpec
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
@pytest.mark.parametrize(("at_ms", "knew"), [(10_000, False), (12_000, True), (100_000, True)])
def test_a_controller_answers_for_a_room_that_it_has_had_time_to_learn(at_ms, knew):
    knowledge = Knowledge(Site(Ratings.uniform(1), 30), 1, 10_000, 0)
    knowledge.note_room(np.array([10.0]), 1000)
    if at_ms == 100_000:
        knowledge.note_room(np.array([9.0]), at_ms)
    knowledge.note_write(0, 16, at_ms, knowingly=True)
    assert knowledge.knew_of_excess(np.array([0.69]), np.array([16.0]), at_ms).tolist() == [knew]


def equal_share(cars, **spec):
    ratings, ports = Ratings.uniform(cars), np.arange(cars)
    site = Site(ratings, feeders=[Feeder("main", (20, 20, 20), ports)])
    share = EqualShare(site, Station(ratings), np.ones(cars), VerdictSpec(reaction="0s", **spec), 0)
    share.plug(ports, Cars.of(cars), 0)
    share.advance(HOUR_MS)
    return share


@pytest.mark.parametrize(
    ("cars", "share_a", "takes_turns"), [(1, 16, False), (3, 6, False), (4, 5, True), (8, 2.5, True)]
)
def test_an_equal_share_is_in_whole_steps_unless_cars_must_take_turns(cars, share_a, takes_turns):
    share = equal_share(cars)
    assert share.given_kwh == approx(0.69 * share_a)
    assert share.without_turns_kwh == approx(0 if takes_turns else 0.69 * share_a)


def test_a_share_rises_along_the_declared_ramp():
    minutes_at = {6: 2, 9: 2, 12: 2, 15: 2, 16: 52}
    expected_kwh = sum(0.69 * amps * minutes / 60 for amps, minutes in minutes_at.items())
    assert equal_share(1, ramp={"amps": 3, "every": "2m"}).given_kwh == approx(expected_kwh)


# The tests of IEC 60898-1: a multiple of the rating, its time, and what a breaker then does.
@pytest.mark.parametrize(
    ("rating_a", "curve", "multiple", "seconds", "verb"),
    [
        (16, "C", 1.13, 3600, None),
        (16, "C", 1.3, 3600, "could"),
        (16, "C", 1.45, 3600, "would"),
        (63, "C", 1.45, 3600, "would"),
        (32, "C", 2.55, 0.99, None),
        (32, "C", 2.55, 59.9, "could"),
        (32, "C", 2.55, 60.1, "would"),
        (40, "C", 2.55, 119.9, "could"),
        (40, "C", 2.55, 120.1, "would"),
        (16, "B", 5, 0.1, "would"),
        (16, "C", 5, 0.1, "could"),
        (16, "D", 5, 0.1, None),
    ],
)
def test_a_breaker_trips_as_the_standard_says(rating_a, curve, multiple, seconds, verb):
    judge = BreakerJudge(Site(Ratings.uniform(1), feeders=[Feeder("main", (rating_a,) * 3, PORT)]), curve)
    load = np.array([0, multiple * rating_a, 0])
    judge.take(Span(0, round(1000 * seconds), None, None, None, None, np.zeros(3), load, None))
    expected = f"On feeder main L2, a {curve}{rating_a} breaker {verb} have tripped" if verb else "No type"
    assert judge.statement().startswith(expected)
    assert judge.findings().counted == (verb == "would")


@given(st.floats(1.5, 9), st.integers(1, 10_000))
def test_the_moment_of_a_trip_does_not_depend_on_how_its_time_is_cut(multiple, first_ms):
    whole, cut = (Release(1.45, np.array([120.0]), 10) for _ in range(2))
    multiples = np.array([multiple])
    at_ms = whole.carry(multiples, HOUR_MS)[0]
    early = cut.carry(multiples, first_ms)
    assert at_ms == approx(early[0] if early else first_ms + cut.carry(multiples, HOUR_MS)[0], abs=1)
