"""What owners of real wallboxes and cars have reported, against mocks that share no code with the emulator.

A test that is named after a thread has the symptom that the thread describes.
"""

import struct
from functools import partial

import pytest

from tests.emulator.control.wallbox_mocks import Box, Heidelberg, Peblar, run_against

FAIR = {"control": {"scheduler": "fair"}}
EVERY_30_S = {"scheduler": "fair", "interval": "30s"}
GARAGE = {"feeders": [{"name": "garage", "limit_a": 16}], "port": {"feeder": "garage"}}
# 16 A on three phases, for a second.
WH_PER_S = 11_040 / 3600


@pytest.fixture
def meet(tmp_path):
    return partial(run_against, tmp_path)


def under(limit_kw):
    return {**FAIR, "site": {"limit_kw": limit_kw}}


def kinds(results):
    return [
        kind for kind in results.table("events")["kind"] if kind not in ("fallback-above-safe", "after-crash")
    ]


def sessions(results):
    return results.table("sessions")[["energy_kwh", "quality"]].values.tolist()


def metered(box, quality="metered", within=0.002):
    return [pytest.approx(box.wh / 1000, abs=within), quality]


class Sleeper(Box):
    """Its car sleeps in state B until the pilot has been cut for `needs_s`."""

    needs_s, awake = 3, False

    def set_available(self, available):
        super().set_available(available)
        self.awake |= (
            available and bool(self.interruptions) and self.s - self.interruptions[-2] >= self.needs_s
        )

    def asks(self):
        return self.awake and super().asks()


class Full(Box):
    def asks(self):
        return self.s < 30 and super().asks()


def test_a_car_that_needs_8_amps_gets_them_from_the_share_of_another(meet):
    class Choosy(Box):
        def amps(self):
            return super().amps() if self.offer >= 8 else [0, 0, 0]

    choosy, other = Choosy(), Box()
    results = meet([choosy, other], "3m", **under(10.35))
    # 10.35 kW is 15 A, and the car with the higher minimum keeps its lead.
    assert (choosy.offer_at(40), other.offer_at(40)) == (7.5, 7.5)
    assert (choosy.offer_at(170), other.offer_at(170)) == (8.5, 6.5)
    assert "min-current-found" in kinds(results)
    assert results.summary["limit_violations"] == 0


def test_a_car_asleep_in_b_is_woken_after_30_seconds(meet):
    results = meet([box := Sleeper()], "1m", **under(22))
    assert box.interruptions == [30, 34]
    assert box.wh == pytest.approx(26 * WH_PER_S)
    assert kinds(results) == ["wake-up"]


def test_a_full_car_is_not_woken_and_leaves_its_share_to_the_other(meet):
    results = meet([full := Full(), other := Box()], "2m", **under(11.04))
    assert (full.offer_at(110), other.offer_at(110), full.interruptions, kinds(results)) == (0, 16, [], [])


def test_a_car_with_a_timer_keeps_its_offer_where_no_other_wants_it(meet):
    class Timed(Box):
        def asks(self):
            return not 30 <= self.s < 150 and super().asks()

    meet([box := Timed()], "3m", **under(9))
    assert box.wh == pytest.approx(60 * 13 * 690 / 3600)


def test_a_heidelberg_keeps_its_limit_while_it_recovers_from_a_wake_up(meet):
    class Recovering(Sleeper, Heidelberg):
        pass

    results = meet([box := Recovering()], "1m", **under(22))
    assert [amps for at_s, amps in box.offers if at_s < 60] == [16]
    assert box.wh == pytest.approx(16 * WH_PER_S)
    assert kinds(results) == ["wake-up"]


@pytest.mark.parametrize("writes", [True, False])
def test_a_locked_port_is_reported_once_and_again_when_it_is_back(meet, writes):
    class Locked(Heidelberg):
        def advance(self, s):
            super().advance(s)
            self.available = s >= 30

    results = meet([Locked()], "1m", writes=writes)
    assert [kind for kind in kinds(results) if kind.startswith("port")] == [
        "port-out-of-service",
        "port-in-service",
    ]


def test_a_car_that_draws_current_in_state_b_is_left_to_charge(meet):
    class AlwaysB(Box):
        def state(self):
            return "B"

        def amps(self):
            return [min(each, 10) for each in super().amps()]

    results = meet([box := AlwaysB(), Box()], "2m", **under(16.56))
    assert box.wh == pytest.approx(120 * 6900 / 3600)
    assert kinds(results) == ["state-contradicted"]


def test_a_single_phase_car_is_budgeted_for_one_within_a_minute_and_for_three_at_once(meet):
    class Changing(Box):
        def amps(self):
            return super().amps() if self.s >= 92 else [super().amps()[0], 0, 0]

    results = meet([box := Changing()], "2m", **under(4.6))
    assert [box.offer_at(s) for s in (40, 60, 94, 95)] == [6.6, 16, 16, 6.6]
    assert results.summary["limit_excess_s"] <= 5


def test_a_feeder_is_judged_by_amps_whatever_the_power_factor(meet):
    class Reactive(Box):
        def watts(self):
            return 0.45 * super().watts()

    boxes = [Reactive() for _ in range(3)]
    for box in boxes:
        box.offer = 7
    summary = meet(boxes, "10s", writes=False, **GARAGE).summary
    assert (summary["limit_violations"], summary["limit_excess_a"]) == (3, pytest.approx(5))


class Meterless(Box):
    def __init__(self, constant_wh):
        super().__init__()
        self.constant_wh = constant_wh

    def shown_amps(self):
        return [0, 0, 0]

    def shown_watts(self):
        return 0

    def shown_wh(self):
        return self.constant_wh


@pytest.mark.parametrize("limit_kw", [11.04, 5.52])
def test_a_charger_whose_counter_is_a_constant_has_no_meter_and_its_car_is_not_woken(meet, limit_kw):
    results = meet([box := Meterless(1_000_000)], "4m", **under(limit_kw))
    assert (sessions(results), box.interruptions) == ([[0, "unmetered"]], [])


def test_a_charger_with_no_meter_keeps_its_offer_and_its_session_is_marked(meet):
    results = meet([box := Meterless(0), other := Box()], "3m", **under(13.8))
    assert (box.offers[0], len(box.offers), other.offer_at(170), box.interruptions) == ((0, 10), 2, 10, [])
    assert sessions(results) == [[0, "unmetered"], metered(other)]
    assert kinds(results) == ["no-meter"]


@pytest.mark.parametrize("shown_w", [0, 45])
def test_standby_is_in_the_books_and_in_no_session(meet, shown_w):
    class Standby(Box):
        def plugged(self):
            return 60 <= self.s < 90

        def watts(self):
            return super().watts() + 45

        def shown_watts(self):
            return super().watts() + shown_w

    results = meet([box := Standby()], "6m")
    assert sessions(results) == [[pytest.approx(30 * WH_PER_S / 1000, abs=0.0005), "metered"]]
    assert results.summary["energy_kwh"] == pytest.approx(box.wh / 1000, abs=1e-5)
    assert results.summary["standby_kwh"] == pytest.approx(0.045 * 330 / 3600, abs=0.0005)


def test_a_car_is_stopped_before_its_port_is_switched(meet):
    results = meet([box := Box()], "2m", phase_switches=[{"ports": [1], "at": "20s", "phases": 1}])
    assert [(phases, watts) for _, phases, watts in box.switches] == [(1, 0), (3, 0)]  # and back at the end
    assert (box.offer_at(60), kinds(results)) == (16, ["phase-switched"])


def test_a_switch_that_the_charger_only_claims_is_found_out_at_the_least_current(meet):
    class Pretending(Box):
        def amps(self):
            return [super().amps()[0]] * 3

    results = meet(
        [box := Pretending()], "4m", phase_switches=[{"ports": [1], "at": "0s", "phases": 1}], **under(3.5)
    )
    assert ([each[1] for each in box.switches], kinds(results)[-1]) == ([1, 1, 1, 3], "phase-switch-failed")
    assert {amps for _, amps in box.offers} == {0, 6}
    assert results.summary["limit_excess_longest_s"] <= 5


def test_a_port_that_was_left_on_one_phase_charges_under_a_limit_that_three_would_break(meet):
    box = Box()
    box.switched = 1
    meet([box], "90s", **FAIR, site={"curtailments": [{"at": "0s", "duration": "1h", "limit_kw": 3.5}]})
    assert (box.offer_at(80), box.switches) == (15.2, [])


def test_evcc_14210_a_sleeping_car_shows_5_watts_and_over_an_amp(meet):
    class Humming(Sleeper):
        def state(self):
            return "C" if self.available else "F"

        def shown_amps(self):
            return self.amps() if self.awake else [1.3, 0, 0]

        def watts(self):
            return super().watts() or 5

    meet([box := Humming()], "1m", **under(22))
    assert box.wh == pytest.approx(11 * WH_PER_S, abs=0.1)


def test_evcc_21293_a_car_sleeps_through_a_short_wake_up(meet):
    box = Sleeper()
    box.needs_s = 8
    meet([box], "3m", **under(22))
    assert box.interruptions == [30, 34, 154, 164]
    assert box.wh == pytest.approx(16 * WH_PER_S)


def test_evcc_2265_a_wake_up_looks_like_an_unplugging(meet):
    class Blind(Sleeper):
        def state(self):
            return super().state().replace("F", "A")

    results = meet([box := Blind()], "1m", **under(22))
    assert box.wh > 0
    assert sessions(results) == [metered(box)]


def test_evcc_16523_a_three_phase_charge_shows_the_current_of_l1_alone(meet):
    class FirstLine(Box):
        def shown_amps(self):
            return [self.amps()[0], 0, 0]

    results = meet([box := FirstLine()], "2m", **under(6.9))
    assert max(amps for _, amps in box.offers) == 10
    assert kinds(results) == ["currents-incomplete"]


def test_evcc_8870_a_car_charges_on_two_phases(meet):
    class TwoPhases(Box):
        def amps(self):
            return [*super().amps()[:2], 0]

    results = meet([box := TwoPhases()], "70s", **under(6.9))
    assert (box.offer_at(60), results.summary["limit_violations"]) == (15, 0)


@pytest.mark.parametrize("wild_w", [0xFFFFFFFE, 262_144])
def test_evcc_2153_and_29607_an_empty_port_shows_an_impossible_power(meet, wild_w):
    class Wild(Box):
        def plugged(self):
            return False

        def shown_watts(self):
            return wild_w * (20 <= self.s < 30)

    results = meet([Wild(), Box()], "1m", **under(11.04))
    assert results.table("load")["peak_kw"].max() == pytest.approx(11.04, abs=0.01)
    assert kinds(results) == ["reading-implausible"]


def test_evcc_1245_a_current_has_its_words_swapped(meet):
    class Swapped(Box):
        def shown_amps(self):
            return [393_216 * (each > 0) for each in self.amps()]

    results = meet([box := Swapped(), other := Box()], "1m", **FAIR, **GARAGE)
    assert (box.offer_at(50), other.offer_at(50), results.summary["limit_violations"]) == (8, 8, 0)


def test_openwb_292_a_meter_gives_power_but_no_currents(meet):
    class PowerOnly(Box):
        def shown_amps(self):
            return [0, 0, 0]

    results = meet([box := PowerOnly(), Box()], "2m", **FAIR, **GARAGE)
    assert (box.offer_at(110), kinds(results)) == (8, [])


def test_openwb_1377_a_car_drops_phases_at_its_end_and_the_next_uses_all(meet):
    class Ending(Box):
        def plugged(self):
            return not 80 <= self.s < 90

        def amps(self):
            return [min(super().amps()[0], 5), 0, 0] if 10 <= self.s < 80 else super().amps()

    results = meet([box := Ending()], "2m", **under(6.9))
    assert (box.offer_at(100), results.summary["limit_violations"]) == (10, 0)


def test_home_assistant_69320_the_power_drops_to_zero_while_the_counter_runs(meet):
    class Dropping(Box):
        def shown_amps(self):
            return [each * (self.s < 20) for each in self.amps()]

        def shown_watts(self):
            return self.watts() * (self.s < 20)

    results = meet([box := Dropping(), Box()], "3m", **under(13.8))
    assert (box.wh, box.interruptions) == (pytest.approx(6900 / 20), [])
    assert (sessions(results)[0], kinds(results)) == (metered(box), ["flow-not-shown"])


def test_v2c_trydan_25_the_power_stays_up_after_the_charge_has_stopped(meet):
    class Stuck(Full):
        def shown_amps(self):
            return [16, 16, 16]

        def shown_watts(self):
            return 11_040

    results = meet([box := Stuck()], "5m")
    assert sessions(results) == [metered(box)]
    assert kinds(results)[-1] == "reading-stuck"


def test_home_assistant_48080_the_counter_loses_its_high_word(meet):
    class Losing(Box):
        def shown_wh(self):
            return super().shown_wh() - 65_536 * (self.s >= 60)

    results = meet([box := Losing()], "3m")
    assert sessions(results) == [metered(box, "estimated")]


def test_two_cars_take_turns_although_each_limit_waits_for_the_other_car_to_slow_down(meet):
    results = meet([first := Box(), second := Box()], "2m", site={"limit_kw": 7}, control=EVERY_30_S)
    offers = [(first.offer_at(s), second.offer_at(s)) for s in (20, 50, 80, 110)]
    assert (offers, results.summary["limit_violations"]) == ([(10.1, 0), (0, 10.1)] * 2, 0)


def test_single_phase_cars_that_take_short_turns_come_to_charge_together(meet):
    class OnePhase(Box):
        def amps(self):
            return [super().amps()[0], 0, 0]

    results = meet(boxes := [OnePhase(), OnePhase()], "3m", site={"limit_kw": 4.6}, control=EVERY_30_S)
    assert ([box.offer_at(170) for box in boxes], results.summary["limit_violations"]) == ([10, 10], 0)


def test_lines_whose_currents_cannot_be_read_are_not_taken_to_be_unused(meet):
    class FirstLineOnly(Box):
        def answer(self, request):
            function, address, count = struct.unpack(">BHH", request[:5])
            refused = function == 3 and address < 12 and address + count > 8
            return b"\x83\x02" if refused else super().answer(request)

    results = meet([box := FirstLineOnly()], "1m", **under(6.9))
    assert (box.offer_at(55), results.summary["limit_violations"]) == (10, 0)


def test_a_full_car_is_not_woken_after_a_pause(meet):
    class Leaving(Box):
        def plugged(self):
            return self.s < 100

    results = meet([full := Full(), Leaving()], "3m", **under(11.04))
    assert (full.offer_at(95), full.offer_at(170), full.interruptions, kinds(results)) == (0, 16, [], [])


@pytest.mark.parametrize(("wakes", "events"), [(True, ["wake-up"]), (False, ["wake-up", "wake-up"])])
def test_a_sleeping_car_is_paused_where_the_pilot_cannot_be_cut(meet, wakes, events):
    class Dozing(Peblar):
        def asks(self):
            return wakes and len(self.offers) > 2 and super().asks()

    results = meet([box := Dozing()], "3m", **under(22))
    assert (box.offers[:3], box.wh > 0, kinds(results)) == ([(0, 16), (30, 0), (34, 16)], wakes, events)


def test_a_car_is_not_paused_for_a_switch_that_its_charger_cannot_make(meet):
    results = meet([box := Heidelberg()], "30s", phase_switches=[{"ports": [1], "at": "5s", "phases": 1}])
    assert (box.wh, kinds(results)) == (pytest.approx(30 * WH_PER_S), ["phase-switch-failed"])


def test_the_standby_of_an_empty_port_is_kept_free_of_the_site_limit(meet):
    class Empty(Box):
        def plugged(self):
            return False

        def watts(self):
            return 60

    results = meet([Empty(), box := Box()], "30s", **under(6.9))
    assert (box.offer_at(25), results.summary["limit_violations"]) == (9.9, 0)


def test_a_high_voltage_is_allowed_for_from_the_first_reading(meet):
    class High(Box):
        def watts(self):
            return 240 * sum(self.amps())

    results = meet([box := High()], "1m", **under(6.9))
    # 6,900 W at three times 240 V is 9.58 A.
    assert (box.offer_at(55), results.summary["limit_excess_s"] <= 5) == (9.5, True)
