"""Columns of numbers, with either decimal mark, grouped thousands, and perhaps a unit in each cell."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.readers.columns import Column, Table, quoted
from scenarios.readers.values.shapes import LONGEST_VALUE, by_shape, shape_of
from scenarios.readers.values.units import Quantity, Unit

_CELL = re.compile(
    r"'?(?:[~≈]\s?)?(?:[€$£]\s?)?(?P<number>[-+−]?(?:0[0.,'’\s]*?|[.,])?0(?:[eE][-+]?0{1,3})?)\.?"
    r"\s*(?P<unit>[€$£%¢]?|[€$£¢]?[^\d.,:]{0,12}(?:CO[0₂]\D{0,5})?[wW][hH]|[kM]?W)"
)
_WITH_MARK = {
    mark: re.compile(rf"[-+−]?(0*|0{{1,3}}([{other}'’\s]000)+)([{mark}]0+)?([eE][-+]?0+)?")
    for mark, other in (".,", ",.")
}
_TO_FLOAT = {
    mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(other + "'’ \xa0\u202f\u2009", ""))
    for mark, other in (".,", ",.")
}


class _NumberFormat(NamedTuple):
    number: slice
    marks: str  # the decimal marks with which it is a number
    mark_matters: bool
    unit: slice


class Numbers(NamedTuple):
    """A column's numbers, with the cells that they came from."""

    values: Floats  # NaN where a cell is empty or no number
    texts: list[str]
    unit: Unit | None  # where the cells carry one; all values are then in it


@lru_cache(maxsize=4096)
def _number_format(shape: str) -> _NumberFormat | None:
    if len(shape) > LONGEST_VALUE or not (match := _CELL.fullmatch(shape)):
        return None
    number = match["number"]
    marks = "".join(mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(number))
    mark_matters = "." in number or "," in number
    digits, unit = (slice(*match.span(part)) for part in ("number", "unit"))
    return _NumberFormat(digits, marks, mark_matters, unit) if marks else None


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark, perhaps with a currency or a unit."""
    return _number_format(shape_of(text)) is not None


def holds_numbers(column: Column) -> bool:
    """Whether at least half of its cells that are not empty are numbers."""
    return bool(column.sample) and sum(map(is_number, column.sample)) * 2 >= len(column.sample)


def read_numbers(
    table: Table,
    column: Column,
    decimal: str | None,
    quantity: Quantity | None = None,
    usual: tuple[float, float] | None = None,
) -> Numbers:
    """Read a column with the `decimal` mark, or with the one that the file shows.

    Units of `quantity` in the cells are converted. `usual` bounds the typical value, and decides what
    "1,234" means where nothing else in the file does.
    """
    texts = column.texts()
    values = np.full(len(texts), np.nan)
    formatted = [(form, cells) for shape, cells in by_shape(texts) if (form := _number_format(shape))]
    ambiguous = [group for group in formatted if group[0].mark_matters and len(group[0].marks) == 2]
    mark = decimal or "."
    if ambiguous and not decimal:
        mark = _infer_decimal_mark(table, column, texts, formatted, ambiguous, usual)
    column_unit = None
    for form, cells in formatted:
        # A workbook's and JSON's own numbers have a point, whatever the text cells beside them have.
        if decimal and decimal not in form.marks and table.row_word == "line":
            given = table.options.given("decimal", decimal)
            raise table.error(f"{quoted(texts[cells[0]])} in {column} does not fit {given}", cells[0])
        values[cells] = _floats(texts, cells, form, mark if mark in form.marks else form.marks)
        if quantity and (unit := quantity.find(texts[cells[0]][form.unit])):
            column_unit = column_unit or unit
            values[cells] *= unit.factor / column_unit.factor
    values[np.isinf(values)] = np.nan
    return Numbers(values, texts, column_unit)


def _floats(texts: list[str], cells: Ints, form: _NumberFormat, mark: str) -> list[float]:
    numbers = "\0".join([texts[cell][form.number] for cell in cells.tolist()]).translate(_TO_FLOAT[mark])
    return list(map(float, "".join(numbers.split()).split("\0")))


def _marks_shown(texts: list[str]) -> set[str]:
    """The decimal marks that some of these cells prove."""
    marks = set()
    for text in texts:
        if (form := _number_format(shape_of(text))) and form.mark_matters:
            if len(form.marks) == 1:
                marks.add(form.marks)
            elif match := re.match(r"[-+−]?0([.,])", text[form.number]):
                marks.add(match[1])
    return marks


def _infer_decimal_mark(
    table: Table,
    column: Column,
    texts: list[str],
    formatted: list[tuple[_NumberFormat, Ints]],
    ambiguous: list[tuple[_NumberFormat, Ints]],
    usual: tuple[float, float] | None,
) -> str:
    examples = [texts[cells[0]] for _, cells in ambiguous]
    lowest = [min(texts[cell] for cell in cells.tolist()) for _, cells in ambiguous]
    shown = _marks_shown([texts[cells[0]] for _, cells in formatted] + lowest)
    if len(shown) == 1 and (
        table.row_word == "line" or len({*shown, *re.findall("[.,]", "".join(examples))}) == 1
    ):
        return shown.pop()
    if table.point_is_decimal and not any("," in text for text in examples):
        return "."
    if usual:
        sizes = {
            mark: np.median(np.concatenate([_floats(texts, c, s, mark) for s, c in ambiguous]))
            for mark in ".,"
        }
        fitting = [mark for mark, size in sizes.items() if usual[0] <= abs(size) < usual[1]]
        if len(fitting) == 1:
            number = _floats(texts, ambiguous[0][1][:1], ambiguous[0][0], fitting[0])[0]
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
        ambiguous[0][1][0],
    )
