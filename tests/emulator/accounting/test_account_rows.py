"""The single rows of an account, where totals alone would hide a mistake."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from emulator.accounting import booking
from scenarios.errors import InputError
from scenarios.scope import Period
from tests.emulator.accounting.test_account_booking import HOUR_MS, booked, log_of, rate, series, session

QUARTER_MS = HOUR_MS // 4


def test_each_session_keeps_its_port_and_level(tmp_path):
    given = [("B", 1), ("A", 2), ("B", 0), (None, 2), (None, 0)]
    stays = [
        session(n * HOUR_MS, (n + 1) * HOUR_MS, 1, port=port, level=level)
        for n, (port, level) in enumerate(given)
    ]
    found = [(row["port"], row["level"]) for row in booked(tmp_path, stays)["sessions"]]
    # A named port's level fills its blanks. Sessions without a port may be at different ones.
    assert found == [("B", 1), ("A", 2), ("B", 1), ("unknown", 2), ("unknown", None)]


def test_a_session_keeps_its_name():
    log = replace(log_of(session(0, HOUR_MS, 1)), session=np.array(["tx-7"], dtype=object))
    tables = booking.book_log(log, {"co2_kg": series({0: 500})}, ZoneInfo("UTC"), Period(), None)
    assert tables["session_rows"]["name"].tolist() == ["tx-7"]


@pytest.mark.parametrize("quarters", [1, 2, 3, 4])
def test_every_quarter_hour_of_a_short_charge_gets_its_share(tmp_path, quarters):
    load = booked(tmp_path, [session(0, quarters * QUARTER_MS, 12)])["load"]
    assert [row["energy_kwh"] for row in load] == approx([12 / quarters] * quarters)


def test_time_without_a_charge_has_exactly_no_energy(tmp_path):
    hours = [(0, 3, 0.1), (1, 4, 70.7), (2, 5, 0.3), (7, 8, 1)]
    load = booked(tmp_path, [session(a * HOUR_MS, b * HOUR_MS, kwh) for a, b, kwh in hours])["load"]
    assert [row["energy_kwh"] for row in load[5 * 4 : 7 * 4]] == [0] * 8


@pytest.mark.parametrize("start_ms", [0, 24 * HOUR_MS - QUARTER_MS])
def test_a_row_ends_at_a_small_change_of_intensity_at_either_end_of_a_day(tmp_path, start_ms):
    carbon = rate({start_ms: 100, start_ms + QUARTER_MS // 3: 101})
    load = booked(tmp_path, [session(start_ms, start_ms + QUARTER_MS, 3)], carbon)["load"]
    assert [(row["g_per_kwh"], row["energy_kwh"]) for row in load] == [(100, approx(1)), (101, approx(2))]


def test_the_limit_on_months_is_exact_and_names_the_longest_stay(tmp_path, monkeypatch):
    # They touch one month, three and one.
    days = [("05-01", "05-02"), ("01-31", "03-01"), ("06-01", "06-02")]
    stays = [session(f"2025-{first}T08:00Z", f"2025-{last}T08:00Z", 1) for first, last in days]
    monkeypatch.setattr(booking, "MOST_SESSION_MONTHS", 4)
    with pytest.raises(InputError, match="row 3 runs from 2025-01 to 2025-03"):
        booked(tmp_path, stays)
    monkeypatch.setattr(booking, "MOST_SESSION_MONTHS", 5)
    assert booked(tmp_path, stays)["summary"]["sessions"] == 3
