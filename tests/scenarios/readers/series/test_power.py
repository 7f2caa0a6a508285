"""A building's load and a roof's output: constants, daily patterns, utilities' exports and yield models."""

import json
from datetime import date, datetime, timedelta

import pytest
from pydantic import ValidationError

from scenarios.errors import InputError
from scenarios.power_series import PowerSeriesSpec
from scenarios.readers.series import read_power
from scenarios.readers.values import units

QUARTER_MS = 900_000
HOUR_MS = 3_600_000


def ms(text):
    return round(datetime.fromisoformat(text).timestamp() * 1000)


@pytest.fixture
def read(tmp_path):
    def read(text, start="2025-03-03T00:00Z", hours=1, zone="UTC", kind="building", **keys):
        (path := tmp_path / "power.csv").write_text(text, encoding="utf-8")
        spec = PowerSeriesSpec(file=path, **keys)
        return read_power(spec, ms(start), ms(start) + round(hours * HOUR_MS), zone, kind=kind)

    return read


def kw(rate, start="2025-03-03T00:00Z", count=4, step_ms=QUARTER_MS):
    return rate.series.at([ms(start) + n * step_ms for n in range(count)]).tolist()


def quarters(header, *cells, first="2025-03-03 00:00", separator=","):
    times = (datetime.fromisoformat(first) + timedelta(minutes=15 * n) for n in range(len(cells)))
    rows = (f"{time:%Y-%m-%d %H:%M}{separator}{cell}" for time, cell in zip(times, cells, strict=True))
    return "\n".join([header, *rows])


def test_a_constant_and_a_daily_pattern_are_scaled_and_follow_the_local_clock():
    start_ms, end_ms = ms("2025-07-01T00:00Z"), ms("2025-07-02T00:00Z")
    constant = read_power(PowerSeriesSpec(kw=10, scale=1.5), start_ms, end_ms, "UTC", kind="building")
    assert constant.series.at(start_ms) == 15
    daily = read_power(PowerSeriesSpec(hourly=range(24), scale=2), start_ms, end_ms, "CET", kind="solar")
    assert daily.series.at(ms("2025-07-01T10:30Z")) == 24


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "give a constant"),
        ({"kw": 1, "hourly": [1] * 24}, "not both"),
        ({"kw": -1}, "greater than or equal to 0"),
        ({"kw": 1, "unit": "W"}, "is for a file"),
        ({"file": "a.csv", "unit": "kVA"}, "not a unit of power"),
        ({"file": "a.csv", "typical_year": True, "shift": 1}, "not both"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        PowerSeriesSpec(**keys)


@pytest.mark.parametrize(
    ("name", "texts"),
    [
        ("kW", ["kW", "KW", "load_kw", "loadKw", "P [kW]", "kilowatts", "kWh/h", "kW/kWp", "Power(kW)"]),
        ("kWh", ["kWh", "KWH", "usage_kwh", "kWh/15min", "Kilowatt hours", "kW h", "Kilowattstunden"]),
        ("W", ["W", "power_w", "Watts", "AC System Output (W)"]),
        ("Wh", ["Wh", "watt-hours"]),
        ("MW", ["MW", "load_mw"]),
        (None, ["W/m2", "kWh/m^2", "EUR/kWh", "kWp", "kVA", "kvarh", "kW or kWh", "mW", "load"]),
    ],
)
def test_units_are_told_apart(name, texts):
    found = {text: (unit := units.POWER.find(text)) and unit.name for text in texts}
    assert found == dict.fromkeys(texts, name)


@pytest.mark.parametrize(
    "text",
    [
        quarters("time,kW", 10, 20, 8, 12),
        quarters("time,kWh", 2.5, 5, 2, 3),
        quarters("time,Power (W)", 10000, 20000, 8000, 12000),
        quarters("time,Energy (Wh)", 2500, 5000, 2000, 3000),
        quarters("time,MW", 0.01, 0.02, 0.008, 0.012),
        quarters("time,load", "10 kW", "20 kW", "8 kW", "12 kW"),
        quarters("time,load", "2.5 kWh", "5 kWh", "2 kWh", "3 kWh"),
        quarters("Interval End,Usage (kWh)", 2.5, 5, 2, 3, first="2025-03-03 00:15"),
        quarters("Zeit;Verbrauch\n;kWh", "2,5", 5, 2, 3, separator=";"),
        quarters("Contracted power: 50 kW\nValues in kWh\ntime,value", 2.5, 5, 2, 3),
        quarters("time,Usage,Units,Cost", "2.5,kWh,$1", "5,kWh,$2", "2,kWh,$1", "3,kWh,$1"),
        quarters("time,kWh,kW,kVArh", "2.5,10,1", "5,20,1", "2,8,1", "3,12,1"),
        quarters("time,Import kWh,Export kWh", "2.5,0", "5,1", "2,0", "3,0"),
        quarters("time,Meter reading (kWh)", 900, 902.5, 907.5, 909.5, 912.5),
        quarters("time,kWh", 2.5, 5, 2, 3) + "\nTotal,12.5",
        "Name,A\nTYPE,DATE,START TIME,END TIME,USAGE (kWh),COST\n"
        + "".join(
            f"Electric usage,2025-03-03,00:{15 * n:02},00:{15 * n + 14},{kwh},$0.50\n"
            for n, kwh in enumerate([2.5, 5, 2, 3])
        ),
        json.dumps(
            {
                "results": [
                    {"start": f"2025-03-03T00:{15 * n:02}Z", "kwh": v} for n, v in enumerate([2.5, 5, 2, 3])
                ]
            }
        ),
    ],
)
def test_the_same_hour_however_it_is_exported(read, text):
    rate = read(text)
    assert kw(rate) == pytest.approx([10, 20, 8, 12])
    assert rate.flags == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (quarters("time,load", 1, 2, 1, 2), 'no unit that is sure. Give building.unit = "kW"'),
        (quarters("Contracted power: 50 kW\ntime,value", 1, 2, 1, 2), "no unit that is sure"),
        (quarters("time,kW,unit", *["1,kWh"] * 4), "in kW, but also in kWh"),
        (quarters("time,value,unit", "1,kWh", "1,kW", "1,kW", "1,kW"), "no unit that is sure"),
        (quarters("time,L1 kW,L2 kW", *["1,2"] * 4), "could be any of 'L1 kW', 'L2 kW'"),
        (quarters("time,kWh,kW", "1,9", "2,1", "1,7", "5,2"), "could be any of"),
        (quarters("time,kW", 1, -2, 1, 2), "line 3, 'kW' has '-2', a flow the other way"),
        (quarters("time,kW", 1, 2), "no value from 2025-03-03 00:30 UTC to 2025-03-03 01:00"),
        (quarters("time,kW", 1, 2, 1, 2, first="2024-03-03 00:00"), "building.typical_year = true"),
        ("time,kWh\n" + "".join(f"2025-03-03 00:{m:02},1\n" for m in (0, 1, 4, 11, 26, 59)), "uneven"),
    ],
)
def test_what_is_not_sure_is_refused_with_its_remedy(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_given_unit_and_scale_apply(read):
    assert kw(read(quarters("time,load", 1, 2, 1, 2), unit="kWh", scale=10)) == [40, 80, 40, 80]


def test_an_energy_is_not_spread_over_empty_rows(read):
    assert kw(read(quarters("time,kWh", 1, "", 1, "", 1, "", 1, "", 1), fallback=0)) == [4, 0, 4, 0]


def test_an_unnamed_running_total_is_doubted_until_it_is_settled(read):
    text = quarters("time,kWh", 900, 902.5, 907.5, 909.5, 912.5)
    assert "building.cumulative = true" in read(text).flags[0].detail
    assert kw(read(text, cumulative=True)) == [10, 20, 8, 12]
    assert read(text, cumulative=False).flags == ()
    with pytest.raises(InputError, match=r"line 4: the reading .* is lower"):
        read(quarters("time,kWh", 900, 902, 1, 2, 3), cumulative=True)


@pytest.mark.parametrize("midnight", ["03.03.2025;24:00", "04.03.2025;00:00", "03.03.2025;00:00"])
def test_a_day_from_a_quarter_past_to_midnight_is_taken_as_ends(read, midnight):
    rows = [f"03.03.2025;{n // 4:02}:{n % 4 * 15:02};{n}" for n in range(1, 96)]
    rate = read("\n".join(["Datum;Uhrzeit;kW", *rows, f"{midnight};96"]), hours=24)
    assert kw(rate, count=96) == list(range(1, 97))
    assert "taken as ends" in rate.flags[0].detail


@pytest.mark.parametrize("first_close", ["02:00", "03:00"])
def test_ends_in_the_hour_that_the_clock_repeats(read, first_close):
    clocks = ["01:30", "02:00", "02:30", first_close, "02:30", "03:00", "03:30"]
    text = "End,kW\n" + "".join(f"2025-10-26 {clock},{n}\n" for n, clock in enumerate(clocks))
    rate = read(text, "2025-10-25T23:00Z", 3.5, "Europe/Berlin")
    assert kw(rate, "2025-10-25T23:00Z", 7, HOUR_MS // 2) == list(range(7))


def test_a_roof_may_count_negative_and_draw_a_little_at_night(read):
    assert kw(read(quarters("time,kW", 0.02, -5, -8, 0), kind="solar")) == [0, 5, 8, 0]
    assert kw(read(quarters("time,kW", -0.02, 5, 8, 0), kind="solar")) == [0, 5, 8, 0]


def test_each_section_takes_its_own_column(read):
    text = quarters("time,Consumption (kW),PV (kW),Export (kW)", *["3,7,4"] * 4)
    assert (kw(read(text))[0], kw(read(text, kind="solar"))[0]) == (3, 7)
    assert "suggests something else" in read(quarters("time,Export (kW)", 1, 2, 1, 2)).flags[0].detail


def pvgis_rows(*days):
    """The watts tell the year and the hour: 19,012 is noon in 2019."""
    return [(f"{day}:{hour:02}10", int(day[2:4]) * 1000.0 + hour) for day in days for hour in range(24)]


def pvgis_csv(rows, power="P"):
    head = "Latitude (decimal degrees):\t48.1\nLongitude (decimal degrees):\t11.6\nElevation (m):\t520\n"
    head += "Radiation database:\tPVGIS-SARAH3\n\n\nSlope: 35 deg. \nAzimuth: 0 deg. \n"
    head += "Nominal power of the PV system (c-Si) (kWp):\t30.0\nSystem losses (%):\t14.0\n"
    body = "".join(f"{time},{watts},410.5,31.2,15.04,2.1,0.0\n" for time, watts in rows)
    foot = "\nP: PV system power (W)\nG(i): Global irradiance on the inclined plane (W/m2)\n"
    foot += "Int: 1 means solar radiation values are reconstructed\n\n\nPVGIS (c) European Union, 2001-2025\n"
    return f"{head}time,{power},G(i),H_sun,T2m,WS10m,Int\n{body}{foot}"


def pvgis_json(rows):
    hourly = [{"time": time, "P": watts, "G(i)": 4.5, "T2m": 3.0, "WS10m": 0.0} for time, watts in rows]
    inputs = {"location": {"latitude": 48.1}, "pv_module": {"peak_power": 30.0}}
    meta = {"outputs": {"hourly": {"variables": {"P": {"units": "W"}, "G(i)": {"units": "W/m2"}}}}}
    return json.dumps({"inputs": inputs, "outputs": {"hourly": hourly}, "meta": meta})


@pytest.mark.parametrize("written", [pvgis_csv, pvgis_json])
@pytest.mark.parametrize(("year", "from_year"), [(2026, 20), (2019, 19)])
def test_pvgis_is_in_watts_and_utc_and_gives_the_runs_own_year_or_its_last(read, written, year, from_year):
    text = written(pvgis_rows("20190621", "20200621"))
    rate = read(text, f"{year}-06-21T00:00Z", 24, "Europe/Berlin", "solar")
    assert kw(rate, f"{year}-06-21T11:00Z", 2, HOUR_MS) == pytest.approx(
        [from_year + 0.011, from_year + 0.012]
    )
    assert rate.flags == ()


def test_pvgis_without_power_or_without_the_season_is_refused(read):
    with pytest.raises(InputError, match="no numbers under 'P'"):
        read(pvgis_csv(pvgis_rows("20200303"), power="Gb(i)"), kind="solar")
    with pytest.raises(InputError, match="typical year, and lacks that time of year"):
        read(pvgis_csv(pvgis_rows("20200621")), kind="solar")


def pvwatts(*days):
    """The watts tell the day of the month and the hour: 28,012 is noon on the 28th."""
    head = (
        '"PVWatts Hourly PV Performance Data"\n"Requested Location","Denver"\n"DC System Size (kW)","40"\n\n'
    )
    head += '"Month","Day","Hour","Beam Irradiance (W/m2)","DC Array Output (W)","AC System Output (W)"\n'
    rows = [f'"{m}","{d}","{h}","500","99999","{d * 1000 + h}"\n' for m, d in days for h in range(24)]
    return head + "".join(rows) + '"Totals"," "," ","1","2","3"\n'


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2026-07-04T13:00-06:00", [4.012, 4.013]),  # 13:00 in summer is noon in standard time
        ("2026-12-31T23:00-07:00", [31.023, 1.0]),
        ("2028-02-29T12:00-07:00", [28.012, 28.013]),
    ],
)
def test_pvwatts_is_a_typical_year_in_standard_time(read, start, expected):
    rate = read(pvwatts((1, 1), (2, 28), (7, 4), (12, 31)), start, 2, "America/Denver", "solar")
    assert kw(rate, start, 2, HOUR_MS) == pytest.approx(expected)
    assert rate.flags == ()


def test_a_buildings_typical_year_keeps_weekdays_and_local_times(read):
    days = [date(2023, 1, 1) + timedelta(days=n) for n in range(365)]
    rows = [f"{day} {hour:02}:00,{day.isoweekday() * 100 + hour}" for day in days for hour in (0, 6, 12, 18)]
    start = "2025-12-29T00:00+01:00"  # a Monday
    rate = read("\n".join(["time,kW", *rows]), start, 24 * 120, "Europe/Berlin", typical_year=True)
    assert kw(rate, "2025-12-29T06:00+01:00", 7, 24 * HOUR_MS) == [106, 206, 306, 406, 506, 606, 706]
    # Summer time began on 26 March 2023 and on 29 March 2026.
    assert kw(rate, "2026-03-30T05:00+02:00", 2, HOUR_MS) == [100, 106]


def test_a_fallback_that_holds_for_the_whole_run_is_doubted(read):
    assert read(quarters("time,kW", 1, 2), fallback=5).flags == ()
    rate = read(quarters("time,kW", 1, 2, first="2024-03-03 00:00"), fallback=5)
    assert "building.fallback holds throughout" in rate.flags[0].detail


@pytest.mark.parametrize("other", ["pv_kw", "temperature", "export_kwh"])
def test_an_empty_column_of_load_is_not_replaced_by_one_of_something_else(read, other):
    with pytest.raises(InputError, match="the column 'load_kw' is empty"):
        read(quarters(f"time,load_kw,{other}", *[",21"] * 4))
    assert kw(read(quarters("time,load_kw,pv_kw", *[",21"] * 4), kind="solar")) == [21] * 4
