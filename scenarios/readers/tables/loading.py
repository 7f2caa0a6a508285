"""Opening a file as tables: its format by content, its size against the limits, and its headers."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import TableFile
from scenarios.readers.columns import Column, Table, matching
from scenarios.readers.input_file import InputFile
from scenarios.readers.option_names import OptionNames
from scenarios.readers.tables.delimited import delimited_grids
from scenarios.readers.tables.grid import Grid, Row
from scenarios.readers.tables.header import holds_data, time_column_of
from scenarios.readers.tables.json_records import json_grid
from scenarios.readers.tables.sections import Section, Sections
from scenarios.readers.values.time_cells import is_time
from scenarios.readers.vocabulary import ENERGY, METER
from scenarios.text import decode_text

MAX_FILE_MB = 400
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx or CSV",
    b"%PDF": "a PDF; export the data as CSV, xlsx or JSON",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"PAR1": "a Parquet file; export the data as CSV, xlsx or JSON",
    b"SQLite format": "a database; export the data as CSV, xlsx or JSON",
}


def load_tables(
    spec: TableFile, options: OptionNames, sheets: Sequence[str | None] = (), header_has: str | None = None
) -> tuple[InputFile, list[Table]]:
    """Read a CSV, xlsx or JSON file, whatever its extension: a table for each header that has rows of data.

    `sheets` are those that layouts prefer. `header_has` names a column, for a table that has no dated rows.
    """
    path = Path(spec.file or "")
    data = _read(path)
    file = InputFile(path.name, hashlib.sha256(data).hexdigest())
    try:
        grids, encoding = _grids(data, spec, options, sheets, header_has)
        del data
        sections = Sections(grids, header_has)
        if not sections.rows:
            raise InputError("it is empty")
        file.rows, file.header_rows = sections.rows, sections.header_rows
        file.skip("a title above a header", sections.title_rows)
        tables = [_table(each, file, encoding, options) for each in _with_data(sections.found, file, options)]
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    if encoding and not (spec.encoding or encoding.startswith("utf")):
        given = options.given("encoding", encoding)
        file.doubt("encoding", f"its encoding is a guess. If names look right, confirm it with {given}.")
    return file, tables


def _grids(
    data: bytes, spec: TableFile, options: OptionNames, sheets: Sequence[str | None], header_has: str | None
) -> tuple[Iterable[Grid], str | None]:
    """The rows, and the encoding of their text."""
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        from scenarios.readers.tables.workbook import workbook_grid

        return [workbook_grid(data, spec.sheet, sheets, options)], None
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"it is {what}")
    text, encoding = decode_text(data, spec.encoding, f"name its encoding with {options.name('encoding')}")
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise InputError("it is HTML or XML; export the data as CSV, xlsx or JSON")
    if re.match(r'\s*(?:(?://|```).*\n\s*)?(\{|\[\s*([\[\]{"\d]|$))', text):
        return [json_grid(text, options.section)], encoding
    return delimited_grids(text, spec.separator, header_has), encoding


def _with_data(sections: list[Section], file: InputFile, options: OptionNames) -> list[Section]:
    """The sections that hold the data. The others, such as a customer's details, become their title."""
    sections = [section for section in sections if section.numbers]
    data = [[cells for _, cells in section.first_rows if holds_data(cells)] for section in sections]
    # Beside rows with a time of day, those that have only dates are a summary.
    clocks = [max(map(_clocks, rows), default=0) for rows in data]
    is_log = options.section == "sessions"
    kept: list[Section] = []
    title: list[str] = []
    for at, (section, rows) in enumerate(zip(sections, data, strict=True)):
        is_last = at == len(sections) - 1
        if rows and not is_last and section.header_row is None and _is_alike(rows[0], data[at + 1]):
            section.names = sections[at + 1].names  # Its header was sorted or pasted in below it.
        names = [Column(name) for name in section.names]
        has_stays = is_log and rows and (matching(names, ENERGY, METER) or (kept and clocks[at] > 1))
        if ((rows[2:] or has_stays) and (clocks[at] or not any(clocks))) or (is_last and not kept):
            kept.append(section)
            section.title, title = title + section.title, []
            continue
        file.skip("a summary or a title, apart from the data", section.numbers)
        title += section.title + _as_title(names, section.first_rows)
        dated = sum(time_column_of(cells) is not None for _, cells in section.first_rows)
        if is_log and (dated > 2 or clocks[at] > 1):
            file.doubt(
                "rows",
                f"the dated rows from {section.grid.row_word} {section.numbers[0]} on are taken for a "
                "summary, and are not booked. If they are sessions, save them as a file of their own.",
            )
    return kept


def _clocks(cells: list[str]) -> int:
    """How many cells of a row have a time of day, be it in a Unix time."""
    return sum(bool(re.search(r"\d:\d\d|^1\d{9}", cell)) for cell in cells)


def _is_alike(cells: list[str], others: list[list[str]]) -> bool:
    """Whether a row has its times in the same columns as the first of the others."""
    return bool(others) and list(map(is_time, cells)) == list(map(is_time, others[0]))


def _as_title(columns: list[Column], rows: list[Row]) -> list[str]:
    if not any(column.name for column in columns):
        return [" ".join(" ".join(cells).split()) for _, cells in rows]
    return [
        f"{column.name}: {cell}" for column, cell in zip(columns, rows[0][1] if rows else (), strict=False)
    ]


def _table(section: Section, file: InputFile, encoding: str | None, options: OptionNames) -> Table:
    grid, numbers = section.grid, section.numbers
    if len(section.overlong) > len(numbers) / 2:
        index, cause = next(iter(section.overlong.items()))
        remedy = (
            ". A cell that holds the separator, such as a decimal comma, must be in quotes. "
            f"{options.name('separator')} states the separator."
        )
        raise InputError(f"{grid.row_word} {numbers[index]}: {cause}{remedy * (grid.row_word == 'line')}")
    columns = [
        Column(name or f"column {n + 1}", [block[n] for block in section.blocks], n + 1)
        for n, name in enumerate(section.names)
    ]
    for column in columns:
        column.has_twin = section.names.count(column.name) > 1
    where = f"header in {grid.row_word} {section.header_row}" if section.header_row else "no header"
    findings = [
        ", ".join(filter(None, (f"format: {grid.description}", encoding, None if grid.names else where)))
    ]
    rows = np.array(numbers), section.overlong
    return Table(
        file, options, grid.row_word, grid.point_is_decimal, tuple(section.title), columns, *rows, findings
    )


def _read(path: Path) -> bytes:
    limit = MAX_FILE_MB * 1_000_000
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file")
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)  # a pipe has no size to ask for
            if len(data) <= limit:
                return data
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    raise InputError(f"{path.name} is larger than the limit of {MAX_FILE_MB} MB; split it")
