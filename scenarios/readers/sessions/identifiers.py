"""The columns that name things: the port, the vehicle, the session, and the level of charging."""

import re

import numpy as np

from scenarios.arrays import Ints
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, matching
from scenarios.readers.values.shapes import factorize, groups
from scenarios.readers.values.timestamps import time_kind
from scenarios.readers.vocabulary import words
from scenarios.records import Labels

_LEVELS = (
    (1, r"\b(level|l) 1\b"),
    (3, r"\b(level|l) 3\b|\b(dc|dcfc|ccs|chademo|cha de mo|combo|hpc)\b"),
    (2, r"\b(level|l) 2\b|\b(ac|type? 2|mennekes)\b"),
)


def _identifying(table: Table, pattern: re.Pattern[str], taken: set[Column]) -> list[Column]:
    named = [c for c in matching(table.columns, pattern) if c not in taken and not c.matches(terms.PROPERTY)]
    return [column for column in named if column.sample and time_kind(column, numeric=False) != "datetime"]


def _named_last(table: Table, *patterns: re.Pattern[str]) -> set[Column]:
    """The columns that match by the last part of their name: `transaction.connector` is a connector."""
    own_names = {c: " ".join(words(re.sub(r".*\w\.(?=\w)", "", c.name[:500]))) for c in table.columns}
    return {column for column, name in own_names.items() if any(p.search(name) for p in patterns)}


def _recurs_across(place: Column, names: Column) -> bool:
    """Whether the same names recur in several places."""
    pairs = set(zip(place.wide_sample, names.wide_sample, strict=True))
    return len(pairs) > 1.2 * len(set(names.wide_sample))


def port_columns(table: Table, taken: set[Column]) -> list[Column]:
    """The charger column that has the most distinct names, and its connector column."""
    taken = taken | _named_last(table, terms.SESSION, terms.PLUG_IN, terms.UNPLUG)
    connectors = _identifying(table, terms.CONNECTOR, taken)
    ranked = [_identifying(table, pattern, taken | set(connectors)) for pattern in terms.STATIONS]
    stations = ranked[0] + ranked[1] or ranked[2]
    if not stations:
        sites = [c for c in matching(matching(table.columns, terms.SITE), terms.PROPERTY) if c not in taken]
        sites = [site for site in sites if connectors and _recurs_across(site, connectors[0])]
        return sites[:1] + connectors[:1]
    fullest = max(column.filled for column in stations)
    stations = [column for column in stations if column.filled >= 0.95 * fullest]
    station = max(stations, key=lambda column: len(set(column.wide_sample) - {""}))
    if not connectors:
        # Charge points may be numbered anew at each station.
        for other in stations:
            if _recurs_across(other, station):
                return sorted([other, station], key=table.columns.index)
    return [station, *connectors[:1]]


def vehicle_columns(table: Table, taken: set[Column]) -> list[Column]:
    """The column that names the car, or else its card, or else its driver. Mostly empty ones are skipped."""
    taken = taken | _named_last(table, terms.CONNECTOR, *terms.STATIONS[:2])
    candidates = [column for pattern in terms.VEHICLES for column in _identifying(table, pattern, taken)]
    # "Company car: yes" names no car.
    candidates = [c for c in candidates if c.matches(terms.IDENTIFIER) or not _is_yes_or_no(c)]
    fullest = max((column.filled for column in candidates), default=0)
    return [column for column in candidates if column.filled * 2 >= fullest][:1]


def _is_yes_or_no(column: Column) -> bool:
    answers = set(map(str.lower, column.sample))
    return answers <= {"0", "1", "true", "false", "yes", "no"} and len(column.key.split()) > 1


def session_columns(table: Table, taken: set[Column]) -> list[Column]:
    """The column of session ids, if one has mostly distinct values."""
    taken = taken | _named_last(table, *terms.VEHICLES[1:], terms.STATIONS[0])
    named = matching(_identifying(table, terms.SESSION, taken), terms.IDENTIFIER, terms.JUST_A_SESSION)
    candidates = named + _identifying(table, terms.JUST_AN_ID, taken)
    return [column for column in candidates if len(set(column.sample)) * 2 >= len(column.sample)][:1]


def joined_texts(columns: list[Column], count: int) -> list[str]:
    """`station/connector`. A connector's number without its station names nothing."""
    if len(columns) < 2:
        return columns[0].texts() if columns else [""] * count
    pairs = zip(columns[0].texts(), columns[1].texts(), strict=True)
    return [f"{first}/{second}" if first and second else first for first, second in pairs]


def labels(texts: list[str]) -> Labels:
    """Number the distinct names. An empty text is no name."""
    names, codes = factorize(["", *texts])
    return Labels(tuple(names[1:]), codes[1:] - 1)


def labels_of_rows(every: Labels, rows: Ints) -> Labels:
    """The labels of these rows, without the names that only other rows have."""
    used, codes = np.unique(np.append(every.codes[rows], -1), return_inverse=True)
    return Labels(tuple(every.names[code] for code in used[1:].tolist()), codes[:-1].astype(np.int64) - 1)


def read_levels(table: Table) -> Ints:
    """Each row's charging level: 1, 2, 3 for DC, or 0 where the file does not say."""
    levels = np.zeros(len(table), np.int64)
    for column in matching(table.columns, terms.LEVEL):
        if any(_level(text, column) for text in set(column.sample)):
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
