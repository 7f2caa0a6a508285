"""The data behind the report's searchable tables and statements, cut to what one file can carry."""

import json
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from emulator.accounting.calendar import local_time
from emulator.accounting.ledger import Ledger
from emulator.reports.charts import Json
from emulator.reports.measures import converging_share
from emulator.reports.tables import Row, Table, scalar, select, zone_of

# Beyond these the rows could not fit anyway, so they are not even read.
_MOST_VEHICLES = 150_000
_MOST_PORTS = 20_000
_MOST_MONTH_ROWS = 150_000
_MOST_SESSIONS = 40_000
_MOST_FLEET_DETAIL = 20_000

# Column: heading, and decimals or None for text.
_COLUMNS = {
    "vehicle": ("Vehicle", None),
    "port": ("Port", None),
    "month": ("Month", None),
    "class": ("Class", None),
    "session": ("Session", None),
    "start": ("Start", None),
    "end": ("End", None),
    "quality": ("Quality", None),
    "level": ("Level", 0),
    "sessions": ("Sessions", 0),
    "energy_kwh": ("Energy (kWh)", 3),
    "co2_kg": ("CO₂ (kg)", 3),
    "cost": ("Cost", 2),
    "occupied_h": ("Occupied (h)", 1),
    "demand_l1": ("Demand L1", 3),
    "demand_l2": ("Demand L2", 3),
    "share_l1": ("Share L1", 3),
    "share_l2": ("Share L2", 3),
    "optimum_l1": ("Optimum L1", 3),
    "optimum_l2": ("Optimum L2", 3),
}


def to_json(value: object) -> str:
    """JSON that cannot end the script element that it stands in."""
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False).replace("<", "\\u003c")


def size_of(value: object) -> int:
    return len(to_json(value).encode(errors="replace"))


def _listing(table: Table) -> Json:
    """Rows rounded as they are shown, without the columns that are empty, and each row's vehicle id."""
    rows = list(table.rows)
    columns, cells, owners = [], [], []
    for key, values in zip(table.columns, zip(*rows, strict=True), strict=False):
        if key == "owner":
            owners = list(values)
        elif any(value is not None for value in values):
            label, decimals = _COLUMNS[key]
            columns.append({"key": key, "label": label, "decimals": decimals})
            cells.append([value and round(value, decimals) for value in values] if decimals else values)
    return {"columns": columns, "rows": list(zip(*cells, strict=True)), "owners": owners}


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
    listing = _listing(table)
    groups = defaultdict(list)
    for owner, row in zip(listing["owners"], listing["rows"], strict=True):
        groups[owner].append(row)
    return {"columns": listing["columns"], "groups": [groups[owner] for owner in owners]}


def _months(ledger: Ledger, where: str) -> Table:
    return select(
        ledger,
        "SELECT vehicle AS owner, month, sessions, energy_kwh, co2_kg, cost FROM vehicle_month_rows "
        f"WHERE {where} ORDER BY month",
    )


def _sessions(ledger: Ledger, where: str) -> Table:
    zone = zone_of(ledger)

    @lru_cache(maxsize=4096)
    def wall_clock(time_ms: int) -> str:
        return local_time(time_ms, zone).isoformat(" ")[:16]

    def with_times(row: Row) -> Row:
        return row[0], wall_clock(row[1]), wall_clock(row[2]), *row[3:]

    table = select(
        ledger,
        """SELECT vehicle AS owner, start_ms AS start, end_ms AS "end", coalesce(s.name, s.id) AS session,
            p.name AS port, s.energy_kwh, s.co2_kg, s.cost,
            CASE WHEN estimated THEN 'estimated' END AS quality
        FROM session_rows s LEFT JOIN port_rows p ON p.id = s.port """
        f"WHERE {where} ORDER BY start_ms, s.id",
    )
    return Table(table.columns, map(with_times, table.rows))


def listings(ledger: Ledger, summary: dict[str, Any], room: int) -> Json:
    """Ports, vehicles, their months and their sessions: in that order, while `room` bytes last."""
    named = summary["vehicles"] > 0
    columns = "port, level, sessions, energy_kwh, co2_kg, cost, occupied_h"
    ports = _largest(ledger, "ports", columns, _MOST_PORTS, room // 10 if named else room)
    del ports["owners"]
    data: Json = {"ports": ports, "vehicles": None, "months": None, "sessions": None}
    if not named:
        return data
    room -= size_of(ports)

    columns = "vehicle, sessions, energy_kwh, co2_kg, cost"
    if summary["vehicles"] <= _MOST_FLEET_DETAIL:
        share = converging_share(summary)
        columns += f", class, {share}_l1, optimum_l1, {share}_l2, optimum_l2"
    data["vehicles"] = vehicles = _largest(ledger, "vehicles", columns, _MOST_VEHICLES, room)
    owners = vehicles.pop("owners")[: len(vehicles["rows"])]
    room -= size_of(vehicles)

    for key, read, affordable in (
        ("months", _months, scalar(ledger, "SELECT count(*) FROM vehicle_month_rows") <= _MOST_MONTH_ROWS),
        ("sessions", _sessions, summary["sessions"] <= _MOST_SESSIONS),
    ):
        if affordable and (size := size_of(detail := _by_owner(read(ledger, "true"), owners))) <= room:
            data[key] = detail
            room -= size
    return data


def listings_of(ledger: Ledger, vehicle: int) -> Json:
    """All there is on one vehicle, and nothing on any other."""
    query = "SELECT vehicle, sessions, energy_kwh, co2_kg, cost FROM vehicles WHERE id = ?"
    return {
        "vehicles": _listing(select(ledger, query, vehicle)),
        "months": _by_owner(_months(ledger, f"vehicle = {vehicle:d}"), [vehicle]),
        "sessions": _by_owner(_sessions(ledger, f"vehicle = {vehicle:d}"), [vehicle]),
    }
