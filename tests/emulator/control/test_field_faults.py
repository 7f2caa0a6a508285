"""One test for each of fifteen faults reported from the field, over real sockets, against the physics."""

import numpy as np
import pytest

from benchmarks.ground_truth import run_with_truth
from chargeloop import run
from emulator.setup.options import Options
from stations.pilot import Pilot
from tests.emulator.engine.harness import WALLBOX, replay_file

ONE_HOUR = [("1", 0, 1, 99)]
TWO_CARS = [("1", 0, 1, 99), ("2", 0, 1, 99)]
SHARED = {"site": {"limit_kw": 11.04}, "control": {"scheduler": "fair"}}


@pytest.fixture
def meet(tmp_path):
    def run_faults(profile, faults, stays=ONE_HOUR, link="modbus", port=None, **keys):
        ports = [{**WALLBOX, "count": 2, "profile": profile, "meter_kwh": 3320, **(port or {})}]
        keys = {"meter_interval": "1m", "modbus": {"timeout": "300ms"}, **keys}
        path = replay_file(
            tmp_path, stays, ports, faults=[{"ports": [1], **fault} for fault in faults], **keys
        )
        return run_with_truth(path, tmp_path / link, Options(link=link))

    return run_faults


def assert_booked(truth, kwh, quality, within=0.002):
    sessions = truth.sessions()
    assert sessions["true_kwh"].tolist() == pytest.approx(kwh, abs=1e-6)
    assert sessions["energy_kwh"].tolist() == pytest.approx(kwh, abs=within)
    assert sessions["quality"].tolist() == quality
    assert (truth.results.table("load")["energy_kwh"] >= 0).all()


def kinds(truth):
    return truth.results.table("events")["kind"].tolist()


def test_01_a_counter_that_rolls_back_gets_a_new_baseline(meet):
    truth = meet("heidelberg-energy-control", [{"kind": "meter-rollback", "at": "20m", "kwh": 267}])
    assert_booked(truth, [11.04], ["estimated"])
    assert kinds(truth) == ["meter-rollback", "meter-doubtful", "meter-rebased"]


@pytest.mark.parametrize("lasting", [{"duration": "1m"}, {"duration": "10m"}, {}])
def test_02_a_spike_is_held_back_and_its_raw_value_kept(meet, lasting):
    truth = meet("generic", [{"kind": "meter-spike", "at": "20m", "kwh": 80, **lasting}])
    assert_booked(truth, [11.04], ["estimated"])
    assert truth.results.table("readings")["meter_kwh"][0] == pytest.approx(3320 + 11.04 / 3 + 80)


@pytest.mark.parametrize(("profile", "quality"), [("keba-p30", "metered"), ("abb-terra-ac", "estimated")])
def test_03_a_per_charge_counter_that_clears_loses_nothing(meet, profile, quality):
    assert_booked(meet(profile, [{"kind": "charge-counter-cleared", "at": "1230s"}]), [11.04], [quality])


@pytest.mark.parametrize("profile", ["keba-p30", "abb-terra-ac"])
def test_04_a_stale_per_charge_counter_bills_nothing_to_a_car_that_draws_nothing(meet, profile):
    stays = [("1", 0, 0.3, 2), ("1", 0.4, 0.6, 0), ("1", 0.7, 1, 3)]
    truth = meet(profile, [{"kind": "charge-counter-stale", "at": "0s"}], stays)
    assert_booked(truth, [2, 0, 3], ["metered"] * 3)


def test_05_a_counter_in_the_wrong_unit_raises_an_alarm_and_is_booked_from_the_power(meet):
    truth = meet("keba-p40", [{"kind": "meter-scale", "at": "0s", "scale": 0.1}], [("1", 0, 1.5, 99)])
    assert_booked(truth, [16.56], ["estimated"])
    assert "meter-wrong-scale" in kinds(truth)


def test_06_swapped_words_are_refused_before_they_are_booked(meet):
    truth = meet(
        "heidelberg-energy-control", [{"kind": "meter-swapped-words", "at": "10m", "duration": "30m"}]
    )
    assert_booked(truth, [11.04], ["estimated"])
    assert truth.results.table("readings")["meter_kwh"].max() > 100_000


def test_07_values_that_are_not_available_stay_out_of_sums_and_the_budget_holds(meet):
    truth = meet(
        "alfen-ng9xx",
        [{"kind": "meter-nan", "at": "10m", "duration": "20m"}],
        TWO_CARS,
        port={"phases": 1},
        site={"limit_kw": 4.6},
        control={"scheduler": "fair"},
    )
    assert_booked(truth, [2.3, 2.3], ["estimated", "metered"])
    assert truth.site_kw().max() == pytest.approx(4.6)


def test_08_a_charger_that_hangs_on_a_second_connection_never_sees_one(meet):
    faults = [
        {"kind": "second-connection-hang", "at": "0s"},
        {"kind": "connection-reset", "at": "20m", "duration": "2m"},
    ]
    truth = meet("generic", faults)
    assert_booked(truth, [11.04], ["estimated"])
    assert [kind for kind in kinds(truth) if "reachable" in kind] == ["unreachable", "reachable"]


@pytest.mark.parametrize("kind", ["one-behind", "late-reply", "short-reply", "busy", "no-reply", "refusal"])
def test_09_a_reply_that_is_not_the_answer_is_never_taken_for_it(meet, kind):
    truth = meet("generic", [{"kind": kind, "at": "20m", "duration": "2m"}])
    assert_booked(truth, [11.04], ["estimated"])
    assert "meter-doubtful" not in kinds(truth)


def test_10_a_register_that_resets_the_link_is_not_asked_for_again(meet):
    truth = meet("webasto-unite", [{"kind": "unknown-register-reset", "at": "0s"}], TWO_CARS, **SHARED)
    assert_booked(truth, [5.52, 5.52], ["metered"] * 2, within=0.1)
    assert truth.site_kw().max() == pytest.approx(11.04)


@pytest.mark.parametrize("link", ["direct", "modbus"])
def test_11_a_stop_is_refreshed_before_it_expires(meet, link):
    faults = [{"kind": "setpoint-expires", "at": "0s", "after": "20m", "ports": [2]}]
    stays = [("1", 0, 1, 99), ("2", 0.1, 1, 99)]
    truth = meet("generic", faults, stays, link, site={"limit_kw": 11.04}, control={"scheduler": "fcfs"})
    assert_booked(truth, [11.04, 0], ["metered"] * 2)
    assert truth.site_kw().max() == pytest.approx(11.04)


def test_11_an_unreachable_port_has_its_fallback_current_reserved(meet):
    faults = [{"kind": "refusal", "at": "10m", "duration": "20m"}]
    truth = meet("keba-p30", faults, TWO_CARS, site={"limit_kw": 16.56}, control={"scheduler": "fair"})
    # 24 A in all: 12 each, but 8 while the other port might reboot into its 16.
    start_ms = truth.moments[0][0]
    amps = [
        [current_a for at_ms, current_a, _ in truth.moments if at_ms - start_ms <= minute * 60_000][-1]
        for minute in (5, 20, 40)
    ]
    assert np.array(amps) == pytest.approx(np.array([[12, 12], [12, 8], [12, 12]]))


def test_12_a_short_watchdog_is_learnt_and_fed_in_time(meet):
    stays = [("1", 0, 0.1, 99), ("2", 0, 0.1, 99)]
    truth = meet("heidelberg-energy-control", [], stays, modbus={"watchdogs": "simulated"}, **SHARED)
    assert_booked(truth, [0.552, 0.552], ["metered"] * 2)
    assert truth.results.summary["watchdog_expiries"] == 0


def test_12_the_same_watchdog_does_expire_when_nothing_reaches_it(meet):
    faults = [{"kind": "refusal", "at": "2m"}]
    truth = meet("heidelberg-energy-control", faults, [("1", 0, 0.1, 99)], modbus={"watchdogs": "simulated"})
    # Last fed at 115 s, it stops the car 15 s later.
    assert truth.sessions()["true_kwh"].item() == pytest.approx(11.04 * 130 / 3600)
    assert truth.results.summary["watchdog_expiries"] >= 1


def test_13_a_sleeping_car_is_woken_within_one_session(meet):
    truth = meet("phoenix-charx", [{"kind": "car-asleep", "at": "0s"}])
    # 45 s asleep at 5 W, then 4 s without a pilot.
    assert_booked(truth, [(0.005 * 45 + 11.04 * (3600 - 49)) / 3600], ["metered"])
    assert kinds(truth).count("wake-up") == 1


def test_13_a_car_that_cannot_be_woken_has_its_shortfall_reported(meet):
    truth = meet("alfen-ng9xx", [{"kind": "car-asleep", "at": "0s"}], [("1", 0, 1, 8)])
    assert_booked(truth, [0.005], ["metered"])
    assert kinds(truth).count("wake-up-failed") == 1
    assert truth.results.summary["unmet_kwh"] == pytest.approx(7.995)


@pytest.mark.parametrize(
    ("faults", "outcome", "amps"),
    [([], "phase-switched", 16), ([{"kind": "phase-switch-ignored", "at": "0s"}], "phase-switch-failed", 8)],
)
def test_14_a_phase_switch_counts_only_once_it_is_measured(meet, faults, outcome, amps):
    switches = [{"ports": [1], "at": "10m", "phases": 1}]
    truth = meet(
        "alfen-ng9xx", faults, site={"limit_kw": 5.52}, control={"scheduler": "fair"}, phase_switches=switches
    )
    assert kinds(truth)[-1] == outcome
    assert truth.moments[-1][1][0] == pytest.approx(amps)
    assert truth.site_kw().max() == pytest.approx(5.52)


@pytest.mark.parametrize(("day", "hours", "window_utc"), [("2026-03-29", 23, 16), ("2026-10-25", 25, 17)])
def test_15_a_tariff_window_keeps_its_local_hour_when_the_clocks_change(tmp_path, day, hours, window_utc):
    path = replay_file(
        tmp_path,
        ONE_HOUR,
        start=f"{day}T00:00:00",
        timezone="Europe/Berlin",
        price={"per_kwh": 0, "windows": [{"start": "18:00", "end": "19:00", "per_kwh": 1}]},
    )
    (tmp_path / "sessions.csv").write_text(f"arrival,departure,energy_kwh\n{day} 00:00,{day} 23:59:59,999\n")
    results = run(path, out=tmp_path / "out", link="modbus", report=False)
    load = results.table("load")
    assert results.summary["energy_kwh"] == pytest.approx(11.04 * (hours - 1 / 3600))
    assert results.summary["cost"] == pytest.approx(11.04)
    assert set(load["start"][load["cost"] > 0].dt.tz_convert("UTC").dt.hour) == {window_utc}


@pytest.mark.parametrize("link", ["direct", "modbus"])
class TestOnEitherLink:
    def test_a_frozen_meter_is_shared_between_the_cars_that_it_hid(self, meet, link):
        stays = [("1", 0, 0.5, 99), ("1", 0.5, 1, 99, {"max_kw": 4})]
        truth = meet("generic", [{"kind": "meter-freeze", "at": "20m", "duration": "25m"}], stays, link)
        assert_booked(truth, [5.52, 2], ["estimated"] * 2)

    @pytest.mark.parametrize("kind", ["meter-reset", "meter-wrap"])
    def test_a_counter_that_starts_over_loses_nothing(self, meet, link, kind):
        assert_booked(meet("generic", [{"kind": kind, "at": "20m"}], link=link), [11.04], ["estimated"])

    def test_a_port_that_stays_silent_is_booked_no_guess(self, meet, link):
        truth = meet("generic", [{"kind": "refusal", "at": "630s"}], [("1", 0, 1, 2)], link)
        assert truth.sessions()[["energy_kwh", "true_kwh"]].values.tolist() == [pytest.approx([1.84, 2])]
        assert (truth.sessions()["quality"].item(), kinds(truth)[-1]) == ("estimated", "gap-open")

    @pytest.mark.slow
    def test_a_counter_that_rolls_back_in_a_power_cut_is_booked_no_guess(self, meet, link):
        faults = [
            {"kind": "reboot", "at": "601s", "duration": "30m"},
            {"kind": "meter-rollback", "at": "20m"},
        ]
        truth = meet("keba-p30", faults, link=link)
        # The 59 s from its return to the next reading were not seen, nor the last second before the cut.
        assert truth.sessions()["true_kwh"].item() == pytest.approx(5.52)
        assert truth.sessions()["energy_kwh"].item() == pytest.approx(11.04 * 29 / 60, abs=0.002)

    @pytest.mark.parametrize("lasting", [{"duration": "15m"}, {}])
    def test_a_small_spike_at_an_empty_port_makes_no_session(self, meet, link, lasting):
        faults = [{"kind": "meter-spike", "at": "20m", "kwh": 2, **lasting}]
        assert_booked(meet("generic", faults, [("2", 0, 2, 5)], link, meter_interval="15m"), [5], ["metered"])

    def test_a_car_that_needs_ventilation_charges_as_usual(self, meet, link):
        truth = meet("generic", [{"kind": "car-ventilation", "at": "10m"}], link=link, duration="30m")
        assert_booked(truth, [5.52], ["metered"])
        assert truth.simulation.parts.status.state[0] == Pilot.D

    @pytest.mark.parametrize(
        ("profile", "amps", "kwh"), [("heidelberg-energy-control", 32, 11.04), ("phoenix-charx", 13.5, 8.97)]
    )
    def test_a_rating_is_brought_to_what_the_make_can_signal(self, meet, link, profile, amps, kwh):
        truth = meet(profile, [], link=link, port={"amps": amps})
        assert_booked(truth, [kwh], ["metered"])
        assert f"not {amps} A" in truth.simulation.plan.warnings[0]

    def test_a_car_that_overdraws_is_budgeted_for_from_the_next_reading(self, meet, link):
        truth = meet("generic", [{"kind": "car-overdraw", "at": "610s", "amps": 2}], TWO_CARS, link, **SHARED)
        site_kw = truth.site_kw()
        assert site_kw[site_kw > 11.04 + 1e-9].index.tolist() == [610]
        assert truth.results.summary["limit_excess_s"] == 50

    def test_a_charger_that_ignores_its_setpoint_is_budgeted_at_what_it_draws(self, meet, link):
        stays = [("1", 0, 1, 99), ("2", 0.25, 1, 99)]
        truth = meet(
            "generic", [{"kind": "setpoint-ignored", "at": "10m", "duration": "20m"}], stays, link, **SHARED
        )
        assert truth.site_kw().max() == pytest.approx(11.04)
        assert truth.moments[-1][1].tolist() == pytest.approx([8, 8])

    def test_a_reboot_into_the_full_rating_was_reserved_for(self, meet, link):
        truth = meet(
            "keba-p30", [{"kind": "reboot", "at": "10m", "duration": "150s"}], TWO_CARS, link, **SHARED
        )
        assert truth.site_kw().max() == pytest.approx(11.04)
        assert truth.moments[-1][1].tolist() == pytest.approx([8, 8])

    def test_a_car_unplugged_early_ends_its_session_at_the_next_reading(self, meet, link):
        truth = meet("generic", [{"kind": "car-unplugged", "at": "1770s"}], link=link)
        assert_booked(truth, [11.04 * 1770 / 3600], ["metered"])
        assert truth.sessions()["end"].item().minute == 30

    def test_a_faulted_port_keeps_its_session_and_resumes(self, meet, link):
        truth = meet("generic", [{"kind": "state-f", "at": "15m", "duration": "30m"}], link=link)
        assert_booked(truth, [5.52], ["metered"])
