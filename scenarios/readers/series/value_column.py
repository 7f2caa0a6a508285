"""Which column of a series holds the carbon intensity or the price, and in which unit."""

import re
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.inputs import CarbonSpec, PriceSpec
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns, matching, quoted
from scenarios.readers.layouts.recognition import columns_called
from scenarios.readers.layouts.schema import SeriesLayout
from scenarios.readers.spelling import words
from scenarios.readers.values import units
from scenarios.readers.values.numbers import holds_numbers, read_numbers
from scenarios.readers.values.units import LEAST_G_PER_KWH, MOST_G_PER_KWH


class Values(NamedTuple):
    """The column of a series that was read, with an entry for each row."""

    values: Floats  # in g/kWh, per kWh, kW or kWh; NaN where a row has none
    texts: list[str]
    selected: Bools  # all rows, or one region's where the file lists several in turn
    column: Column
    label: str
    caveat: str  # to follow the label, for values that are not what an account usually takes
    per_step: bool = False  # each is an energy, which its step's length makes a power
    tariff: Ints | int = 0  # rows of one time with different numbers here are added up


def read_values(
    table: Table, spec: CarbonSpec | PriceSpec, layout: SeriesLayout, taken: set[Column]
) -> Values:
    """Choose the column of values among those not `taken`, and convert it to g/kWh or per kWh."""
    is_carbon = isinstance(spec, CarbonSpec)
    quantity = units.INTENSITY if is_carbon else units.PRICE
    numeric = [column for column in table.columns if column not in taken and holds_numbers(column)]
    column, selected, region = requested_column(table, spec.column, numeric, taken)
    others = ""
    in_layout = [[c for c in columns_called(table, name) if c in numeric] for name in layout.column]
    if column is None:
        if first := next(filter(None, in_layout), None):
            if len(first) > 1:
                raise table.cannot_choose(f"the {quantity.what}", "column", first)
            column, passed_over = first[0], [c for each in in_layout for c in each if c is not first[0]]
        else:
            if isinstance(spec, PriceSpec) and spec.currency:  # A file may give its prices in several.
                in_currency = [c for c in numeric if spec.currency.lower() in c.key.split()]
                numeric = [column for column in in_currency if quantity.find(column.name)] or numeric
            column, passed_over = _choose(table, numeric, quantity, is_carbon, spec.column)
        if passed_over:
            others = f"; {table.options.name('column')} could choose {list_columns(passed_over)}"

    unit, why = (
        (quantity.named(spec.unit), ", as given")
        if spec.unit
        else _stated_unit(table, column, quantity, selected)
    )
    if unit is None and is_carbon and (written := _written_unit(table)):
        table.doubt(
            "intensity",
            f"the file gives its unit as {quoted(written)}, which is not one of carbon intensity. "
            f"If these are intensities, give the unit with {table.options.name('unit')}.",
        )
    if unit is None and layout.unit and any(column in columns for columns in in_layout):
        unit, why = quantity.named(layout.unit), ", as its layout has it"
    usual = (LEAST_G_PER_KWH / unit.factor, MOST_G_PER_KWH / unit.factor) if unit and is_carbon else None
    values, texts, cell_unit = read_numbers(table, column, spec.decimal, quantity, usual)
    if cell_unit and not spec.unit:
        unit, why = cell_unit, ""
    if unit is None:
        unit, why = _unit_by_size(table, column, values[selected], is_carbon), ", judging by its values"
    table.findings.append(f"{quantity.what}: {column}{region}, in {unit.name}{why}{others}")
    _check_size(table, column, values[selected] * unit.factor, is_carbon)
    is_marginal = is_carbon and _mentions(table, column, r"\b(moer|marginal)\b")
    caveat = ", a marginal rate and not the grid's average" * is_marginal
    return Values(values * unit.factor, texts, selected, column, f"{column}{region}", caveat)


def requested_column(
    table: Table, request: str | None, numeric: list[Column], taken: set[Column]
) -> tuple[Column | None, Bools, str]:
    """The column that the user's `request` names, if any; the rows that it selects; and those in words."""
    column = _named_column(table, request, numeric) if request else None
    if not request or column is not None:
        return column, np.ones(len(table), np.bool_), ""
    name, _, column_name = request.partition("+")
    column = _named_column(table, column_name, numeric) if column_name else None
    name = name if column else request
    return column, _region_rows(table, name, taken), f" for {quoted(name)}"


def unit_in_column(table: Table, quantity: units.Quantity, rows: Bools) -> tuple[units.Unit | None, str]:
    """The unit that a column of units gives for all these rows, and words that name that column."""
    for other in (column for column in table.columns if terms.UNIT.search(column.own_key)):
        if len(found := set(map(quantity.find, set(compress(other.texts(), rows)) - {""}))) == 1 and any(
            found
        ):
            return found.pop(), f", as {other} says"
    return None, ""


def refuse_empty_column(table: Table, quantity: units.Quantity, name: re.Pattern[str], others: bool) -> None:
    """Raise if a column is meant for the quantity, by its unit or `name`, but is empty.

    `others` says whether the user could choose another column.
    """
    for column in table.columns:
        if not column.sample and (quantity.find(column.name) or column.matches(name)):
            hint = f"; name another with {table.options.name('column')}" * others
            raise table.error(f"the column {column} is empty{hint}")


def _check_size(table: Table, column: Column, values: Floats, is_carbon: bool) -> None:
    """Raise a doubt if the unit makes the whole series unlike any grid's."""
    sizes = np.abs(values[np.abs(values) > 0])
    if is_carbon and len(sizes) and (sizes.max() < LEAST_G_PER_KWH or np.median(sizes) > MOST_G_PER_KWH):
        name = table.options.name
        table.doubt(
            "intensity",
            f"{column} is typically {np.median(sizes):,.4g} g/kWh, which is unlike any grid's. "
            f"Check {name('unit')} and {name('column')}.",
        )


def _mentions(table: Table, column: Column, pattern: str) -> bool:
    clues = [table.name, column.name, *table.title, *(text for c in table.columns for text in c.sample[:1])]
    return any(re.search(pattern, " ".join(words(clue))) for clue in clues)


def _named_column(table: Table, name: str, numeric: list[Column]) -> Column | None:
    """By its name, or by words that only its name has: "LCA" or "forecast"."""
    wanted = set(words(name))
    matches = [column for column in numeric if wanted and wanted <= set(column.key.split())]
    if table.find(name) and "+" not in name:
        return table.named("column", name)[0] if name.strip().lower() != "none" else None
    if (column := table.find(name)) or not matches:
        return column
    if len(matches) > 1:
        raise table.cannot_choose(quoted(name), "column", matches)
    return matches[0]


def _region_rows(table: Table, name: str, taken: set[Column]) -> Bools:
    whole = name.strip().casefold()
    for wanted, column in product(({whole}, set(map(str.strip, whole.split("+")))), table.columns):
        if column not in taken and not holds_numbers(column):
            texts = list(map(str.casefold, column.texts()))
            rows: Bools = np.array([text in wanted for text in texts]) & (wanted <= set(texts))
            if rows.any():
                return rows
    table.named("column", name)  # This raises, with the closest name.
    raise table.cannot_find("the values", "column")


def _choose(
    table: Table, numeric: list[Column], quantity: units.Quantity, is_carbon: bool, region: str | None
) -> tuple[Column, list[Column]]:
    any_numeric = numeric
    numeric = [c for c in numeric if "%" not in c.name and not c.matches(terms.JUST_AN_ID, terms.HOUR)]
    if is_carbon:
        numeric = [c for c in numeric if quantity.find(c.name) or not _is_other_quantity(c)]
    else:
        numeric = [column for column in numeric if not units.INTENSITY.find(column.name)]
    with_unit = [column for column in numeric if quantity.find(column.name)]
    wanted = terms.INTENSITY if is_carbon else terms.MONEY
    by_name = matching(numeric, wanted)
    surest = with_unit if is_carbon else matching(with_unit, terms.MONEY)
    if not (candidates := surest or by_name or with_unit or matching(numeric, terms.VALUE)):
        refuse_empty_column(table, quantity, wanted, others=bool(numeric))
        candidates = numeric
    if not candidates:
        for column in matching(table.columns, wanted, terms.VALUE):
            if not column.sample:
                raise table.error(f"the column {column} is empty")
            if not holds_numbers(column):
                raise table.cannot_read(column, "a number", "number_format")
        raise table.cannot_find(f"the {quantity.what}", "column", any_numeric)
    best = candidates if with_unit else matching(candidates, terms.PER_ENERGY) or candidates
    for second_choice in (terms.FORECAST, terms.LIFE_CYCLE):
        best = [column for column in best if not column.matches(second_choice)] or best
    if len(best) > 1 and region:
        both = table.options.given("column", f"{region}+{best[0].override}")
        raise table.error(f"the {quantity.what} could be any of {list_columns(best)}; choose as in {both}")
    if len(best) > 1:
        raise table.cannot_choose(f"the {quantity.what}", "column", best)
    if not (with_unit or by_name or matching(best, terms.VALUE)) and len(table.columns) > 3:
        guess = f"{best[0]} is taken as the {quantity.what}, although its name does not say so"
        table.doubt_guess("column", guess, "column")
    return best[0], [column for column in candidates if column is not best[0]]


def _is_other_quantity(column: Column) -> bool:
    is_power_or_energy = re.search(r"\b[kmg]w\b", column.key) or units.ENERGY.find(column.name)
    return column.matches(terms.OTHER_INTENSITY) or (
        not column.matches(terms.INTENSITY) and (bool(is_power_or_energy) or column.matches(terms.MONEY))
    )


def _stated_unit(
    table: Table, column: Column, quantity: units.Quantity, rows: Bools
) -> tuple[units.Unit | None, str]:
    if unit := quantity.find(column.name):
        return unit, ""
    if (in_column := unit_in_column(table, quantity, rows))[0]:
        return in_column
    in_title = {unit for line in table.title if (unit := quantity.find(line))}
    return (in_title.pop(), ", as the title says") if len(in_title) == 1 else (None, "")


def _written_unit(table: Table) -> str | None:
    """What a column or a JSON wrapper calls the unit."""
    in_title = (match[1] for line in table.title if (match := re.fullmatch(r"(?i)units?: (.+)", line)))
    in_columns = (c.sample[0] for c in table.columns if c.own_key in ("unit", "units") and c.sample)
    return next(in_columns, None) or next(in_title, None)


def _unit_by_size(table: Table, column: Column, values: Floats, is_carbon: bool) -> units.Unit:
    sizes = np.abs(values[~np.isnan(values)])
    high = np.percentile(sizes, 95, method="lower") if len(sizes) else 0
    if not is_carbon and high <= 5 and not re.search(r"\b(ct|cents?|pence|ore)\b", column.key):
        return units.PRICE.named("/kWh")
    # Marginal rates are usually published in lb/MWh, which look just like g/kWh.
    if is_carbon and not column.matches(terms.MASS) and not _mentions(table, column, terms.MARGINAL.pattern):
        if high == 0 or 5 <= high <= 1200:
            return units.INTENSITY.named("g/kWh")
        if high <= 1.2 and len(table.columns) <= 3:  # publishers' wide tables use lb/kWh too
            return units.INTENSITY.named("kg/kWh")
    examples = (units.INTENSITY if is_carbon else units.PRICE).examples
    raise table.error(
        f"{column} has no unit that is sure; give it with {table.options.name('unit')} ({examples})"
    )
