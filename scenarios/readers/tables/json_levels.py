"""Where a JSON document keeps records, and which of those places holds the rows of a log or a series."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column
from scenarios.readers.values import units
from scenarios.readers.values.durations import written_ms
from scenarios.readers.values.numbers import is_number
from scenarios.readers.values.time_cells import is_time

_DEEPEST = 5  # objects within a record
_DEEPEST_LEVEL = 10
_MOST_LEVELS = 2000
_UNIX_TIME = re.compile(r"1\d{9}(\d{3})?(\.\d+)?")
_SERIES_TERMS = {
    "carbon": terms.INTENSITY,
    "price": terms.MONEY,
    "building": terms.LOAD,
    "solar": terms.GENERATION,
}


class Record(NamedTuple):
    """An object or an array of a document, and the record that it lies in."""

    value: Any
    parent: "Record | None"
    path: tuple[str, ...]  # the keys from the top of the document; lists add none


@dataclass(eq=False)
class Level:
    """The records that one path of keys leads to, through every page or group on the way."""

    path: tuple[str, ...]
    records: list[Record]
    is_listed: bool  # they come from lists, and are not just an object that wraps others
    fault: str = ""  # why it has no records after all

    def sample(self) -> dict[str, list[str]]:
        """The filled cells of up to a hundred records, by their own names."""
        cells: dict[str, list[str]] = {}
        for record in self.records[:: len(self.records) // 100 + 1]:
            value = record.value
            own = flat(value) if isinstance(value, dict) else dict(enumerate(map(text_of, value or ())))
            for name, text in own.items():
                if text:
                    cells.setdefault(str(name), []).append(text)
        return cells


def levels_of(document: Any, title: list[str]) -> list[Level]:
    """Every level of a document, outer ones first. Its wrappers' values, such as a unit, go to `title`."""
    found: list[Level] = []

    def descend(path: tuple[str, ...], values: Sequence[tuple[Any, Record | None]], in_list: bool) -> None:
        listed: list[Record] = []
        paged: list[Record] = []
        wrappers: list[Record] = []
        for value, parent in values:
            if members := _members(value):
                listed += [Record(member, parent, path) for member in members]
                if isinstance(value, dict) and not in_list:
                    title.extend(_title_lines(value))
            elif isinstance(value, dict):
                wrappers.append(Record(value, parent, path))
                if not in_list:
                    title.extend(_title_lines(value))
        if listed and all(isinstance(r.value, dict) and _members(r.value) for r in listed):
            # These may be pages that are each a table in themselves, or sessions with their own readings.
            paged = [Record(member, page, path) for page in listed for member in _members(page.value)]
        for records, is_listed in ((listed, True), (paged, True), (wrappers, False)):
            if records and (is_listed or not in_list):
                found.append(Level(path, records, is_listed))
            objects = [record for record in records if isinstance(record.value, dict)]
            for key in _nested_keys(objects, is_listed) if len(path) < _DEEPEST_LEVEL else ():
                if len(found) < _MOST_LEVELS:
                    inner = [(record.value[key], record) for record in objects if key in record.value]
                    descend((*path, key), inner, in_list or is_listed)

    descend((), [(document, None)], False)
    del title[100:]
    return found


def _title_lines(wrapper: dict[str, Any]) -> Iterator[str]:
    return (f"{key}: {text_of(item)}" for key, item in wrapper.items() if isinstance(item, str))


def _nested_keys(objects: list[Record], is_listed: bool) -> list[str]:
    """The keys under which records may lie. Of many objects a sample is enough to tell."""

    def may_hold_records(item: Any, depth: int) -> bool:
        if not isinstance(item, dict):
            return _has_records(item)
        inner = (may_hold_records(each, depth - 1) for each in item.values())
        return not is_listed or bool(_members(item)) or (depth > 0 and any(inner))

    sample = objects[:: len(objects) // 200 + 1]
    keys = (key for each in sample for key, item in each.value.items() if may_hold_records(item, _DEEPEST))
    return list(dict.fromkeys(keys))


def _has_records(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict | list) for item in value[:10])


def _members(value: Any) -> list[Any]:
    """The records of a list, or of an object that is a table in another form."""
    if isinstance(value, dict):
        return _records_of_mapping(value) if value else []
    if not _has_records(value):
        return []
    if all(isinstance(page, list) for page in value) and any(_is_page(page) for page in value):
        return [item for page in value for item in page]
    return list(value)


def _is_page(items: list[Any]) -> bool:
    return bool(items) and all(isinstance(item, dict | list) for item in items[:10])


def _keys(record: Any) -> set[str]:
    return set(record) if isinstance(record, dict) else set()


def _records_of_mapping(mapping: dict[str, Any]) -> list[Any]:
    if evenly_spaced := _records_of_steps(mapping):
        return evenly_spaced
    first_key, first = next(iter(mapping.items()))
    if is_instant(first_key) and not _has_records(first):
        return [
            {"time": key, **(item if isinstance(item, dict) else {"value": item})}
            for key, item in mapping.items()
        ]
    if is_instant(first_key):  # a list for each day
        return [member for item in mapping.values() for member in _members(item)]
    if isinstance(mapping.get("columns"), list) and _has_records(mapping.get("data")):
        names = list(map(text_of, mapping["columns"]))
        return [
            dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in mapping["data"]
        ]
    if any(map(_has_records, mapping.values())):
        return []
    columns = {key: item for key, item in mapping.items() if isinstance(item, list) and item}
    if len(columns) > 1 and len({len(item) for item in columns.values()}) == 1:
        if any(is_instant(text_of(item[0])) for item in columns.values()):
            return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    elif _keys(first) and all(_keys(item) == _keys(first) for item in mapping.values()):
        if any(map(_has_records, first.values())):
            return []
        if all(key.isdigit() or is_time(key) for key in first):  # columns keyed by row number or by time
            rows = {key: {name: column[key] for name, column in mapping.items()} for key in first}
            return [{"time": key, **row} if is_instant(key) else row for key, row in rows.items()]
        if len(mapping) > 1 and any(map(is_instant, flat(first).values())):
            return [{"id": key, **record} for key, record in mapping.items()]
    return []


def _records_of_steps(mapping: dict[str, Any]) -> list[Any]:
    """The rows of an object with a start, a step such as PT15M or 5m, and a list of values or points."""
    lists = [item for item in mapping.values() if isinstance(item, list) and item]
    if len(lists) != 1:
        return []
    cells = flat(mapping, depth=1)
    steps = [step for name, text in cells.items() if (step := _step(name, text))]
    starts = [
        text
        for name, text in cells.items()
        if steps and is_instant(text) and Column(name).matches(terms.START)
    ]
    if len(steps) != 1 or len(starts) != 1:
        return []
    step, rows = steps[0], []
    try:
        unix_s = None if is_time(starts[0]) else int(starts[0][:10])
        start = datetime.fromtimestamp(unix_s, UTC) if unix_s else datetime.fromisoformat(starts[0])
        for place, item in enumerate(lists[0], 1):
            point = dict(item) if isinstance(item, dict) else {"position": place, "value": item}
            rows.append({"time": (start + (int(point.pop("position")) - 1) * step).isoformat(), **point})
    except (KeyError, TypeError, ValueError, OverflowError):
        return []
    return rows


def _step(name: str, text: str) -> timedelta | None:
    """The length that a key such as `interval` gives. A capital M alone means months, which have none."""
    if not (text.startswith("PT") or re.search(r"(?i)interval|resolution|step|freq|period", name)):
        return None
    unit = units.DURATION.find(name) if text.isdigit() else None
    length_ms = int(text[:9]) * unit.factor if unit else written_ms(text)
    is_months = text.endswith("M") and not text.startswith("PT")
    return timedelta(milliseconds=length_ms) if 0 < length_ms < 1e12 and not is_months else None


def is_instant(text: str) -> bool:
    """Whether a value is a written time or a Unix time."""
    return is_time(text) or bool(_UNIX_TIME.fullmatch(text))


def session_rank(level: Level) -> tuple[int, ...]:
    """How well a level's records could be sessions, and not their pages or their meter readings."""
    cells = level.sample()
    times = [Column(name) for name, texts in cells.items() if is_instant(texts[0])]
    of_stay = [time for time in times if not time.matches(terms.RECORDED, terms.OTHER_TIME)]
    named = [Column(name) for name, texts in cells.items() if not is_instant(texts[0]) or ":" in texts[0]]
    numbers = [Column(name) for name, texts in cells.items() if is_number(texts[0])]
    has_energy = any(column.matches(terms.ENERGY, terms.METER) for column in numbers)
    has_length = any(column.matches(terms.DURATION, terms.CHARGING_TIME) for column in named)
    edges = min(max(len(of_stay), min(len(times), 1)) + has_length, 2) if times else 0
    says_sessions = Column("".join(level.path[-1:])).matches(terms.SESSION)
    if not level.is_listed and any(name.count(".") and is_instant(cells[name][0]) for name in cells):
        # An object may be one session with its times a step down, or may only wrap one.
        edges *= len({name.partition(".")[0] for name in cells}) > 1
    depth = -len(level.path) if level.is_listed else len(level.path)
    return edges > 0, has_energy, edges, level.is_listed, says_sessions, depth, len(level.records)


def series_rank(level: Level, section: str) -> tuple[int, ...]:
    """How well a level's records could be the steps of the series that the `section` names."""
    cells = level.sample()
    has_own_time = has_time = any(is_instant(texts[0]) for texts in cells.values())
    outer = level.records[0].parent
    while outer and not has_time:
        has_time = any(map(is_instant, flat(outer.value).values()))
        outer = outer.parent
    numbers = [name for name, texts in cells.items() if is_number(texts[0]) and not is_instant(texts[0])]
    wanted = _SERIES_TERMS[section]
    names = [Column(f"{''.join(level.path[-1:])} {name}") for name in numbers]
    is_usable = has_time and bool(numbers) and level.is_listed
    fits = has_own_time or any(name.matches(wanted, terms.VALUE) for name in names)
    is_named = any(name.matches(wanted) for name in names)
    # The summary of each page or day has the right names too, but is no rival to its many steps.
    return is_usable, fits, level.is_listed, len(level.records) * (3 if is_named else 1), has_own_time


def flat(record: dict[str, Any], prefix: str = "", depth: int = _DEEPEST) -> dict[str, str]:
    """A record's values by names such as `a.b`. A list is left out, unless its items can be told by name."""
    cells: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, list):
            value = _by_name(key, value)
            if not value:
                continue
        if isinstance(value, dict) and depth:
            cells |= flat(value, f"{prefix}{key}.", depth - 1)
        else:
            cells[text_of(prefix + key)] = text_of(value)
    return cells


def _by_name(key: str, items: list[Any]) -> dict[str, Any]:
    """The items by their type, as for the fees of a session, or the one charger that a session lists."""
    if not items or len(items) > 10 or not all(isinstance(item, dict) for item in items):
        return {}
    if len(items) == 1 and key in ("evses", "connectors"):
        return dict(items[0])
    if type_key := next((name for name in items[0] if name.lower() == f"{key.lower()[:-1]}type"), None):
        types = [text_of(item.get(type_key)) for item in items]
        return {kind: item for kind, item in zip(types, items, strict=True) if types.count(kind) == 1}
    return {}


def text_of(value: object) -> str:
    """A JSON value as a cell."""
    if not isinstance(value, str):
        return str(value).lower() if isinstance(value, bool) else ""
    # JSON's escapes can spell NUL and half a surrogate pair, which no other format can store.
    return (value if value.isascii() else value.encode(errors="replace").decode()).replace("\0", "")
