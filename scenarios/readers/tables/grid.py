"""The rows of a file as each format's reader gives them, and the limits on their number."""

from collections.abc import Iterator
from typing import NamedTuple

MAX_ROWS = 5_000_000
MAX_COLUMNS = 1000
MAX_CELLS = 100_000_000

Row = tuple[int, list[str]]  # its number as an editor shows it, and its cells


class Grid(NamedTuple):
    """What a format's reader hands over."""

    rows: Iterator[Row]
    description: str
    row_word: str  # line, row or record
    point_is_decimal: bool  # the format leaves no room for 1.234 to mean 1234
    names: list[str] | None = None  # where the format has them apart from the rows
    title: tuple[str, ...] = ()
