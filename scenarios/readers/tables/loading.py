"""Opening a file as a table: its format by content, its size against the limits, and its header."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import TableFile
from scenarios.readers.columns import BLOCK_ROWS, Column, Table, clean
from scenarios.readers.option_names import OptionNames
from scenarios.readers.tables.delimited import delimited_grid
from scenarios.readers.tables.grid import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, Grid, Row
from scenarios.readers.tables.header import split_at_header
from scenarios.readers.tables.json_records import json_grid
from scenarios.text import decode_text

MAX_FILE_MB = 400
_HEAD_ROWS = 100
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as .xlsx or CSV",
    b"%PDF": "a PDF; export the data as CSV, xlsx or JSON",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"PAR1": "a Parquet file; export the data as CSV, xlsx or JSON",
    b"SQLite format": "a database; export the data as CSV, xlsx or JSON",
}


def load_table(spec: TableFile, options: OptionNames, sheets: Sequence[str | None] = ()) -> Table:
    """Read a CSV, xlsx or JSON file, whatever its extension. `sheets` are those that layouts prefer."""
    path = Path(spec.file or "")
    data = _read(path)
    sha256 = hashlib.sha256(data).hexdigest()
    try:
        grid, encoding = _grid(data, spec, options, sheets)
        del data
        table = _table(grid, path.name, sha256, options)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    if not (spec.encoding or encoding.startswith("utf")):
        given = options.given("encoding", encoding)
        table.doubt("encoding", f"its encoding is a guess. If names look right, confirm it with {given}.")
    return table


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


def _grid(
    data: bytes, spec: TableFile, options: OptionNames, sheets: Sequence[str | None]
) -> tuple[Grid, str]:
    """The rows, and the encoding of their text."""
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        from scenarios.readers.tables.workbook import workbook_grid

        return workbook_grid(data, spec.sheet, sheets, options), "utf-8"
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"it is {what}")
    text, encoding = decode_text(data, spec.encoding, f"name its encoding with {options.name('encoding')}")
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise InputError("it is HTML or XML; export the data as CSV, xlsx or JSON")
    is_json = re.match(r'\s*(?:(?://|```).*\n\s*)?(\{|\[\s*([\[\]{"\d]|$))', text)
    grid = json_grid(text, options.section) if is_json else delimited_grid(text, spec.separator)
    return grid._replace(description=f"{grid.description}, {encoding}"), encoding


def _table(grid: Grid, name: str, sha256: str, options: OptionNames) -> Table:
    rows: Iterator[Row] = (row for row in grid.rows if "".join(row[1]).strip())
    names, title, where = grid.names, grid.title, ""
    if names is None:
        head = list(islice(rows, _HEAD_ROWS))
        if not head:
            raise InputError("it is empty")
        names, title_rows, body = split_at_header(head)
        title += tuple(" ".join(" ".join(cells).split()) for _, cells in title_rows)
        has_header = len(title_rows) + len(body) < len(head)
        where = f", header in {grid.row_word} {head[len(title_rows)][0]}" if has_header else ", no header"
        rows = chain(body, rows)
    width = len(names)
    if width > MAX_COLUMNS:
        raise InputError(f"it has more than the limit of {MAX_COLUMNS:,} columns")
    columns = [Column(" ".join(text.split()) or f"column {n}") for n, text in enumerate(names, 1)]
    numbers: list[int] = []
    overlong = {}
    while block := list(islice(rows, BLOCK_ROWS)):
        for index, (_, cells) in enumerate(block, len(numbers)):
            if len(cells) != width:
                if any(clean(cells[width:])):
                    overlong[index] = f"it has {len(cells)} cells, but the header has {width}"
                cells[width:] = [""] * (width - len(cells))
        numbers += [number for number, _ in block]
        for column, texts in zip(columns, zip(*(cells for _, cells in block), strict=True), strict=True):
            column.blocks.append("\0".join(texts))
        if len(numbers) > MAX_ROWS or len(numbers) * width > MAX_CELLS:
            raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
    if not numbers:
        raise InputError("it has no rows of data")
    if len(overlong) > len(numbers) / 2:
        index, cause = next(iter(overlong.items()))
        raise InputError(
            f"{grid.row_word} {numbers[index]}: {cause}. A cell that holds the separator, "
            f"such as a decimal comma, must be in quotes; {options.name('separator')} sets the separator."
        )
    findings = [f"format: {grid.description}{where}"]
    row = np.array(numbers)
    return Table(
        name, sha256, options, grid.row_word, grid.point_is_decimal, title, columns, row, overlong, findings
    )
