"""Series in any shape of JSON, bad cells, doubts, and errors that name only what can help."""

import json

import pytest

from scenarios.inputs import PriceSpec
from scenarios.readers.series import read_price
from tests.scenarios.readers.files import carbon, doubts, ms, refusal, save

TIMES = [f"2024-01-13T0{hour}:00Z" for hour in range(4)]
VALUES = [100, 110, 120, 130]
RECORDS = [{"time": time, "value": value} for time, value in zip(TIMES, VALUES, strict=True)]
PAIRS = [[ms(time[:-1]), value] for time, value in zip(TIMES, VALUES, strict=True)]
HALVES = (slice(0, 2), slice(2, 4))
SHAPES = {
    "pages with their own time": [{"fetched": TIMES[0], "count": 2, "data": RECORDS[h]} for h in HALVES],
    "pages within a wrapper": {"pages": [{"result": {"items": RECORDS[h]}} for h in HALVES]},
    "pages of lists": [RECORDS[h] for h in HALVES],
    "pages of pairs": [{"meta": {"version": 1}, "series": PAIRS[h]} for h in HALVES],
    "pages of columns": [{"time": TIMES[h], "value": VALUES[h]} for h in HALVES],
    "pages keyed by time": [{"values": dict(zip(TIMES[h], VALUES[h], strict=True))} for h in HALVES],
    "today and tomorrow": {"homes": [{"info": {"today": RECORDS[:2], "tomorrow": RECORDS[2:]}}]},
    "a start and a step": {"start": TIMES[0], "resolution": "PT1H", "values": VALUES},
    "numbered points": {
        "periods": [
            {
                "interval": {"start": TIMES[half.start]},
                "resolution": "PT60M",
                "points": [{"position": n, "quantity": value} for n, value in enumerate(VALUES[half], 1)],
            }
            for half in HALVES
        ]
    },
    "keyed by day": {"2024-01-13": RECORDS},
    "beside a longer list": {"zones": [{"id": n, "area": 9} for n in range(9)], "history": RECORDS},
    "with a mix in each step": [
        {"from": time, "intensity": value, "mix": [{"fuel": "gas", "perc": 40}, {"fuel": "wind", "perc": 60}]}
        for time, value in zip(TIMES, VALUES, strict=True)
    ],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_series_is_found_however_its_json_is_nested(tmp_path, shape):
    rate = carbon(tmp_path, json.dumps(SHAPES[shape]))
    assert (rate.series.starts_ms.tolist(), rate.series.values.tolist()) == ([t for t, _ in PAIRS], VALUES)


def test_lists_for_several_regions_name_a_choice_that_works(tmp_path):
    content = json.dumps({"North": RECORDS, "South": [record | {"value": 7} for record in RECORDS]})
    assert "--carbon-column North" in refusal(carbon, tmp_path, content)
    assert carbon(tmp_path, content, column="North").series.values.tolist() == VALUES


@pytest.mark.parametrize(
    "content",
    [
        json.dumps([{"name": "a", "value": 100}, {"name": "b", "value": 200}]),
        json.dumps([{"time": time, "band": "low"} for time in TIMES]),
        f"time,g/kWh\n{TIMES[0]},100\n{TIMES[0]},110\n{TIMES[1]},120\n",
    ],
    ids=["no times", "no numbers", "two values at one time"],
)
def test_no_flag_is_suggested_that_cannot_work(tmp_path, content):
    assert "--" not in refusal(carbon, tmp_path, content)


@pytest.mark.parametrize(
    ("cell", "said"), [("approx 220", "has 'approx 220'"), ("n/a", "has 'n/a'"), ("", "is empty")]
)
@pytest.mark.parametrize("row", range(4))
def test_a_bad_cell_is_named_by_its_line_and_content(tmp_path, cell, said, row):
    lines = [f"{time},{cell if n == row else 200}" for n, time in enumerate([*TIMES, "2024-01-13T04:00Z"])]
    message = refusal(carbon, tmp_path, "\n".join(["time,g/kWh", *lines]), ("2024-01-13", "2024-01-13 04:00"))
    assert f"In line {row + 2}, 'g/kWh' {said}" in message
    assert "shift" not in message


def test_times_that_look_like_ends_are_doubted_until_that_is_settled(tmp_path):
    content = "time,g/kWh\n" + "".join(f"2024-01-13 {hour:02}:00,{100 + hour}\n" for hour in range(1, 25))
    assert "--carbon-time-marks end" in doubts(carbon(tmp_path, content))["times"]
    for marks, value in (("end", 106), ("start", 105)):
        rate = carbon(tmp_path, content, time_marks=marks)
        assert (rate.series.at(ms("2024-01-13 05:30")), rate.flags) == (value, ())


def test_a_published_table_with_unmarked_times_is_doubted_until_its_zone_is_given(tmp_path):
    content = "time,gas,wind,g/kWh\n" + "".join(f"{time[:-1]},1,2,200\n" for time in TIMES)
    assert "--carbon-timezone UTC" in doubts(carbon(tmp_path, content, zone="Europe/Oslo"))["zone"]
    assert carbon(tmp_path, content, zone="Europe/Oslo", timezone="UTC").flags == ()


def test_a_unit_that_makes_the_series_unlike_any_grids_is_doubted(tmp_path):
    content = "time,g/kWh\n" + "".join(f"{time},0.2\n" for time in TIMES)
    assert "--carbon-unit" in doubts(carbon(tmp_path, content))["intensity"]


def test_a_layouts_unit_is_doubted_where_the_file_states_another_quantity(tmp_path):
    steps = [{"point_time": time, "value": 40} for time in TIMES]
    content = json.dumps({"data": steps, "meta": {"units": "percentile"}})
    assert "'percentile'" in doubts(carbon(tmp_path, content))["intensity"]


def test_an_empty_column_is_not_replaced_by_one_of_something_else(tmp_path):
    def table(header):
        return f"time,{header}\n" + "".join(f"{time},,3\n" for time in TIMES)

    def price(header, **keys):
        return read_price(PriceSpec(file=save(tmp_path, table(header)), **keys), *[ms(TIMES[0])] * 2, "UTC")

    assert "'price_eur_mwh' is empty; name another with price.column" in refusal(
        price, "price_eur_mwh,volume"
    )
    assert "'g/kWh' is empty" in refusal(carbon, tmp_path, table("g/kWh,wind"))
    assert price("price,SE3", column="SE3").series.at(ms(TIMES[0])) == 3
    assert price("price forecast,price").series.at(ms(TIMES[0])) == 3
