"""A utility's registers: import apart from export, each split by tariff, in blocks, rows or columns."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import compress

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns
from scenarios.readers.values import units
from scenarios.readers.values.numbers import holds_numbers, read_numbers
from scenarios.readers.values.shapes import factorize

_MOST_REGISTERS = 12


def one_table(tables: list[Table], request: str | None) -> Table:
    """The table of a file with several headers. Blocks that differ only in their tariff are joined."""
    section = tables[0].options.section
    wanted = [table for table in tables if request and table.find(request)]
    wanted = wanted or [table for table in tables if not _flows_back(_of_values(table), section)] or tables
    for table in tables:
        if not any(table is each for each in wanted):
            table.file.skip("under the header of another quantity", table.row)
    first = wanted[0]
    for other in wanted[1:]:
        if list(map(without_tariff, other.columns)) != list(map(without_tariff, first.columns)):
            raise other.error(f"these rows have another header than {first.place(0)}; split the file", 0)
    if len(wanted) == 1:
        return first
    pairs = zip(first.columns, wanted[1].columns, strict=True)
    names = [one.name if one.name == other.name else without_tariff(one) for one, other in pairs]
    columns = [
        Column.from_cells(name, [cell for table in wanted for cell in table.columns[at].texts()])
        for at, name in enumerate(names)
    ]
    columns.append(Column.from_cells("header", [_of_values(t).name for t in wanted for _ in range(len(t))]))
    starts = np.cumsum([0, *map(len, wanted)]).tolist()
    overlong = {
        at + row: why for t, at in zip(wanted, starts, strict=False) for row, why in t.overlong.items()
    }
    return replace(first, columns=columns, row=np.concatenate([t.row for t in wanted]), overlong=overlong)


def _of_values(table: Table) -> Column:
    """A nameless stand-in for all of a table's columns of numbers."""
    return Column(" ".join(column.name for column in table.columns if holds_numbers(column)))


def _flows_back(name: Column, section: str) -> bool:
    """Whether it names another flow than the one that this section wants."""
    if section == "solar":
        return name.matches(terms.LOAD) and not name.matches(terms.GENERATION)
    is_other = name.matches(terms.FEED_IN, terms.REACTIVE)
    return section == "building" and (
        is_other or (name.matches(terms.GENERATION) and not name.matches(terms.LOAD))
    )


def without_tariff(name: Column) -> str:
    """Its words without those for a tariff. In an OBIS code such as 1.8.2, the last digit is the tariff."""
    return " ".join(terms.TARIFF.sub("", re.sub(r"\b([12] 8) [1-9]\b", r"\1 0", name.key)).split())


def _unnumbered(name: Column) -> str:
    """Its words without a number that stands alone, as in "Zone 2". That of an OBIS code is the direction."""
    return re.sub(r"(?<!\d )\b\d\b(?! \d)", "", name.key)


def _are_tariffs(names: list[Column]) -> bool:
    return len(names) > 1 and all(without_tariff(name) != name.key for name in names)


def register_rows(table: Table, taken: set[Column], asked: Bools) -> tuple[Bools, Ints]:
    """The wanted flow's rows, among those that were `asked` for, and a number for each row's tariff."""
    selected, tariff = asked, np.zeros(len(table), np.int64)
    for column in table.columns:
        if column in taken or not 1 < len(set(column.sample)) <= _MOST_REGISTERS:
            continue
        texts, codes = factorize(column.texts())
        is_named = column.matches(terms.TARIFF_COLUMN)
        if len(texts) > _MOST_REGISTERS or (holds_numbers(column) and not is_named):
            continue
        names = [Column(text) for text in texts]
        is_wanted = np.array([not _flows_back(name, table.options.section) for name in names])
        if (selected & is_wanted[codes]).any() and (selected & ~is_wanted[codes]).any():
            selected = selected & is_wanted[codes]
            others = [name for name, kept in zip(names, is_wanted, strict=True) if not kept]
            table.findings.append(
                f"registers: {list_columns(others)} in {column} is another flow, and is left out"
            )
        used = [names[code] for code in np.unique(codes[selected]) if texts[code]]
        if _are_tariffs(used) or (is_named and len(used) > 1):
            tariff = tariff * len(texts) + codes
            table.findings.append(f"registers: the tariffs {list_columns(used)} in {column} are added up")
        elif used and not asked.all():
            siblings = [name for name in names if without_tariff(name) == without_tariff(used[0])]
            if _are_tariffs(siblings):
                doubt_other_tariffs(table, used, siblings)
            else:
                _doubt_turns(table, taken, used, asked, is_wanted[codes] & ~asked, column)
    return selected, tariff


def _doubt_turns(
    table: Table, times: set[Column], used: list[Column], asked: Bools, others: Bools, labels: Column
) -> None:
    """Rows that take turns with the chosen ones are another tariff, whatever they are called."""
    when = list(zip(*(column.texts() for column in times), strict=True))
    if others.any() and set(compress(when, asked)).isdisjoint(compress(when, others)):
        names = [Column(text) for text in dict.fromkeys(compress(labels.texts(), others))]
        doubt_other_tariffs(table, used, names)


def tariff_columns(table: Table, candidates: list[Column], decimal: str | None) -> list[list[Column]]:
    """The sets of columns that hold one flow, split by tariff."""
    by_flow: dict[tuple[bool, str], list[Column]] = defaultdict(list)
    for column in candidates:
        is_named = without_tariff(column) != column.key
        by_flow[is_named, without_tariff(column) if is_named else _unnumbered(column)].append(column)

    def are_tariffs(is_named: bool, columns: list[Column]) -> bool:
        unit = units.POWER.find(columns[0].name)
        if unit and units.is_energy(unit) and is_named:
            return True
        # "Peak" and "low" beside a power may be its extremes, and 1 and 2 its phases. Tariffs take turns.
        flowing = [np.nan_to_num(read_numbers(table, column, decimal).values) != 0 for column in columns]
        is_each_used = is_named or (unit is not None and all(each.any() for each in flowing))
        return is_each_used and bool(np.mean(np.sum(flowing, axis=0) > 1) < 0.1 * is_named + 1e-9)

    return [each for (is_named, _), each in by_flow.items() if len(each) > 1 and are_tariffs(is_named, each)]


def doubt_other_tariffs(table: Table, used: list[Column], tariffs: list[Column]) -> None:
    """Raise a doubt if only some of one flow's `tariffs` are `used`."""
    if left := [name for name in tariffs if name not in used]:
        table.doubt(
            "column",
            f"only {list_columns(used)} is read, so the energy of {list_columns(left)} is missing. "
            f"Without {table.options.name('column')} all the tariffs are added up.",
        )


def added_up(parts: list[Floats]) -> Floats:
    """The sum of several columns, which has no value only where none of them has."""
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
