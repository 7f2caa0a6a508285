"""Which columns hold lengths of time: the stay, the charging time and the idle time."""

from collections.abc import Set

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, matching
from scenarios.readers.layouts.schema import SessionLayout
from scenarios.readers.sessions.layout import layout_column
from scenarios.readers.values.durations import holds_durations, read_durations
from scenarios.readers.values.timestamps import time_kind


def length_column(table: Table, name: str | None, key: str, taken: Set[Column | None]) -> Column | None:
    """The column that `name` gives, or else the first that is named like the length of the override `key`."""
    if name is not None:
        return next(iter(table.named(key, name)), None)
    for column in table.columns:
        is_charging_time = column.matches(terms.CHARGING_TIME)
        energy = terms.SURELY_ENERGY if is_charging_time else terms.ENERGY
        if column in taken or column.matches(terms.OTHER_DURATION, terms.NOT_CHARGING, energy):
            continue
        is_stay = not is_charging_time and column.matches(terms.DURATION)
        wanted = is_charging_time if key == "charging_time_column" else is_stay
        if wanted and not column.matches(terms.END) and holds_durations(column):
            return column
    return None


def idle_column(table: Table, layout: SessionLayout) -> Column | None:
    """The column of time plugged in after charging, if there is one."""
    if layout.idle_column:
        return layout_column(table, layout.idle_column)
    idle = (c for c in matching(table.columns, terms.IDLE_TIME) if not c.matches(terms.OTHER_DURATION))
    return next(filter(holds_durations, idle), None)


def doubt_unused_lengths(table: Table, used: Set[Column], stay_ms: Floats, decimal: str | None) -> None:
    """Raise a doubt about a column called just "time" that behaves as a charging time does."""
    for column in matching(table.columns, terms.NAMES_A_CLOCK):
        if column in used or not terms.JUST_A_TIME.search(column.own_key) or not holds_durations(column):
            continue
        if time_kind(column) in (None, "clock") and _lies_within_stays(table, column, stay_ms, decimal):
            option = table.options.name("charging_time_column")
            table.doubt(
                "times",
                f"{column} is not used, but lies within the stays as a charging time does. "
                f"If it is one, name it with {option}; if not, give {option} as none.",
            )


def _lies_within_stays(table: Table, column: Column, stay_ms: Floats, decimal: str | None) -> bool:
    """Whether its lengths are often well short of the stay, and all but never longer."""
    excerpt, rows = table.excerpt()
    sampled, stay_ms = excerpt.columns[table.columns.index(column)], stay_ms[rows]
    try:
        read = read_durations(excerpt, sampled, None, decimal, stay_ms)
    except InputError:  # Its decimal mark is unclear, which is no reason to refuse the file.
        return False
    if read is None:
        return False
    spare_ms = (stay_ms - read[0])[(read[0] > 0) & (stay_ms > 0)]
    return bool(
        (spare_ms > 300_000).sum() >= max(3, len(spare_ms) / 4) and np.mean(spare_ms > -60_000) > 0.95
    )
