import sqlite3
from contextlib import closing
from datetime import date

import pytest
from pytest import approx

from emulator.accounting.ledger import Ledger
from emulator.reports.results import snapshot
from emulator.reports.tables import TABLES, open_table, read_table
from scenarios.errors import InputError
from tests.emulator.reports.ledgers import add_fleet, write_yard

PROMISED = {
    "vehicles": "vehicle sessions energy_kwh co2_kg class f1 f2 demand_l1 demand_l2 share_l1 share_l2 "
    "optimum_l1 optimum_l2",
    "sessions": "session vehicle port level start end energy_kwh co2_kg quality",
    "periods": "period start level signal requests grants capacity",
    "load": "start end energy_kwh co2_kg",
    "ports": "port level energy_kwh co2_kg",
    "events": "time port kind detail",
    "set_aside": "row reason energy_kwh",
    "readings": "time port state power_w meter_kwh doubtful",
}


@pytest.fixture
def yard(tmp_path):
    with snapshot(write_yard(tmp_path)) as ledger:
        yield ledger


def test_tables_and_sql_views_have_the_promised_columns(tmp_path):
    with snapshot(add_fleet(write_yard(tmp_path))) as ledger:
        for name, columns in PROMISED.items():
            assert set(columns.split()) <= set(read_table(ledger, name).columns)
            assert ledger.connection.execute(f"SELECT {', '.join(columns.split())} FROM {name}").fetchone()


def test_any_sqlite_client_reads_names_and_utc_times(tmp_path):
    with closing(sqlite3.connect(write_yard(tmp_path) / "run.sqlite")) as client:
        assert client.execute("SELECT session, vehicle, port, start, quality FROM sessions").fetchall() == [
            ("1", "Ada", "P1", "2026-01-31T22:00:00.000Z", "metered"),
            ("s-2", "Bo", "P2", "2026-01-31T22:00:00.000Z", "metered"),
            ("3", "Bo", "P2", "2026-02-01T01:00:00.000Z", "estimated"),
        ]


def test_frames_have_times_in_the_runs_zone(yard):
    assert read_table(yard, "sessions")["end"][0].isoformat() == "2026-02-01T03:00:00+01:00"


def test_vehicles_include_one_that_never_charged_but_not_an_unused_unknown(yard):
    vehicles = read_table(yard, "vehicles")
    assert vehicles[["vehicle", "sessions", "energy_kwh"]].to_numpy().tolist() == [
        ["Ada", 1, 8],
        ["Bo", 2, 7],
        ["Cy", 0, 0],
    ]
    assert "class" not in vehicles
    # 8 kWh drive 40 km, which take 2.8 l and give 6.468 kg, against 2 kg from the grid.
    assert vehicles["avoided_co2_kg"][0] == approx(4.468)


def test_days_months_and_levels_group_by_local_time_and_port(yard):
    assert list(open_table(yard, "days").rows) == [
        (date(2026, 1, 31), 4, approx(0.4), 8, 4, 0),
        (date(2026, 2, 1), 11, approx(3.3), 22, 7.5, 0),
    ]
    assert [row[:3] for row in open_table(yard, "months").rows] == [("2026-01", 2, 4), ("2026-02", 1, 11)]
    assert [row[:4] for row in open_table(yard, "levels").rows] == [(1, 1, 2, 7), (2, 1, 1, 8)]


def test_every_table_of_an_empty_ledger_is_empty(tmp_path):
    with closing(Ledger.create(tmp_path, {})) as ledger:
        assert [len(read_table(ledger, name)) for name in TABLES] == [0] * 17


def test_misspelt_table_gets_a_suggestion(yard):
    with pytest.raises(InputError, match="Did you mean 'vehicles'"):
        open_table(yard, "vehicle")
