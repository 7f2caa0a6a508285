"""Rows that hold no data: totals, notes and repeated headers."""

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.readers import vocabulary
from scenarios.readers.columns import Table
from scenarios.readers.spelling import words
from scenarios.readers.tables.header import holds_data
from scenarios.readers.values.numbers import is_number
from scenarios.readers.values.time_cells import is_time


def find_footers(table: Table, has_time: Bools, values: Floats) -> Bools:
    """Which of the rows without a time hold no data. They are also listed as skipped."""
    footers = np.zeros(len(table), np.bool_)
    if not has_time.any():
        return footers
    last, total = np.flatnonzero(has_time)[-1], np.nansum(values[has_time])
    names = [column.name for column in table.columns]
    timeless = np.flatnonzero(~has_time)
    for index, cells in zip(timeless.tolist(), table.cells(timeless), strict=True):
        filled = [cell for cell in cells if cell]
        has_value = not np.isnan(values[index])
        if not filled or filled[0].startswith("#") or sum(map(str.__eq__, cells, names)) > 1:
            footers[index] = not has_value
        elif holds_data(filled) and not _says_total(filled):  # as a row with another separator does
            footers[index] = False
        elif any(is_time(cell) for cell in filled):
            footers[index] = index > last and not has_value and len(filled) <= 2 and not is_time(filled[0])
        elif _says_total(filled):
            footers[index] = True
        elif has_value:
            is_sum = has_time.sum() > 1 and np.isclose(values[index], total, rtol=1e-3)
            footers[index] = index > last and is_sum
        elif table.row_word != "record":
            is_note = not is_number(filled[0]) and len(filled) <= (2 if index > last else 1)
            footers[index] = is_note and bool(cells[0]) and len(filled) < max(len(cells), 3)
    table.file.skip("a total or a note", table.row[footers])
    return footers


def _says_total(filled: list[str]) -> bool:
    """Whether the first cell starts with a word for "total", or the second or third is only that word."""
    first, *rest = (" ".join(words(cell)) for cell in filled[:3])
    return bool(vocabulary.TOTAL_LINE.match(first)) or any(map(vocabulary.TOTAL_LINE.fullmatch, rest))
