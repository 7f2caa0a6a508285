"""Sessions that come in several rows or files."""

import json

import pytest

from scenarios.flags import session_file
from scenarios.readers.sessions import read_sessions
from tests.scenarios.readers.files import doubts, named, utc

HEADER = "Session ID,Vehicle,Charge point,Start,End,Energy (kWh)"
OTHER = "Transaction,Card,EVSE,Plug in,Plug out,kWh"
FIRST = "7,van,A,2025-03-13 08:00,2025-03-13 10:00,30"


def logs(folder, *contents, **overrides):
    specs = []
    for number, lines in enumerate(contents):
        path = folder / f"{'abc'[number]}.csv"
        path.write_text(lines if isinstance(lines, str) else "\n".join(lines), encoding="utf-8")
        specs.append(session_file(path, **overrides))
    return read_sessions(specs[0], "UTC", later=specs[1:], as_flags=True)


@pytest.mark.parametrize(
    ("later", "what"),
    [
        ("7,van,A,2025-03-13 08:00,2025-03-13 10:00,25", "energy 30 kWh → 25 kWh"),
        ("7,bus,A,2025-03-13 08:00,2025-03-13 10:00,30", "vehicle 'van' → 'bus'"),
        ("7,van,B,2025-03-13 08:00,2025-03-13 10:00,30", "port 'A' → 'B'"),
        ("7,van,A,2025-03-13 08:30,2025-03-13 10:00,30", "start 2025-03-13 08:00 UTC → 2025-03-13 08:30 UTC"),
        ("7,van,A,2025-03-14 08:00,2025-03-14 10:00,30", "start 2025-03-13 08:00 UTC → 2025-03-14 08:00 UTC"),
        (",van,A,2025-03-13 08:00,2025-03-13 11:00,33", "energy 30 kWh → 33 kWh; end"),
    ],
)
def test_the_later_version_wins_in_one_file_as_in_two(tmp_path, later, what):
    for files in ([[HEADER, FIRST, later]], [[HEADER, FIRST], [HEADER, later]]):
        log = logs(tmp_path, *files)
        assert log.energy_kwh.tolist() == [float(later.split(",")[-1])]
        [change], [aside] = log.changes, log.set_aside
        assert change.session == "7" and change.what.startswith(what)
        assert aside == (2, "replaced: by " + ("b.csv, line 2" if files[1:] else "line 3"), 30)


@pytest.mark.parametrize(
    ("header", "other"),
    [
        (OTHER, "7,car,Z,2025-03-13 08:00,2025-03-13 10:00,12"),
        (OTHER, "7,van,Z,2025-03-20 08:00,2025-03-20 10:00,12"),
        (HEADER, "7,car,B,2025-03-13 08:00,2025-03-13 10:00,12"),
        (HEADER, "7,car,A,2025-03-13 09:00,2025-03-13 11:00,12"),
        (HEADER, "7,van,A,2025-04-13 08:00,2025-04-13 10:00,12"),
        (HEADER, "7,van,A,2025-03-13 10:00,2025-03-13 12:00,12"),
        (HEADER, "8,van,A,2025-03-13 08:00,2025-03-13 10:00,12"),
    ],
    ids=["office", "office and car", "charger", "car", "numbered anew", "next interval", "other id"],
)
def test_ids_that_merely_coincide_are_two_sessions(tmp_path, header, other):
    log = logs(tmp_path, [HEADER, FIRST], [header, other])
    assert (log.energy_kwh.tolist(), log.changes, log.set_aside) == ([30, 12], (), ())


def test_an_overlap_counts_once_whichever_export_has_ids(tmp_path):
    without_ids = ["Port;Start;End;Wh", "A;13.03.2025 08:00;13.03.2025 10:00;30000"]
    assert logs(tmp_path, without_ids, [HEADER, FIRST], [HEADER, FIRST]).energy_kwh.tolist() == [30]


def test_exports_that_number_their_own_rows_are_matched_by_port_and_time(tmp_path):
    stays = [f"van,A,2025-03-13 {hour}:00,2025-03-13 {hour}:30,{hour}" for hour in (10, 12, 14)]
    files = [[HEADER, *(f"{n},{stay}" for n, stay in enumerate(part, 1))] for part in (stays[:2], stays[1:])]
    assert logs(tmp_path, *files).energy_kwh.tolist() == [10, 12, 14]


def test_a_session_that_two_back_offices_have_under_their_own_ids_counts_once(tmp_path):
    assert logs(tmp_path, [HEADER, FIRST], [OTHER, f"X9{FIRST}"]).energy_kwh.tolist() == [30]
    at_another_name = logs(tmp_path, [HEADER, FIRST], [OTHER, f"X9{FIRST.replace(',A,', ',DE*A,')}"])
    assert [flag.kind for flag in at_another_name.flags] == ["possible-duplicate"]


def test_a_failed_start_and_a_second_socket_replace_nothing(tmp_path):
    stays = [("08:00", "10:00", 30), ("08:00", "08:00", 0), ("08:00", "11:00", 9), ("10:30", "12:00", 4)]
    rows = [f"A,2025-03-13 {start},2025-03-13 {end},{kwh}" for start, end, kwh in stays]
    assert logs(tmp_path, ["Station,Start,End,kWh", *rows[:2]]).energy_kwh.tolist() == [30, 0]
    assert logs(tmp_path, ["Station,Start,End,kWh", *rows]).energy_kwh.tolist() == [30, 0, 9, 4]


@pytest.mark.parametrize("order", [1, -1])
def test_a_session_that_was_still_running_is_replaced_by_its_finished_version(tmp_path, order):
    log = logs(tmp_path, *[[HEADER, "7,van,A,2025-03-13 08:00,,4"], [HEADER, FIRST]][::order])
    assert (log.energy_kwh.tolist(), doubts(log)) == ([30], {})
    assert log.set_aside[0].reason.startswith("replaced")


def test_a_credit_takes_back_a_record_of_an_earlier_file(tmp_path):
    def record(name, hour, kwh, **more):
        times = {"start_date_time": f"2025-03-13T{hour}:00:00Z", "end_date_time": f"2025-03-13T{hour}:30:00Z"}
        return {"id": name, **times, "total_energy": kwh, "total_time": 0.5, **more}

    first = [record("c1", 10, 5), record("c2", 12, 6)]
    log = logs(tmp_path, json.dumps(first), json.dumps([record("c1-C", 10, 5, credit_reference_id="c1")]))
    assert log.energy_kwh.tolist() == [6]


def test_a_file_whose_dates_are_ambiguous_follows_another_of_its_kind(tmp_path):
    unclear = [HEADER, *(f"{n},van,A,0{n}/04/2025 08:00,0{n}/04/2025 09:00,5" for n in (1, 2))]
    log = logs(tmp_path, unclear, [HEADER, "9,van,A,13/03/2025 08:00,13/03/2025 09:00,5"])
    assert utc(log.start_ms) == ["2025-04-01 08:00", "2025-04-02 08:00", "2025-03-13 08:00"]


def test_a_named_column_is_for_the_files_that_have_it(tmp_path):
    own = ["Start,End,Kund,Mängd", "2025-03-14 08:00,2025-03-14 09:00,bus,4000"]
    log = logs(tmp_path, [HEADER, FIRST], own, energy_column="Mängd", energy_unit="Wh", vehicle_column="Kund")
    assert (log.energy_kwh.tolist(), named(log.vehicle)) == ([30, 4], ["van", "bus"])


def test_a_month_without_sessions_is_a_warning(tmp_path):
    log = logs(tmp_path, [HEADER], [HEADER, FIRST])
    assert (log.energy_kwh.tolist(), doubts(log)) == ([30], {"rows": "a.csv: it has no rows of data."})
