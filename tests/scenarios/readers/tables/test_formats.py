"""The same three sessions, saved in many ways."""

import csv
import io
import json
import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scenarios.errors import InputError
from scenarios.inputs import SessionFile
from scenarios.readers.sessions import read_sessions
from scenarios.readers.tables import loading
from tests.scenarios.readers.files import carbon, doubts, named, refusal, sessions, utc

HEADER = ["Start", "End", "Energy (kWh)", "Vehicle"]
ROWS = [
    ["2024-01-15 10:00", "2024-01-15 12:30", "12.5", "Müller, Zoë"],
    ["2024-01-15 22:00", "2024-01-16 06:00", "30.125", "007"],
    ["2024-01-16 09:15", "2024-01-16 09:45", "3", ""],
]
COMMA_ROWS = [[start, end, kwh.replace(".", ","), car] for start, end, kwh, car in ROWS]
RECORDS = [dict(zip(HEADER, [*row[:2], float(row[2]), row[3] or None], strict=True)) for row in ROWS]


def text(rows=(HEADER, *ROWS), **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return out.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


TYPED = [[datetime.fromisoformat(a), datetime.fromisoformat(b), float(kwh), car] for a, b, kwh, car in ROWS]
SAVED = {
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    "UTF-16, big-endian": ("\ufeff" + text()).encode("utf-16-be"),
    "full-width digits": text().replace("12.5", "１２．５"),
    "CRLF": text(lineterminator="\r\n"),
    "CR": text(lineterminator="\r"),
    "tabs": text(delimiter="\t"),
    "bars": text(delimiter="|"),
    "semicolons and decimal commas": text([HEADER, *COMMA_ROWS], delimiter=";"),
    "quoted decimal commas": text([HEADER, *COMMA_ROWS], quoting=csv.QUOTE_ALL),
    "declared separator": "sep=;\n" + text(delimiter=";"),
    "titles": "Charging report\nPeriod,2024-01-01,2024-01-31\nSite,Depot\n\n" + text(),
    "blank rows": text([[], HEADER, ["", "", "", ""], ROWS[0], [], *ROWS[1:], []]),
    "trailing separators": text([[*row, "", ""] for row in (HEADER, *ROWS)]),
    "empty first column": text([["", *row] for row in (HEADER, *ROWS)]),
    "footers": text() + "Total,,45.625,\n\nExported on 2024-02-01 by the back office\n",
    "bare total": text() + ",,45.625,\n",
    "repeated header": text([HEADER, ROWS[0], HEADER, *ROWS[1:]]),
    "capitals and padding": text([[f" {name.upper()} " for name in HEADER], *ROWS]),
    "NA": text([HEADER, *ROWS[:2], [*ROWS[2][:3], "NA"]]),
    "dash": text([HEADER, *ROWS[:2], [*ROWS[2][:3], "  -  "]]),
    "guarded zeros": text().replace("007", '="007"'),
    "JSON": json.dumps(RECORDS),
    "JSON lines": "\n".join(map(json.dumps, RECORDS)),
    "JSON arrays": json.dumps([HEADER, *ROWS]),
    "JSON columns": json.dumps({name: [record[name] for record in RECORDS] for name in HEADER}),
    "JSON in UTF-16": json.dumps({"result": {"rows": RECORDS}}, ensure_ascii=False).encode("utf-16"),
    "xlsx": workbook(Notes=[["Read me"]], Log=[["Report"], [], HEADER, *TYPED, ["Total", None, 45.625]]),
    "xlsx of text": workbook(Log=[HEADER, *COMMA_ROWS]),
    "xlsx with dates, times and durations": workbook(
        Log=[
            ["Date", "Time", "Duration", *HEADER[2:]],
            *([a.date(), a.time(), b - a, *rest] for a, b, *rest in TYPED),
        ]
    ),
    "spreadsheet day numbers": text(
        [
            HEADER,
            *([*((t - datetime(1899, 12, 30)) / timedelta(1) for t in row[:2]), *row[2:]] for row in TYPED),
        ]
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_sessions(tmp_path, way):
    log = sessions(tmp_path, SAVED[way])
    assert (utc(log.start_ms), utc(log.end_ms)) == ([row[0] for row in ROWS], [row[1] for row in ROWS])
    assert log.energy_kwh.tolist() == [12.5, 30.125, 3]
    assert named(log.vehicle) == ["Müller, Zoë", "007", None]
    assert log.set_aside == ()


def test_rows_are_numbered_as_an_editor_shows_them(tmp_path):
    content = text([["Title"], HEADER, [*ROWS[0][:3], "two\nlines"], [], ROWS[1]])
    assert sessions(tmp_path, content).row.tolist() == [3, 6]
    assert sessions(tmp_path, SAVED["xlsx"]).row.tolist() == [4, 5, 6]
    assert sessions(tmp_path, SAVED["JSON"]).row.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Zählerstand Größe 5 €", "cp1252"),
        ("Énergie délivrée à", "cp1252"),
        ("Ladeøkt Åse Tromsø", "cp1252"),
        ("Łódź Zużycie Gdańsk", "cp1250"),
        ("東京駅の充電スタンド", "cp932"),
        ("北京朝阳区充电站", "gbk"),
        ("张伟", "gbk"),
        ("充电电量", "gbk"),
        ("충전소;시작 시간;충전량", "cp949"),
        ("서울 강남구 차량번호", "cp949"),
        ("台北市充電站開始時間", "big5"),
        ("Начало зарядки", "cp1251"),
    ],
)
def test_a_guessed_code_page_is_named_with_the_flag_that_settles_it(tmp_path, words, encoding):
    content = text([HEADER, [*ROWS[0][:3], words]]).encode(encoding)
    log = sessions(tmp_path, content)
    assert named(log.vehicle) == [words]
    assert "--encoding " in doubts(log)["encoding"]
    assert doubts(sessions(tmp_path, content, encoding=encoding)) == {}


def test_a_series_in_a_guessed_code_page_names_its_own_flag(tmp_path):
    content = "Zeit;Intensität (g/kWh)\n2024-01-15T10:00Z;200\n2024-01-15T11:00Z;300\n".encode("cp1252")
    assert "--carbon-encoding cp1252" in doubts(carbon(tmp_path, content))["encoding"]
    assert doubts(carbon(tmp_path, content, encoding="cp1252")) == {}


def test_a_layout_in_a_guessed_code_page_gets_a_warning(tmp_path, caplog):
    layout = '[[sessions]]\nname = "Süd"\nfields = "Start"\n'
    (tmp_path / "own.toml").write_bytes(layout.encode("cp1252"))
    assert "layout: Süd" in sessions(tmp_path, text(), layouts=tmp_path / "own.toml").source.findings
    assert "own.toml: its encoding is guessed to be cp1252" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-be"])
def test_wide_text_without_a_byte_order_mark_needs_the_flag(tmp_path, encoding):
    assert "--encoding" in refusal(sessions, tmp_path, text().encode(encoding))
    assert named(sessions(tmp_path, text().encode(encoding), encoding=encoding).vehicle)[0] == "Müller, Zoë"


def test_the_separator_can_be_stated(tmp_path):
    content = "2024-01-15 10:00,2024-01-15 12:00,5,a;b\n"
    log = sessions(tmp_path, content, separator=",", start_column="1", end_column="2", energy_column="3")
    assert log.energy_kwh.tolist() == [5]


@pytest.mark.parametrize(
    ("header", "cells", "kwh"),
    [
        ("kWh", ["1,234", "7,5"], [1.234, 7.5]),
        ("kWh", ["1,234", "12,345"], [1.234, 12.345]),
        ("kWh", ["1.234", "12.345"], [1.234, 12.345]),
        ("Wh", ["12.345", "850"], [12.345, 0.85]),
        ("Wh", ["12,345", "850"], [12.345, 0.85]),
        ("Wh", ["12.345,5", "1'200"], [12.3455, 1.2]),
        ("Energy", ["850 Wh", "1,5 kWh"], [0.85, 1.5]),
        ("MWh", ["0,012", "1,2E-2"], [12, 12]),
    ],
)
def test_decimal_marks_and_thousands_are_settled_from_the_column(tmp_path, header, cells, kwh):
    rows = [["start", "end", header], *([*row[:2], cell] for row, cell in zip(ROWS, cells, strict=False))]
    assert sessions(tmp_path, text(rows, delimiter=";")).energy_kwh.tolist() == pytest.approx(kwh)


def test_a_mark_that_could_be_either_needs_the_flag(tmp_path):
    content = "start;end;meter start (kWh);meter end (kWh)\n2024-01-15 10:00;2024-01-15 12:00;1.200;1.212\n"
    assert "--decimal" in refusal(sessions, tmp_path, content)
    assert sessions(tmp_path, content, decimal=",").energy_kwh.tolist() == [12]


def test_several_sheets_of_sessions_need_a_choice(tmp_path):
    content = workbook(January=[HEADER, *TYPED[:2]], February=[HEADER, TYPED[2]])
    assert "--sheet" in refusal(sessions, tmp_path, content)
    assert sessions(tmp_path, content, sheet="february").energy_kwh.tolist() == [3]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (text([HEADER]), "no rows"),
        ("[]", "no rows"),
        (json.dumps(RECORDS)[:-1], "cut short"),
        ("[" * 100_000, "nested too deeply"),
        (text().replace("007", '"007'), "line 3 opens a quote"),
        (text().replace("12.5", "12,5").replace("30.125", "30,125"), "decimal comma"),
        (b"\xd0\xcf\x11\xe0 and so on", ".xls"),
        (SAVED["xlsx"][:500], "damaged"),
        (bytes(range(256)) * 4, "binary"),
        ("<html><table></table></html>", "HTML"),
        (text([["c"] * 1001, ["1"] * 1001]), "1,000 columns"),
        ("," * 3_000_000, "1,000,000 characters"),
        ("\n" * 6_000_000, "5,000,000 rows"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, cause):
    message = refusal(sessions, tmp_path, content)
    assert message.startswith("export.dat")
    assert cause in message


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path):
    with (
        zipfile.ZipFile(
            out := io.BytesIO(SAVED["xlsx"]), "a", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive,
        archive.open("xl/padding.xml", "w") as member,
    ):
        member.writelines([bytes(1_000_000)] * 201)
    assert "200 MB" in refusal(sessions, tmp_path, out.getvalue())


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "MAX_FILE_MB", 1)
    assert "limit of 1 MB" in refusal(sessions, tmp_path, text() * 10_000)


def test_a_missing_file_is_named(tmp_path):
    assert "gone.csv: there is no such file" in refusal(
        read_sessions, SessionFile(file=tmp_path / "gone.csv"), None
    )


@given(
    way=st.sampled_from(["CRLF", "titles", "JSON", "JSON columns", "semicolons and decimal commas"]),
    edits=st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 12), st.text('019,;.:-"\n{}[]é', max_size=4)),
        max_size=3,
    ),
)
def test_a_damaged_file_is_read_soundly_or_refused(tmp_path_factory, way, edits):
    content = SAVED[way]
    for at, cut, insert in edits:
        at %= len(content)
        content = content[:at] + insert + content[at + cut :]
    try:
        log = sessions(tmp_path_factory.getbasetemp(), content)
    except InputError as error:
        assert str(error).startswith("export.dat")
    else:
        assert (log.start_ms <= log.charge_end_ms).all() and (log.charge_end_ms <= log.end_ms).all()
        assert (log.energy_kwh >= 0).all()
