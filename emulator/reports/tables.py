"""The documented tables of a ledger, as streams of rows or as data frames."""

import json
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

from emulator.accounting.calendar import local_time, next_midnight_ms
from emulator.accounting.ledger import Ledger
from scenarios.avoided import AvoidedSpec
from scenarios.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

Row = tuple[Any, ...]
TIME_COLUMNS = frozenset({"start", "end", "time"})
FLEET_COLUMNS = (
    "class, f1, f2, demand_l1, demand_l2, share_l1, share_l2, optimum_l1, optimum_l2, denied, longest_wait_h"
)


class Table(NamedTuple):
    """Rows can be read once. In `TIME_COLUMNS` they hold milliseconds since the epoch."""

    columns: tuple[str, ...]
    rows: Iterable[Row]
    # Some time has a fraction of a second. Then all are written with one: pandas refuses a mixture.
    subsecond: bool = False

    def records(self) -> list[dict[str, Any]]:
        """The rows as dicts by column."""
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]


def meta_value(ledger: Ledger, key: str) -> Any:
    """One key of `meta`, or None. The others are not parsed, since hundreds of feeders make them large."""
    return json.loads(scalar(ledger, "SELECT coalesce(max(value), 'null') FROM meta WHERE key = ?", key))


def zone_of(ledger: Ledger) -> ZoneInfo:
    """The zone of the ledger's days and months."""
    return ZoneInfo(meta_value(ledger, "timezone") or "UTC")


def avoided_of(ledger: Ledger) -> AvoidedSpec:
    """The ledger's assumptions for avoided emissions."""
    return AvoidedSpec.model_validate(meta_value(ledger, "avoided") or {})


def select(ledger: Ledger, query: str, *parameters: object) -> Table:
    """The result of an SQL query, as a table whose rows are read as they are needed."""
    cursor = ledger.connection.execute(query, parameters)
    return Table(tuple(column[0] for column in cursor.description), cursor)


def scalar(ledger: Ledger, query: str, *parameters: object) -> Any:
    """The first value of an SQL query's first row."""
    return ledger.connection.execute(query, parameters).fetchone()[0]


def _vehicles(ledger: Ledger) -> Table:
    fleet = f", {FLEET_COLUMNS}" if scalar(ledger, "SELECT EXISTS (SELECT * FROM fleet_rows)") else ""
    return select(
        ledger,
        "SELECT vehicle, sessions, energy_kwh, co2_kg, cost, energy_kwh * ? - co2_kg AS avoided_co2_kg"
        f"{fleet} FROM vehicles ORDER BY id = 0, id",
        avoided_of(ledger).combustion_kg_per_kwh,
    )


def _day_rows(ledger: Ledger) -> Iterator[Row]:
    zone = zone_of(ledger)
    start_ms = scalar(ledger, "SELECT min(start_ms) FROM load_rows")
    while start_ms is not None:
        end_ms = next_midnight_ms(start_ms, zone)
        totals = ledger.connection.execute(
            "SELECT total(energy_kwh), total(co2_kg), sum(cost), max(peak_kw) FROM load_rows "
            "WHERE start_ms >= ? AND start_ms < ?",
            (start_ms, end_ms),
        ).fetchone()
        yield local_time(start_ms, zone).date(), *totals
        start_ms = scalar(ledger, "SELECT min(start_ms) FROM load_rows WHERE start_ms >= ?", end_ms)


def _days(ledger: Ledger) -> Table:
    return Table(("day", "energy_kwh", "co2_kg", "cost", "peak_kw"), _day_rows(ledger))


def _months(ledger: Ledger) -> Table:
    begun = select(ledger, "SELECT month, sum(sessions) FROM vehicle_month_rows GROUP BY month")
    sessions: dict[str, int] = dict(begun.rows)
    rows = []
    for month, days in groupby(_day_rows(ledger), key=lambda row: f"{row[0]:%Y-%m}"):
        _, energy_kwh, co2_kg, costs, peak_kw = zip(*days, strict=True)
        cost = None if all(cost is None for cost in costs) else sum(filter(None, costs), 0.0)
        rows.append((month, sessions.pop(month, 0), sum(energy_kwh), sum(co2_kg), cost, max(peak_kw)))
    # A car can plug in at the very instant at which a run ends and a month begins.
    rows += [(month, count, 0.0, 0.0, None, 0.0) for month, count in sessions.items() if count]
    return Table(("month", "sessions", "energy_kwh", "co2_kg", "cost", "peak_kw"), sorted(rows))


def _query(text: str) -> Callable[[Ledger], Table]:
    return lambda ledger: select(ledger, text)


_SOURCES: dict[str, Callable[[Ledger], Table]] = {
    "vehicles": _vehicles,
    "sessions": _query(
        'SELECT session, vehicle, port, level, start_ms AS start, end_ms AS "end", energy_kwh, co2_kg, '
        "quality, cost, wanted_kwh, source_row FROM sessions ORDER BY id"
    ),
    "periods": _query(
        "SELECT period, start_ms AS start, level, signal, requests, grants, capacity FROM periods "
        "ORDER BY period, level"
    ),
    "load": _query(
        'SELECT start_ms AS start, end_ms AS "end", energy_kwh, co2_kg, cost, peak_kw, g_per_kwh FROM load '
        "ORDER BY start_ms"
    ),
    "ports": _query(
        "SELECT port, level, sessions, energy_kwh, co2_kg, cost, occupied_h, profile, endpoint FROM ports "
        "ORDER BY id"
    ),
    "events": _query("SELECT time_ms AS time, port, kind, detail FROM events ORDER BY time_ms, id"),
    "set_aside": _query("SELECT row, reason, energy_kwh FROM set_aside ORDER BY row"),
    "days": _days,
    "months": _months,
    "levels": _query(
        "SELECT level, count(*) AS ports, sum(sessions) AS sessions, total(energy_kwh) AS energy_kwh, "
        "total(co2_kg) AS co2_kg, sum(cost) AS cost FROM ports GROUP BY level ORDER BY level IS NULL, level"
    ),
    "vehicle_months": _query(
        "SELECT v.name AS vehicle, month, sessions, energy_kwh, co2_kg, cost FROM vehicle_month_rows m "
        "JOIN vehicle_rows v ON v.id = m.vehicle ORDER BY v.id = 0, v.id, month"
    ),
    "readings": _query(
        "SELECT time_ms AS time, port, state, power_w, meter_kwh, doubtful FROM readings ORDER BY id"
    ),
}
TABLES = tuple(_SOURCES)


def open_table(ledger: Ledger, name: str) -> Table:
    """One of the documented `TABLES`. Any other name is an InputError."""
    if name not in _SOURCES:
        raise InputError(f"There is no table '{name}'. {suggestion(name, TABLES)}")
    table = _SOURCES[name](ledger)
    fractions = " OR ".join(f"{column}_ms % 1000" for column in table.columns if column in TIME_COLUMNS)
    if fractions and scalar(ledger, f"SELECT EXISTS (SELECT * FROM {name} WHERE {fractions})"):
        return table._replace(subsecond=True)
    return table


def read_table(ledger: Ledger, name: str) -> "pd.DataFrame":
    """A whole table in memory, with its times in the run's zone."""
    import pandas as pd

    table = open_table(ledger, name)
    frame = pd.DataFrame(list(table.rows), columns=list(table.columns))
    for column in table.columns:
        if column in TIME_COLUMNS:
            times = pd.to_datetime(frame[column].astype("int64"), unit="ms", utc=True)
            frame[column] = times.dt.tz_convert(zone_of(ledger))
        elif column in ("cost", "signal", "f1", "f2") or column.endswith(("_kwh", "_kg", "_l1", "_l2", "_w")):
            # A column of nothing but NULLs would otherwise hold objects.
            frame[column] = frame[column].astype("float64")
    return frame
