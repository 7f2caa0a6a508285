"""Which column of a series holds a building's load or a roof's output, and in which unit.

The unit is never judged by the size of the values: 2.5 kWh in a quarter of an hour looks like 2.5 kW.
"""

import re

import numpy as np

from scenarios.arrays import Floats
from scenarios.power_series import PowerSeriesSpec
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns, matching
from scenarios.readers.layouts.recognition import columns_called
from scenarios.readers.layouts.schema import SeriesLayout
from scenarios.readers.series.value_column import (
    Values,
    refuse_empty_column,
    requested_column,
    unit_in_column,
)
from scenarios.readers.values import units
from scenarios.readers.values.numbers import holds_numbers, read_numbers

# An inverter's standby draw at night is well below this part of its peak.
_STANDBY_SHARE = 0.03


def read_power_values(
    table: Table, spec: PowerSeriesSpec, layout: SeriesLayout, taken: set[Column]
) -> Values:
    """Choose the column of values among those not `taken`, and convert it to kW, or to kWh a step."""
    is_solar = table.options.section == "solar"
    what = "the roof's output" if is_solar else "the building's load"
    numeric = [column for column in table.columns if column not in taken and holds_numbers(column)]
    column, selected, region = requested_column(table, spec.column, numeric, taken)
    in_layout = [c for name in layout.column for c in columns_called(table, name) if c in numeric]
    others = ""
    if column is None and in_layout:
        column = in_layout[0]
    elif column is None and layout.column:
        raise table.error(
            f"it is in the layout '{layout.name}', but has no numbers under '{layout.column[0]}', which "
            f"holds {what}. The columns are {list_columns(table.columns)}."
        )
    elif column is None:
        column, passed_over = _choose(table, numeric, what, is_solar)
        if passed_over:
            others = f"; {table.options.name('column')} could choose {list_columns(passed_over)}"

    values, texts, cell_unit = read_numbers(table, column, spec.decimal, units.POWER)
    if spec.unit:
        unit, why = units.POWER.named(spec.unit), ", as given"
    else:
        unit, why = _unit(table, column, cell_unit, layout.unit if column in in_layout else None)
    per_step = units.is_energy(unit)
    table.findings.append(f"power: {column}{region}, in {unit.name}{' a step' * per_step}{why}{others}")
    if is_solar:
        values = _as_output(table, values, values[selected])
    return Values(
        values * unit.factor * spec.scale, texts, selected, column, f"{column}{region}", "", per_step
    )


def _choose(table: Table, numeric: list[Column], what: str, is_solar: bool) -> tuple[Column, list[Column]]:
    """The likeliest column, and the others that could be meant."""
    possible = [c for c in numeric if not c.matches(terms.NOT_ACTIVE_POWER, terms.JUST_AN_ID, terms.HOUR)]
    wanted, opposite = (terms.GENERATION, terms.LOAD) if is_solar else (terms.LOAD, terms.GENERATION)
    named = [column for column in possible if units.POWER.find(f"{column.name} {column.sample[0]}")]
    named = named or matching(possible, terms.ENERGY, terms.POWER, terms.LOAD, terms.GENERATION, terms.VALUE)
    if all(_suggests_other(column, wanted, opposite) for column in named):
        refuse_empty_column(table, units.POWER, wanted, others=bool(possible))
    candidates = named or [c for c in possible if not c.matches(terms.IDENTIFIER, terms.MONEY)]
    if not candidates:
        raise table.cannot_find(what, "column", numeric)
    best = candidates
    for second_choice in (terms.FEED_IN, opposite, terms.EXTREME, terms.FORECAST, terms.RUNNING_TOTAL):
        best = [column for column in best if not column.matches(second_choice)] or best
    best = _one_of_energy_and_power(table, best) or matching(best, wanted) or best
    if len(best) > 1:
        raise table.cannot_choose(what, "column", best)
    if _suggests_other(best[0], wanted, opposite):
        table.doubt(
            "column",
            f"{best[0]} is taken as {what}, although its name suggests something else. "
            f"Confirm it or name another column with {table.options.name('column')}.",
        )
    return best[0], [column for column in candidates if column is not best[0]]


def _suggests_other(column: Column, wanted: re.Pattern[str], opposite: re.Pattern[str]) -> bool:
    is_opposite = column.matches(opposite) and not column.matches(wanted)
    return is_opposite or column.matches(terms.FEED_IN, terms.EXTREME)


def _one_of_energy_and_power(table: Table, columns: list[Column]) -> list[Column]:
    """Of two columns, in kWh and in kW, the energy if the two are in proportion; else nothing."""
    by_kind = {units.is_energy(unit): c for c in columns if (unit := units.POWER.find(c.name))}
    if len(columns) != 2 or len(by_kind) != 2:
        return []
    energy, power = (read_numbers(table, by_kind[kind], None).values for kind in (True, False))
    both = np.isfinite(energy + power)
    energy, power = energy[both], power[both]
    misfit = np.abs(energy * power.sum() - power * energy.sum()).sum()
    return [by_kind[True]] if misfit <= 0.05 * abs(energy.sum() * power.sum()) else []


def _unit(
    table: Table, column: Column, in_cells: units.Unit | None, in_layout: str | None
) -> tuple[units.Unit, str]:
    """The unit that the file states, and where it does."""
    option = table.options.name("unit")
    in_header, (in_column, where) = units.POWER.find(column.name), unit_in_column(table, units.POWER)
    if in_header and in_column and in_header != in_column and not in_cells:
        raise table.error(
            f"{column} is in {in_header.name}, but also in {in_column.name}{where}; settle it with {option}"
        )
    if unit := in_cells or in_header or in_column:
        return unit, "" if in_cells or in_header else where
    if in_layout:
        return units.POWER.named(in_layout), ", as its layout has it"
    # "Values in kWh" gives the unit, and "Contracted power: 50 kW" does not.
    lines = (line for line in table.title if re.search(r"(?i)(?<![\d\s])\W*\b[km]?wh?\W*$", line[-100:]))
    if len(in_title := {unit for line in lines if (unit := units.POWER.find(line[-20:]))}) == 1:
        return in_title.pop(), ", as the title says"
    given = table.options.given
    raise table.error(
        f"{column} has no unit that is sure. Give {given('unit', 'kW')} if each value is a power, or "
        f"{given('unit', 'kWh')} if it is the energy of its step; W, Wh, MW and MWh will also do."
    )


def _as_output(table: Table, values: Floats, selected: Floats) -> Floats:
    """A roof's values with generation positive, and without the inverter's own draw at night."""
    highest, lowest = np.nanmax(selected, initial=0), np.nanmin(selected, initial=0)
    if highest < -lowest * _STANDBY_SHARE:
        table.findings.append("sign: generation is negative in the file")
        values, highest = 0.0 - values, -lowest
    if (standby := (values < 0) & (values >= -highest * _STANDBY_SHARE)).any():
        table.findings.append(f"standby: {standby.sum():,} small values of the other sign are taken as 0")
    return np.where(standby, 0.0, values)
