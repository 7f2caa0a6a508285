"""The documented tables of a ledger, as streams of rows or as data frames."""

import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

from emulator.accounting.calendar import next_midnight_ms, next_month_ms
from emulator.accounting.ledger import Ledger
from emulator.accounting.result_files import RESTATED_NAME, is_result
from emulator.reports.car_curves import POWER_COLUMNS, SHARE_COLUMNS, power_rows, share_rows
from emulator.reports.input_tables import contract_rows, input_rows, skipped_rows
from scenarios.avoided import AvoidedSpec
from scenarios.errors import InputError, suggestion
from scenarios.local_times import local_time

if TYPE_CHECKING:
    import pandas as pd

Row = tuple[Any, ...]
TIME_COLUMNS = frozenset({"start", "end", "time", "charge_start", "charge_end"})
FLEET_COLUMNS = (
    "class, f1, f2, demand_l1, demand_l2, share_l1, share_l2, optimum_l1, optimum_l2, denied, longest_wait_h"
)
SITE_ENERGIES = ("building_kwh", "solar_generated_kwh", "grid_import_kwh", "grid_export_kwh")
STORAGE_AMOUNTS = (
    *("storage_in_kwh", "storage_out_kwh", "storage_loss_kwh", "from_storage_kwh"),
    *("storage_in_co2_kg", "storage_out_co2_kg"),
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


def reported_ledger(folder: Path) -> Path:
    """The ledger that the folder's report was made from: any restated one, or else the run's."""
    return folder / RESTATED_NAME if is_result(folder / RESTATED_NAME) else folder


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
    """Whether the run had a building, a roof or a battery."""
    return bool(scalar(ledger, "SELECT count(grid_peak_kw) FROM (SELECT * FROM load_rows LIMIT 1)"))


def solar_g_per_kwh(ledger: Ledger) -> float:
    """The intensity at which the roof's energy is booked."""
    return float((meta_value(ledger, "site") or {}).get("g_per_kwh", 0.0))


def has_market(ledger: Ledger) -> bool:
    """Whether the ledger has market-based CO₂."""
    return bool(scalar(ledger, "SELECT count(*) FROM meta WHERE key = 'market' AND value != 'null'"))


def shown_amounts(ledger: Ledger) -> tuple[str, ...]:
    """Energy, CO₂ of each kind that the ledger has, and cost."""
    return "energy_kwh", "co2_kg", *["co2_market_kg"] * has_market(ledger), "cost"


def log_names(ledger: Ledger) -> list[str]:
    """The names of the session logs, which the ledger's rows refer to by their place."""
    return [each["name"] for each in meta_value(ledger, "inputs") or () if each["role"] == "sessions"]


def has_storage(ledger: Ledger) -> bool:
    """Whether the run had a battery."""
    return "storage" in (meta_value(ledger, "site") or ())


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


def _amounts(ledger: Ledger, form: str = "{0}") -> str:
    return ", ".join(map(form.format, shown_amounts(ledger)))


def _vehicles(ledger: Ledger) -> Table:
    fleet = f", {FLEET_COLUMNS}" if scalar(ledger, "SELECT EXISTS (SELECT * FROM fleet_rows)") else ""
    amounts = _amounts(ledger).replace("co2_market_kg", "coalesce(co2_market_kg, 0.0) AS co2_market_kg")
    return select(
        ledger,
        f"SELECT vehicle, sessions, {amounts}, energy_kwh * ? - co2_kg AS avoided_co2_kg"
        f"{fleet}, solar_kwh FROM vehicles ORDER BY id = 0, id",
        avoided_of(ledger).combustion_kg_per_kwh,
    )


def _ports(ledger: Ledger) -> Table:
    standby = ", standby_kwh" if scalar(ledger, "SELECT total(standby_kwh) FROM port_rows") else ""
    return select(
        ledger,
        f"SELECT port, level, sessions, {_amounts(ledger)}, occupied_h, profile, endpoint, solar_kwh"
        f"{standby} FROM ports ORDER BY id",
    )


def _load_columns(ledger: Ledger) -> tuple[str, ...]:
    """The columns that load rows, days and months share."""
    site = (*SITE_ENERGIES, "grid_peak_kw") if has_site_flows(ledger) else ()
    return *shown_amounts(ledger), "peak_kw", "solar_kwh", *site, *STORAGE_AMOUNTS * has_storage(ledger)


def _load(ledger: Ledger) -> Table:
    columns = _load_columns(ledger)
    listed = ", ".join(columns + ("storage_soc",) * has_storage(ledger)).replace(
        " peak_kw", " peak_kw, g_per_kwh"
    )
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


def _sessions(ledger: Ledger) -> Table:
    market = ", co2_market_kg" * has_market(ledger)
    group = ', "group"' * bool(meta_value(ledger, "group_by"))
    query = (
        'SELECT session, vehicle, port, level, start_ms AS start, end_ms AS "end", energy_kwh, '
        f"co2_kg{market}, quality, cost, wanted_kwh, source_row, solar_kwh{group}, source_file "
        "FROM sessions ORDER BY id"
    )
    return _with_file_last(ledger, select(ledger, query))


def _set_aside(ledger: Ledger) -> Table:
    return _with_file_last(
        ledger, select(ledger, "SELECT row, reason, energy_kwh, file FROM set_aside ORDER BY file, row")
    )


def _with_file_last(ledger: Ledger, table: Table) -> Table:
    """The table with the name of a log for its number in the last column. With one log, that is left out."""
    if len(names := log_names(ledger)) < 2:
        return Table(table.columns[:-1], (row[:-1] for row in table.rows))
    return Table(table.columns, ((*row[:-1], names[row[-1]]) for row in table.rows))


def _levels(ledger: Ledger) -> Table:
    return select(
        ledger,
        f"SELECT level, count(*) AS ports, sum(sessions) AS sessions, {_amounts(ledger, 'sum({0}) AS {0}')}, "
        "total(solar_kwh) AS solar_kwh FROM ports GROUP BY level ORDER BY level IS NULL, level",
    )


def _inputs(ledger: Ledger) -> Table:
    booked = select(
        ledger, "SELECT source_file, count(*) FROM session_rows WHERE source_row IS NOT NULL GROUP BY 1"
    )
    aside = select(ledger, "SELECT file, count(*) FROM set_aside GROUP BY 1")
    inputs = meta_value(ledger, "inputs") or []
    used: dict[int, int] = dict(booked.rows)
    set_aside: dict[int, int] = dict(aside.rows)
    for each in inputs if meta_value(ledger, "kind") != "account" else ():
        if (
            each["role"] == "sessions" and "rows" in each
        ):  # A replayed car that is turned away has no session.
            used[0] = each["data_rows"] - set_aside.get(0, 0)
    return Table(*input_rows(inputs, used, set_aside))


def _contracts(ledger: Ledger) -> Table:
    solar_kwh = scalar(ledger, "SELECT total(solar_kwh) FROM port_rows")
    return Table(*contract_rows(meta_value(ledger, "market"), solar_kwh, solar_g_per_kwh(ledger)))


def _query(text: str) -> Callable[[Ledger], Table]:
    """`{amounts}` in the query stands for those that the ledger has."""
    return lambda ledger: select(ledger, text.format(amounts=_amounts(ledger)))


_SOURCES: dict[str, Callable[[Ledger], Table]] = {
    "vehicles": _vehicles,
    "sessions": _sessions,
    "periods": _query(
        "SELECT period, start_ms AS start, level, signal, requests, grants, capacity FROM periods "
        "ORDER BY period, level"
    ),
    "load": _load,
    "ports": _ports,
    "events": _query("SELECT time_ms AS time, port, kind, detail FROM events ORDER BY time_ms, id"),
    "set_aside": _set_aside,
    "days": _days,
    "months": _months,
    "levels": _levels,
    "vehicle_months": _query(
        "SELECT v.name AS vehicle, month, sessions, {amounts}, solar_kwh "
        "FROM vehicle_month_rows m JOIN vehicle_rows v ON v.id = m.vehicle ORDER BY v.id = 0, v.id, month"
    ),
    "readings": _query(
        "SELECT time_ms AS time, port, state, power_w, meter_kwh, doubtful FROM readings ORDER BY id"
    ),
    "groups": _query('SELECT "group", sessions, {amounts}, solar_kwh FROM groups ORDER BY id = 0, id'),
    "contracts": _contracts,
    "changes": _query("SELECT * FROM change_rows ORDER BY rowid"),
    "inputs": _inputs,
    "skipped": lambda ledger: Table(*skipped_rows(meta_value(ledger, "inputs") or [])),
}
TABLES = tuple(_SOURCES)
# Those that only some runs have, with the table that their times come from.
_OF_CARS = {"power": (POWER_COLUMNS, power_rows, "load"), "shares": (SHARE_COLUMNS, share_rows, "periods")}


def open_table(ledger: Ledger, name: str) -> Table:
    """One of the documented tables. Any other name is an InputError."""
    if name in _OF_CARS:
        columns, rows_of, name = _OF_CARS[name]
        table = Table(columns, rows_of(ledger, meta_value(ledger, "scenario") or {}))
    elif name in _SOURCES:
        table = _SOURCES[name](ledger)
    else:
        raise InputError(f"There is no table '{name}'. {suggestion(name, (*TABLES, *_OF_CARS))}")
    fractions = " OR ".join(f"{column}_ms % 1000" for column in table.columns if column in TIME_COLUMNS)
    if (
        fractions
        and name != "contracts"
        and scalar(ledger, f"SELECT EXISTS (SELECT * FROM {name} WHERE {fractions})")
    ):
        return table._replace(subsecond=True)
    return table


def read_table(ledger: Ledger, name: str) -> "pd.DataFrame":
    """A whole table in memory, with its times in the run's zone."""
    import pandas as pd

    table = open_table(ledger, name)
    frame = pd.DataFrame(list(table.rows), columns=list(table.columns))
    for column in table.columns:
        if column in TIME_COLUMNS:
            times = pd.to_datetime(frame[column].astype("Int64"), unit="ms", utc=True)
            frame[column] = times.dt.tz_convert(zone_of(ledger))
        elif column in ("cost", "storage_soc", "signal", "f1", "f2") or column.endswith(
            ("_kwh", "_kg", "_l1", "_l2", "_w")
        ):
            # A column of nothing but NULLs would otherwise hold objects.
            frame[column] = frame[column].astype("float64")
    return frame
