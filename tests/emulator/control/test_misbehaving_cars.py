"""Our own control unit against the emulator's misbehaving cars and chargers, judged by the physics."""

import pytest
from pytest import approx

from benchmarks.ground_truth import run_with_truth
from chargeloop import run
from emulator.setup.options import Options
from tests.emulator.engine.harness import WALLBOX, replay_file, scenario_file

ONE_CAR = [("1", 0, 0.25, 99)]
TWO_CARS = [("1", 0, 0.25, 99), ("2", 0, 0.25, 99)]
TO_ONE_PHASE = [{"ports": [1], "at": "0s", "phases": 1}]


@pytest.fixture
def meet(tmp_path):
    def run_faults(faults, stays=ONE_CAR, limit_kw=22, link="direct", port=None, scheduler="fair", **keys):
        path = replay_file(
            tmp_path,
            stays,
            [{**WALLBOX, "count": 2, "meter_kwh": 3320, **(port or {})}],
            faults=[{"ports": [1], "at": "0s", **fault} for fault in faults],
            site={"limit_kw": limit_kw},
            control={"scheduler": scheduler},
            **keys,
        )
        return run_with_truth(path, tmp_path / "out", Options(link=link))

    return run_faults


def events(truth, kind):
    """The seconds at which it was recorded."""
    table = truth.results.table("events")
    times_ms = table["time"][table["kind"] == kind].dt.as_unit("ms").astype("int64")
    return ((times_ms - truth.simulation.plan.timing.start_ms) / 1000).tolist()


def amps_at(truth, s):
    at_ms = truth.simulation.plan.timing.start_ms + 1000 * s
    return [amps for since_ms, amps, _ in truth.moments if since_ms <= at_ms][-1].tolist()


@pytest.mark.parametrize("link", ["direct", "modbus"])
def test_a_switch_to_one_phase_is_tried_where_three_phases_do_not_fit(meet, link):
    truth = meet([], limit_kw=3.5, link=link, phase_switches=TO_ONE_PHASE)
    assert [amps_at(truth, s)[0] for s in (10, 20, 50)] == approx([0, 6, 15.2])
    assert truth.site_kw().max() <= 3.5


@pytest.mark.parametrize("link", ["direct", "modbus"])
def test_a_switch_that_the_charger_does_not_show_is_never_tried_with_current(meet, link):
    truth = meet([{"kind": "phase-switch-ignored"}], limit_kw=3.5, link=link, phase_switches=TO_ONE_PHASE)
    assert (truth.site_kw().max(), len(events(truth, "phase-switch-failed"))) == (0, 1)


def test_a_keba_is_left_five_minutes_between_switches_and_is_not_woken_during_one(meet):
    switches = [*TO_ONE_PHASE, {"ports": [1], "at": "3m", "phases": 3}]
    truth = meet([], link="modbus", port={"profile": "keba-p30"}, phase_switches=switches)
    assert [phases[0] for _, amps, phases in truth.moments if amps[0]][-2:] == [1, 3]
    first_s, second_s = events(truth, "phase-switched")
    assert second_s - first_s >= 300
    assert events(truth, "phase-switch-too-soon") == events(truth, "wake-up") == []


def test_a_heidelberg_car_charges_as_soon_as_the_box_has_recovered_from_its_wake_up(meet):
    faults = [{"kind": "car-asleep", "state": "B"}]
    truth = meet(faults, link="modbus", port={"profile": "heidelberg-energy-control"})
    # 30 s asleep, 4 s without a pilot, and 10 s for the box to recover.
    assert truth.sessions()["true_kwh"].item() == approx(11.04 * (900 - 44) / 3600)


def test_no_port_is_offered_less_than_its_min_a(meet):
    truth = meet([], TWO_CARS, limit_kw=11.04, port={"min_a": 10})
    assert {round(each, 6) for _, amps, _ in truth.moments for each in amps} == {0, 16}
    assert sorted(truth.sessions()["true_kwh"]) == approx([0.92, 1.84])


def test_a_car_that_needs_more_than_is_left_over_is_still_offered_that(meet):
    stays = [("2", 0, 1, 99), ("1", 0.01, 1, 99)]
    faults = [{"kind": "car-min-current", "amps": 16, "state": "B", "duration": "30m"}]
    truth = meet(faults, stays, limit_kw=17.25, scheduler="fcfs")
    assert amps_at(truth, 1801) == approx([9, 16])


def test_a_car_that_declared_three_phases_and_uses_one_is_given_what_that_leaves(meet):
    truth = meet([{"kind": "car-single-phase"}], TWO_CARS, limit_kw=11.04)
    # 48 A in all: 8 on six phases, and then 12 on four.
    assert [amps_at(truth, s) for s in (44, 46)] == [approx([8, 8]), approx([12, 12])]


def test_a_feeder_carries_the_whole_current_of_a_car_with_a_poor_power_factor(meet):
    supply = {"feeders": [{"name": "garage", "limit_a": 12}], "port": {"feeder": "garage", "amps": 13}}
    truth = meet([{"kind": "car-power-factor", "amps": 5}], scheduler="uncontrolled", **supply)
    # Of 13 A, 5 are reactive and 12 active.
    assert truth.results.summary["energy_kwh"] == approx(12 * 0.69 / 4)
    assert truth.results.summary["limit_excess_a"] == approx(1)


@pytest.mark.parametrize("link", ["direct", "modbus"])
@pytest.mark.parametrize(
    ("faults", "port"), [([{"kind": "meter-absent", "ports": [1, 2]}], {}), ([], {"meter": False})]
)
def test_ports_with_no_meter_share_the_supply_and_book_nothing_as_metered(meet, link, faults, port):
    truth = meet(faults, TWO_CARS, limit_kw=11.04, link=link, port=port)
    assert (
        truth.sessions()[["true_kwh", "energy_kwh", "quality"]].values.tolist()
        == [[approx(1.38), 0, "unmetered"]] * 2
    )
    assert len(events(truth, "no-meter")) == 2


def test_a_meter_that_comes_back_books_what_it_has_counted_meanwhile(meet):
    truth = meet([{"kind": "meter-absent", "at": "3m", "duration": "5m"}], meter_interval="1m")
    assert truth.sessions()[["energy_kwh", "quality"]].values.tolist() == [[approx(2.76), "estimated"]]
    assert (events(truth, "no-meter"), events(truth, "meter-found")) == ([225], [480])


def test_a_slow_car_on_a_new_meter_is_metered(meet):
    faults = [{"kind": "car-stays-in-c"}]
    truth = meet(faults, port={"meter_kwh": 0}, car_reaction="20s", meter_interval="10s", duration="2m")
    assert truth.sessions()[["energy_kwh", "quality"]].values.tolist() == [[approx(11.04 / 36), "metered"]]


def test_standby_between_cars_is_booked_to_no_session(meet):
    truth = meet([{"kind": "standby-draw", "watts": 12}], [("1", 0, 0.5, 2), ("1", 1.5, 2, 2)])
    assert truth.results.table("sessions")["energy_kwh"].tolist() == approx([2.006, 2.006])
    assert (truth.results.summary["standby_kwh"], truth.results.summary["energy_kwh"]) == approx(
        (0.012, 4.024)
    )


def test_generated_cars_can_bring_a_minimum_and_a_reactive_current(tmp_path):
    cars = {"per_day": 100, "shape": "flat", "battery": "none", "max_kw": 22, "energy_kwh": 90}

    def peak_kw(**quirks):
        ports = [{**WALLBOX, "count": 1, "amps": 13}]
        path = scenario_file(tmp_path, duration="2h", ports=ports, arrivals=cars | quirks)
        return run(path, out=tmp_path / "out", overwrite=True, report=False).summary["peak_kw"]

    assert [peak_kw(), peak_kw(reactive_a=5), peak_kw(min_a=14)] == approx([13 * 0.69, 12 * 0.69, 0.005])


@pytest.mark.parametrize(
    ("scheduler", "excess_kw", "peak_kw"), [("uncontrolled", 0.1, 11.14), ("fair", 0, 11.002)]
)
def test_standby_counts_against_the_site_limit(tmp_path, scheduler, excess_kw, peak_kw):
    (tmp_path / "stay.csv").write_text(
        "arrival,departure,energy_kwh\n2026-01-05T08:00Z,2026-01-05T08:20Z,40\n"
    )
    path = scenario_file(
        tmp_path,
        ports=[{**WALLBOX, "count": 2}],
        sessions={"file": "stay.csv"},
        site={"limit_kw": 11.04},
        control={"scheduler": scheduler},
        faults=[{"kind": "standby-draw", "watts": 50, "at": "0s"}],
    )
    summary = run(path, out=tmp_path / "out", report=False).summary
    assert (summary["limit_excess_kw"], summary["peak_kw"]) == approx((excess_kw, peak_kw))
