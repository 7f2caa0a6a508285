"""When a meter of the site is believed, by the figures in docs/site.md."""

import numpy as np
import pytest
from pytest import approx

from emulator.control.meter_watch import MeterWatch, PortsRange
from stations.point_flow import PointFlow

START_MS = 1_750_000_000_000


def phase_load(kw):
    """A number is a total, spread evenly."""
    kw = np.full(3, kw / 3) if np.isscalar(kw) else np.array(kw, float)
    return np.array([kw, kw / 0.23])


def read(watch, second, meter_kw, ports_kw=0, *, roof_kw=0, frozen=False):
    """Give it a reading, and return its doubt. The meter's counter moves unless it is frozen."""
    now_ms = START_MS + 1000 * second
    watch.ports = [each for each in getattr(watch, "ports", []) if each[0] >= second - 10]
    watch.ports.append((second, phase_load(ports_kw)))
    loads, (kw, amps) = np.array([load for _, load in watch.ports]), phase_load(meter_kw)
    flow = PointFlow((230,) * 3, tuple(abs(amps)), tuple(kw * 1000), 0 if frozen else second, 0)
    watch.note_reading(
        flow, PortsRange(loads.min(axis=0), loads.max(axis=0), loads[-1]), np.full(3, roof_kw), now_ms
    )
    return watch.doubt


@pytest.fixture
def watch():
    return MeterWatch(START_MS - 60_000)


def test_silence_is_doubted_from_ten_seconds_on(watch):
    read(watch, 0, 9)
    for second, doubt in [(1, ""), (10, ""), (12, "it gives no reading (silent)")]:
        watch.note_silence("silent", START_MS + 1000 * second)
        assert watch.doubt == doubt


def test_a_meter_that_has_never_answered_is_doubted_at_once(watch):
    watch.note_silence("silent", START_MS)
    assert watch.doubt == "it gives no reading (silent)"


@pytest.mark.parametrize("kw", [18, -18])
def test_values_are_frozen_once_a_quarter_of_a_kwh_has_passed(watch, kw):
    # That takes 50 s.
    doubts = [read(watch, second, kw, roof_kw=9, frozen=True) for second in (0, 49, 51)]
    assert doubts == ["", "", "its values are frozen"]


@pytest.mark.parametrize(("ports_kw", "frozen"), [(2.9, False), (3.1, True)])
def test_values_are_frozen_if_they_miss_a_change_of_one_kw(watch, ports_kw, frozen):
    read(watch, 0, 3, 2, frozen=True)
    assert ("frozen" in read(watch, 20, 3, ports_kw, frozen=True)) == frozen


# The roof's 5 kW on each phase may be passed by 20% and 0.3 kW.
@pytest.mark.parametrize(("export_kw", "doubted"), [(6.29, False), (6.31, True)])
def test_export_beyond_the_roof_on_one_phase_is_doubted(watch, export_kw, doubted):
    assert ("transformer" in read(watch, 0, [9, -export_kw, 9], roof_kw=5)) == doubted


@pytest.mark.parametrize(("missed", "doubted"), [(0, False), (0.39, False), (0.41, True)])
def test_a_meter_that_misses_two_changes_in_a_row_is_doubted(watch, missed, doubted):
    doubts = [read(watch, 20 * n, 12 + 5 * n * (1 - missed), 5 * n) for n in range(3)]
    assert ["does not follow" in doubt for doubt in doubts] == [False, False, doubted]


@pytest.mark.parametrize(("ports_kw", "doubted"), [(0, False), (4, True)])
def test_a_miswired_meter_gets_a_new_try_after_half_an_hour_only_if_no_car_charges(watch, ports_kw, doubted):
    for second, drawn_kw in [(0, 8), (20, 16), (40, ports_kw)]:
        read(watch, second, 20, drawn_kw)
    assert "does not follow" in read(watch, 1839, 20, ports_kw)
    assert bool(read(watch, 1840, 20, ports_kw)) == doubted


def test_after_one_missed_change_a_fall_is_not_believed_for_five_minutes(watch):
    read(watch, 0, 12)
    for second, others_kw, settling in [(20, 12, True), (319, 12, True), (320, 7, False)]:
        read(watch, second, 12, 5)
        assert watch.others[0].sum() == approx(others_kw)
        assert watch.is_settling(START_MS + 1000 * second) == settling


def test_readings_on_both_sides_of_a_pause_are_not_compared(watch):
    read(watch, 0, 17, 5)
    watch.note_pause()
    read(watch, 20, 17, 10)
    assert watch.others[0].sum() == approx(7)
