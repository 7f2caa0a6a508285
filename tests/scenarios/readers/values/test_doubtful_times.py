"""Zone columns, swapped days and months, and logs with no end."""

import json
import random
from datetime import datetime, timedelta

import pytest

from tests.scenarios.readers.files import carbon, doubts, sessions, utc


def with_zone(zone, header="Timezone"):
    return f"Start,End,kWh,{header}\n2026-07-06 08:00,2026-07-06 09:00,5,{zone}\n"


@pytest.mark.parametrize(
    ("zone", "hour"),
    [
        *[("Etc/GMT+5", 13), ("US/Eastern", 12), ("us/eastern", 12), ("EST5EDT", 12), ("Eastern", 12)],
        *[("Etc/GMT-3", 5), ("GB", 7), ("Israel", 5), ("CET", 6), ("UTC+2", 6), ("-05:00", 13)],
        *[("America/Argentina/Buenos_Aires", 11), ("(UTC+01:00) Europe/Oslo", 6), ("CST", 13)],
    ],
)
def test_a_zone_column_takes_any_iana_name(tmp_path, zone, hour):
    log = sessions(tmp_path, with_zone(zone), "America/Chicago")
    assert (utc(log.start_ms), log.flags) == ([f"2026-07-06 {hour:02}:00"], ())


def test_a_column_of_zone_names_is_found_under_any_header(tmp_path):
    assert utc(sessions(tmp_path, with_zone("Asia/Dubai", "Region")).start_ms) == ["2026-07-06 04:00"]


@pytest.mark.parametrize("zone", ["Mars/Olympus", "(UTC+01:00) Amsterdam", "-300", "IST"])
def test_a_zone_that_is_not_sure_is_named(tmp_path, zone):
    assert f"'{zone}' in 'Timezone', line 2" in doubts(sessions(tmp_path, with_zone(zone)))["zone"]


def test_unmarked_times_of_an_api_are_doubted_until_their_zone_is_given(tmp_path):
    content = json.dumps([{"start": "2026-07-06T08:00:00", "end": "2026-07-06T09:00:00", "kWh": 5}])
    assert "--file-timezone UTC" in doubts(sessions(tmp_path, content, "Europe/Oslo"))["zone"]
    log = sessions(tmp_path, content, "Europe/Oslo", file_timezone="UTC")
    assert (utc(log.start_ms), log.flags) == (["2026-07-06 08:00"], ())


def swapped(time):
    return time.replace(month=time.day, day=time.month) if time.day <= 12 else time


def overnight(starts, written=swapped):
    lines = (f"{written(start)},{written(start + timedelta(hours=10))},5\n" for start in starts)
    return "Start,End,kWh\n" + "".join(lines)


NIGHTS = [datetime(2025, 3, 1, 20) + timedelta(days=day) for day in range(70)]
SHUFFLED = random.Random(1).sample(NIGHTS, 70)


@pytest.mark.parametrize(
    ("starts", "count"),
    [
        (NIGHTS, 30),
        (NIGHTS[::-1], 30),
        (NIGHTS[::2] + NIGHTS[1::2], 30),
        (NIGHTS[20:33], 2),
        (NIGHTS[31:20:-1], 1),
    ],
    ids=["oldest first", "newest first", "charger by charger", "at the end", "at the top"],
)
def test_swapped_dates_are_counted_and_can_be_put_right(tmp_path, starts, count):
    doubt = doubts(sessions(tmp_path, overnight(starts)))["dates"]
    assert f"swapped in {count} of {len(starts)} rows" in doubt
    assert "--unswap-dates" in doubt
    log = sessions(tmp_path, overnight(starts), unswap_dates=True)
    assert utc(log.start_ms) == [f"{start:%Y-%m-%d %H:%M}" for start in starts]
    assert (set(log.end_ms - log.start_ms), log.flags) == ({36_000_000}, ())


def test_only_the_months_that_were_swapped_are_put_right(tmp_path):
    content = overnight(NIGHTS, lambda time: swapped(time) if time.month == 4 else time)
    log = sessions(tmp_path, content, unswap_dates=True)
    assert utc(log.start_ms) == [f"{start:%Y-%m-%d %H:%M}" for start in NIGHTS]


def test_rows_in_no_order_are_all_swapped_back_on_request(tmp_path):
    assert "swapped" in doubts(sessions(tmp_path, overnight(SHUFFLED)))["dates"]
    log = sessions(tmp_path, overnight(SHUFFLED), unswap_dates=True)
    assert utc(log.start_ms) == [f"{start:%Y-%m-%d %H:%M}" for start in SHUFFLED]


@pytest.mark.parametrize("starts", [NIGHTS, SHUFFLED, NIGHTS[::3] + NIGHTS[1::3], NIGHTS[1:] + NIGHTS[:1]])
def test_right_dates_in_any_order_are_not_called_swapped(tmp_path, starts):
    assert sessions(tmp_path, overnight(starts, lambda time: time)).flags == ()


def test_swapped_dates_in_a_series_are_found_too(tmp_path):
    content = "time,g/kWh\n" + "".join(f"{swapped(time)},{100 + n}\n" for n, time in enumerate(NIGHTS))
    assert "--carbon-unswap-dates" in doubts(carbon(tmp_path, content))["dates"]
    assert carbon(tmp_path, content, unswap_dates=True).series.values.tolist() == list(range(100, 170))


def test_a_log_with_only_starts_charges_at_a_stated_default_or_at_the_power_given(tmp_path):
    content = "Start,kWh\n2026-07-06 08:00,14\n"
    log = sessions(tmp_path, content)
    assert (utc(log.end_ms), log.end_is_assumed.tolist()) == (["2026-07-06 10:00"], [True])
    assert "7 kW" in doubts(log)["times"]
    log = sessions(tmp_path, content, assume_kw=28.0)
    assert (utc(log.end_ms), log.flags) == (["2026-07-06 08:30"], ())


def test_a_power_given_fills_empty_ends_but_not_unreadable_ones(tmp_path):
    ends = ("2026-07-06 09:00", "", "soon")
    content = "Start,End,kWh\n" + "".join(f"2026-07-06 08:00,{end},4\n" for end in ends)
    log = sessions(tmp_path, content, assume_kw=2.0)
    assert (utc(log.end_ms), log.end_is_assumed.tolist()) == ([ends[0], "2026-07-06 10:00"], [False, True])
    assert "no effect" in doubts(sessions(tmp_path, with_zone("UTC"), assume_kw=2.0))["times"]
