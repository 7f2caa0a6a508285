"""Rows of text that is separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from scenarios.errors import InputError
from scenarios.readers.tables.grid import MAX_COLUMNS, MAX_ROWS, Grid, Row
from scenarios.readers.values.numbers import is_number
from scenarios.readers.values.shapes import count_by_shape
from scenarios.readers.values.time_formats import is_time

_LONGEST_LINE = 1_000_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}


def delimited_grid(text: str) -> Grid:
    """Split text at the separator that it declares, or else at the one that fits best."""
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + 1000:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")
    for start in range(0, len(text) - _LONGEST_LINE, _LONGEST_LINE):
        if all(text.find(ending, start, start + _LONGEST_LINE) < 0 for ending in "\n\r"):
            raise InputError(f"it has a line of more than the limit of {_LONGEST_LINE:,} characters")
    head = text[:200_000]
    declared = re.match(r'"?sep=([\t;|,])', head, re.IGNORECASE)
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda mark: _fit(head, mark))
    description = f"text separated by {_SEPARATORS[separator]}"
    return Grid(_rows(text.encode(errors="replace"), separator), description, "line", separator == ",")


def _fit(head: str, separator: str) -> tuple[int, int, int]:
    """How well a separator fits. The right one gives the most cells that are times or numbers."""
    lines = (line for line in io.StringIO(head, newline="") if line.strip())
    try:
        rows = list(islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), 100))
    except csv.Error:
        return 0, 0, 0
    cells = [cell.strip() for row in rows if len(row) > 1 for cell in row[:MAX_COLUMNS]]
    # A comma also splits "Sat, 1 May 2021" and "12,5" into things that look like values.
    whole = [cell for cell in cells if not re.search(r"[\t;|]", cell)]
    return (
        count_by_shape(is_time, whole) + count_by_shape(is_number, whole),
        sum(len(row) > 1 for row in rows),
        len(cells),
    )


def _rows(data: bytes, separator: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _holds_data_rows(cells, separator):
                raise InputError(f'line {line} opens a quote (") that it does not close')
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'line {line} opens a quote (") that it does not close, '
            f"or has a cell of more than {csv.field_size_limit():,} characters"
        ) from None


def _holds_data_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds rows of data, and is not just a note or an address."""
    for cell in cells:
        for line in cell.splitlines()[1:]:
            parts = [part.strip(' "') for part in line.split(separator)]
            if any(map(is_time, parts)) and sum(is_time(part) or is_number(part) for part in parts) > 1:
                return True
    return False
