"""Finding the header among the first rows of a file, below any title and above any row of units."""

import re
from collections.abc import Iterator
from itertools import accumulate, chain

from scenarios.readers import vocabulary
from scenarios.readers.columns import clean
from scenarios.readers.spelling import words
from scenarios.readers.tables.grid import MAX_COLUMNS, Row
from scenarios.readers.values.numbers import is_number
from scenarios.readers.values.time_cells import is_time

_TIME_LIKE = re.compile(r"1\d{9}(\d{3})?(\.\d+)?|[45]\d{4}[.,]\d+|\W*\d{1,4}(\D{1,4}\d{1,4}){4,8}\D{0,30}")


def holds_data(cells: list[str]) -> bool:
    """Whether a row has a time and a number, in its cells or parted by another separator within them."""
    joined = "\0".join(cells[:MAX_COLUMNS])[:5000]
    if not re.search(r"\d\D+\d", joined):
        return False
    for parts in (joined.split("\0"), re.split("[\0\t;|]", joined), re.split("[\0,]", joined)):
        values = [part.strip(' "') for part in parts]
        at = time_column_of(values)
        if at is not None and any(is_number(value) for value in values[:at] + values[at + 1 :]):
            return True
    return False


def time_column_of(cells: list[str]) -> int | None:
    """Where a row has its first time. That may be a number, or in a format that has yet to be stated."""
    cells = [cell.strip() for cell in cells]
    dated = (at for at, cell in enumerate(cells) if is_time(cell) and sum(map(str.isdigit, cell)) > 4)
    unknown = (at for at, cell in enumerate(cells) if _TIME_LIKE.fullmatch(cell))
    return next(chain(dated, unknown), None)


def is_header(cells: list[str]) -> bool:
    """Whether a row that lies among the data is another header."""
    filled = [cell for cell in clean(cells[:MAX_COLUMNS]) if cell]
    if len(filled) < 2 or any(is_time(cell) or is_number(cell) for cell in filled) or holds_data(filled):
        return False
    # A row that lacks all its values still names a charger and a card, but not a time.
    keys = [" ".join(words(cell)) for cell in filled]
    return _known_names(filled) > 1 and any(vocabulary.NAMES_A_TIME.search(key) for key in keys)


def split_at_header(head: list[Row], header_has: str | None) -> tuple[list[str], list[Row], list[Row]]:
    """The columns' names, of which `header_has` is one, the rows above them, and the rows of data below."""
    for at, (_, cells) in enumerate(head if header_has else ()):
        if words(header_has or "") in map(words, cells) and sum(map(bool, clean(cells))) > 1:
            below = [cell for _, row in head[at + 1 : at + 2] for cell in clean(row) if cell]
            has_units = _is_units(below) and "mwh" not in str(below).lower()  # The names say kWh.
            return cells, head[:at], head[at + 1 + has_units :]
    if header_has:
        return head[0][1], [], head[1:]
    filled = [[cell for cell in clean(cells[:MAX_COLUMNS]) if cell] for _, cells in head]
    values = [sum(is_time(cell) or is_number(cell) for cell in cells) for cells in filled]
    last_with_values = max((index for index, count in enumerate(values) if count), default=len(head))
    scores = {}
    for index, cells in enumerate(filled[:last_with_values]):
        if all(map(holds_data, filled[index : index + 3])):
            break
        is_text = (
            values[index] * 2 < len(cells) and time_column_of(cells) is None and not any(map(is_time, cells))
        )
        if len(cells) > 1 and is_text and cells not in filled[:index] and not _is_units(cells):
            scores[index] = len(cells) + 2 * _known_names(cells)
    if not scores and _known_names(filled[0]) > 2 and not any(map(is_number, filled[0])):
        scores[0] = 0  # a header with a time among its names
    if not scores:
        first = next((index for index, count in enumerate(values) if count > 1), 0)
        return [""] * max(len(cells) for _, cells in head[first:]), head[:first], head[first:]
    # An export without rows may have been joined to the next, whose header is then the nearer to the data.
    sure = [index for index in scores if _known_names(filled[index]) > 2 and is_header(filled[index])]
    nearest = [index for index in sure[-1:] if any(map(holds_data, filled[index + 1 : index + 2]))]
    at = max(nearest or reversed(scores), key=scores.__getitem__)
    names, body = head[at][1], head[at + 1 :]
    if body and _is_units(filled[at + 1]):
        below = body.pop(0)[1] + [""] * len(names)
        names = [f"{name} {unit}" for name, unit in zip(names, below, strict=False)]
    repeated = {name for name in names[:MAX_COLUMNS] if name.strip() and names.count(name) > 1}
    if repeated and at and len(filled[at - 1]) > 1:
        # "Date" and "Time" twice over, under merged cells that say "Start" and "End".
        merged = clean(head[at - 1][1]) + [""] * len(names)
        above: Iterator[str] = accumulate(merged, lambda left, cell: cell or left)
        names = [
            f"{group} {name}" if name in repeated else name for group, name in zip(above, names, strict=False)
        ]
    # A separator at the end of the header makes no column, unless the rows fill it.
    while not names[-1].strip():
        if sum(any(clean(cells[len(names) - 1 : len(names)])) for _, cells in body) > len(body) / 2:
            break
        names = names[:-1]
    return names, head[:at], body


def _known_names(cells: list[str]) -> int:
    return sum(bool(vocabulary.ANY_HEADER.search(" ".join(words(cell)))) for cell in cells)


def _is_units(cells: list[str]) -> bool:
    unit = r"[\[(].*[\])]|[km]?wh?|\S+ ?/ ?[km]wh|[%€$£]|eur|usd|utc|h|min|s|kg"
    unit += r"|[dmyhs]{2,4}([-./: ][dmyhs]{2,4})+"
    are_units = [bool(re.fullmatch(unit, cell[:100], re.IGNORECASE)) for cell in cells]
    return any(are_units) and all(sure or len(cell) == 1 for sure, cell in zip(are_units, cells, strict=True))
