"""Columns whose names alone would mislead, or say nothing."""

import io
import json
from datetime import datetime

import openpyxl
import pytest

from tests.scenarios.readers.files import named, refusal, sessions, utc
from tests.scenarios.readers.sessions.test_layouts import rows

STAY = "2024-01-15 10:00,2024-01-15 12:30"


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Energy,Total kWh", ("5,105", "7,112")),
        ("Consumption,Total kWh", ("5,12105", "7,12112")),
        ("Total (kWh),Energy (kWh)", ("5,5", "12,7")),
        ("Power used (kWh),Power (kW)", ("5,11", "7,11")),
        ("kiloWattHours", ("5", "7")),
        ("Energy (kWh),Power (kWh),Battery (kWh)", ("5,11,60", "7,11,40")),
        ("kW-hr", ("5", "7")),
        ("Energy (K Wh)", ("5", "7")),
        ("energy_k_wh", ("5", "7")),
        ("energy,mid_energy", ("5,0", "7,0")),
        ("Energie [kWh],Zähler Differenz [kWh]", ("5,5.2", "7,7.1")),
        ("meterStart,meterStop,chargedEnergy", ("100,105,5", ",,7")),
    ],
)
def test_the_sessions_own_energy_is_found_in_two_rows(tmp_path, header, cells):
    assert sessions(tmp_path, rows(header, *cells)).energy_kwh.tolist() == [5, 7]


def test_two_readings_of_a_meter_are_not_booked(tmp_path):
    assert "running total" in refusal(sessions, tmp_path, rows("Energy (kWh)", 10400, 10412))


@pytest.mark.parametrize("kwh", [[400, 500, 650], [10, 500, 9000]])
def test_large_sessions_that_happen_to_grow_are_booked(tmp_path, kwh):
    assert sessions(tmp_path, rows("Energy (kWh)", *kwh)).energy_kwh.tolist() == kwh


@pytest.mark.parametrize(
    "content",
    [
        f"시작,종료,kWh\n{STAY},5\n",
        "t1,t0,kWh\n2024-01-15 12:30,2024-01-15 10:00,5\n",
        f"Start,Trennzeit,kWh\n{STAY},5\n",
        f"Créé,Terminé,kWh\n{STAY},5\n",
        f"Start,End,Energy (kWh),7:00 pm\n{STAY},5,\n",
        "Start,,End,,Energy\nDate,Time,Date,Time,kWh\n15/01/2024,10:00,15/01/2024,12:30,5\n",
    ],
)
def test_start_and_end_are_found_under_unusual_headers(tmp_path, content):
    log = sessions(tmp_path, content)
    assert utc([*log.start_ms, *log.end_ms]) == ["2024-01-15 10:00", "2024-01-15 12:30"]


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        (f"t0,t1,t2,kWh\n{STAY},2024-01-15 13:00,5\n", "--start-column"),
        (f"Start,Created,kWh\n{STAY},5\n", "--end-column"),
        ("Start,b,kWh\n2024-01-15 10:00,2024-02-20 10:00,5\n", "--end-column"),
    ],
)
def test_times_that_need_not_be_the_stays_are_not_guessed_at(tmp_path, content, flag):
    assert flag in refusal(sessions, tmp_path, content)


def test_a_year_padded_with_zeros_is_of_this_century_but_year_one_is_no_date(tmp_path):
    content = "start,end,kWh\n0019-03-04 10:00,0019-03-04 11:00,5\n0019-03-05 10:00,0001-01-01 00:00,7\n"
    log = sessions(tmp_path, content)
    assert (utc(log.start_ms), [row.energy_kwh for row in log.set_aside]) == (["2019-03-04 10:00"], [7])


@pytest.mark.parametrize(
    ("header", "zone", "times"),
    [
        ("Start (PST),End (PST)", "UTC", ["18:00", "20:00"]),
        ("Start (PST),End (PST)", "America/Los_Angeles", ["17:00", "19:00"]),
        ("Start (UTC),End (local)", "Europe/London", ["10:00", "11:00"]),
    ],
)
def test_each_header_may_give_its_own_zone(tmp_path, header, zone, times):
    log = sessions(tmp_path, f"{header},kWh\n2024-07-15 10:00,2024-07-15 12:00,5\n", zone)
    assert [time[-5:] for time in utc([*log.start_ms, *log.end_ms])] == times


@pytest.mark.parametrize(("start", "end"), [(0, 2), (22, 0)])
def test_a_workbooks_sessions_may_all_start_or_all_end_at_midnight(tmp_path, start, end):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Start", "End", "kWh"])
    for day in (13, 15):
        book.active.append([datetime(2024, 1, day, start), datetime(2024, 1, day + (end < start), end), 5])
    book.save(stream)
    log = sessions(tmp_path, stream.getvalue())
    assert (log.end_ms - log.start_ms).tolist() == [7_200_000] * 2


@pytest.mark.parametrize(
    ("header", "cell", "minutes"),
    [
        ("Idle time (min)", "2790", 90),
        ("Durée inactivité (s)", "167400", 90),
        ("Idle time fee", "2", 2880),
        ("Dauer aktiver Stromfluss", "01:30:00", 90),
        ("Ladezeit", "1T 2H 5min", 1565),
    ],
)
def test_charging_time_is_given_or_is_what_idling_leaves(tmp_path, header, cell, minutes):
    log = sessions(tmp_path, f"Start,End,kWh,{header}\n2024-01-15 10:00,2024-01-17 10:00,5,{cell}\n")
    assert log.charge_end_ms[0] - log.start_ms[0] == minutes * 60_000


def test_a_later_start_of_charging_is_where_the_energy_begins(tmp_path):
    log = sessions(tmp_path, f"Plug in,Plug out,Charge start,kWh\n{STAY},2024-01-15 11:00,5\n")
    assert (log.charge_start_ms[0] - log.start_ms[0], log.charge_end_ms[0]) == (3_600_000, log.end_ms[0])


@pytest.mark.parametrize(("header", "cells"), [("companyVehicle", "01"), ("Vehicle age (years)", "35")])
def test_a_fact_about_the_car_is_not_its_name(tmp_path, header, cells):
    log = sessions(tmp_path, rows(f"kWh,{header},userId", f"5,{cells[0]},u1", f"3,{cells[1]},u2"))
    assert named(log.vehicle) == ["u1", "u2"]


def test_a_no_break_space_does_not_make_a_second_vehicle(tmp_path):
    assert sessions(tmp_path, rows("kWh,vehicle", "5,van 1", "3,van\xa01")).vehicle.names == ("van 1",)


def test_connectors_that_are_numbered_anew_at_each_site_are_different_ports(tmp_path):
    log = sessions(tmp_path, rows("kWh,Location,Connector", "5,Hall,1", "3,Library,1"))
    assert named(log.port) == ["Hall/1", "Library/1"]


def test_sessions_grouped_by_charger_take_its_name(tmp_path):
    session = {"start": "2024-01-15T10:00Z", "end": "2024-01-15T12:00Z", "kWh": 5}
    groups = [
        {"charger": name, "sessions": [session] * count} for name, count in (("A", 1), ("B", 0), ("C", 1))
    ]
    assert named(sessions(tmp_path, json.dumps(groups)).port) == ["A", "C"]


@pytest.mark.parametrize("start", ["2024-01-15T10:00Z", 1705312800])
def test_a_sessions_own_readings_do_not_replace_it(tmp_path, start):
    record = {"start": start, "minutes": 60, "kWh": 5, "readings": [{"kWh": 2}, {"kWh": 3}]}
    assert sessions(tmp_path, json.dumps([record])).energy_kwh.tolist() == [5]


def test_a_sessions_own_arrays_of_readings_do_not_replace_it(tmp_path):
    times = ["2024-01-15T10:00Z", "2024-01-15T11:00Z"]
    record = {"start": times[0], "end": times[1], "kWh": 5, "times": times, "energy": [2, 3]}
    assert sessions(tmp_path, json.dumps({"data": [record]})).energy_kwh.tolist() == [5]
