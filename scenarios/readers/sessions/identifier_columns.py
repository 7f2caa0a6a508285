"""The columns that name things: the port, the vehicle, the session, and the level of charging."""

import re

import numpy as np

from scenarios.arrays import Ints
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, matching
from scenarios.readers.sessions.recurrence import Recurrence
from scenarios.readers.spelling import words
from scenarios.readers.values.shapes import groups
from scenarios.readers.values.timestamps import time_kind

_LEVELS = (
    (1, r"\b(level|l) 1\b"),
    (3, r"\b(level|l) 3\b|\b(dc|dcfc|ccs|chademo|cha de mo|combo|hpc)\b"),
    (2, r"\b(level|l) 2\b|\b(ac|type? 2|mennekes)\b"),
)
_PORT_STEM = re.compile(
    "|".join(
        ["ccs|chademo|cha de mo|ac|dc|lp", terms.CONNECTOR.pattern, *(p.pattern for p in terms.STATIONS)]
    )
)


def _identifying(table: Table, pattern: re.Pattern[str], taken: set[Column]) -> list[Column]:
    named = [c for c in matching(table.columns, pattern) if c not in taken and not c.matches(terms.PROPERTY)]
    return [column for column in named if column.sample and time_kind(column, numeric=False) != "datetime"]


def _named_last(table: Table, *patterns: re.Pattern[str]) -> set[Column]:
    """The columns that match by the last part of their name: `transaction.connector` is a connector."""
    return {column for column in table.columns if any(p.search(column.own_key) for p in patterns)}


def _best_fitting(columns: list[Column], recurrence: Recurrence) -> list[Column]:
    """Those whose values behave most as the names of ports and cars do."""
    misfit = {column: recurrence.misfit(column) for column in columns}
    return [column for column in columns if misfit[column] == min(misfit.values())]


def _recurs_across(place: Column, names: Column) -> bool:
    """Whether the same names recur in several places."""
    pairs = set(zip(place.wide_sample, names.wide_sample, strict=True))
    return len(pairs) > 1.2 * len(set(names.wide_sample))


def port_columns(table: Table, taken: set[Column], recurrence: Recurrence) -> list[Column]:
    """The charger column that has the most distinct names, and its connector column."""
    taken = taken | _named_last(table, terms.SESSION, terms.PLUG_IN, terms.UNPLUG)
    connectors = _identifying(table, terms.CONNECTOR, taken)
    ranked = [_identifying(table, pattern, taken | set(connectors)) for pattern in terms.STATIONS]
    stations = ranked[0] + ranked[1] or ranked[2]
    if not stations:
        sites = [c for c in matching(matching(table.columns, terms.SITE), terms.PROPERTY) if c not in taken]
        sites = [site for site in sites if connectors and _recurs_across(site, connectors[0])]
        return sites[:1] + connectors[:1] or _ports_by_values(table, taken, recurrence)
    fullest = max(column.filled for column in stations)
    stations = [column for column in stations if column.filled >= 0.95 * fullest]
    # With a connector beside it a station's own sessions may overlap, so only ids that never recur lose.
    recurring = [column for column in stations if not recurrence.never_recurs(column)] or stations
    station = max(recurring, key=lambda column: len(set(column.wide_sample) - {""}))
    if not connectors:
        # Charge points may be numbered anew at each station.
        for other in recurring:
            if _recurs_across(other, station):
                return sorted([other, station], key=table.columns.index)
    return [station, *connectors[:1]]


def _ports_by_values(table: Table, taken: set[Column], recurrence: Recurrence) -> list[Column]:
    """A column whose cells are named like ports, or else one under which no two stays overlap."""
    known = (terms.PROPERTY, terms.LEVEL, terms.ENERGY, terms.MONEY, terms.TIME_WORD, *terms.VEHICLES)
    unnamed = [c for c in table.columns if c not in taken and c.sample and not c.matches(*known)]
    unnamed = [c for c in unnamed if not recurrence.never_recurs(c) and not time_kind(c, numeric=False)]
    for column in unnamed:
        names = set(column.sample)
        numbered = [re.fullmatch(r"(.*\D) \d+", " ".join(words(name))) for name in names]
        stems = {match and match[1] for match in numbered}
        if len(names) > 1 and len(stems) == 1 and (stem := stems.pop()) and _PORT_STEM.fullmatch(stem):
            return [column]
    if apart := [column for column in unnamed if recurrence.keeps_stays_apart(column)]:
        column, name = min(apart, key=lambda column: len(set(column.wide_sample))), table.options.name
        table.doubt(
            "ports",
            f"{column} is taken as the port, as its values recur and are in one session at a time. So are "
            f"a car's; settle it with {name('port_column')} or {name('vehicle_column')}.",
        )
        return [column]
    return []


def possible_names(table: Table, taken: set[Column], recurrence: Recurrence) -> list[Column]:
    """Unused columns whose values behave as ports and cards do, ids first. Nothing proves what they are."""
    known = (terms.PROPERTY, terms.LEVEL, terms.ENERGY, terms.MONEY, terms.TIME_WORD, terms.OTHER_UNIT)
    unused = [c for c in table.columns if c not in taken and c.sample and not c.matches(*known)]
    unused = [c for c in unused if not time_kind(c, numeric=False) and recurrence.could_be_port(c)]
    unused = [c for c in unused if not _is_yes_or_no(c) and not re.fullmatch(r"\d+[.,]\d*[1-9]", c.sample[0])]
    return sorted(unused, key=lambda column: not column.matches(terms.IDENTIFIER))


def vehicle_columns(table: Table, taken: set[Column], recurrence: Recurrence) -> list[Column]:
    """The column that names the car, or else its card, or else its driver. Mostly empty ones are skipped."""
    taken = taken | _named_last(table, terms.CONNECTOR, *terms.STATIONS[:2])
    ranked = [_identifying(table, pattern, taken) for pattern in terms.VEHICLES]
    # "Company car: yes" names no car.
    ranked = [[c for c in rank if c.matches(terms.IDENTIFIER) or not _is_yes_or_no(c)] for rank in ranked]
    fullest = max((column.filled for rank in ranked for column in rank), default=0)
    ranked = [[column for column in rank if column.filled * 2 >= fullest] for rank in ranked]
    best = [column for rank in ranked for column in _best_fitting(rank, recurrence)[:1]]
    # One car may be the only one in a log, but it cannot be in many sessions at once.
    return ([column for column in best if not recurrence.is_crowded(column)] or best)[:1]


def _is_yes_or_no(column: Column) -> bool:
    answers = set(map(str.lower, column.sample))
    return answers <= {"0", "1", "true", "false", "yes", "no"} and len(column.key.split()) > 1


def session_columns(table: Table, taken: set[Column]) -> list[Column]:
    """The column of session ids, if one has mostly distinct values."""
    taken = taken | _named_last(table, *terms.VEHICLES[1:], terms.STATIONS[0])
    named = matching(_identifying(table, terms.SESSION, taken), terms.IDENTIFIER, terms.JUST_A_SESSION)
    candidates = named + _identifying(table, terms.JUST_AN_ID, taken)
    return [column for column in candidates if len(set(column.sample)) * 2 >= len(column.sample)][:1]


def session_names(columns: list[Column]) -> list[str]:
    """Each row's session id, from one column or from two."""
    if len(columns) < 2:
        return columns[0].texts() if columns else []
    pairs = zip(columns[0].texts(), columns[1].texts(), strict=True)
    return [f"{first}/{second}" if first and second else first for first, second in pairs]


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
