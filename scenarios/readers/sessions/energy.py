"""Each session's energy: from its own column, or from the meter's readings at its start and end."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.inputs import SessionFile
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns, matching
from scenarios.readers.values import units
from scenarios.readers.values.numbers import Numbers, holds_numbers, read_numbers
from scenarios.readers.values.shapes import groups

_USUAL_KWH = (0.3, 300.0)


class Energy(NamedTuple):
    """Each row's energy, the cell that it came from, and a sentence on how it was read."""

    kwh: Floats  # NaN where a row has none
    texts: list[str]
    finding: str
    unit_is_inferred: bool


def read_energy(
    table: Table, spec: SessionFile, plain: bool, taken: set[Column], start_ms: Floats, port: Ints
) -> Energy:
    """Choose the energy column or the pair of meter readings, and convert it to kWh.

    Each row's `start_ms` and `port` serve to tell a running total from a session's own energy.
    """
    if name := spec.energy_column or ("energy_kwh" if plain else None):
        if not (named := table.named("energy_column", name)):
            raise table.cannot_find("the energy", "energy_column")
        return _read(table, spec, named, start_ms)

    numeric = [c for c in table.columns if c not in taken and holds_numbers(c) and not _is_other_quantity(c)]
    readings = [column for column in numeric if _is_reading(column)]
    candidates = [column for column in numeric if column not in readings and _is_energy(column)]
    meter = _meter_pair(readings)
    read, errors = {}, []
    for column in candidates:
        try:
            read[column] = _read(table, spec, [column], start_ms)
        except InputError as error:  # Its unit is unknown, which matters only if no other column fits.
            if _stated_unit(column):
                raise
            errors.append(error)
    steps = {column: _steps(energy.kwh, start_ms, port) for column, energy in read.items()}
    totals = [
        column
        for column, energy in read.items()
        if _is_running_total(energy, _rises(steps[column]))
        or any(_adds_up(energy.kwh, steps[column], other.kwh) for other in read.values())
    ]
    own = [column for column in read if column not in totals]
    # A column with a unit is preferred to one without, and so are meter readings that fill as many rows.
    metered = min((column.filled for column in meter), default=0)
    own = [c for c in own if _stated_unit(c)] or [c for c in own if c.filled > metered]
    if len(own) > 1:
        own = [column for column in own if _rises(steps[column]) < 3] or own
        own = [column for column in own if np.nansum(read[column].kwh)] or own
        own = [column for column in own if not column.matches(terms.METER, terms.POWER)] or own
        own = _sum_of_the_rest(own, read) or matching(own, terms.DELIVERED) or own
    if any(not np.allclose(read[column].kwh, read[own[0]].kwh, atol=0.06, equal_nan=True) for column in own):
        raise table.cannot_choose("the energy", "energy_column", own)
    if own:
        return read[max(own, key=lambda column: len(np.unique(read[column].kwh)))]
    if meter:
        return _read(table, spec, meter, start_ms)
    if errors:
        raise errors[0]
    if counters := totals + [c for c in readings if c.matches(terms.METER) or _is_energy(c)]:
        raise table.error(
            f"{list_columns(counters)} looks like a meter reading or a running total, "
            "not each session's energy; name the energy, or the readings at the start and end as A+B, "
            f"with {table.options.name('energy_column')}"
        )
    raise table.cannot_find("the energy", "energy_column")


def _sum_of_the_rest(columns: list[Column], read: dict[Column, Energy]) -> list[Column]:
    """The total beside its parts, such as peak and off-peak energy."""
    half = np.nansum([read[column].kwh for column in columns], axis=0) / 2
    parts = columns if len(columns) > 2 else []
    return [column for column in parts if np.allclose(np.nan_to_num(read[column].kwh), half, atol=0.06)]


def _stated_unit(column: Column) -> units.Unit | None:
    return units.ENERGY.find(column.key) or units.ENERGY.find(column.sample[0] if column.sample else "")


def _is_other_quantity(column: Column) -> bool:
    is_power = column.matches(terms.POWER) and not _stated_unit(column)  # "power used (kWh)" is an energy
    return is_power or column.matches(terms.MONEY, terms.OTHER_ENERGY)


def _is_energy(column: Column) -> bool:
    return column.matches(terms.ENERGY) or _stated_unit(column) is not None


def _is_reading(column: Column) -> bool:
    if column.matches(terms.DIFFERENCE):
        return False
    if column.matches(terms.METER, terms.RUNNING_TOTAL):
        return True
    name = terms.FROM_OR_TO.sub("", column.key)  # "Energy from the grid" is not a reading.
    return bool(terms.START.search(name) or terms.END.search(name))


def _meter_pair(readings: list[Column]) -> list[Column]:
    readings = [c for c in readings if c.matches(terms.METER) or _is_energy(c) or "value" in c.key.split()]
    ends = matching(readings, terms.END)
    starts = [column for column in readings if column.matches(terms.START) and column not in ends]
    return starts + ends if len(starts) == len(ends) == 1 else []


def _read(table: Table, spec: SessionFile, columns: list[Column], start_ms: Floats) -> Energy:
    given = units.ENERGY.named(spec.energy_unit) if spec.energy_unit else None
    stated = [unit for column in columns if (unit := _stated_unit(column))]
    unit = given or next(iter(stated), None)
    if not given and len(set(stated)) > 1:
        raise table.error(f"the meter readings {list_columns(columns)} are in different units")
    usual = (_USUAL_KWH[0] / unit.factor, _USUAL_KWH[1] / unit.factor) if unit and len(columns) == 1 else None
    read = [read_numbers(table, column, spec.decimal, units.ENERGY, usual) for column in columns]
    values = read[0].values if len(read) == 1 else read[1].values - read[0].values
    what = str(columns[0]) if len(read) == 1 else f"{columns[1]} minus {columns[0]}"
    texts = read[-1].texts if len(read) == 1 else _unreadable_texts(read)
    unit = given or read[0].unit or unit
    if unit is None and (by_row := _unit_column(table)):
        return Energy(
            np.round(values * by_row[1], 12), texts, f"{what}, in the unit that {by_row[0]} gives", False
        )
    why = "" if unit else ", judging by its values"
    unit = unit or _unit_by_size(table, what, values[~np.isnan(start_ms)])
    kwh = values if unit.factor == 1 and len(read) == 1 else np.round(values * unit.factor, 9)
    return Energy(kwh, texts, f"{what}, in {unit.name}{why}", bool(why))


def _unreadable_texts(readings: list[Numbers]) -> list[str]:
    texts = [""] * len(readings[0].texts)
    for reading in readings:
        for index in np.flatnonzero(np.isnan(reading.values)).tolist():
            texts[index] = texts[index] or reading.texts[index]
    return texts


def _unit_column(table: Table) -> tuple[Column, Floats] | None:
    for column in matching(table.columns, terms.UNIT):
        if any(map(units.ENERGY.find, column.sample)):
            factors = np.full(len(table), np.nan)
            for text, cells in groups(column.texts()):
                if unit := units.ENERGY.find(text):
                    factors[cells] = unit.factor
            return column, factors
    return None


def _unit_by_size(table: Table, what: str, values: Floats) -> units.Unit:
    """A car takes 1 to 150 kWh. The same in Wh is a thousand times as much, so the two cannot be confused."""
    positive = values[values > 0]
    typical = np.median(positive) if len(positive) else 1
    for unit in map(units.ENERGY.named, ("kWh", "Wh")):
        if 1 <= typical * unit.factor <= 150 and np.mean(np.append(positive, 0) * unit.factor > 1000) < 0.02:
            return unit
    raise table.error(
        f"{what} has no unit; give it with {table.options.name('energy_unit')} (Wh, kWh or MWh)"
    )


def _steps(kwh: Floats, start_ms: Floats, port: Ints) -> Floats:
    """Each row's value less that of the session before it at its port; NaN where there is none."""
    rows = np.flatnonzero(~np.isnan(kwh) & ~np.isnan(start_ms))
    rows = rows[np.lexsort((start_ms[rows], port[rows]))]
    steps = np.full(len(kwh), np.nan)
    steps[rows[1:]] = np.where(np.diff(port[rows]) == 0, np.diff(kwh[rows]), np.nan)
    return steps


def _rises(steps: Floats) -> int:
    """How many steps go up; zero if they go down more than rarely."""
    rises = int((steps > 0).sum())
    return rises if (steps < 0).sum() * 20 <= rises else 0


def _adds_up(total: Floats, steps: Floats, kwh: Floats) -> bool:
    """Whether a column goes up by another's energy at each session."""
    known = ~np.isnan(steps) & (kwh > 0.1) & (total > kwh + 0.1)
    return bool(known.any() and np.isclose(steps[known], kwh[known], atol=0.06).mean() > 0.8)


def _is_running_total(energy: Energy, rises: int) -> bool:
    """Whether it is a counter. With few rising steps as evidence, its values must also be large or close."""
    if not rises:
        return False
    low, median, high = np.nanpercentile(energy.kwh, [0, 50, 100])
    leeway = 0.1 if low > _USUAL_KWH[1] else 0.05 if energy.unit_is_inferred and rises >= 2 else 0
    barely_varies = high - low < leeway * high
    return bool(
        barely_varies or low > 1000 or (rises >= 3 and median > _USUAL_KWH[1]) or (rises >= 8 and high > 100)
    )
