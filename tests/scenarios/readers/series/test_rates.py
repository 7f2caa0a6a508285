import json
import subprocess
import sys

import pytest

from scenarios.flags import carbon_spec, price_spec
from scenarios.inputs import CarbonSpec
from scenarios.readers.series import read_carbon, read_price
from tests.scenarios.readers.files import carbon, ms, refusal, save

HOUR_MS = 3_600_000
TWO_HOURS = ("2024-01-15 10:00", "2024-01-15 12:00")


def hourly(day, *values, first=0):
    return "".join(
        f"{day} {hour:02}:00,{value}\n" for hour, value in enumerate(values, first) if value is not None
    )


# Each gives 200 g/kWh from 10:00 UTC and 300 from 11:00, for a site in Paris.
SERIES = {
    "no header": "2024-01-15 11:00,200\n2024-01-15 12:00,300\n",
    "no unit": "time,value\n2024-01-15T10:00Z,200\n2024-01-15T11:00Z,300\n",
    "no unit, in kg": "t;x\n2024-01-15T10:00Z;0,2\n2024-01-15T11:00Z;0,3\n",
    "newest first": "Datetime (UTC),kg CO2e/kWh\n2024-01-15 11:00,0.3\n2024-01-15 10:00,0.2\n",
    "Unix times": "1705312800,200\n1705316400,300\n",
    "pounds": "point_time,MOER lbs/MWh\n2024-01-15T10:00+00:00,440.9245\n2024-01-15T11:00+00:00,661.3868\n",
    "date and time, with rows between": (
        "Périmètre\tDate\tHeures\tConsommation\tTaux de Co2\n"
        "France\t2024-01-15\t11:00\t60000\t200\t\nFrance\t2024-01-15\t11:30\t\t\t\n"
        "France\t2024-01-15\t12:00\t61000\t300\t\nFrance\t2024-01-15\t12:30\tND\tND\t\nSans garantie.\n"
    ),
    "ends of hours": (
        "Local date,UTC Time at End of Hour,Demand (MW),CO2 Emissions (tons),CO2 Intensity (t/MWh)\n"
        "1/15/2024,1/15/2024 11:00 AM,900,180,0.2\n1/15/2024,1/15/2024 12:00 PM,900,270,0.3\n"
    ),
    "hour numbers": "Date,Hour ending,gCO2/kWh\n2024-01-15,12,200\n2024-01-15,13,300\n",
    "intervals": (
        "MTU (CET/CEST),CO2 g/kWh\n"
        "15.01.2024 11:00 - 15.01.2024 12:00,200\n15.01.2024 12:00 - 15.01.2024 13:00,300\n"
    ),
    "forecast before actual": json.dumps(
        {
            "data": [
                {
                    "from": f"2024-01-15T{h}:00Z",
                    "to": f"2024-01-15T{h + 1}:00Z",
                    "intensity": {"forecast": 9, "actual": g},
                }
                for h, g in ((10, 200), (11, 300))
            ]
        }
    ),
    "unit in the wrapper": json.dumps(
        {
            "data": [
                {"point_time": f"2024-01-15T{h}:00Z", "value": lb}
                for h, lb in ((10, 440.9245), (11, 661.3868))
            ],
            "meta": {"units": "lbs_co2_per_mwh"},
        }
    ),
    "arrays": json.dumps(
        {"unix_seconds": [1705312800, 1705316400], "co2eq": [200, 300], "co2eq_forecast": [1, 2]}
    ),
    "a mapping": json.dumps({"2024-01-15T10:00Z": 200, "2024-01-15T11:00Z": 300}),
}


@pytest.mark.parametrize("layout", SERIES)
def test_series_in_many_layouts_give_the_same_intensity(tmp_path, layout):
    rate = carbon(tmp_path, SERIES[layout], TWO_HOURS, "Europe/Paris")
    assert rate.series.at([ms("2024-01-15 10:59"), ms("2024-01-15 11:00")]) == pytest.approx([200, 300])
    assert (
        "2 rows, step 1h, 2024-01-15 10:00 UTC to 2024-01-15 12:00 UTC, mean 250.000"
        in rate.source.findings[-1]
    )


def test_the_series_own_zone_wins_over_the_sites(tmp_path):
    rate = carbon(tmp_path, hourly("2024-01-15", 200, 300, first=10), TWO_HOURS, "Asia/Tokyo", timezone="UTC")
    assert rate.series.mean(*map(ms, TWO_HOURS)) == 250


@pytest.mark.parametrize(
    ("header", "values"), [("MOER", (900, 950)), ("co2 lbs", (900, 950)), ("value", (1500, 1900))]
)
def test_a_doubtful_unit_names_the_flag(tmp_path, header, values):
    content = f"time,{header}\n" + hourly("2024-01-15", *values)
    assert "--carbon-unit" in refusal(carbon, tmp_path, content)
    assert carbon(tmp_path, content, unit="lb/MWh").series.values[0] == pytest.approx(values[0] * 0.45359237)


@pytest.mark.parametrize(
    ("header", "cells"),
    [("time,value,datatype", "900,MOER"), ("time,region,demand,CO2 intensity", "CAL,900,0.6")],
)
def test_a_series_that_may_be_in_pounds_needs_its_unit(tmp_path, header, cells):
    assert "--carbon-unit" in refusal(carbon, tmp_path, f"{header}\n" + hourly("2024-01-15", cells, cells))


def test_regions_listed_in_turn_need_one_named(tmp_path):
    content = (
        "time,region,g/kWh\n" + hourly("2024-01-15", "N,20", "N,30") + hourly("2024-01-15", "S,400", "S,500")
    )
    assert "--carbon-column" in refusal(carbon, tmp_path, content)
    assert carbon(tmp_path, content, column="S").series.values.tolist() == [400, 500]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour_is_read_in_sequence(tmp_path, direction):
    lines = [f"2024-10-27 0{hour}:00,{value}" for hour, value in ((1, 100), (2, 110), (2, 120), (3, 130))]
    rate = carbon(tmp_path, "\n".join(lines[::direction]), zone="Europe/Oslo")
    assert rate.series.at([ms("2024-10-26 23:00") + n * HOUR_MS for n in range(4)]).tolist() == [
        100,
        110,
        120,
        130,
    ]


def test_an_unbroken_series_settles_day_and_month(tmp_path):
    rate = carbon(tmp_path, "01/02/2024 23:00,100\n02/02/2024 00:00,200\n")
    assert rate.series.starts_ms[0] == ms("2024-02-01 23:00")


@pytest.mark.parametrize("hole", [None, "", "NA", "-999", "error"])
def test_a_gap_is_an_error_only_where_energy_flows(tmp_path, hole):
    content, span = hourly("2024-01-15", 100, 110, hole, 130, 140), ("2024-01-15 00:00", "2024-01-15 05:00")
    message = refusal(carbon, tmp_path, content, span)
    assert "from 2024-01-15 02:00 UTC to 2024-01-15 03:00 UTC" in message
    assert "--carbon-fallback" in message
    needed = (
        [ms("2024-01-15 00:00"), ms("2024-01-15 03:00")],
        [ms("2024-01-15 02:00"), ms("2024-01-15 05:00")],
    )
    assert carbon(tmp_path, content, span, needed=needed).series.mean(*needed).tolist() == [105, 135]


@pytest.mark.parametrize(
    ("span", "gap"),
    [
        (("2024-01-15 09:00", "2024-01-15 11:00"), "from 2024-01-15 09:00 UTC to 2024-01-15 10:00 UTC"),
        (("2024-01-15 11:00", "2024-01-15 12:01"), "from 2024-01-15 12:00 UTC to 2024-01-15 12:01 UTC"),
    ],
)
def test_time_outside_the_series_is_named(tmp_path, span, gap):
    assert gap in refusal(carbon, tmp_path, SERIES["no unit"], span)


def test_the_fallback_stands_in_and_says_where(tmp_path):
    span = ("2024-01-15 09:00", "2024-01-15 13:00")
    rate = carbon(tmp_path, SERIES["no unit"], span, fallback=400.0)
    assert rate.series.mean(*map(ms, span)) == pytest.approx((400 + 200 + 300 + 400) / 4)
    assert rate.fallback.mean(*map(ms, span)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("times", "end"),
    [
        ([f"2024-01-15 {t}" for t in ("00:00", "06:00", "07:00", "18:00")], "2024-01-15 19:00"),
        (
            [f"2024-01-15 0{h}:00" for h in range(4)] + [f"2024-01-15 04:{m:02}" for m in range(0, 60, 10)],
            "2024-01-15 05:00",
        ),
        (["2024-01", "2024-02", "2024-03"], "2024-04-01"),
    ],
    ids=["change points", "finer steps later", "months"],
)
def test_uneven_steps_are_no_gaps(tmp_path, times, end):
    span = ("2024-01-15", end)
    rate = carbon(tmp_path, "".join(f"{time},100\n" for time in times), span)
    assert rate.series.mean(*map(ms, span)) == pytest.approx(100)


@pytest.mark.parametrize(
    ("shift", "start"),
    [("start", "2030-06-01 07:30"), ("2", "2026-01-15 10:00"), ("-3y", "2021-01-15 10:00")],
)
def test_a_series_can_be_shifted(tmp_path, shift, start):
    rate = carbon(tmp_path, SERIES["no unit"], (start, start), shift=shift)
    assert rate.shifted
    assert rate.series.at([ms(start) + HOUR_MS - 1, ms(start) + HOUR_MS]).tolist() == [200, 300]


def test_shifting_by_years_repeats_or_drops_a_leap_day(tmp_path):
    common = "2023-02-28 00:00,10\n2023-02-28 12:00,20\n2023-03-01 00:00,30\n2023-03-01 12:00,40\n"
    rate = carbon(tmp_path, common, ("2024-02-28", "2024-03-02"), shift=1)
    half_days_ms = [ms("2024-02-28") + n * 12 * HOUR_MS for n in range(6)]
    assert rate.series.at(half_days_ms).tolist() == [10, 20, 10, 20, 30, 40]
    rate = carbon(
        tmp_path, "2024-02-28,10\n2024-02-29,20\n2024-03-01,30\n", ("2025-02-28", "2025-03-02"), shift=1
    )
    assert rate.series.mean(ms("2025-02-28"), ms("2025-03-02")) == 20


def test_an_outlier_is_flagged_and_used(tmp_path):
    rate = carbon(tmp_path, "time,g/kWh\n" + hourly("2024-01-15", 100, 1500, 110, 120))
    assert [(flag.time_ms, flag.kind) for flag in rate.flags] == [(ms("2024-01-15 01:00"), "carbon-outlier")]
    assert rate.series.at(ms("2024-01-15 01:00")) == 1500


@pytest.mark.parametrize(
    ("spec", "g_per_kwh"),
    [
        (CarbonSpec(), 443),
        (carbon_spec("0,443", unit="kg/kWh"), 443),
        (carbon_spec("1000", unit="lb/MWh"), 453.59237),
    ],
)
def test_a_constant_is_converted(spec, g_per_kwh):
    assert read_carbon(spec, 0, 1, "UTC").series.at(0) == pytest.approx(g_per_kwh)


def test_a_run_that_reads_no_file_does_not_import_pandas(tmp_path):
    code = (
        "import sys, chargeloop;"
        f"chargeloop.run('office', out={str(tmp_path)!r}, set={{'duration': '1h'}});"
        "print({'pandas', 'scenarios.readers.tables.loading'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: carbon_spec("-5"), "--carbon:"),
        (lambda: carbon_spec("400", unit="stones"), "--carbon-unit:"),
        (lambda: carbon_spec("x.csv", shift="soon"), "--carbon-shift:"),
        (lambda: carbon_spec(None, unit="kg/kWh"), "no value"),
        (lambda: carbon_spec("x.csv", g_per_kwh=4.0), "not both"),
        (lambda: price_spec(None, ["18:00-22:00=0.4"]), "outside the windows"),
        (lambda: price_spec("0.2", ["18:00-22:00=0.4", "21:00-01:00=0.1"]), "overlap"),
        (lambda: price_spec("0.2", ["evening"]), "--price-window:"),
    ],
)
def test_bad_flags_get_one_message(make, cause):
    assert cause in refusal(make)


@pytest.mark.parametrize(
    ("midnight", "hours", "window", "hours_inside"),
    [
        ("2024-01-14 23:00", 24, "22:00-06:00", 8),
        ("2024-03-30 23:00", 23, "22:00-06:00", 7),
        ("2024-10-26 22:00", 25, "22:00-06:00", 9),
        ("2024-03-30 23:00", 23, "02:30-04:00", 1),
        ("2024-10-26 22:00", 25, "02:30-04:00", 2),
    ],
)
def test_price_windows_follow_the_local_clock(midnight, hours, window, hours_inside):
    span = ms(midnight), ms(midnight) + hours * HOUR_MS
    rate = read_price(price_spec("0", [f"{window}=1"]), *span, "Europe/Oslo")
    assert rate.series.mean(*span) * hours == pytest.approx(hours_inside)


@pytest.mark.parametrize(
    ("header", "values"),
    [("Price (EUR/MWh)", (-50, 250)), ("Preis ct/kWh", (-5, 25)), ("price", (-0.05, 0.25))],
)
def test_a_price_series_is_converted_and_may_be_negative(tmp_path, header, values):
    spec = price_spec(str(save(tmp_path, f"time,{header}\n" + hourly("2024-01-15", *values, first=10))))
    assert read_price(spec, *map(ms, TWO_HOURS), "UTC").series.values == pytest.approx([-0.05, 0.25])
