"""The cells of an energy column, or of a pair of meter readings, as kWh."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns, matching
from scenarios.readers.sessions.evidence import stated_unit
from scenarios.readers.values import units
from scenarios.readers.values.numbers import Numbers, read_numbers
from scenarios.readers.values.shapes import groups

USUAL_KWH = (0.3, 300.0)


class Energy(NamedTuple):
    """Each row's energy, the columns and the cell that it came from, and a sentence on how it was read."""

    kwh: Floats  # NaN where a row has none
    texts: list[str]
    finding: str
    unit_is_inferred: bool
    columns: list[Column]


def read_kwh(
    table: Table,
    columns: list[Column],
    decimal: str | None,
    given: units.Unit | None,
    is_data: Bools,
    unit_column: Column | None = None,
) -> Energy:
    """One column, or the second less the first, in the `given` unit or else the one that the file shows."""
    stated = [unit for column in columns if (unit := stated_unit(column))]
    unit = given or next(iter(stated), None)
    if not given and len(set(stated)) > 1:
        raise table.error(f"the meter readings {list_columns(columns)} are in different units")
    usual = (USUAL_KWH[0] / unit.factor, USUAL_KWH[1] / unit.factor) if unit and len(columns) == 1 else None
    read = [read_numbers(table, column, decimal, units.ENERGY, usual) for column in columns]
    values = read[0].values if len(read) == 1 else read[1].values - read[0].values
    what = str(columns[0]) if len(read) == 1 else f"{columns[1]} minus {columns[0]}"
    texts = read[-1].texts if len(read) == 1 else _unreadable_texts(read)
    unit = given or read[0].unit or unit
    if unit is None and (unit_column := unit_column or _unit_column(table)):
        factors = np.full(len(table), np.nan)
        for text, cells in groups(unit_column.texts()):
            if row_unit := units.ENERGY.find(text):
                factors[cells] = row_unit.factor
        finding = f"{what}, in the unit that {unit_column} gives"
        return Energy(np.round(values * factors, 12), texts, finding, False, columns)
    why = "" if unit else ", judging by its values"
    unit = unit or _unit_by_size(table, what, values[is_data])
    kwh = values if unit.factor == 1 and len(read) == 1 else np.round(values * unit.factor, 9)
    return Energy(kwh, texts, f"{what}, in {unit.name}{why}", bool(why), columns)


def _unit_column(table: Table) -> Column | None:
    named = matching(table.columns, terms.UNIT)
    return next((column for column in named if any(map(units.ENERGY.find, column.sample))), None)


def _unreadable_texts(readings: list[Numbers]) -> list[str]:
    texts = [""] * len(readings[0].texts)
    for reading in readings:
        for index in np.flatnonzero(np.isnan(reading.values)).tolist():
            texts[index] = texts[index] or reading.texts[index]
    return texts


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
