"""Which column of a series holds a building's load or a roof's output, and in which unit.

The unit is never judged by the size of the values: 2.5 kWh in a quarter of an hour looks like 2.5 kW.
"""

import re

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.errors import InputError
from scenarios.power_series import PowerSeriesSpec
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns, matching
from scenarios.readers.layouts.recognition import columns_called
from scenarios.readers.layouts.schema import SeriesLayout
from scenarios.readers.series.registers import (
    added_up,
    doubt_other_tariffs,
    register_rows,
    tariff_columns,
    without_tariff,
)
from scenarios.readers.series.value_column import (
    Values,
    refuse_empty_column,
    requested_column,
    unit_in_column,
)
from scenarios.readers.values import units
from scenarios.readers.values.numbers import holds_numbers, read_numbers
from scenarios.readers.values.timestamps import time_kind

# An inverter's standby draw at night is well below this part of its peak.
_STANDBY_SHARE = 0.03


def read_power_values(
    table: Table, spec: PowerSeriesSpec, layout: SeriesLayout, taken: set[Column]
) -> Values:
    """Choose the column of values among those not `taken`, and convert it to kW, or to kWh a step."""
    is_solar = table.options.section == "solar"
    what = "the roof's output" if is_solar else "the building's load"
    numeric = [column for column in table.columns if column not in taken and holds_numbers(column)]
    parts = [table.find(name) for name in (spec.column or "").split("+")]
    columns = [part for part in parts if part in numeric and part] if len(parts) > 1 and all(parts) else []
    column, asked, region = requested_column(table, None if columns else spec.column, numeric, taken)
    selected, tariff = register_rows(table, taken, asked)
    in_layout = [c for name in layout.column for c in columns_called(table, name) if c in numeric]
    tariffs, others = tariff_columns(table, numeric, spec.decimal), ""
    if columns := columns or ([column] if column else in_layout[:1]):
        for siblings in (each for each in tariffs if columns[0] in each):
            doubt_other_tariffs(table, columns, siblings)
    elif layout.column:
        raise table.error(
            f"it is in the layout '{layout.name}', but has no numbers under '{layout.column[0]}', which "
            f"holds {what}. The columns are {list_columns(table.columns)}."
        )
    else:
        columns, passed_over = _choose(table, numeric, tariffs, what, is_solar)
        if passed_over:
            others = f"; {table.options.name('column')} could choose {list_columns(passed_over)}"
    if len({units.POWER.find(each.name) for each in columns}) > 1:
        raise table.error(f"{list_columns(columns)} cannot be added up, as their units differ")

    column, label = columns[0], " + ".join(map(str, columns)) + region
    read = [read_numbers(table, each, spec.decimal, units.POWER) for each in columns]
    values, texts, cell_unit = added_up([each.values for each in read]), read[0].texts, read[0].unit
    if spec.unit:
        unit, why = units.POWER.named(spec.unit), ", as given"
    else:
        unit, why = _unit(table, column, selected, cell_unit, layout.unit if column in in_layout else None)
    per_step = units.is_energy(unit)
    table.findings.append(f"power: {label}, in {unit.name}{' a step' * per_step}{why}{others}")
    if is_solar:
        values = _as_output(table, values, values[selected])
    return Values(values * unit.factor * spec.scale, texts, selected, column, label, "", per_step, tariff)


def _choose(
    table: Table, numeric: list[Column], tariffs: list[list[Column]], what: str, is_solar: bool
) -> tuple[list[Column], list[Column]]:
    """The likeliest column, or those of its tariffs, and the others that could be meant."""
    # A stand-in without the tariff's name competes for each set of tariffs, unless the file has their total.
    sets = {Column(without_tariff(each[0]), each[0].blocks): each for each in tariffs}
    numeric = [column for column in numeric if not any(column in each for each in tariffs)]
    for stand_in, parts in sets.items():
        total = added_up([read_numbers(table, part, None).values for part in parts])
        if not any(
            np.allclose(read_numbers(table, c, None).values, total, 0.01, 0.002, True) for c in numeric
        ):
            numeric = [*numeric, stand_in]
    possible = [c for c in numeric if not c.matches(terms.NOT_ACTIVE_POWER, terms.JUST_AN_ID, terms.HOUR)]
    wanted, opposite = (terms.GENERATION, terms.LOAD) if is_solar else (terms.LOAD, terms.GENERATION)
    named = [column for column in possible if units.POWER.find(f"{column.name} {column.sample[0]}")]
    named = named or matching(possible, terms.ENERGY, terms.POWER, terms.LOAD, terms.GENERATION, terms.VALUE)
    if all(_suggests_other(column, wanted, opposite) for column in named):
        refuse_empty_column(table, units.POWER, wanted, others=bool(possible))
    candidates = named or [c for c in possible if not c.matches(terms.IDENTIFIER, terms.MONEY)]
    if not candidates:
        for column in matching(table.columns, terms.ENERGY, terms.POWER, terms.VALUE, wanted):
            if column.sample and not time_kind(column) and not holds_numbers(column):
                raise table.cannot_read(column, "a number", "number_format")
        raise table.cannot_find(what, "column", numeric)
    best = candidates
    for second_choice in (terms.FEED_IN, opposite, terms.EXTREME, terms.FORECAST, terms.RUNNING_TOTAL):
        best = [column for column in best if not column.matches(second_choice)] or best
    best = _one_of_energy_and_power(table, best) or matching(best, wanted) or best
    if len(best) > 1:
        error = table.cannot_choose(what, "column", [c for each in best for c in sets.get(each, [each])])
        raise InputError(f"{error}, or add them up as A+B")
    if _suggests_other(best[0], wanted, opposite):
        guess = f"{best[0]} is taken as {what}, although its name suggests something else"
        table.doubt_guess("column", guess, "column")
    others = [c for each in candidates if each is not best[0] for c in sets.get(each, [each])]
    return sets.get(best[0], best), others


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
    table: Table, column: Column, rows: Bools, in_cells: units.Unit | None, in_layout: str | None
) -> tuple[units.Unit, str]:
    """The unit that the file states, and where it does."""
    option = table.options.name("unit")
    in_header, (in_column, where) = units.POWER.find(column.name), unit_in_column(table, units.POWER, rows)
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
