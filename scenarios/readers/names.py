"""The columns that name things: the port, the vehicle, the session, and the level of charging."""

import re

import numpy as np
from numpy.typing import NDArray

from scenarios.readers import vocabulary as says
from scenarios.readers.shapes import factorize, groups
from scenarios.readers.stamps import kind_of
from scenarios.readers.table import Column, Table
from scenarios.readers.units import words
from scenarios.records import Labels

_LEVELS = (
    (1, r"\b(level|l) 1\b"),
    (3, r"\b(level|l) 3\b|\b(dc|dcfc|ccs|chademo|cha de mo|combo|hpc)\b"),
    (2, r"\b(level|l) 2\b|\b(ac|type? 2|mennekes)\b"),
)


def _naming(table: Table, pattern: re.Pattern[str], taken: set[Column]) -> list[Column]:
    return [
        column
        for column in table.columns
        if column.says(pattern)
        and not column.says(says.PROPERTY)
        and column not in taken
        and column.sample
        and kind_of(column, counts=False) != "stamp"
    ]


def _saying(table: Table, *patterns: re.Pattern[str]) -> set[Column]:
    """By the name's last part: `transaction.connector` in JSON is a connector."""
    own_names = {c: " ".join(words(re.sub(r".*\w\.(?=\w)", "", c.name[:500]))) for c in table.columns}
    return {column for column, name in own_names.items() if any(p.search(name) for p in patterns)}


def _filled(column: Column) -> int:
    return sum(map(bool, column.spread))


def _splits(place: Column, names: Column) -> bool:
    """Whether the same names recur in several places."""
    return len(set(zip(place.spread, names.spread, strict=True))) > 1.2 * len(set(names.spread))


def port_columns(table: Table, taken: set[Column]) -> list[Column]:
    """The charger that tells most rows apart, and its connector."""
    taken = taken | _saying(table, says.SESSION, says.PLUG_IN, says.UNPLUG)
    connectors = _naming(table, says.CONNECTOR, taken)
    ranked = [_naming(table, pattern, taken | set(connectors)) for pattern in says.STATIONS]
    stations = ranked[0] + ranked[1] or ranked[2]
    if not stations:
        sites = [c for c in table.columns if c.says(says.SITE) and c.says(says.PROPERTY) and c not in taken]
        return [site for site in sites if connectors and _splits(site, connectors[0])][:1] + connectors[:1]
    fullest = max(map(_filled, stations))
    stations = [column for column in stations if _filled(column) >= 0.95 * fullest]
    station = max(stations, key=lambda column: len(set(column.spread) - {""}))
    if not connectors:
        # Charge points may be numbered anew at each station.
        for other in stations:
            if _splits(other, station):
                return sorted([other, station], key=table.columns.index)
    return [station, *connectors[:1]]


def vehicle_columns(table: Table, taken: set[Column]) -> list[Column]:
    """The car itself before its card before its driver, unless that column is mostly empty."""
    taken = taken | _saying(table, says.CONNECTOR, *says.STATIONS[:2])
    candidates = [column for pattern in says.VEHICLES for column in _naming(table, pattern, taken)]
    # "Company car: yes" names no car.
    candidates = [c for c in candidates if c.says(says.IDENTIFIER) or not _is_yes_or_no(c)]
    fullest = max(map(_filled, candidates), default=0)
    return [column for column in candidates if _filled(column) * 2 >= fullest][:1]


def _is_yes_or_no(column: Column) -> bool:
    answers = set(map(str.lower, column.sample))
    return answers <= {"0", "1", "true", "false", "yes", "no"} and len(column.key.split()) > 1


def session_columns(table: Table, taken: set[Column]) -> list[Column]:
    taken = taken | _saying(table, *says.VEHICLES[1:], says.STATIONS[0])
    named = [
        column
        for column in _naming(table, says.SESSION, taken)
        if column.says(says.IDENTIFIER) or column.says(says.JUST_A_SESSION)
    ]
    candidates = named + _naming(table, says.JUST_AN_ID, taken)
    return [column for column in candidates if len(set(column.sample)) * 2 >= len(column.sample)][:1]


def joined_texts(columns: list[Column], count: int) -> list[str]:
    """`station/connector`. A connector's number without its station names nothing."""
    if len(columns) < 2:
        return columns[0].texts() if columns else [""] * count
    pairs = zip(columns[0].texts(), columns[1].texts(), strict=True)
    return [f"{first}/{second}" if first and second else first for first, second in pairs]


def labels(texts: list[str]) -> Labels:
    names, codes = factorize(["", *texts])
    return Labels(tuple(names[1:]), codes[1:] - 1)


def kept(every: Labels, rows: NDArray[np.int64]) -> Labels:
    """The labels of these rows, without the names that only other rows have."""
    used, codes = np.unique(np.append(every.codes[rows], -1), return_inverse=True)
    return Labels(tuple(every.names[code] for code in used[1:].tolist()), codes[:-1].astype(np.int64) - 1)


def read_levels(table: Table) -> NDArray[np.int64]:
    levels = np.zeros(len(table), np.int64)
    for column in table.columns:
        if column.says(says.LEVEL) and any(_level(text, column) for text in set(column.sample)):
            for text, cells in groups(column.texts()):
                levels[cells] = _level(text, column)
            table.findings.append(f"level: {column}")
            break
    return levels


def _level(text: str, column: Column) -> int:
    if text in ("1", "2", "3") and "level" in column.key:
        return int(text)
    spaced = " ".join(words(text))
    matches = [level for level, pattern in _LEVELS if re.search(pattern, spaced)]
    return 0 if not matches or {"ac", "dc"} <= set(spaced.split()) else matches[0]
