"""The ledgers of each release open whole, with the values that it gave."""

import csv
import json
import re
from io import StringIO

import pandas as pd
import pytest
from typer.testing import CliRunner

from chargeloop import open_run
from emulator.cli.app import app
from tests.release import stored


@pytest.fixture(params=stored.LEDGERS)
def name(request):
    return request.param


@pytest.fixture
def folder(name, tmp_path):
    return stored.copy_ledger(name, tmp_path)


def chargeloop(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def assert_holds_summary(summary, expected):
    for key, value in expected.items():
        assert summary[key] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value), key


def test_export_gives_every_cell_that_the_release_gave(name, folder):
    for table, lines in stored.recorded(name)["tables"].items():
        columns, *expected = csv.reader(lines)
        rows = csv.DictReader(chargeloop("export", folder, table).splitlines())
        assert set(rows.fieldnames) >= set(columns), table
        assert [[row[column] for column in columns] for row in rows] == expected, table


def test_open_run_gives_the_summary_and_tables_of_the_release(name, folder):
    results, expected = open_run(folder), stored.recorded(name)
    assert_holds_summary(results.summary, expected["summary"])
    for table, lines in expected["tables"].items():
        frame, cells = results.table(table), pd.read_csv(StringIO("\n".join(lines)), dtype=str)
        for column, texts in cells.items():
            values, place = frame[column], f"{table}.{column}"
            assert values.isna().tolist() == texts.isna().tolist(), place
            values, texts = values.dropna(), texts.dropna()
            if isinstance(values.dtype, pd.DatetimeTZDtype):
                assert values.tolist() == [pd.Timestamp(text) for text in texts], place
            elif pd.api.types.is_numeric_dtype(values):
                assert values.tolist() == pytest.approx(texts.astype(float).tolist(), abs=1e-6), place
            else:
                assert values.astype(str).tolist() == texts.tolist(), place


def test_report_rebuilds_the_summary_the_vehicles_and_the_page(name, folder):
    chargeloop("report", folder)
    expected = stored.recorded(name)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert_holds_summary(summary, expected["summary"])
    released = pd.read_csv(StringIO("\n".join(expected["tables"]["vehicles"])))
    pd.testing.assert_frame_equal(pd.read_csv(folder / "vehicles.csv")[released.columns], released)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert f"{expected['summary']['co2_kg']:.3f}" in re.sub(r"(?s)<script.*?</script>", "", page)


@pytest.mark.parametrize("release", stored.RELEASES)
def test_a_statement_is_made_from_the_release_s_account(tmp_path, release):
    folder = stored.copy_ledger(f"{release}/account", tmp_path)
    chargeloop("report", folder, "--vehicle", "Kjøretøy 2")
    [statement] = folder.glob("statement-*.html")
    # The log gives this car 14.5 kWh, all at 200 g/kWh.
    assert re.search(r"14\.5,\s*2\.9\b", statement.read_text(encoding="utf-8"))


@pytest.mark.parametrize("release", stored.RELEASES)
def test_the_killed_run_stopped_between_its_start_and_its_end(release):
    killed, unbroken = (
        stored.recorded(f"{release}/{name}")["summary"] for name in ("killed-run", "unbroken-run")
    )
    assert (killed["status"], unbroken["status"]) == ("running", "complete")
    assert 0.2 < killed["sessions"] / unbroken["sessions"] < 0.8
