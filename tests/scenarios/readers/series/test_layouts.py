"""The ways in which a series gives its times, regions and values."""

import json

import pytest

from tests.scenarios.readers.files import carbon, ms, refusal, utc

HOURS = ["2024-01-13T00:00Z", "2024-01-13T01:00Z"]
SLOTS = list(zip(HOURS, (100, 200), strict=True))
LAYOUTS = {
    "the time of recording first": (
        f"createdAt,datetime,g/kWh\n2024-01-10T00:10Z,{HOURS[0]},100\n2024-01-10T01:10Z,{HOURS[1]},200\n",
        None,
    ),
    "times within a region": (
        json.dumps({"data": [{"name": "North", "data": [{"from": t, "intensity": g} for t, g in SLOTS]}]}),
        None,
    ),
    "regions within a time": (
        json.dumps(
            [
                {"from": t, "regions": [{"name": "South", "intensity": 7}, {"name": "North", "intensity": g}]}
                for t, g in SLOTS
            ]
        ),
        "North",
    ),
    "a region and a column": (
        "time,area,CO2 made,CO2 used\n" + "".join(f"{t},N,9,{g}\n{t},S,8,7\n" for t, g in SLOTS),
        "N+CO2 used",
    ),
    "amounts beside the intensity": (
        "time,ZERO_CARBON,CO2 emissions,CARBON_INTENSITY\n" + "".join(f"{t},900,800,{g}\n" for t, g in SLOTS),
        None,
    ),
    "ranges of hours": ("Date,Hours,g/kWh\n2024-01-13,00 - 01,100\n2024-01-13,01 - 02,200\n", None),
    "a date in parts": ("Year,Month,Day,Hour,g/kWh\n2024,1,13,0,100\n2024,1,13,1,200\n", None),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_times_and_values_are_found(tmp_path, layout):
    content, column = LAYOUTS[layout]
    series = carbon(tmp_path, content, ("2024-01-13 00:00", "2024-01-13 02:00"), column=column).series
    assert (series.starts_ms.tolist(), series.values.tolist()) == ([ms(t[:-1]) for t in HOURS], [100, 200])


def test_intervals_may_name_the_zone_of_each_end(tmp_path):
    content = (
        "MTU (CET/CEST),g/kWh\n"
        "26/10/2025 01:00:00 - 26/10/2025 02:00:00 (CEST),100\n"
        "26/10/2025 02:00:00 (CEST) - 26/10/2025 02:00:00 (CET),110\n"
        "26/10/2025 02:00:00 (CET) - 26/10/2025 03:00:00,120\n"
    )
    starts_ms = carbon(tmp_path, content).series.starts_ms
    assert utc(starts_ms) == ["2025-10-25 23:00", "2025-10-26 00:00", "2025-10-26 01:00"]


def test_a_yearly_figure_holds_to_the_end_of_a_leap_year(tmp_path):
    rate = carbon(tmp_path, "Year,g/kWh\n2023,380\n2024,360\n", ("2023-01-01", "2025-01-01"))
    assert rate.series.at([ms("2023-12-31 23:00"), ms("2024-12-31 23:00")]).tolist() == [380, 360]


def spans(*times):
    lines = [f"2024-01-13 {start},2024-01-13 {end},{100 + n}\n" for n, (start, end) in enumerate(times)]
    return "from,to,g/kWh\n" + "".join(lines)


def test_a_value_holds_until_the_end_that_its_row_gives(tmp_path):
    content = spans(("00:00", "05:59"), ("06:00", "06:59"), ("07:00", "23:00"))
    rate = carbon(tmp_path, content, ("2024-01-13 00:00", "2024-01-13 23:00"))
    assert rate.series.at([ms("2024-01-13 05:59:30"), ms("2024-01-13 22:00")]).tolist() == [100, 102]


def test_time_between_one_rows_end_and_the_next_is_a_gap(tmp_path):
    content = spans(("00:00", "01:00"), ("06:00", "07:00"))
    message = refusal(carbon, tmp_path, content, ("2024-01-13 00:00", "2024-01-13 07:00"))
    assert "no value from 2024-01-13 01:00 UTC to 2024-01-13 06:00 UTC" in message
