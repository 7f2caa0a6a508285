"""Rows of text that is separated by commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator

from scenarios.errors import InputError
from scenarios.readers.tables.grid import MAX_ROWS, Grid, Row
from scenarios.readers.tables.header import holds_data, is_header

_LONGEST_LINE = 1_000_000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}


def delimited_grids(text: str, separator: str | None, header_has: str | None) -> Iterator[Grid]:
    """Split text at this separator, or else at the one that it declares or that the sniffer finds.

    A header with another separator begins a new grid, as in two exports that were joined.
    """
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + 1000:
        raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows")
    for start in range(0, len(text) - _LONGEST_LINE, _LONGEST_LINE):
        if all(text.find(ending, start, start + _LONGEST_LINE) < 0 for ending in "\n\r"):
            raise InputError(f"it has a line of more than the limit of {_LONGEST_LINE:,} characters")
    declared = re.match(r'"?sep=([\t;|,])', text, re.IGNORECASE)
    sniffed = declared[1] if declared else _sniffed(text[:200_000].splitlines()[:100], header_has)
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), encoding="utf-8", newline="")
    ahead: list[tuple[str, int, list[Row]]] = [(separator or sniffed, 0, [])]
    del text

    def rows(mark: str, done: int, first: list[Row]) -> Iterator[Row]:
        yield from first
        reader = csv.reader(lines, delimiter=mark, skipinitialspace=True)
        line, widest = done + 1, 3
        try:
            for cells in reader:
                end = done + reader.line_num
                if end > line and any(holds_data([part]) for cell in cells for part in cell.splitlines()[1:]):
                    raise InputError(f'line {line} opens a quote (") that it does not close')
                if len(cells) >= widest:
                    widest = len(cells)
                elif not (separator or header_has or "".join(cells[-1:])[:1].isdigit()) and (
                    other := _as_other_header(cells, mark)
                ):
                    ahead.append((other[0], end, [(line, other[1])]))
                    return
                yield line, cells
                line = end + 1
        except csv.Error:
            raise InputError(
                f'line {line} opens a quote (") that it does not close, '
                f"or has a cell of more than {csv.field_size_limit():,} characters"
            ) from None

    while ahead:
        mark, done, first = ahead.pop()
        yield Grid(rows(mark, done, first), f"text separated by {_SEPARATORS[mark]}", "line", mark == ",")


def _as_other_header(cells: list[str], separator: str) -> tuple[str, list[str]] | None:
    """Another separator and the names that it gives, if the row is a header with that one."""
    line = separator.join(cells)
    for mark in _SEPARATORS:
        if (
            mark != separator
            and line.count(mark) >= max(len(cells), 1)
            and "\n" not in line
            and "\r" not in line
        ):
            names = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
            if is_header(names) and max(map(len, names)) < 60 and not re.search(r": ", line):
                return mark, names
    return None


def _sniffed(lines: list[str], header_has: str | None) -> str:
    """The separator of the row with the most digits, among those that the header could have."""
    headers = "".join(line for line in lines if not re.search(r"\d[-/.:]\d|\d{9}", line))
    lines = [line[:2000] for line in lines if _SEPARATORS.keys() & line]
    lines = [line for line in lines if header_has and header_has.lower() in line.lower()][-1:] or lines
    row = max(lines, key=lambda line: sum(map(str.isdigit, line)), default="")
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    try:
        return sniffer.sniff(row, "".join({*_SEPARATORS} & {*headers} & {*row} or _SEPARATORS)).delimiter
    except csv.Error:  # a single column
        return ","
