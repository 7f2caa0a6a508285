"""Tables as CSV and xlsx files, written row by row."""

import csv
import hashlib
import os
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from datetime import date, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, TextIO
from zipfile import ZIP_DEFLATED, ZipFile
from zoneinfo import ZoneInfo

from emulator.accounting.ledger import Ledger
from emulator.accounting.result_files import LEDGER_NAME
from emulator.accounting.writing import refuse_inputs, replacing
from emulator.reports.tables import TIME_COLUMNS, Table
from scenarios.errors import InputError
from scenarios.local_times import local_time

SHEET_ROWS = 1_048_575  # under the header
_LONG_TEXTS = ("reason", "detail", "what", "sha256")
_NAMES = ("file", "name", "measure", "topic", "group", "replaced", "replaced_by")
_SIGNED_NUMBER = re.compile(r"[+-]\d+(\.\d+)?")
# XML cannot hold these; xlsx spells them _x0001_, and so must escape text that already looks like that.
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_target(path: Path, suffixes: tuple[str, ...], ledger: Ledger, *, overwrite: bool) -> None:
    """Refuse a file that a user named for an export of the ledger, before any work goes into it."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}.")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}.")
    if not os.path.lexists(path):
        return
    refuse_inputs([path], [ledger.path, ledger.path.with_name(LEDGER_NAME)])
    if not overwrite:
        raise InputError(f"{path}: the file exists. Choose another name, or pass --overwrite.")
    if path.is_file() and (sources := ledger.meta().get("inputs")):
        # A ledger knows its inputs by their contents, and not by where they lie.
        with path.open("rb") as file:
            sha256 = hashlib.file_digest(file, "sha256").hexdigest()
        for source in sources:
            if source["sha256"] == sha256:
                raise InputError(
                    f"{path}: this is the {source['role']} file that the ledger was made from, and an input "
                    "is never replaced. Choose another name."
                )


def csv_cell(value: object) -> object:
    """A value as it is written to CSV, so that no spreadsheet takes text for a formula."""
    if isinstance(value, float):
        return f"{value:z.9f}".removesuffix("000")
    if not isinstance(value, str):
        return value
    # Before Python 3.13 the csv module would leave a carriage return unquoted, to end the row.
    text = value.replace("\r\n", "\n").replace("\r", "\n") if "\r" in value else value
    # A spreadsheet would run this as a formula, were it not for the apostrophe.
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _SIGNED_NUMBER.fullmatch(text):
        return f"'{text}"
    return text


def write_csv(table: Table, zone: ZoneInfo, stream: TextIO) -> None:
    """Write the table to a stream, with times in ISO 8601 in the zone."""

    @lru_cache(maxsize=4096)
    def iso(time_ms: int | None) -> str | None:
        if time_ms is None:
            return None
        return local_time(time_ms, zone).isoformat(timespec="milliseconds" if table.subsecond else "seconds")

    cells: list[Callable[[Any], object]] = [
        iso if name in TIME_COLUMNS else csv_cell for name in table.columns
    ]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows([cell(value) for cell, value in zip(cells, row, strict=True)] for row in table.rows)


def save_csv(table: Table, zone: ZoneInfo, path: Path, *, named_by_user: bool = False) -> None:
    """Write the table to a file. `named_by_user` is as for `replacing`."""
    with (
        replacing(path, named_by_user=named_by_user) as draft,
        draft.open("w", encoding="utf-8", newline="") as stream,
    ):
        write_csv(table, zone, stream)


class Formula(str):
    """A cell of chargeloop's own that a spreadsheet works out. All other text is stored as text."""


def sheet_title(title: str, earlier_sheets: int) -> str:
    """The title of a table's sheet, after this many full ones."""
    return f"{title} {earlier_sheets + 1}" if earlier_sheets else title


def save_xlsx(tables: Mapping[str, Table], zone: ZoneInfo, path: Path) -> int:
    """Write a sheet for each table, and a further one whenever it is full. Returns the number of sheets.

    A cell has no time zone, so times are local and their offsets follow in columns of their own.
    """
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook(write_only=True)

    def add_sheet(title: str, header: list[str]) -> Any:
        sheet = book.create_sheet(title)
        unfinished.callback(_abandon, sheet)
        sheet.freeze_panes = "A2"
        cells = [WriteOnlyCell(sheet, name) for name in header]
        for number, (name, cell) in enumerate(zip(header, cells, strict=True), start=1):
            cell.font = Font(bold=True)
            width = 60 if name in _LONG_TEXTS else 20 if name in (*TIME_COLUMNS, *_NAMES) else len(name) + 8
            sheet.column_dimensions[get_column_letter(number)].width = width
        sheet.append(cells)
        return sheet

    def as_cell(value: str | float | date | None) -> object:
        if not isinstance(value, str) or isinstance(value, Formula):
            return value
        cell = WriteOnlyCell(sheet, _NOT_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", value))
        cell.data_type = "s"  # whatever it starts with
        return cell

    with replacing(path, named_by_user=True) as draft, ExitStack() as unfinished:
        for title, table in tables.items():
            times = [index for index, name in enumerate(table.columns) if name in TIME_COLUMNS]
            header = [*table.columns, *(f"{table.columns[index]}_utc_offset_h" for index in times)]
            sheet = add_sheet(title, header)
            for number, row in enumerate(table.rows):
                if number and number % SHEET_ROWS == 0:
                    sheet = add_sheet(sheet_title(title, number // SHEET_ROWS), header)
                values = list(row)
                for index in times:
                    moment = None if row[index] is None else local_time(row[index], zone)
                    values[index] = moment and moment.replace(tzinfo=None)
                    values.append(moment and (moment.utcoffset() or timedelta()) / timedelta(hours=1))
                sheet.append([as_cell(value) for value in values])
        # Workbook.save would leave the archive open when a write fails.
        with ZipFile(draft, "w", ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).save()
        unfinished.pop_all()
    return len(book.worksheets)


def _abandon(sheet: Any) -> None:
    """Close a sheet's streams after a failure, or each prints a traceback when it is collected."""
    for stream in (sheet._rows, sheet._writer):
        with suppress(Exception):
            stream.close()
