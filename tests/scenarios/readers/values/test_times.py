from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.inputs import SessionFile
from scenarios.readers.sessions import read_sessions
from scenarios.readers.values.zones import to_utc
from tests.scenarios.readers.files import ms, refusal, save, sessions, utc


def starts(*times):
    return "start;minutes;kWh\n" + "".join(f"{time};60;5\n" for time in times)


@pytest.mark.parametrize(
    "written",
    [
        "2024-03-25 14:05",
        "2024-03-25T13:05Z",
        "2024-03-25T13:05:00.000000Z",
        "2024-03-25 18:35:00+05:30",
        "2024-03-25 06:05:00 -0700",
        "2024/03/25 13:05:00+00",
        "2024-03-25T14:05+01:00[Europe/Oslo]",
        "20240325T130500Z",
        "202403251405",
        "25.03.2024, 14:05",
        "25/3/24 14:05",
        "3/25/2024 2:05 PM",
        "03-25-2024 02:05:00 p.m.",
        "14:05 25/03/2024",
        "25-Mar-24 14:05",
        "25. März 2024 14:05",
        "March 25th, 2024 at 2:05pm",
        "Mon, 25 Mar 2024 13:05:00 GMT",
        "Mon Mar 25 06:05:00 PDT 2024",
        "Mon Mar 25 2024 14:05:00 GMT+0100 (Central European Standard Time)",
        "1711371900",
    ],
)
def test_usual_spellings_give_the_same_instant(tmp_path, written):
    assert sessions(tmp_path, starts(written), "Europe/Oslo").start_ms.tolist() == [ms("2024-03-25 13:05")]


def test_twelve_o_clock_and_24_00(tmp_path):
    log = sessions(tmp_path, starts("1/15/2024 12:10 AM", "1/15/2024 12:10 PM", "1/15/2024 24:00"))
    assert utc(log.start_ms) == ["2024-01-15 00:10", "2024-01-15 12:10", "2024-01-16 00:00"]


@pytest.mark.parametrize(
    "written",
    ["26:30", "26:30:00", "1d 02:30:00", "1.02:30:00", "1 days 02:30:00", "26h 30min", "PT26H30M", "26.5 h"],
)
def test_usual_spellings_give_the_same_duration(tmp_path, written):
    log = sessions(tmp_path, f"start,duration,kWh\n2024-01-15 10:00,{written},5\n")
    assert utc(log.end_ms) == ["2024-01-16 12:30"]


@pytest.mark.parametrize(("last", "first"), [("13/02/2024", "2024-02-01"), ("02/13/2024", "2024-01-02")])
def test_one_date_settles_the_order_for_the_whole_column(tmp_path, last, first):
    log = sessions(tmp_path, starts(*["01/02/2024 10:00"] * 3000, f"{last} 10:00"))
    assert utc(log.start_ms) == [f"{first} 10:00", "2024-02-13 10:00"]


@pytest.mark.parametrize(
    "dates", [("01/02/2024", "03/02/2024"), ("13/02/2024", "02/14/2024"), ("24-01-05", "24-01-20")]
)
def test_an_order_that_is_open_or_mixed_names_the_flag(tmp_path, dates):
    assert "--date-order" in refusal(sessions, tmp_path, starts(*(f"{date} 10:00" for date in dates)))


def test_the_year_may_come_first_with_two_digits(tmp_path):
    assert utc(sessions(tmp_path, starts("24-01-05 10:00"), date_order="ymd").start_ms) == [
        "2024-01-05 10:00"
    ]


def test_local_times_need_a_zone_unless_the_file_is_plain(tmp_path):
    assert "--timezone" in refusal(sessions, tmp_path, starts("2024-01-15 10:00"), None)
    plain = "arrival,departure,energy_kwh\n2024-01-15 10:00,2024-01-15 11:00,5\n"
    assert utc(sessions(tmp_path, plain, None).start_ms) == ["2024-01-15 10:00"]
    assert utc(sessions(tmp_path, plain, "Europe/Oslo").start_ms) == ["2024-01-15 09:00"]


def test_a_scenario_hears_of_keys_and_not_flags(tmp_path):
    spec = SessionFile(file=save(tmp_path, starts("01/02/2024 10:00")))
    assert "sessions.date_order" in refusal(read_sessions, spec, "UTC")


def test_false_offsets_can_be_ignored(tmp_path):
    log = sessions(tmp_path, starts("2024-01-15 10:00+00"), "America/Denver", ignore_offsets=True)
    assert utc(log.start_ms) == ["2024-01-15 17:00"]


def test_a_dummy_date_in_the_time_column_gives_way_to_the_date_column(tmp_path):
    content = "Date,Start Time,End Time,kWh\n" + "".join(
        f"2024-01-{day},1899-12-30 22:00,1899-12-30 06:00,5\n" for day in (15, 17)
    )
    log = sessions(tmp_path, content)
    assert utc(log.start_ms) == ["2024-01-15 22:00", "2024-01-17 22:00"]
    assert utc(log.end_ms) == ["2024-01-16 06:00", "2024-01-18 06:00"]


@pytest.mark.parametrize(
    ("start", "end", "minutes", "expected", "flagged"),
    [
        ("03-31 01:00", "03-31 04:00", "", ["03-31 00:00", "03-31 02:00"], False),
        ("10-27 01:00", "10-27 04:00", "", ["10-26 23:00", "10-27 03:00"], False),
        ("03-31 02:30", "03-31 05:00", "", ["03-31 01:30", "03-31 03:00"], True),
        ("10-27 02:10", "10-27 02:40", "", ["10-27 00:10", "10-27 00:40"], True),
        ("10-27 02:40", "10-27 02:10", "", ["10-27 00:40", "10-27 01:10"], True),
        ("10-27 02:30", "10-27 04:00", "90", ["10-27 01:30", "10-27 03:00"], True),
    ],
)
def test_local_times_go_through_clock_changes(tmp_path, start, end, minutes, expected, flagged):
    log = sessions(tmp_path, f"start,end,minutes,kWh\n2024-{start},2024-{end},{minutes},5\n", "Europe/Oslo")
    assert utc([*log.start_ms, *log.end_ms]) == [f"2024-{time}" for time in expected]
    assert [flag.kind for flag in log.flags] == ["clock-change"] * flagged


@given(
    day=st.sampled_from(["2024-03-10", "2024-03-31", "2024-04-07", "2024-10-06", "2024-10-27", "2024-11-03"]),
    minutes=st.integers(-600, 600),
    zone=st.sampled_from(["Europe/Dublin", "America/Denver", "Australia/Lord_Howe"]).map(ZoneInfo),
)
def test_both_readings_of_a_local_time_agree_with_the_standard_library(day, minutes, zone):
    local_ms = ms(day) + minutes * 60_000
    local = datetime.fromtimestamp(local_ms / 1000, UTC)
    expected = [local.replace(tzinfo=zone, fold=fold).timestamp() * 1000 for fold in (0, 1)]
    assert [times[0] for times in to_utc(np.array([local_ms]), zone)] == expected
