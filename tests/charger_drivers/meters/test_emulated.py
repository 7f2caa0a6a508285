"""What a meter shows under each fault."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.core.checkpoint import Checkpoint, RunState
from emulator.core.plain_data import decode, encode
from tests.charger_drivers.meters.site import UNBALANCED_W, Point

HOUR = 3600


def test_a_frozen_meter_holds_every_value_and_has_gone_on_counting():
    point = Point()
    point.advance(HOUR)
    point.meter.set_frozen(True, point.now_ms)
    point.set_power(1000.0, 0.0, 0.0)
    point.advance(HOUR)
    assert (point.shown().power_w, point.shown().import_kwh) == (UNBALANCED_W, pytest.approx(2.76))
    point.meter.set_frozen(False, point.now_ms)
    assert (point.shown().power_w, point.shown().import_kwh) == ((1000, 0, 0), pytest.approx(3.76))


def test_a_lagging_meter_shows_each_change_after_exactly_its_delay():
    point = Point((3600.0, 0.0, 0.0))
    point.meter.set_lag(30_000, 0)
    point.advance(100)
    point.set_power(7200.0, 0.0, 0.0)
    point.advance(5)
    point.set_power(0.0, 0.0, 0.0)
    seen = []
    for seconds in (24.999, 0.001, 4.999, 0.001):
        point.advance(seconds)
        seen.append((point.shown().power_w[0], round(point.shown().import_kwh, 4)))
    assert seen == [(3600, 0.1), (7200, 0.1), (7200, 0.11), (0, 0.11)]


@pytest.mark.parametrize(
    ("phases", "power_w", "counted_kwh"),
    [((1, 2, 3), (-2300, -1150, 690), (0, 2.76)), ((2,), (2300, -1150, -690), (0.46, 0))],
)
def test_a_reversed_transformer_turns_power_and_energy_but_not_current(phases, power_w, counted_kwh):
    point = Point()
    point.meter.set_reversed(phases, 0)
    point.advance(HOUR)
    shown = point.shown()
    assert (shown.current_a, shown.power_w) == ((10, 5, 3), power_w)
    assert (shown.import_kwh, shown.export_kwh) == pytest.approx(counted_kwh)

    point.meter.set_reversed((), point.now_ms)
    point.advance(HOUR)
    assert point.shown()[3:5] == pytest.approx((counted_kwh[0] + 2.76, counted_kwh[1]))


def test_transformers_on_the_wrong_phases_show_half_of_the_next_phase_s_power_reversed():
    point = Point()
    point.meter.set_wrong_phase(True, 0)
    point.advance(HOUR)
    shown = point.shown()
    assert (shown.current_a, shown.power_w) == ((5, 3, 10), (-575, 345, -1150))
    assert (shown.import_kwh, shown.export_kwh) == pytest.approx((0, 1.38))


def test_a_meter_with_faults_goes_on_from_its_saved_state():
    first, second = Point(), Point()
    first.meter.set_reversed([1, 2, 3], 0)
    first.meter.set_lag(HOUR * 1000, 0)
    for point in (first, second):
        point.advance(2 * HOUR)
    first.shown()
    saved = RunState({"meter": first.meter}).values()
    values = {
        name: decode(json.loads(json.dumps(encode(each, bytearray()))), {}) for name, each in saved.items()
    }
    RunState({"meter": second.meter}).restore(Checkpoint(2, 0, 0, values, None))
    second.advance(HOUR / 2)
    assert second.shown()[2:5] == ((-2300, -1150, 690), 0, pytest.approx(1.5 * 2.76))


WATTS = st.floats(-20_000, 20_000)


@given(st.lists(st.tuples(st.tuples(WATTS, WATTS, WATTS), st.integers(1, HOUR), st.sets(st.integers(1, 3)))))
def test_counters_never_fall_and_those_of_the_phases_add_up_to_the_net(steps):
    point = Point()
    before = point.shown()
    for power_w, seconds, reversed_phases in steps:
        point.set_power(*power_w)
        point.meter.set_reversed(reversed_phases, point.now_ms)
        point.advance(seconds)
        shown = point.shown()
        assert min(shown.import_kwh - before.import_kwh, shown.export_kwh - before.export_kwh) > -1e-9
        net_kwh = sum(shown.phase_import_kwh) - sum(shown.phase_export_kwh)
        assert net_kwh == pytest.approx(shown.import_kwh - shown.export_kwh, abs=1e-6)
        before = shown
