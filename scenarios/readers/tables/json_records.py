"""Rows of JSON: records or arrays, bare, wrapped, grouped or in pages, or one record a line."""

import json
import re
from typing import Any

from scenarios.errors import InputError
from scenarios.readers.tables.grid import MAX_COLUMNS, MAX_ROWS, Grid
from scenarios.readers.tables.json_levels import (
    Level,
    Record,
    flat,
    is_instant,
    levels_of,
    series_rank,
    session_rank,
    text_of,
)
from scenarios.readers.values.numbers import is_number

MAX_JSON_MB = 200
_SPACE = re.compile(r"\s*")


def json_grid(text: str, section: str) -> Grid:
    """The records that best fit the `section`: sessions, or a kind of series. Nested keys read `a.b`."""
    if len(text) > MAX_JSON_MB * 1_000_000:
        raise InputError(f"it is larger than the limit of {MAX_JSON_MB} MB for JSON; save it as CSV")
    if text.count("{") + text.count("[") > 2 * MAX_ROWS:
        raise InputError(f"it has more than the limit of {2 * MAX_ROWS:,} JSON objects and arrays")
    documents = _documents(text)  # Several are one record a line, or pages of an API's answer.
    title: list[str] = []
    levels = levels_of(documents if len(documents) > 1 else documents[0], title)
    for level in levels:
        if index := next((n for n, r in enumerate(level.records, 1) if isinstance(r.value, str | bool)), 0):
            level.records, level.fault = [], f"record {index} is not an object"
    is_series = section not in ("sessions", "contracts", "vehicles")
    ranks = {
        level: series_rank(level, section) if is_series else session_rank(level)
        for level in levels
        if level.records
    }
    best = max(ranks, key=ranks.__getitem__, default=None)
    if best is None or not (best.is_listed or ranks[best][0]):
        raise InputError(next((level.fault for level in levels if level.fault), "it has no rows of data"))
    chosen = [level for level in ranks if level is best or _is_twin(level, best)]
    paths = ", ".join(f"'{'.'.join(level.path)}'" for level in chosen[:3]) + ", …" * bool(chosen[3:])
    if len(chosen) > 1 and not is_series:
        raise InputError(f"it holds several lists of records ({paths}); join them into one")
    description = f"JSON, records in {paths}" if best.path else "JSON"
    is_arrays = len(chosen) == 1 and all(isinstance(record.value, list) for record in best.records)
    if is_arrays and not (is_series and _begins_with_time(best.records[0].value)):  # It may have a header.
        arrays = ([text_of(value) for value in record.value] for record in best.records)
        return Grid(enumerate(arrays, 1), description, "record", True, None, tuple(title))
    in_lists = {level.path for level in levels if level.is_listed}
    records = [cells for level in chosen for cells in _cells(level, in_lists, is_series, len(chosen) > 1)]
    names = list(dict.fromkeys(name for record in records for name in record))[: MAX_COLUMNS + 1]
    rows = ((number, [record.get(name, "") for name in names]) for number, record in enumerate(records, 1))
    return Grid(rows, description, "record", True, names, tuple(title))


def _begins_with_time(array: list[Any]) -> bool:
    return bool(array) and is_instant(text_of(array[0]))


def _is_twin(level: Level, best: Level) -> bool:
    """Whether two lists have the same kind of records, as those for today and tomorrow do."""
    if not (level.is_listed and best.is_listed and len(level.path) == len(best.path)):
        return False
    one, other = level.records[0].value, best.records[0].value
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and _begins_with_time(one)
    return isinstance(one, dict) and isinstance(other, dict) and one.keys() == other.keys()


def _cells(
    level: Level, in_lists: set[tuple[str, ...]], is_series: bool, has_twins: bool
) -> list[dict[str, str]]:
    """Each record's cells, after those of the pages and groups that it lies in."""
    outermost = min((len(path) for path in in_lists if level.path[: len(path)] == path), default=None)
    inherited: dict[int, dict[str, str]] = {}

    def prefix(record: Record) -> str:
        return "" if is_series or outermost is None else "".join(f"{key}." for key in record.path[outermost:])

    def around(record: Record | None) -> dict[str, str]:
        if record is None or outermost is None or len(record.path) < outermost:
            return {}
        if id(record) not in inherited:
            own = flat(record.value, prefix(record)) if record.path in in_lists else {}
            if is_series:  # A page's average or its count of rows is no rival to the values.
                own = {name: text for name, text in own.items() if is_instant(text) or not is_number(text)}
            inherited[id(record)] = around(record.parent) | own
        return inherited[id(record)]

    rows = []
    for number, record in enumerate(level.records, 1):
        value = record.value
        if isinstance(value, list) and is_series:
            value = {f"column {place}": item for place, item in enumerate(value, 1)}
        if not isinstance(value, dict | None):
            raise InputError(f"record {number} is not an object")
        own = flat(value or {}, prefix(record))
        outer = around(record.parent)
        if is_series and any(map(is_instant, own.values())):  # Nor is the time of the page to the row's own.
            outer = {name: text for name, text in outer.items() if not is_instant(text)}
        if has_twins:
            outer = outer | {f"list {place}": text_of(key) for place, key in enumerate(level.path, 1)}
        rows.append(outer | own if outer else own)
    return rows


def _documents(text: str) -> list[Any]:
    # Numbers stay text, so that long ids keep their digits.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    documents, position = [], 0
    try:
        while (space := _SPACE.match(text, position)) and space.end() < len(text):
            document, position = decoder.raw_decode(text, space.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        cut = "; it seems to be cut short" if not text[error.pos :].strip() else ""
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}{cut}"
        ) from None
    except RecursionError:
        raise InputError("its JSON is nested too deeply") from None
    return documents
