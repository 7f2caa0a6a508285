"""Booking a log that has been read. Every expected figure is worked out in the comment beside it."""

from contextlib import closing
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from emulator.accounting import booking
from emulator.accounting.account import account_for
from emulator.accounting.ledger import Ledger
from emulator.reports.summary import summarise
from emulator.reports.tables import open_table
from scenarios.errors import InputError
from scenarios.records import Labels, Rate, SessionLog, Source
from scenarios.series import StepSeries

HOUR_MS = 3_600_000


def ms(time):
    return time if isinstance(time, int) else round(datetime.fromisoformat(time).timestamp() * 1000)


def labels(values):
    names = tuple(sorted({value for value in values if value is not None}, reverse=True))
    return Labels(names, np.array([-1 if value is None else names.index(value) for value in values]))


def session(start, end, kwh, vehicle="car", port="A", level=0, done=None):
    return ms(start), ms(end), ms(end if done is None else done), done is not None, kwh, vehicle, port, level


def log_of(*sessions):
    start, end, done, timed, kwh, vehicle, port, level = zip(*sessions, strict=True)
    absent = np.full(len(sessions), np.nan)
    return SessionLog(
        sources=(Source("log.csv", "0" * 64, ()),),
        file=np.zeros(len(sessions), np.int64),
        plain=True,
        row=np.arange(len(sessions)) + 2,
        session=None,
        vehicle=labels(vehicle),
        port=labels(port),
        level=np.array(level),
        start_ms=np.array(start),
        charge_start_ms=np.array(start),
        end_ms=np.array(end),
        charge_end_ms=np.array(done),
        has_charging_time=np.array(timed),
        energy_kwh=np.array(kwh, dtype=float),
        capacity_kwh=absent,
        initial_kwh=absent,
        max_kw=absent,
        set_aside=(),
        flags=(),
    )


def series(steps):
    return StepSeries(np.array([ms(time) for time in steps]), np.array(list(steps.values()), dtype=float))


def rate(steps, fallback=None, shifted=False):
    return Rate(series(steps), series(fallback or {0: 0}), shifted, "steps", Source("grid.csv", "1", ()), ())


FLAT = rate({0: 500})


def booked(folder, sessions, carbon=FLAT, price=None, zone="UTC"):
    account_for(log_of(*sessions), carbon, price, zone).save(folder)
    with closing(Ledger.open(folder)) as ledger:
        names = ("vehicles", "sessions", "load", "ports", "days", "months", "levels", "vehicle_months")
        tables = {name: open_table(ledger, name).records() for name in names}
        return {**tables, "summary": summarise(ledger), "notes": ledger.meta()["notes"]}


def column(rows, key, value):
    return {str(row[key]): row[value] for row in rows}


def test_session_across_intensity_steps_midnight_and_a_months_end(tmp_path):
    # 4 kW for four hours: 4 kWh at 100, 4 at 200 until midnight, then 2 at 200 and 6 at 400 g/kWh.
    carbon = rate(
        {"2025-01-31T00:00+01:00": 100, "2025-01-31T23:00+01:00": 200, "2025-02-01T00:30+01:00": 400}
    )
    stay = session("2025-01-31T22:00+01:00", "2025-02-01T02:00+01:00", 16)
    result = booked(tmp_path, [stay], carbon, zone="Europe/Oslo")
    assert result["summary"]["co2_kg"] == approx(4.0)
    assert result["summary"]["peak_kw"] == approx(4.0)
    assert column(result["days"], "day", "co2_kg") == approx({"2025-01-31": 1.2, "2025-02-01": 2.8})
    for table in ("months", "vehicle_months"):
        assert column(result[table], "month", "co2_kg") == approx({"2025-01": 1.2, "2025-02": 2.8})
        assert column(result[table], "month", "sessions") == {"2025-01": 1, "2025-02": 0}


@pytest.mark.parametrize(
    ("start", "end", "change", "days", "co2_kg"),
    [
        # 2 + 23 + 1 hours at 1 kW. Four of them precede the change: 4 × 100 + 22 × 300 g.
        ("2025-03-29T22:00+01:00", "2025-03-31T01:00+02:00", "2025-03-30T01:00Z", [2, 23, 1], 7.0),
        # 2 + 25 + 1 hours. The first 02:00 to 03:00 precedes it, the second does not: 5 × 100 + 23 × 300 g.
        ("2025-10-25T22:00+02:00", "2025-10-27T01:00+01:00", "2025-10-26T01:00Z", [2, 25, 1], 7.4),
    ],
)
def test_days_of_23_and_25_hours(tmp_path, start, end, change, days, co2_kg):
    result = booked(
        tmp_path, [session(start, end, sum(days))], rate({0: 100, change: 300}), zone="Europe/Oslo"
    )
    assert [day["energy_kwh"] for day in result["days"]] == approx(days)
    assert result["summary"]["co2_kg"] == approx(co2_kg)


def test_a_day_whose_midnight_is_skipped_starts_at_one(tmp_path):
    # Chile's clocks went from 24:00 on 6 September 2025 to 01:00.
    stay = session("2025-09-06T22:00-04:00", "2025-09-07T04:00-03:00", 5)
    days = booked(tmp_path, [stay], zone="America/Santiago")["days"]
    assert column(days, "day", "energy_kwh") == approx({"2025-09-06": 2, "2025-09-07": 3})


def test_energy_is_spread_over_the_charging_time_where_there_is_one(tmp_path):
    carbon = rate({0: 100, "2025-05-01T10:00Z": 300})
    stay = ("2025-05-01T08:00Z", "2025-05-01T12:00Z", 10)
    result = booked(tmp_path, [session(*stay, done="2025-05-01T10:00Z"), session(*stay, port="B")], carbon)
    assert [row["co2_kg"] for row in result["sessions"]] == approx([1.0, 2.0])
    assert {row["end"] for row in result["sessions"]} == {ms("2025-05-01T12:00Z")}
    assert "charging time for 1 of 2 sessions (10.000 kWh)" in result["notes"][0]
    assert "over the stay" in result["notes"][1]


def test_zero_length_session_is_booked_at_its_start(tmp_path):
    instant = "2025-02-01T00:00Z"
    result = booked(tmp_path, [session(instant, instant, 3)], rate({0: 100, instant: 200}))
    assert column(result["months"], "month", "co2_kg") == approx({"2025-02": 0.6})
    assert result["summary"]["peak_kw"] == approx(12)  # 3 kWh in a quarter of an hour


def test_peak_is_a_quarter_hours_mean_whatever_the_step_of_the_series(tmp_path):
    carbon = rate({f"2025-05-01T08:{minute:02}Z": minute for minute in range(0, 60, 5)})
    stays = [
        session("2025-05-01T08:00Z", "2025-05-01T09:00Z", 7),
        session("2025-05-01T08:15Z", "2025-05-01T08:20Z", 1),
    ]
    assert booked(tmp_path, stays, carbon)["summary"]["peak_kw"] == approx(7 + 4)


def test_cost_follows_the_price_and_may_be_negative(tmp_path):
    # 2 kW: 1.5 kWh at 0.40, then 2.5 kWh at -0.10.
    price = rate({0: 0.4, "2025-05-01T08:45Z": -0.1})
    result = booked(tmp_path, [session("2025-05-01T08:00Z", "2025-05-01T10:00Z", 4)], price=price)
    assert result["summary"]["cost"] == approx(0.35)


def test_energy_at_a_fallback_or_a_shifted_intensity_is_counted(tmp_path):
    carbon = rate({0: 100}, fallback={0: 0, "2025-05-01T11:00Z": 1}, shifted=True)
    summary = booked(tmp_path, [session("2025-05-01T08:00Z", "2025-05-01T12:00Z", 8)], carbon)["summary"]
    assert (summary["carbon_fallback_kwh"], summary["carbon_shifted_kwh"]) == approx((2, 6))


def test_sessions_without_a_name_go_to_unknown(tmp_path):
    stay = ("2025-05-01T08:00Z", "2025-05-01T09:00Z")
    stays = [session(*stay, 1, None, None), session(*stay, 2, "unknown"), session(*stay, 4, "Zoe")]
    result = booked(tmp_path, stays)
    assert column(result["vehicles"], "vehicle", "energy_kwh") == {"Zoe": 4, "unknown": 3}
    assert column(result["ports"], "port", "energy_kwh") == {"unknown": 1, "A": 6}
    assert (result["summary"]["vehicles"], result["summary"]["ports"]) == (1, 1)
    assert "utilisation" not in result["summary"]


def test_a_ports_level_fills_its_blanks_and_two_levels_stay_apart(tmp_path):
    stay = ("2025-05-01T08:00Z", "2025-05-01T09:00Z")
    rows = [(1, "A", 2), (2, "A", 0), (4, "B", 2), (8, "B", 3), (16, "C", 0)]
    result = booked(tmp_path, [session(*stay, kwh, port=port, level=level) for kwh, port, level in rows])
    assert column(result["levels"], "level", "energy_kwh") == {"2": 7, "3": 8, "None": 16}


def test_overlapping_stays_occupy_a_port_once(tmp_path):
    hours = [(0, 4, "A"), (1, 2, "A"), (3, 5, "A"), (7, 8, "A"), (0, 10, "B")]
    result = booked(tmp_path, [session(a * HOUR_MS, b * HOUR_MS, 1, port=port) for a, b, port in hours])
    assert column(result["ports"], "port", "occupied_h") == {"A": 6, "B": 10}
    assert result["summary"]["utilisation"] == approx(16 / 20)


def test_stray_dates_add_a_day_each_to_the_load(tmp_path):
    stays = [session(f"{year}-01-01T08:00Z", f"{year}-01-01T09:00Z", 5) for year in (1970, 2025, 2099)]
    result = booked(tmp_path, stays)
    assert len(result["load"]) == 64 + 96 + 36
    assert column(result["months"], "month", "energy_kwh") == approx(
        {"1970-01": 5, "2025-01": 5, "2099-01": 5}
    )


def test_a_stay_of_a_year_adds_one_row_a_day(tmp_path):
    result = booked(tmp_path, [session("2025-01-01T00:00Z", "2026-01-01T00:00Z", 365)])
    assert len(result["load"]) == 363 + 2 * 96
    assert [day["energy_kwh"] for day in result["days"]] == approx([1] * 365)


def test_too_many_stays_of_decades_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(booking, "MOST_SESSION_MONTHS", 100)
    with pytest.raises(InputError, match=r"log\.csv: .* row 2 runs from 1970-01 to 1999-12"):
        booked(tmp_path, [session("1970-01-01T00:00Z", "2000-01-01T00:00Z", 1)])


# Around the end of March 2025, when Europe's clocks change as well as the month.
ORIGIN_MS = ms("2025-03-29T00:00Z")
offsets_ms = st.integers(0, 96 * HOUR_MS) | st.integers(0, 96).map(lambda hours: hours * HOUR_MS)
any_session = st.builds(
    lambda start, length, share, *rest: session(
        ORIGIN_MS + start, ORIGIN_MS + start + length, *rest, done=ORIGIN_MS + start + int(length * share)
    ),
    offsets_ms,
    st.just(0) | offsets_ms,
    st.sampled_from([0, 0.3, 1]),
    st.integers(0, 100_000).map(lambda wh: wh / 1000),
    st.sampled_from([None, "a", "b"]),
    st.sampled_from([None, "p", "q"]),
    st.integers(0, 3),
)
any_steps = st.dictionaries(offsets_ms, st.integers(0, 900), min_size=1, max_size=12).map(
    lambda steps: {ORIGIN_MS + offset: steps[offset] for offset in sorted(steps)}
)


def weighted_by_overlap(stays, steps):
    """Σ energy × value, by the definition: every session against every step."""
    edges = [-(2**62), *list(steps)[1:], 2**62]
    total = 0
    for start, _, done, _, kwh, *_ in stays:
        end = max(done, start + 1)
        for low, high, value in zip(edges, edges[1:], steps.values(), strict=False):
            total += kwh * value * max(min(end, high) - max(start, low), 0) / (end - start)
    return total


@settings(max_examples=40)
@given(
    st.lists(any_session, min_size=1, max_size=8),
    any_steps,
    any_steps,
    st.sampled_from(["UTC", "Europe/Oslo", "Asia/Kathmandu", "Pacific/Kiritimati", "America/St_Johns"]),
)
def test_every_table_sums_to_the_same_totals(tmp_path_factory, stays, carbon, price, zone):
    result = booked(tmp_path_factory.mktemp("account"), stays, rate(carbon), rate(price), zone)
    summary, _ = result.pop("summary"), result.pop("notes")
    expected = {
        "energy_kwh": sum(stay[4] for stay in stays),
        "co2_kg": weighted_by_overlap(stays, carbon) / 1000,
        "cost": weighted_by_overlap(stays, price),
    }
    for name, rows in {**result, "summary": [summary]}.items():
        assert {key: sum(row[key] for row in rows) for key in expected} == approx(expected, abs=1e-6), name
        if "sessions" in rows[0]:
            assert sum(row["sessions"] for row in rows) == len(stays), name
    for month in result["months"]:
        rows = [row for row in result["vehicle_months"] if row["month"] == month["month"]]
        assert sum(row["co2_kg"] for row in rows) == approx(month["co2_kg"], abs=1e-6)
    assert all(row["energy_kwh"] >= 0 and row["end"] > row["start"] for row in result["load"])
