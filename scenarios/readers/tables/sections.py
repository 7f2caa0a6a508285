"""Dividing a file's rows among its headers. Exports that were joined, or written in blocks, have several."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from scenarios.errors import InputError
from scenarios.readers.columns import BLOCK_ROWS, clean
from scenarios.readers.tables.grid import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, Grid, Row
from scenarios.readers.tables.header import holds_data, is_header, split_at_header, time_column_of
from scenarios.readers.values.shapes import shape_of
from scenarios.readers.values.time_cells import is_time

_HEAD_ROWS = 100
_MOST_HEADERS = 200


@dataclass
class Section:
    """The rows under one header, wherever in the file it is repeated."""

    grid: Grid
    names: list[str]
    header_row: int | None
    title: list[str]  # the lines above its first header
    first_rows: list[Row]
    blocks: list[list[str]] = field(default_factory=list)  # each has a run of cells for each column
    numbers: list[int] = field(default_factory=list)
    overlong: dict[int, str] = field(default_factory=dict)
    _waiting: list[Row] = field(default_factory=list)

    def add(self, rows: list[Row], *, last: bool = False) -> None:
        """Take in more rows. They are packed a block at a time, and the rest after the `last`."""
        self._waiting += rows
        width = len(self.names)
        while len(self._waiting) >= (1 if last else BLOCK_ROWS):
            numbers, block = zip(*self._waiting[:BLOCK_ROWS], strict=True)
            del self._waiting[:BLOCK_ROWS]
            for index, cells in enumerate(block, len(self.numbers)) if {*map(len, block)} != {width} else ():
                if any(clean(cells[width:])):
                    self.overlong[index] = f"it has {len(cells)} cells, but the header has {width}"
                cells[width:] = [""] * (width - len(cells))
            self.numbers += numbers
            self.blocks.append(list(map("\0".join, zip(*block, strict=True))))
            if len(self.numbers) > MAX_ROWS or len(self.numbers) * width > MAX_CELLS:
                raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


class Sections:
    """A file's sections, and the numbers of its other rows. Blank rows are not counted."""

    def __init__(self, grids: Iterable[Grid], header_has: str | None) -> None:
        """With `header_has`, the first row that has this name is the only header."""
        self.rows = 0
        self.header_rows = 0
        self.title_rows: list[int] = []
        self._by_header: dict[tuple[str, ...], Section] = {}
        self._header_has = header_has
        for grid in grids:
            self._ahead: deque[Row] = deque()
            while self._read_section(grid):
                pass
        self.found = list(self._by_header.values())
        for section in self.found:
            section.add([], last=True)

    def _take(self, grid: Grid, count: int) -> list[Row]:
        while len(self._ahead) < count and (rows := list(islice(grid.rows, BLOCK_ROWS))):
            filled = [row for row in rows if row[1] and (row[1][0].strip() or "".join(row[1]).strip())]
            self.rows += len(filled)
            self._ahead += filled
        return [self._ahead.popleft() for _ in range(min(count, len(self._ahead)))]

    def _read_section(self, grid: Grid) -> bool:
        """Read a header and the rows up to the next. Returns whether there were any rows."""
        if not (head := self._take(grid, _HEAD_ROWS)):
            return False
        seeks_headers = grid.names is None and not self._header_has
        first = next((at for at, (_, cells) in enumerate(head) if seeks_headers and holds_data(cells)), None)
        ended = first is not None and self._put_back_next_section(head, range(first + 1, len(head)))
        if grid.names is None:
            names, above, body = split_at_header(head, self._header_has)
        else:
            names, above, body = grid.names, [], head
        if len(names) > MAX_COLUMNS or len(self._by_header) > _MOST_HEADERS:
            raise InputError(
                f"it has more than the limit of {MAX_COLUMNS:,} columns or {_MOST_HEADERS} headers"
            )
        headers = len(head) - len(above) - len(body)
        self.header_rows += headers
        self.title_rows += [number for number, _ in above]
        names = [" ".join(name.split()) for name in names]
        title = [*grid.title, *(" ".join(" ".join(cells).split()) for _, cells in above)]
        new = Section(grid, names, head[len(above)][0] if headers else None, title, body)
        section = self._by_header.setdefault((grid.description, *names), new)
        times = next((time_column_of(cells) for _, cells in body if holds_data(cells)), None)
        while body:
            section.add(body)
            body = [] if ended else self._take(grid, BLOCK_ROWS)
            if seeks_headers and times is not None:
                ended = ended or self._put_back_next_section(body, _without_a_time(body, times))
        return True

    def _put_back_next_section(self, rows: list[Row], suspects: Iterable[int]) -> bool:
        """If one of the `suspects` is a header, take it, its title and all below it out of `rows`."""
        at = next((at for at in suspects if is_header(rows[at][1]) or _is_all_names(rows[at][1], rows)), None)
        if at is None:
            return False
        # A title has at most a label and a value or two in a row. Totals and odd rows stay where they are.
        while at and not holds_data(cells := rows[at - 1][1]) and _is_title(cells):
            at -= 1
        self._ahead.extendleft(reversed(rows[at:]))
        del rows[at:]
        return True


def _is_all_names(cells: list[str], rows: list[Row]) -> bool:
    """Whether a row of full width has only different words, as a header in an unknown language has."""
    names = set(clean(cells)) - {""}
    is_full = len(names) == len(cells) >= max(3, *(len(row) for _, row in rows))
    return is_full and not any(map(str.isdigit, "".join(names))) and max(map(len, names)) < 40


def _is_title(cells: list[str]) -> bool:
    first, *others = [cell for cell in clean(cells) if cell] or [""]
    return not first[:1].isdigit() and len(others) <= 2 and not any(":" in c and is_time(c) for c in others)


def _without_a_time(rows: list[Row], column: int) -> Iterator[int]:
    """The few rows that could be headers, since they lack a time where the others have one."""
    shapes = shape_of("\0".join([cells[column] if column < len(cells) else "" for _, cells in rows])).split(
        "\0"
    )
    odd = {shape for shape in set(shapes) if shape.count("0") < 5}
    return (at for at, shape in enumerate(shapes if odd and rows else ()) if shape in odd)
