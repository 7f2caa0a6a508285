"""The data behind the report's searchable tables and statements, cut to what one file can carry."""

import pickle
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice, repeat
from operator import itemgetter
from typing import Any

from emulator.accounting.ledger import Ledger
from emulator.reports.charts import Json
from emulator.reports.measures import converging_share
from emulator.reports.page_json import JsonText, size_of, to_json
from emulator.reports.statements import month_rows, session_lines
from emulator.reports.tables import Table, scalar, select, shown_solar

# Beyond these the rows could not fit anyway, so they are not even read.
_MOST_VEHICLES = 150_000
_MOST_PORTS = 20_000
_MOST_MONTH_ROWS = 150_000
_MOST_SESSIONS = 40_000
_MOST_FLEET_DETAIL = 20_000
_BLOCK_ROWS = 500

# Column: heading, and decimals or None for text.
_COLUMNS = {
    "vehicle": ("Vehicle", None),
    "port": ("Port", None),
    "month": ("Month", None),
    "class": ("Class", None),
    "session": ("Session", None),
    "start": ("Start", None),
    "end": ("End", None),
    "note": ("Note", None),
    "in_month": ("Month", None),
    "level": ("Level", 0),
    "sessions": ("Sessions", 0),
    "energy_kwh": ("Energy (kWh)", 3),
    "co2_kg": ("CO₂ (kg)", 3),
    "co2_market_kg": ("Market-based CO₂ (kg)", 3),
    "cost": ("Cost", 2),
    "solar_kwh": ("Solar (kWh)", 3),
    "occupied_h": ("Occupied (h)", 1),
    "demand_l1": ("Demand L1", 3),
    "demand_l2": ("Demand L2", 3),
    "share_l1": ("Share L1", 3),
    "share_l2": ("Share L2", 3),
    "optimum_l1": ("Optimum L1", 3),
    "optimum_l2": ("Optimum L2", 3),
}


def _heading(key: str) -> Json:
    label, decimals = _COLUMNS[key]
    return {"key": key, "label": label, "decimals": decimals}


def _shown_cells(table: Table) -> dict[str, Sequence[Any]]:
    """Each column that is not empty, rounded as it is shown."""
    cells: dict[str, Sequence[Any]] = {}
    for key, values in zip(table.columns, zip(*table.rows, strict=True), strict=False):
        if values.count(None) < len(values):
            decimals = None if key == "owner" else _COLUMNS[key][1]
            cells[key] = [value and round(value, decimals) for value in values] if decimals else values
    return cells


def _listing(table: Table) -> Json:
    """Rows rounded as they are shown, without the columns that are empty, and each row's vehicle id."""
    cells = _shown_cells(table)
    owners = list(cells.pop("owner", ()))
    rows = list(zip(*cells.values(), strict=True))
    return {"columns": list(map(_heading, cells)), "rows": rows, "owners": owners}


def _largest(ledger: Ledger, view: str, columns: str, most: int, room: int) -> Json:
    """The rows of a view, most CO₂ first, and as many of them as there is room for."""
    query = f"SELECT id AS owner, {columns}, count(*) OVER () FROM {view} ORDER BY co2_kg DESC, id LIMIT ?"
    table = select(ledger, query, most)
    rows = list(table.rows)
    listing = _listing(Table(table.columns[:-1], (row[:-1] for row in rows)))
    while (size := size_of(listing["rows"])) > max(room, 2):
        listing["rows"] = listing["rows"][: int(len(listing["rows"]) * 0.98 * room / size)]
    return {**listing, "total": rows[0][-1] if rows else 0}


def _by_owner(table: Table, owners: Iterable[int]) -> Json:
    """As `_listing`, with a group of rows for each of the `owners`. Only a block is ever held as objects."""
    # Which columns are empty is known only after the last block, so the blocks wait in packed form.
    rows, packed, filled = iter(table.rows), deque[bytes](), set[str]()
    while cells := _shown_cells(Table(table.columns, islice(rows, _BLOCK_ROWS))):
        filled.update(cells)
        packed.append(pickle.dumps(cells))
    keys = [key for key in table.columns if key in filled and key != "owner"]

    texts: dict[int, list[str]] = defaultdict(list)
    while packed:
        cells = pickle.loads(packed.popleft())
        shown = zip(*(cells.get(key, repeat(None)) for key in keys), strict=False)
        for owner, own in groupby(cells["owner"]):
            texts[owner].append(to_json(list(islice(shown, len(list(own)))))[1:-1])
    groups = [
        f"{',' if place else ''}[{','.join(texts.pop(owner, ()))}]" for place, owner in enumerate(owners)
    ]
    return {"columns": list(map(_heading, keys)), "groups": JsonText(["[", *groups, "]"])}


def listings(ledger: Ledger, summary: dict[str, Any], room: int) -> Json:
    """Ports, vehicles, their months and their sessions: in that order, while `room` bytes last."""
    named = summary["vehicles"] > 0
    columns = (
        f"port, level, sessions, energy_kwh, co2_kg, co2_market_kg, cost, {shown_solar(ledger)}, occupied_h"
    )
    ports = _largest(ledger, "ports", columns, _MOST_PORTS, room // 10 if named else room)
    del ports["owners"]
    data: Json = {"ports": ports, "vehicles": None, "months": None, "sessions": None}
    if not named:
        return data
    room -= size_of(ports)

    columns = f"vehicle, sessions, energy_kwh, co2_kg, co2_market_kg, cost, {shown_solar(ledger)}"
    if summary["vehicles"] <= _MOST_FLEET_DETAIL:
        share = converging_share(summary)
        columns += f", class, {share}_l1, optimum_l1, {share}_l2, optimum_l2"
    data["vehicles"] = vehicles = _largest(ledger, "vehicles", columns, _MOST_VEHICLES, room)
    owners = vehicles.pop("owners")[: len(vehicles["rows"])]
    room -= size_of(vehicles)

    for key, read, affordable in (
        ("months", month_rows, scalar(ledger, "SELECT count(*) FROM vehicle_month_rows") <= _MOST_MONTH_ROWS),
        ("sessions", session_lines, summary["sessions"] <= _MOST_SESSIONS),
    ):
        if affordable and (size := size_of(detail := _by_owner(read(ledger), owners))) <= room:
            data[key] = detail
            room -= size
    return data


def statement_listings(ledger: Ledger, vehicle: int | None, month: str | None) -> Iterator[tuple[str, Json]]:
    """The name and the data of one vehicle's statement, or of each in turn. None has anything on another.

    With a `month`, only that month is in them, and of all vehicles only those that have something in it.
    """
    months, lines = month_rows(ledger, vehicle), session_lines(ledger, vehicle)
    months_of = defaultdict(list)
    for row in months.rows:
        if month in (None, row[1]):
            months_of[row[0]].append(row)
    by_owner = groupby(lines.rows, itemgetter(0))
    owner, own_lines = next(by_owner, (None, iter(())))
    query = (
        f"SELECT id, vehicle, co2_market_kg, cost, {shown_solar(ledger)} FROM vehicles "
        "WHERE ?1 IS NULL OR id = ?1 ORDER BY id"
    )
    for number, name, *optional in list(select(ledger, query, vehicle).rows):
        while owner is not None and owner < number:
            owner, own_lines = next(by_owner, (None, iter(())))
        shown = [line for line in own_lines if month in (None, line[-1])] if owner == number else []
        own_months = months_of[number]
        if month and vehicle is None and not (own_months or shown):
            continue
        sums = [sum(row[place] or 0 for row in own_months) for place in range(2, len(months.columns))]
        given = [None if whole is None else own for whole, own in zip(optional, sums[3:], strict=True)]
        totals = [(name, *sums[:3], *given)]
        yield (
            name,
            {
                "vehicles": _listing(Table(("vehicle", *months.columns[2:]), totals)),
                "months": _by_owner(Table(months.columns, own_months), [number]),
                "sessions": _by_owner(Table(lines.columns, shown), [number]),
            },
        )
