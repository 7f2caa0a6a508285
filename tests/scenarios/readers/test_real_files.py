"""Public files, against the totals and means that were computed for them with pandas."""

import hashlib

import pytest

from scenarios.flags import carbon_spec, session_file
from scenarios.readers.series import read_carbon
from scenarios.readers.sessions import read_sessions
from tests.scenarios.readers.files import ms, refusal, utc


@pytest.mark.parametrize(
    ("name", "zone", "kwh", "booked", "first_start"),
    [
        ("acndata_caltech_sessions_2021.json", "America/Los_Angeles", 24_671.315, 2000, "2021-05-01 20:42"),
        ("boulder_sessions_2018.csv", "America/Denver", 13_772.070, 2000 - 147, "2018-01-31 17:43"),
        ("dundee_sessions_2017.csv", "Europe/London", 16_113.087, 2000 - 50, "2017-12-01 11:22"),
        ("norway_residential_sessions_2019.csv", "Europe/Oslo", 25_154.460, 2000, "2018-12-21 09:20"),
    ],
)
def test_session_logs_give_their_totals(shared_data, name, zone, kwh, booked, first_start):
    log = read_sessions(session_file(shared_data / name), zone)
    assert (len(log), len(log.set_aside)) == (booked, 2000 - booked)
    assert log.energy_kwh.sum() + sum(row.energy_kwh or 0 for row in log.set_aside) == pytest.approx(
        kwh, abs=5e-4
    )
    assert utc(log.start_ms[:1]) == [first_start]
    assert log.source.sha256 == hashlib.sha256((shared_data / name).read_bytes()).hexdigest()
    assert ("doubtful-offsets" in [flag.kind for flag in log.flags]) == name.startswith("boulder")


def test_false_utc_marks_can_be_read_as_local_time(shared_data):
    log = read_sessions(
        session_file(shared_data / "boulder_sessions_2018.csv", ignore_offsets=True), "America/Denver"
    )
    assert utc(log.start_ms[:1]) == ["2018-02-01 00:43"]


@pytest.mark.parametrize(
    ("name", "column", "start", "minutes", "mean", "outliers"),
    [
        ("electricitymaps_US-CAL-CISO_2021_hourly.csv", None, "2021-01-01", 2000 * 60, 204.657, 0),
        ("electricitymaps_US-CAL-CISO_2021_hourly.csv", "LCA", "2021-01-01", 2000 * 60, 273.870, 0),
        ("neso_gb_national_2019-01.csv", None, "2019-01-01", 1393 * 30, 276.826, 0),
        ("neso_gb_national_2019-01.csv", "forecast", "2019-01-01", 1393 * 30, 283.408, 1),
        ("neso_gb_regional_2025-04-06.csv", "London", "2025-04-06", 49 * 30, 111.735, 0),
        ("neso_gb_regional_2025-04-06.csv", "south scotland", "2025-04-06", 49 * 30, 4.714, 0),
    ],
)
def test_carbon_series_give_their_means(shared_data, name, column, start, minutes, mean, outliers):
    span = ms(start), ms(start) + minutes * 60_000
    rate = read_carbon(carbon_spec(str(shared_data / name), column=column), *span, "Asia/Tokyo")
    assert rate.series.mean(*span) == pytest.approx(mean, abs=5e-4)
    assert f"mean {mean:.3f} g/kWh" in rate.source.findings[-1]
    assert len(rate.flags) == outliers


def test_a_file_of_regions_needs_one_named(shared_data):
    spec = carbon_spec(str(shared_data / "neso_gb_regional_2025-04-06.csv"))
    assert "carbon.column" in refusal(read_carbon, spec, 0, 1, "UTC")
