"""A utility's registers: import apart from export, each split by tariff, in blocks, rows or columns."""

import re
from collections import defaultdict
from dataclasses import replace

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
            doubt_other_tariffs(
                table, used, [name for name in names if without_tariff(name) == without_tariff(used[0])]
            )
    return selected, tariff


def tariff_columns(table: Table, candidates: list[Column], decimal: str | None) -> list[list[Column]]:
    """The sets of columns that hold one flow, split by tariff."""
    by_flow: dict[str, list[Column]] = defaultdict(list)
    for column in candidates:
        if without_tariff(column) != column.key:
            by_flow[without_tariff(column)].append(column)

    def take_turns(columns: list[Column]) -> bool:
        # "Peak" and "low" beside a power may be its extremes. Tariffs never apply at the same time.
        unit = units.POWER.find(columns[0].name)
        flowing = sum(np.nan_to_num(read_numbers(table, column, decimal).values) != 0 for column in columns)
        return bool(unit and units.is_energy(unit)) or bool(np.mean(np.asarray(flowing) > 1) < 0.1)

    return [columns for columns in by_flow.values() if len(columns) > 1 and take_turns(columns)]


def doubt_other_tariffs(table: Table, used: list[Column], tariffs: list[Column]) -> None:
    """Raise a doubt if only some of one flow's `tariffs` are `used`."""
    if left := [name for name in tariffs if name not in used and _are_tariffs(tariffs)]:
        table.doubt(
            "column",
            f"only {list_columns(used)} is read, so the energy of {list_columns(left)} is missing. "
            f"Without {table.options.name('column')} all the tariffs are added up.",
        )


def added_up(parts: list[Floats]) -> Floats:
    """The sum of several columns, which has no value only where none of them has."""
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
