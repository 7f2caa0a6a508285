import csv
import io
import tracemalloc
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from openpyxl import load_workbook

from emulator.cli.export import export
from emulator.reports import files
from emulator.reports.files import save_csv, write_csv
from emulator.reports.tables import Table
from scenarios.errors import InputError
from tests.emulator.reports.ledgers import add_fleet, write_crowd, write_yard

UTC = ZoneInfo("UTC")


def test_csv_has_offsets_and_six_decimals(tmp_path, capsys):
    export(write_yard(tmp_path), "sessions")
    assert capsys.readouterr().out.splitlines()[:2] == [
        "session,vehicle,port,level,start,end,energy_kwh,co2_kg,quality,cost,wanted_kwh,source_row,solar_kwh",
        "1,Ada,P1,2,2026-01-31T23:00:00+01:00,2026-02-01T03:00:00+01:00,8.000000,2.000000,metered,"
        "16.000000,8.000000,,0.000000",
    ]


def test_times_of_one_table_all_have_a_fraction_or_none(tmp_path, capsys):
    export(add_fleet(write_yard(tmp_path), periods=2), "periods")
    assert [row["start"] for row in csv.DictReader(capsys.readouterr().out.splitlines())] == [
        "2026-01-31T23:00:00.000+01:00",
        "2026-01-31T23:00:00.001+01:00",
    ]


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("\t@SUM(A1)", "'\t@SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("+4712345678", "+4712345678"),
        ('<b>,"é"\n', '<b>,"é"\n'),
        ("a\r=1", "a\n=1"),
        (-1.5, "-1.500000"),
        (-0.0, "0.000000"),
        (1.23456789e-5, "0.000012346"),
    ],
)
def test_csv_cell_is_never_a_formula(value, cell):
    stream = io.StringIO(newline="")
    write_csv(Table(("vehicle",), [(value,)]), UTC, stream)
    stream.seek(0)
    assert list(csv.reader(stream)) == [["vehicle"], [cell]]


def test_xlsx_has_real_dates_and_numbers_and_text_that_stays_text(tmp_path):
    export(write_yard(tmp_path, names=("=1+1", "#N/A", "Cy")), "sessions", to=tmp_path / "out.xlsx")
    header, *rows = load_workbook(tmp_path / "out.xlsx")["sessions"].iter_rows()
    first, second, _ = ({name.value: cell for name, cell in zip(header, row, strict=True)} for row in rows)
    assert (first["vehicle"].value, first["vehicle"].data_type) == ("=1+1", "s")
    assert (second["vehicle"].value, second["vehicle"].data_type) == ("#N/A", "s")
    assert (first["start"].value, first["start_utc_offset_h"].value) == (datetime(2026, 1, 31, 23), 1)
    assert (second["co2_kg"].value, second["co2_kg"].data_type) == (0.2, "n")


def test_xlsx_spells_out_characters_that_xml_cannot_hold(tmp_path):
    export(write_yard(tmp_path, names=("a\x07b", "Bo", "Cy")), "vehicles", to=tmp_path / "out.xlsx")
    assert load_workbook(tmp_path / "out.xlsx").active["A2"].value == "a_x0007_b"


def test_xlsx_goes_on_in_further_sheets_and_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(files, "SHEET_ROWS", 2)
    export(write_yard(tmp_path), "vehicles", to=tmp_path / "out.xlsx")
    assert {
        sheet.title: [cell.value for cell in sheet["A"]] for sheet in load_workbook(tmp_path / "out.xlsx")
    } == {
        "vehicles": ["vehicle", "Ada", "Bo"],
        "vehicles 2": ["vehicle", "Cy"],
    }
    assert "fills 2 sheets" in capsys.readouterr().err


def test_existing_file_is_replaced_only_on_request(tmp_path):
    target = tmp_path / "mine.csv"
    target.write_text("mine")
    with pytest.raises(InputError, match="pass --overwrite"):
        export(write_yard(tmp_path), "ports", to=target)
    assert target.read_text() == "mine"
    export(tmp_path, "ports", to=target, overwrite=True)
    assert target.read_text().startswith("port,level,")


@pytest.mark.parametrize(("name", "message"), [("out.ods", r"\.csv or \.xlsx"), ("no/out.csv", "no folder")])
def test_unusable_target_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        export(write_yard(tmp_path), "ports", to=tmp_path / name)


def test_failure_midway_leaves_the_old_file_and_no_draft(tmp_path):
    def rows():
        yield ("Ada",)
        raise OSError("disk full")

    target = tmp_path / "vehicles.csv"
    target.write_text("old")
    with pytest.raises(OSError, match="disk full"):
        save_csv(Table(("vehicle",), rows()), UTC, target)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"vehicles.csv": "old"}


def test_sessions_stream_rather_than_pile_up(tmp_path):
    write_crowd(tmp_path, 8000)
    export(tmp_path, "ports", to=tmp_path / "imports-done.csv")
    tracemalloc.start()
    try:
        export(tmp_path, "sessions", to=tmp_path / "out.csv")
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < (tmp_path / "out.csv").stat().st_size / 2
