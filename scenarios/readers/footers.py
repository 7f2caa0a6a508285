"""Rows that are no data: totals, notes and repeated headers."""

import numpy as np
from numpy.typing import NDArray

from scenarios.readers import vocabulary
from scenarios.readers.numbers import is_number
from scenarios.readers.spellings import is_time
from scenarios.readers.table import Table
from scenarios.readers.units import words


def find_footers(table: Table, has_time: NDArray[np.bool_], values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which of the rows without a time are no data. The findings name them."""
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
        elif any(is_time(cell) for cell in filled):
            footers[index] = index > last and not has_value and len(filled) <= 2 and not is_time(filled[0])
        elif _says_total(filled):
            footers[index] = True
        elif has_value:
            footers[index] = (
                index > last and has_time.sum() > 1 and np.isclose(values[index], total, rtol=1e-3)
            )
        elif table.row_word != "record":
            is_note = not is_number(filled[0]) and len(filled) <= (2 if index > last else 1)
            footers[index] = is_note and bool(cells[0]) and len(filled) < max(len(cells), 3)
    if footers.any():
        numbers = table.row[footers].tolist()
        shown = ", ".join(map(str, numbers[:10])) + (
            f" and {len(numbers) - 10:,} more" if numbers[10:] else ""
        )
        table.findings.append(f"skipped as totals or notes: {table.row_word} {shown}")
    return footers


def _says_total(filled: list[str]) -> bool:
    """A label that starts with the word leads its row. Further on, only the bare word counts."""
    first, *rest = (" ".join(words(cell)) for cell in filled[:3])
    return bool(vocabulary.TOTAL_LINE.match(first)) or any(map(vocabulary.TOTAL_LINE.fullmatch, rest))
