"""Ledgers of every released format must go on opening. Never regenerate the files in ledgers/."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from chargeloop import open_run
from emulator.accounting.ledger import FORMAT_VERSION, Ledger
from emulator.reports.tables import TABLES

LEDGERS = Path(__file__).parent / "ledgers"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def version(request):
    return request.param


@pytest.fixture
def grid_share(version):
    return 1 if version == 1 else 0.5


@pytest.fixture
def folder(version, tmp_path):
    """Four cars take turns on a 1 kW and a 5 kW port, for four hours at 100 g/kWh and four at 300.

    The month ends in between, a kWh costs 0.5, and the second port's meter spikes in the first session.
    From format 2 there is a building of 2 kW and a roof of 4 kW, which thus covers half of every load.
    From format 3 a battery takes 2 kWh from the grid in the first hours, and keeps them.
    """
    shutil.copy(LEDGERS / f"format-{version}.sqlite", tmp_path / "run.sqlite")
    return tmp_path


def test_a_stored_ledger_opens_whole(folder, grid_share):
    results = open_run(folder)
    rows = {name: len(results.table(name)) for name in TABLES}
    assert (
        rows.items()
        >= {"vehicles": 4, "ports": 2, "load": 8, "periods": 4, "events": 5, "readings": 2}.items()
    )
    sessions = results.table("sessions").sort_values(["start", "port"])
    assert sessions["energy_kwh"].tolist() == pytest.approx([4, 20, 4, 20])
    assert sessions["quality"].tolist() == ["metered", "estimated", "metered", "metered"]
    assert results.table("months")["co2_kg"].tolist() == pytest.approx([2.4 * grid_share, 7.2 * grid_share])
    for name in ("vehicles", "sessions", "ports", "levels", "load", "days", "months", "vehicle_months"):
        assert results.table(name)["solar_kwh"].sum() == pytest.approx(48 * (1 - grid_share)), name


def test_a_stored_ledger_gives_a_report(cli, folder, grid_share, version):
    cli("report", folder)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    figures = [summary[key] for key in ("energy_kwh", "co2_kg", "cost", "grid_import_kwh")]
    assert figures == pytest.approx([48, 9.6 * grid_share, 24 * grid_share, (48, 32, 34)[version - 1]])
    assert summary.get("storage_in_co2_kg") == (pytest.approx(0.2) if version >= 3 else None)
    assert f"{9.6 * grid_share:.3f}" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_ledger_that_cannot_be_written_to_opens_whole(folder, monkeypatch):
    # A file's permissions do not bind the superuser, so SQLite is told instead.
    connect = sqlite3.connect
    monkeypatch.setattr(
        sqlite3, "connect", lambda path, **keys: connect(f"{path.as_uri()}?mode=ro", uri=True, **keys)
    )
    results = open_run(folder)
    assert results.summary["energy_kwh"] == pytest.approx(48)
    assert all(len(results.table(name)) for name in TABLES[: TABLES.index("groups")] if name != "set_aside")


def stored_format(folder):
    with closing(sqlite3.connect(folder / "run.sqlite")) as file:
        names = [name for (name,) in file.execute("SELECT name FROM sqlite_schema")]
        columns = {name: file.execute(f"PRAGMA table_info({name})").fetchall() for name in names}
        return file.execute("PRAGMA user_version").fetchone(), columns


def test_only_a_commit_changes_the_format_of_the_file(cli, folder):
    before, described = (folder / "run.sqlite").read_bytes(), stored_format(folder)
    cli("report", folder)
    assert (folder / "run.sqlite").read_bytes() == before
    Ledger.open(folder, write=True).close()
    assert stored_format(folder) == described


def test_an_upgraded_ledger_has_the_columns_of_a_new_one_and_its_old_rows(folder, tmp_path_factory):
    before = {name: open_run(folder).table(name) for name in TABLES}
    with closing(Ledger.open(folder, write=True)) as ledger:
        ledger.commit()
    Ledger.create(new := tmp_path_factory.mktemp("new"), {}).close()
    assert stored_format(folder) == stored_format(new)
    for name, table in before.items():
        assert open_run(folder).table(name).equals(table), name
