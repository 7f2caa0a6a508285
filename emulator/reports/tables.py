"""The documented tables of a ledger, as streams of rows or as data frames."""

import json
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

from emulator.accounting.calendar import local_time, next_midnight_ms, next_month_ms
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
SITE_ENERGIES = ("building_kwh", "solar_generated_kwh", "grid_import_kwh", "grid_export_kwh")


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


def has_site_flows(ledger: Ledger) -> bool:
    """Whether the run had a building or a roof."""
    return bool(scalar(ledger, "SELECT count(grid_peak_kw) FROM (SELECT * FROM load_rows LIMIT 1)"))


def shown_solar(ledger: Ledger, column: str = "solar_kwh") -> str:
    """SQL for a page's column of solar energy. It is NULL, and so is left out, where there is no roof."""
    return f"{column if 'solar' in (meta_value(ledger, 'site') or ()) else 'NULL'} AS solar_kwh"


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
        f"{fleet}, solar_kwh FROM vehicles ORDER BY id = 0, id",
        avoided_of(ledger).combustion_kg_per_kwh,
    )


def _ports(ledger: Ledger) -> Table:
    standby = ", standby_kwh" if scalar(ledger, "SELECT total(standby_kwh) FROM port_rows") else ""
    return select(
        ledger,
        "SELECT port, level, sessions, energy_kwh, co2_kg, cost, occupied_h, profile, endpoint, solar_kwh"
        f"{standby} FROM ports ORDER BY id",
    )


def _load_columns(ledger: Ledger) -> tuple[str, ...]:
    """The columns that load rows, days and months share."""
    site = (*SITE_ENERGIES, "grid_peak_kw") if has_site_flows(ledger) else ()
    return "energy_kwh", "co2_kg", "cost", "peak_kw", "solar_kwh", *site


def _load(ledger: Ledger) -> Table:
    columns = _load_columns(ledger)
    listed = ", ".join((*columns[:4], "g_per_kwh", *columns[4:]))
    return select(ledger, f'SELECT start_ms AS start, end_ms AS "end", {listed} FROM load ORDER BY start_ms')


def _calendar_rows(ledger: Ledger, next_start_ms: Callable[[int, ZoneInfo], int]) -> Iterator[Row]:
    """The local date of the first load row, and the `_load_columns`, for each day or month that has rows."""
    zone = zone_of(ledger)
    totals = ", ".join(
        f"{'max' if name.endswith('_kw') else 'sum'}({name})" for name in _load_columns(ledger)
    )
    start_ms = scalar(ledger, "SELECT min(start_ms) FROM load_rows")
    while start_ms is not None:
        end_ms = next_start_ms(start_ms, zone)
        query = f"SELECT {totals} FROM load WHERE start_ms >= ? AND start_ms < ?"
        yield (
            local_time(start_ms, zone).date(),
            *ledger.connection.execute(query, (start_ms, end_ms)).fetchone(),
        )
        start_ms = scalar(ledger, "SELECT min(start_ms) FROM load_rows WHERE start_ms >= ?", end_ms)


def _days(ledger: Ledger) -> Table:
    return Table(("day", *_load_columns(ledger)), _calendar_rows(ledger, next_midnight_ms))


def _months(ledger: Ledger) -> Table:
    begun = select(ledger, "SELECT month, sum(sessions) FROM vehicle_month_rows GROUP BY month")
    sessions: dict[str, int] = dict(begun.rows)
    columns, rows = _load_columns(ledger), []
    for day, *totals in _calendar_rows(ledger, next_month_ms):
        rows.append((month := f"{day:%Y-%m}", sessions.pop(month, 0), *totals))
    # A car can plug in at the very instant at which a run ends and a month begins.
    nothing = [None if name == "cost" else 0.0 for name in columns]
    rows += [(month, count, *nothing) for month, count in sessions.items() if count]
    return Table(("month", "sessions", *columns), sorted(rows))


def _query(text: str) -> Callable[[Ledger], Table]:
    return lambda ledger: select(ledger, text)


_SOURCES: dict[str, Callable[[Ledger], Table]] = {
    "vehicles": _vehicles,
    "sessions": _query(
        'SELECT session, vehicle, port, level, start_ms AS start, end_ms AS "end", energy_kwh, co2_kg, '
        "quality, cost, wanted_kwh, source_row, solar_kwh FROM sessions ORDER BY id"
    ),
    "periods": _query(
        "SELECT period, start_ms AS start, level, signal, requests, grants, capacity FROM periods "
        "ORDER BY period, level"
    ),
    "load": _load,
    "ports": _ports,
    "events": _query("SELECT time_ms AS time, port, kind, detail FROM events ORDER BY time_ms, id"),
    "set_aside": _query("SELECT row, reason, energy_kwh FROM set_aside ORDER BY row"),
    "days": _days,
    "months": _months,
    "levels": _query(
        "SELECT level, count(*) AS ports, sum(sessions) AS sessions, total(energy_kwh) AS energy_kwh, "
        "total(co2_kg) AS co2_kg, sum(cost) AS cost, total(solar_kwh) AS solar_kwh FROM ports "
        "GROUP BY level ORDER BY level IS NULL, level"
    ),
    "vehicle_months": _query(
        "SELECT v.name AS vehicle, month, sessions, energy_kwh, co2_kg, cost, solar_kwh "
        "FROM vehicle_month_rows m JOIN vehicle_rows v ON v.id = m.vehicle ORDER BY v.id = 0, v.id, month"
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
