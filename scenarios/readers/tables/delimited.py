"""Rows of text that is separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator

from scenarios.errors import InputError
from scenarios.readers.tables.grid import MAX_ROWS, Grid, Row
from scenarios.readers.values.numbers import is_number
from scenarios.readers.values.time_cells import is_time

_LONGEST_LINE = 1_000_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}


def delimited_grid(text: str, separator: str | None) -> Grid:
    """Split text at this separator, or else at the one that it declares or that the sniffer finds."""
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + 1000:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")
    for start in range(0, len(text) - _LONGEST_LINE, _LONGEST_LINE):
        if all(text.find(ending, start, start + _LONGEST_LINE) < 0 for ending in "\n\r"):
            raise InputError(f"it has a line of more than the limit of {_LONGEST_LINE:,} characters")
    declared = re.match(r'"?sep=([\t;|,])', text, re.IGNORECASE)
    separator = separator or (declared[1] if declared else _sniffed(text[:200_000].splitlines()[:100]))
    description = f"text separated by {_SEPARATORS[separator]}"
    return Grid(_rows(text.encode(errors="replace"), separator), description, "line", separator == ",")


def _sniffed(lines: list[str]) -> str:
    """The separator of the row with the most digits, among those that the header could have."""
    headers = "".join(line for line in lines if not re.search(r"\d[-/.:]\d|\d{9}", line))
    row = max(lines, key=lambda line: sum(map(str.isdigit, line[:2000])), default="")[:2000]
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    try:
        return sniffer.sniff(row, "".join({*_SEPARATORS} & {*headers} & {*row} or _SEPARATORS)).delimiter
    except csv.Error:  # a single column
        return ","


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
