"""Rows of an xlsx sheet, with dates and numbers written as unambiguous text."""

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

import openpyxl

from scenarios.errors import InputError, suggestion
from scenarios.readers.columns import BLOCK_ROWS, quoted
from scenarios.readers.option_names import OptionNames
from scenarios.readers.tables.grid import MAX_COLUMNS, Grid, Row
from scenarios.readers.values.time_cells import is_time

MAX_UNPACKED_MB = 200
_SHEET_ROWS = 1_048_576  # the format's own limit


def workbook_grid(
    data: bytes, sheet: str | None, known: Collection[str | None], options: OptionNames
) -> Grid:
    """The sheet with this name or number, else a `known` one, else the only one with dated rows."""
    with _as_input_error():
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "[Content_Types].xml" not in archive.namelist():
                raise InputError("it is a zip archive but no xlsx workbook; unpack it, or save it as .xlsx")
            # zipfile never gives more than the declared size, so a false one gains nothing.
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MB * 1_000_000:
                raise InputError(f"it unpacks to more than the limit of {MAX_UNPACKED_MB} MB; save it as CSV")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheets = {worksheet.title: worksheet for worksheet in book.worksheets}
        sheet = sheet or next((name for name in sheets if name in known), None)
        name = _named(sheets, sheet, options) if sheet else _with_data(sheets, options)
    others = f" (one of {len(sheets)})" if len(sheets) > 1 else ""
    return Grid(_rows(sheets[name]), f"xlsx, sheet {quoted(name)}{others}", "row", True)


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip, zlib and XML raise
        raise InputError(f"it is a damaged workbook ({quoted(str(error))})") from None


def _named(sheets: dict[str, Any], wanted: str, options: OptionNames) -> str:
    numbered = {str(number): name for number, name in enumerate(sheets, 1)}
    if name := (numbered | {name.strip().lower(): name for name in sheets}).get(wanted.strip().lower()):
        return name
    raise InputError(
        f"there is no sheet {quoted(wanted)} ({options.name('sheet')}). {suggestion(wanted, sheets)}"
    )


def _with_data(sheets: dict[str, Any], options: OptionNames) -> str:
    """The sheet with dated rows. Picking one of several would drop the others' rows unseen."""
    visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"] or list(sheets)
    if len(visible) == 1:
        return visible[0]
    heads = {name: [cells for _, cells in islice(_rows(sheets[name]), 100)] for name in visible}
    dated = [name for name in visible if any(_is_data(cells) for cells in heads[name])]
    if len(dated) > 1:
        timed = [name for name in dated if any(_is_data(cells, with_clock=True) for cells in heads[name])]
        dated = timed or dated
    if len(dated) > 1:
        remedy = f"choose with {options.name('sheet')}"
        raise InputError(f"the sheets {', '.join(map(quoted, dated))} all hold dated rows; {remedy}")
    return dated[0] if dated else max(visible, key=lambda name: len(heads[name]))


def _is_data(cells: list[str], with_clock: bool = False) -> bool:
    times = [cell for cell in cells if is_time(cell)]
    if with_clock:
        times = [cell for cell in times if ":" in cell and not cell.endswith("00:00:00")]
    return bool(times) and sum(cell[:1].isdigit() for cell in cells) > 1


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare a wrong size
    rows = enumerate(sheet.iter_rows(values_only=True), 1)
    while True:
        with _as_input_error():
            block = list(islice(rows, BLOCK_ROWS))
        if not block:
            return
        for number, values in block:
            if number > _SHEET_ROWS or any(values[MAX_COLUMNS:]):
                raise InputError(
                    f"it has more than the limit of {_SHEET_ROWS:,} rows or {MAX_COLUMNS:,} columns"
                )
            if values:
                yield number, [_text(value) for value in values[:MAX_COLUMNS]]


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.year <= 1900:  # a day or more, in a cell formatted as a clock
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        return f"{'-' * (value < timedelta())}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else str(value)
