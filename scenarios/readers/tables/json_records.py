"""Rows of JSON: records or arrays, bare or in a wrapper, one record a line, or column by column."""

import json
import re
from collections.abc import Iterator
from typing import Any

from scenarios.errors import InputError
from scenarios.readers.tables.grid import MAX_COLUMNS, MAX_ROWS, Grid
from scenarios.readers.values.time_formats import is_time

MAX_JSON_MB = 200
_DEEPEST = 5
_UNIX_TIME = re.compile(r"1\d{9}(\d{3})?(\.\d+)?")
_SPACE = re.compile(r"\s*")


def json_grid(text: str) -> Grid:
    """The longest list of records in a document. Nested keys become column names such as `a.b`."""
    if len(text) > MAX_JSON_MB * 1_000_000:
        raise InputError(f"it is larger than the limit of {MAX_JSON_MB} MB for JSON; save it as CSV")
    if text.count("{") + text.count("[") > 2 * MAX_ROWS:
        raise InputError(f"it has more than the limit of {2 * MAX_ROWS:,} JSON objects and arrays")
    documents = _documents(text)
    title: list[str] = []
    if len(documents) > 1:  # one record a line, or pages of an API's answer
        pages = [page if isinstance(page, list) else None for page in documents]
        documents = [
            [item for page in pages for item in page or ()] if all(map(_has_records, pages)) else documents
        ]
    tables = sorted(_tables(documents[0], "", title, _DEEPEST), key=lambda table: -len(table[1]))
    if not tables:
        raise InputError("it has no rows of data")
    path, records = tables[0]
    if rivals := [other for other, rows in tables[1:] if _keys(rows[0]) == _keys(records[0]) != set()]:
        raise InputError(f"it holds several lists of records ('{path}', '{rivals[0]}'); join them into one")
    records = _ungrouped(records)
    description = f"JSON, records in '{path}'" if path else "JSON"
    if all(isinstance(record, list) for record in records):
        rows = ((number, [_text(value) for value in record]) for number, record in enumerate(records, 1))
        return Grid(rows, description, "record", True, None, tuple(title))
    for index, record in enumerate(records):
        if not isinstance(record, dict | None):
            raise InputError(f"record {index + 1} is not an object")
        records[index] = _flat(record or {}, "", _DEEPEST)
    names = list(dict.fromkeys(name for record in records for name in record))[: MAX_COLUMNS + 1]
    rows = ((number, [record.get(name, "") for name in names]) for number, record in enumerate(records, 1))
    return Grid(rows, description, "record", True, names, tuple(title))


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


def _has_records(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict | list) for item in value[:10])


def _keys(record: Any) -> set[str]:
    return set(record) if isinstance(record, dict) else set()


def _tables(value: Any, path: str, title: list[str], depth: int) -> Iterator[tuple[str, list[Any]]]:
    """Every list of records in a document. The wrapper's own values, which may hold a unit, go to `title`."""
    if _has_records(value):
        yield path, value
    elif isinstance(value, dict) and value and depth:
        if records := _records_of_mapping(value):
            yield path, records
        for key, item in value.items():
            if isinstance(item, str) and len(title) < 100:
                title.append(f"{key}: {item}")
            elif not records:
                yield from _tables(item, f"{path}.{key}".lstrip("."), title, depth - 1)


def _ungrouped(records: list[Any]) -> list[Any]:
    """Replace records that only group others, such as by charger, with their members plus their values."""
    groups = [record for record in records[:100] if isinstance(record, dict)]
    key = next((key for group in groups for key, item in group.items() if _has_records(item)), None)
    if key is None or not all(isinstance(record, dict) for record in records):
        return records
    for group in groups:
        cells = filter(None, _flat(group, "", _DEEPEST).values())
        if len({is_time(cell) or bool(_UNIX_TIME.fullmatch(cell)) for cell in cells}) > 1:
            return records  # A record with a time and another value is itself a row.
    members = ((group, group[key]) for group in records if isinstance(group.get(key), list))
    return [{**group, key: member} for group, listed in members for member in listed]


def _records_of_mapping(mapping: dict[str, Any]) -> list[Any]:
    first_key, first = next(iter(mapping.items()))
    if is_time(first_key):
        return [
            {"time": key, **(item if isinstance(item, dict) else {"value": item})}
            for key, item in mapping.items()
        ]
    if isinstance(mapping.get("columns"), list) and _has_records(mapping.get("data")):
        return [dict(zip(map(_text, mapping["columns"]), row or (), strict=False)) for row in mapping["data"]]
    if any(map(_has_records, mapping.values())):
        return []
    columns = {key: item for key, item in mapping.items() if isinstance(item, list) and item}
    if len(columns) > 1 and len({len(item) for item in columns.values()}) == 1:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if _keys(first) and all(_keys(item) == _keys(first) for item in mapping.values()):
        if any(map(_has_records, first.values())):
            return []
        if all(key.isdigit() for key in first):  # columns keyed by row number
            return [{name: column[key] for name, column in mapping.items()} for key in first]
        if len(mapping) > 1:
            return [{"id": key, **record} for key, record in mapping.items()]
    is_record = sum(isinstance(item, str) and is_time(item) for item in mapping.values()) > 1
    return [mapping] if is_record and not any(isinstance(item, dict) for item in mapping.values()) else []


def _flat(record: dict[str, Any], prefix: str, depth: int) -> dict[str, str]:
    cells: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            cells |= _flat(value, f"{prefix}{key}.", depth - 1)
        elif not isinstance(value, list):
            cells[_text(prefix + key)] = _text(value)
    return cells


def _text(value: object) -> str:
    if not isinstance(value, str):
        return str(value).lower() if isinstance(value, bool) else ""
    # JSON's escapes can spell NUL and half a surrogate pair, which no other format can store.
    return (value if value.isascii() else value.encode(errors="replace").decode()).replace("\0", "")
