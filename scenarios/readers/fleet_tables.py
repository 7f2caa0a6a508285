"""The tables that a fleet keeps itself: its electricity contracts, and its vehicles with their groups."""

import unicodedata
from collections.abc import Collection
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.errors import InputError
from scenarios.inputs import TableFile
from scenarios.local_times import DAY_MS
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns, quoted
from scenarios.readers.option_names import OptionNames
from scenarios.readers.sessions.names import check_spellings, loosely, read_names
from scenarios.readers.spelling import words
from scenarios.readers.tables.loading import load_tables
from scenarios.readers.values import units
from scenarios.readers.values.instants import DefaultZone, RawTimes, TimeColumns
from scenarios.readers.values.numbers import read_numbers
from scenarios.readers.values.stated_formats import apply_formats
from scenarios.readers.values.timestamps import infer_date_order
from scenarios.records import Contract, Flag, Source

MOST_CONTRACTS = 10_000


def _load(spec: TableFile, section: str, header_has: str) -> Table:
    file, tables = load_tables(spec, OptionNames(section, as_flags=True), header_has=header_has)
    if not tables:
        raise InputError(f"{file.name}: it has no rows of data")
    apply_formats(tables, spec, [None] * len(tables))
    table = tables[0]
    for other in tables[1:]:
        raise other.error("it holds several tables; keep one")
    for index, cause in table.overlong.items():
        raise table.error(cause, index)
    names = tuple(column.name for column in table.columns)
    rows = table.cells(np.arange(len(table)))
    is_header = np.array([cells == names for cells in rows])
    is_note = np.array([_is_note(cells) for cells in rows])
    file.header_rows += int(is_header.sum())
    file.skip("a total or a note", table.row[is_note])
    if (is_header | is_note).all():
        raise table.error("it has no rows of data")
    return table.only(~is_header & ~is_note)


def _is_note(cells: tuple[str, ...]) -> bool:
    filled = [cell for cell in cells if cell]
    is_total = bool(filled) and terms.TOTAL_LINE.fullmatch(" ".join(words(filled[0]))) and len(filled) < 4
    return (
        not filled
        or bool(is_total)
        or (len(filled) == 1 and (not filled[0][0].isalnum() or filled[0].count(" ") > 2))
    )


def read_contracts(spec: TableFile, zone: ZoneInfo) -> tuple[list[Contract], Source, list[Flag]]:
    """The contracts in a file, its source, and any doubts. Their dates are those of the `zone`."""
    table = _load(spec, "contracts", "g_per_kwh")
    wanted = ("name", "start", "end", "kwh", "g_per_kwh")
    found = [column for name in wanted if (column := table.find(name))]
    if missing := [name for name in wanted if not table.find(name)]:
        raise table.error(
            f"it has no column '{missing[0]}'. A contract has {', '.join(wanted)}, and the columns are "
            f"{list_columns(table.columns)}."
        )
    if len(table) > MOST_CONTRACTS:
        raise table.error(f"it has more than the limit of {MOST_CONTRACTS:,} contracts")
    name, start, end, kwh, intensity = found

    def require(holds: np.ndarray, column: Column, what: str) -> None:
        if not holds.all():
            row = int(np.argmin(holds))
            raise table.error(f"{column} must be {what}, but is {quoted(column.as_written(row))}", row)

    times = [RawTimes(TimeColumns(column)) for column in (start, end)]
    order = infer_date_order(table, [each.date for each in times], spec.date_order)
    from_ms, to_ms = (each.local_ms(order) for each in times)
    require(~np.isnan(from_ms), start, "a date such as 2025-01-01")
    require(~np.isnan(to_ms), end, "a date such as 2025-12-31")
    # A workbook gives every date a midnight.
    is_day = np.isnan(times[1].date.clock_ms) | (
        (times[1].date.clock_ms == 0) & np.isnan(times[1].date.offset_ms)
    )
    default = DefaultZone(zone, "the report's zone")
    from_ms, to_ms = (
        each.place(table, local_ms, default).time_ms
        for each, local_ms in zip(times, (from_ms, to_ms + DAY_MS * is_day), strict=True)
    )
    require(to_ms > from_ms, end, "on or after the start")
    limits, _, unit = read_numbers(table, kwh, spec.decimal, units.ENERGY)
    is_empty = np.array([not kwh.as_written(row) for row in range(len(table))])
    require(is_empty | (limits >= 0), kwh, "a number that is not negative, or empty for all the energy")
    factors, _, factor_unit = read_numbers(
        table, intensity, spec.decimal, units.INTENSITY, usual=(0, units.MOST_G_PER_KWH)
    )
    require(factors >= 0, intensity, "a number that is not negative")
    limits_kwh = [
        None if np.isnan(limit) else limit * (unit.factor if unit else 1) for limit in limits.tolist()
    ]
    g_per_kwh = (factors * (factor_unit.factor if factor_unit else 1)).tolist()
    names = [text or table.place(row) for row, text in enumerate(name.texts())]
    terms_ms = (times_ms.astype(np.int64).tolist() for times_ms in (from_ms, to_ms))
    contracts = list(map(Contract, names, *terms_ms, limits_kwh, g_per_kwh))
    first_row: dict[Contract, int] = {}
    for row, contract in enumerate(contracts):
        if (first := first_row.setdefault(contract, row)) != row:
            raise table.error(
                f"it repeats {table.place(first)}, whose kWh would count twice. Remove it, or if it is "
                "another contract give it another name.",
                row,
            )
    return contracts, table.file.source(table.findings, len(table)), table.file.doubt_flags(0)


def read_vehicle_groups(
    spec: TableFile, group_by: str, vehicles: Collection[str]
) -> tuple[dict[str, str], Source, list[Flag]]:
    """The group of each of the `vehicles` that a table lists, its source, and any doubts.

    Every column is searched for the vehicles, since one back office may name a plate and another a card.
    """
    table = _load(spec, "vehicles", group_by)
    if (column := table.find(group_by)) is None:
        columns = list_columns(table.columns)
        raise table.error(f"there is no column {quoted(group_by)} (--group-by). The columns are {columns}.")
    check_spellings(table, "group", read_names([column], len(table)))
    groups = [unicodedata.normalize("NFC", text) for text in column.texts()]
    wanted = {loosely(name) for name in vehicles}
    keys = {}
    for other in table.columns:
        labels = read_names([other], len(table))
        names = [loosely(name) for name in labels.names]
        if other is not column and not wanted.isdisjoint(names):
            keys[other] = [names[code] if code >= 0 else None for code in labels.codes.tolist()]
    # A count of seats or a row's number may match a few vehicles by chance.
    named = [key for key in keys if key.matches(*terms.VEHICLES) and not key.matches(terms.PROPERTY)]
    used = named or sorted(keys, key=lambda key: -len(wanted.intersection(keys[key])))[:1]
    row_of: dict[str, int] = {}
    for row, name in ((row, name) for key in used for row, name in enumerate(keys[key])):
        if name is not None and groups[row] and groups[first := row_of.setdefault(name, row)] != groups[row]:
            cause = f"its vehicle is in {quoted(groups[row])}, but in {quoted(groups[first])} by"
            raise table.error(f"{cause} {table.place(first)}; a vehicle can have one group only", row)
    table.findings.append(f"vehicle: {list_columns(used) or 'no column has any'}; group: {column}")
    found = {name: groups[row_of[loosely(name)]] for name in vehicles if loosely(name) in row_of}
    return found, table.file.source(table.findings, len(table)), table.file.doubt_flags(0)
