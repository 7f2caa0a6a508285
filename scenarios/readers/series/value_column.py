"""Which column of a series holds the carbon intensity or the price, and in which unit."""

import re
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.inputs import CarbonSpec, PriceSpec
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns, matching, quoted
from scenarios.readers.values import units
from scenarios.readers.values.numbers import holds_numbers, read_numbers
from scenarios.readers.vocabulary import words


class Values(NamedTuple):
    """The column of a series that was read, with an entry for each row."""

    values: Floats  # in g/kWh or per kWh; NaN where a row has none
    texts: list[str]
    selected: Bools  # all rows, or one region's where the file lists several in turn
    label: str


def read_values(table: Table, spec: CarbonSpec | PriceSpec, taken: set[Column]) -> Values:
    """Choose the column of values among those not `taken`, and convert it to g/kWh or per kWh."""
    is_carbon = isinstance(spec, CarbonSpec)
    quantity = units.INTENSITY if is_carbon else units.PRICE
    numeric = [column for column in table.columns if column not in taken and holds_numbers(column)]
    selected, region = np.ones(len(table), np.bool_), ""
    column = _named_column(table, spec.column, numeric) if spec.column else None
    if spec.column and column is None:
        name, _, column_name = spec.column.partition("+")
        column = _named_column(table, column_name, numeric) if column_name else None
        name = name if column else spec.column
        selected, region = _region_rows(table, name, taken), f" for {quoted(name)}"
    others = ""
    if column is None:
        column, passed_over = _choose(table, numeric, quantity, is_carbon, spec.column)
        if passed_over:
            others = f"; {table.options.name('column')} could choose {list_columns(passed_over)}"

    unit, why = (
        (quantity.named(spec.unit), ", as given") if spec.unit else _stated_unit(table, column, quantity)
    )
    usual = (2 / unit.factor, 2000 / unit.factor) if unit and is_carbon else None
    values, texts, cell_unit = read_numbers(table, column, spec.decimal, quantity, usual)
    if cell_unit and not spec.unit:
        unit, why = cell_unit, ""
    if unit is None:
        unit, why = _unit_by_size(table, column, values[selected], is_carbon), ", judging by its values"
    table.findings.append(f"{quantity.what}: {column}{region}, in {unit.name}{why}{others}")
    return Values(values * unit.factor, texts, selected, f"{column}{region}")


def _named_column(table: Table, name: str, numeric: list[Column]) -> Column | None:
    """By its name, or by words that only its name has: "LCA" or "forecast"."""
    wanted = set(words(name))
    matches = [column for column in numeric if wanted and wanted <= set(column.key.split())]
    if (column := table.find(name)) or not matches:
        return column
    if len(matches) > 1:
        raise table.cannot_choose(quoted(name), "column", matches)
    return matches[0]


def _region_rows(table: Table, name: str, taken: set[Column]) -> Bools:
    for column in table.columns:
        if column not in taken and not holds_numbers(column):
            rows = np.array([text.casefold() == name.strip().casefold() for text in column.texts()])
            if rows.any():
                return rows
    table.named("column", name)  # This raises, with the closest name.
    raise table.cannot_find("the values", "column")


def _choose(
    table: Table, numeric: list[Column], quantity: units.Quantity, is_carbon: bool, region: str | None
) -> tuple[Column, list[Column]]:
    numeric = [c for c in numeric if "%" not in c.name and not c.matches(terms.JUST_AN_ID, terms.HOUR)]
    if is_carbon:
        numeric = [c for c in numeric if quantity.find(c.name) or not _is_other_quantity(c)]
    else:
        numeric = [column for column in numeric if not units.INTENSITY.find(column.name)]
    with_unit = [column for column in numeric if quantity.find(column.name)]
    by_name = matching(numeric, terms.INTENSITY if is_carbon else terms.MONEY)
    surest = with_unit if is_carbon else matching(with_unit, terms.MONEY)
    candidates = surest or by_name or with_unit or matching(numeric, terms.VALUE) or numeric
    if not candidates:
        raise table.cannot_find(f"the {quantity.what}", "column")
    best = candidates if with_unit else matching(candidates, terms.PER_ENERGY) or candidates
    for second_choice in (terms.FORECAST, terms.LIFE_CYCLE):
        best = [column for column in best if not column.matches(second_choice)] or best
    if len(best) > 1 and region:
        both = table.options.given("column", f"{region}+{best[0].name}")
        raise table.error(f"the {quantity.what} could be any of {list_columns(best)}; choose as in {both}")
    if len(best) > 1:
        raise table.cannot_choose(f"the {quantity.what}", "column", best)
    return best[0], [column for column in candidates if column is not best[0]]


def _is_other_quantity(column: Column) -> bool:
    is_power_or_energy = re.search(r"\b[kmg]w\b", column.key) or units.ENERGY.find(column.name)
    return column.matches(terms.OTHER_INTENSITY) or (
        not column.matches(terms.INTENSITY) and (bool(is_power_or_energy) or column.matches(terms.MONEY))
    )


def _stated_unit(table: Table, column: Column, quantity: units.Quantity) -> tuple[units.Unit | None, str]:
    if unit := quantity.find(column.name):
        return unit, ""
    for other in matching(table.columns, terms.UNIT):
        if len(found := set(map(quantity.find, other.sample))) == 1 and any(found):
            return found.pop(), f", as {other} says"
    in_title = {unit for line in table.title if (unit := quantity.find(line))}
    return (in_title.pop(), ", as the title says") if len(in_title) == 1 else (None, "")


def _unit_by_size(table: Table, column: Column, values: Floats, is_carbon: bool) -> units.Unit:
    sizes = np.abs(values[~np.isnan(values)])
    high = np.percentile(sizes, 95, method="lower") if len(sizes) else 0
    if not is_carbon and high <= 5 and not re.search(r"\b(ct|cents?|pence|ore)\b", column.key):
        return units.PRICE.named("/kWh")
    # Marginal rates are usually published in lb/MWh, which look just like g/kWh.
    clues = [table.name, column.name, *table.title, *(text for c in table.columns for text in c.sample[:1])]
    is_marginal = any(terms.MARGINAL.search(" ".join(words(clue))) for clue in clues)
    if is_carbon and not column.matches(terms.MASS) and not is_marginal:
        if high == 0 or 5 <= high <= 1200:
            return units.INTENSITY.named("g/kWh")
        if high <= 1.2 and len(table.columns) <= 3:  # publishers' wide tables use lb/kWh too
            return units.INTENSITY.named("kg/kWh")
    examples = (units.INTENSITY if is_carbon else units.PRICE).examples
    raise table.error(
        f"{column} has no unit that is sure; give it with {table.options.name('unit')} ({examples})"
    )
