"""Habits of real meters, which the emulated ones do not have. One port, read every five seconds."""

from contextlib import closing
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from charger_drivers.interface import Readings, Traits
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.events import EventLog
from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import LoadLog, SiteTerms
from emulator.accounting.meter_guard import MeterGuard
from emulator.accounting.meter_judge import MeterJudge
from emulator.accounting.row_grid import RowGrid
from scenarios.inputs import CarbonSpec
from scenarios.readers.series import read_carbon
from stations.pilot import Pilot

PORT = np.array([0])
KWH_PER_S = 0.003  # 10.8 kW
LEAVES_S = 610


@pytest.fixture
def watch(tmp_path):
    """Books a car that charges until LEAVES_S, and returns each session's kWh and whether it is estimated."""

    def run(meter_at, *, power_w=10_800, lifetime=True, silent=range(0)):
        ledger, zone = Ledger.create(tmp_path, {}), ZoneInfo("UTC")
        grid = RowGrid(read_carbon(CarbonSpec(), 0, 1, "UTC"), None, zone, 3_600_000, 0)
        ratings = {"rating_kw": np.full(1, 11.04), "slack_kwh": np.zeros(1)}
        books = Bookkeeper(ledger, LoadLog(ledger, grid, SiteTerms(), 0), **ratings, vehicles=0, source=None)
        traits = Traits(
            np.ones(1), np.full(1, 0.001), np.full(1, lifetime), np.zeros(1), *np.ones((2, 1), bool)
        )
        guard = MeterGuard(MeterJudge(np.full(1, 11.04), np.full(1, 0.8), traits), books, EventLog(ledger))
        guard.judge.allow_lag(60_000)
        books.open(PORT, 0, 0)
        for second in range(0, 900, 5):
            there = second < LEAVES_S
            values = (2 * (second in silent), second * 1000, Pilot.C * there, 16.0, 0.0, 3, power_w * there)
            reading = Readings(*(np.array([value]) for value in (*values, float(meter_at(second)))))
            guard.take(PORT, PORT, reading, second * 1000)
            books.book_span([second * 1000], np.zeros((1, 1)), [0.0])
            if second == LEAVES_S:
                books.close(PORT, second * 1000)
        guard.settle_all(900_000)
        books.write_totals(900_000)
        sessions = ledger.connection.execute(
            "SELECT round(energy_kwh, 3), estimated FROM session_rows"
        ).fetchall()
        ledger.commit()
        ledger.close()
        return sessions

    return run


def true_kwh(second):
    return KWH_PER_S * min(second, LEAVES_S)


@pytest.mark.parametrize("refresh_s", [5, 30, 60])
def test_a_counter_that_is_refreshed_late_is_exact_and_metered(watch, refresh_s):
    assert watch(lambda second: 500 + true_kwh(second - second % refresh_s)) == [(1.83, 0)]


def test_a_counter_that_catches_up_minutes_after_the_car_has_left_makes_no_second_session(watch):
    [(kwh, _)] = watch(lambda second: 500 + true_kwh(second - second % 120))
    assert kwh == pytest.approx(1.83, abs=0.001)


def test_coarse_steps_count_even_where_the_power_reads_zero(watch):
    assert watch(lambda second: 500 + true_kwh(second) // 0.5 * 0.5, power_w=0) == [(1.5, 0)]


def test_a_rollback_smaller_than_the_slack_loses_nothing(watch):
    assert watch(lambda second: 500 + true_kwh(second) - 0.03 * (second >= 100)) == [(1.83, 1)]


def test_a_per_charge_counter_that_clears_at_unplugging_is_no_fault(watch):
    assert watch(lambda second: true_kwh(second) * (second < LEAVES_S), lifetime=False) == [(1.815, 0)]


def test_a_per_charge_counter_that_cleared_in_an_outage_books_all_of_the_new_charge(watch):
    def meter_at(second):
        return true_kwh(second) - true_kwh(350) * (second >= 350)

    # Lost: the 55 s between the last reading and the change of cars.
    assert watch(meter_at, lifetime=False, silent=range(300, 400)) == [(1.665, 1)]


@pytest.mark.parametrize("silent", [range(0), range(90, 100)])
def test_a_counter_that_restarts_from_zero_is_rebased_at_the_third_reading(watch, tmp_path, silent):
    watch(lambda second: true_kwh(second) + (500 if second < 100 else -true_kwh(100)), silent=silent)
    with closing(Ledger.open(tmp_path)) as ledger:
        rebased = ledger.connection.execute("SELECT time_ms FROM events WHERE kind = 'meter-rebased'")
        assert rebased.fetchall() == [(110_000,)]


@pytest.mark.parametrize("scale", [0, 0.1])
def test_a_restarted_counter_that_does_not_keep_up_is_not_believed(watch, scale):
    assert watch(lambda second: true_kwh(second) * scale if second >= 100 else 500 + true_kwh(second)) == [
        (pytest.approx(1.83, abs=0.01), 1)
    ]
