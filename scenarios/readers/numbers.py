"""Columns of numbers, with either decimal mark, grouped thousands, and perhaps a unit in each cell."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.readers.shapes import LONGEST_VALUE, Indices, Shapes, Span, shape_of
from scenarios.readers.table import Column, Table, quoted
from scenarios.readers.units import Quantity, Unit

_CELL = re.compile(
    r"'?(?:[€$£]\s?)?(?P<number>[-+−]?(?:0[0.,'’\s]*?|[.,])?0(?:[eE][-+]?0{1,3})?)\.?"
    r"\s*(?P<unit>[€$£%¢]?|[€$£¢]?[^\d.,:]{0,12}(?:CO[0₂]\D{0,5})?[wW][hH])"
)
_WITH_MARK = {
    mark: re.compile(rf"[-+−]?(0*|0{{1,3}}([{other}'’\s]000)+)([{mark}]0+)?([eE][-+]?0+)?")
    for mark, other in (".,", ",.")
}
_TO_FLOAT = {
    mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(other + "'’ \xa0\u202f\u2009", ""))
    for mark, other in (".,", ",.")
}


class _Spelling(NamedTuple):
    span: Span
    marks: str  # the decimal marks with which it is a number
    mark_matters: bool
    unit: Span


class Numbers(NamedTuple):
    values: NDArray[np.float64]  # NaN where a cell is empty or no number
    texts: list[str]
    unit: Unit | None  # where the cells carry one; all values are then in it


@lru_cache(maxsize=4096)
def _spelling(shape: str) -> _Spelling | None:
    if len(shape) > LONGEST_VALUE or not (match := _CELL.fullmatch(shape)):
        return None
    number = match["number"]
    marks = "".join(mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(number))
    mark_matters = "." in number or "," in number
    return _Spelling(match.span("number"), marks, mark_matters, match.span("unit")) if marks else None


def is_number(text: str) -> bool:
    return _spelling(shape_of(text)) is not None


def holds_numbers(column: Column) -> bool:
    return bool(column.sample) and sum(map(is_number, column.sample)) * 2 >= len(column.sample)


def read_numbers(
    table: Table,
    column: Column,
    decimal: str | None,
    quantity: Quantity | None = None,
    usual: tuple[float, float] | None = None,
) -> Numbers:
    """`usual` bounds the typical value, and settles "1,234" where nothing else in the file does."""
    texts = column.texts()
    values = np.full(len(texts), np.nan)
    spelt = [(spelling, cells) for shape, cells in Shapes(texts) if (spelling := _spelling(shape))]
    doubtful = [group for group in spelt if group[0].mark_matters and len(group[0].marks) == 2]
    mark = decimal or "."
    if doubtful and not decimal:
        mark = _settle_mark(table, column, texts, spelt, doubtful, usual)
    column_unit = None
    for spelling, cells in spelt:
        # A workbook's and JSON's own numbers have a point, whatever the text cells beside them have.
        if decimal and decimal not in spelling.marks and table.row_word == "line":
            given = table.options.given("decimal", decimal)
            raise table.error(f"{quoted(texts[cells[0]])} in {column} does not fit {given}", cells[0])
        values[cells] = _floats(texts, cells, spelling, mark if mark in spelling.marks else spelling.marks)
        if quantity and (unit := quantity.find(texts[cells[0]][slice(*spelling.unit)])):
            column_unit = column_unit or unit
            values[cells] *= unit.factor / column_unit.factor
    values[np.isinf(values)] = np.nan
    return Numbers(values, texts, column_unit)


def _floats(texts: list[str], cells: Indices, spelling: _Spelling, mark: str) -> list[float]:
    start, end = spelling.span
    numbers = "\0".join([texts[cell][start:end] for cell in cells.tolist()]).translate(_TO_FLOAT[mark])
    return list(map(float, "".join(numbers.split()).split("\0")))


def _marks_shown(texts: list[str]) -> set[str]:
    """The decimal marks that some of these cells prove."""
    marks = set()
    for text in texts:
        if (spelling := _spelling(shape_of(text))) and spelling.mark_matters:
            if len(spelling.marks) == 1:
                marks.add(spelling.marks)
            elif match := re.match(r"[-+−]?0([.,])", text[spelling.span[0] :]):
                marks.add(match[1])
    return marks


def _settle_mark(
    table: Table,
    column: Column,
    texts: list[str],
    spelt: list[tuple[_Spelling, Indices]],
    doubtful: list[tuple[_Spelling, Indices]],
    usual: tuple[float, float] | None,
) -> str:
    examples = [texts[cells[0]] for _, cells in doubtful]
    lowest = [min(texts[cell] for cell in cells.tolist()) for _, cells in doubtful]
    shown = _marks_shown([texts[cells[0]] for _, cells in spelt] + lowest)
    if len(shown) == 1 and (
        table.row_word == "line" or len({*shown, *re.findall("[.,]", "".join(examples))}) == 1
    ):
        return shown.pop()
    if table.point_is_decimal and not any("," in text for text in examples):
        return "."
    if usual:
        sizes = {
            mark: np.median(np.concatenate([_floats(texts, c, s, mark) for s, c in doubtful]))
            for mark in ".,"
        }
        fitting = [mark for mark, size in sizes.items() if usual[0] <= abs(size) < usual[1]]
        if len(fitting) == 1:
            number = _floats(texts, doubtful[0][1][:1], doubtful[0][0], fitting[0])[0]
            table.findings.append(
                f"numbers: {quoted(examples[0])} in {column} is {number:g}, judging by its size"
            )
            return fitting[0]
    elsewhere = _marks_shown(
        [text for other in table.columns if holds_numbers(other) for text in other.sample]
    )
    if len(elsewhere) == 1:
        return elsewhere.pop()
    raise table.error(
        f"{quoted(examples[0])} in {column} could have a decimal mark or grouped thousands; "
        f"give the file's decimal mark with {table.options.name('decimal')}",
        doubtful[0][1][0],
    )
