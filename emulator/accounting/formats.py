"""The ledger's formats: making the present one, and reading or upgrading the earlier ones."""

import sqlite3
from importlib.resources import files

FORMAT_VERSION = 3

_AMOUNT = "REAL NOT NULL DEFAULT 0"
# The table, name and type of the columns that each format added. In schema.sql they come last, in this order.
_ADDED = {
    2: (
        ("port_rows", "solar_kwh", _AMOUNT),
        ("port_rows", "standby_kwh", _AMOUNT),
        ("session_rows", "solar_kwh", _AMOUNT),
        ("session_rows", "unmetered", "INTEGER NOT NULL DEFAULT 0"),
        ("session_rows", "max_kw", "REAL"),
        ("session_rows", "phases", "INTEGER"),
        ("vehicle_month_rows", "solar_kwh", _AMOUNT),
        ("load_rows", "solar_kwh", _AMOUNT),
        ("load_rows", "building_kwh", _AMOUNT),
        ("load_rows", "solar_generated_kwh", _AMOUNT),
        ("load_rows", "surplus_kwh", _AMOUNT),
        ("load_rows", "grid_peak_kw", "REAL"),
    ),
    3: (
        *(
            (f"{table}_rows", "co2_market_kg", "REAL")
            for table in ("port", "session", "vehicle_month", "load")
        ),
        ("session_rows", "source_file", "INTEGER NOT NULL DEFAULT 0"),
        ("session_rows", "charge_start_ms", "INTEGER"),
        ("session_rows", "charge_end_ms", "INTEGER"),
        ("session_rows", "group_id", "INTEGER"),
        ("set_aside", "file", "INTEGER NOT NULL DEFAULT 0"),
        ("session_rows", "room_kwh", "REAL"),
        ("session_rows", "taper_h", "REAL"),
        ("load_rows", "cost_per_kwh", "REAL"),
        *(
            ("load_rows", f"{flow}_{amount}", _AMOUNT)
            for flow in ("storage_in", "storage_out", "from_storage")
            for amount in ("kwh", "co2_kg", "cost", "solar_kwh")
        ),
        ("load_rows", "storage_loss_kwh", _AMOUNT),
        ("load_rows", "storage_soc", "REAL"),
    ),
}
# The tables that each format added.
_NEW_TABLES = {3: ("change_rows", "group_rows", "label_rows", "power_rows")}
_OLD_ROWS_HOLD = {_AMOUNT: "0.0", "INTEGER NOT NULL DEFAULT 0": "0"}


def create_tables(connection: sqlite3.Connection) -> None:
    """Give an empty database the present format, in a transaction that is left open."""
    connection.execute("BEGIN")
    for statement in (*_statements("schema.sql"), *_statements("views.sql")):
        connection.execute(statement)
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def upgrade(connection: sqlite3.Connection, version: int) -> None:
    """Bring a ledger to the present format, in a transaction that is left open.

    The file thus keeps its format unless a run commits something to it.
    """
    connection.execute("BEGIN IMMEDIATE")
    for table, column, kind in _added_since(version):
        connection.execute(f"ALTER TABLE {table} ADD COLUMN {column} {kind}")
    for statement in _tables_since(version):
        connection.execute(statement)
    for statement in _statements("views.sql"):
        connection.execute(f"DROP VIEW IF EXISTS {statement.split()[2]}")
        connection.execute(statement)
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def show_as_present(connection: sqlite3.Connection, version: int) -> None:
    """Let this connection read an earlier format as the present one, without writing to the file.

    Temporary views take precedence over the file's tables and views of the same names.
    """
    added: dict[str, list[str]] = {}
    for table, column, kind in _added_since(version):
        added.setdefault(table, []).append(f"{_OLD_ROWS_HOLD.get(kind, 'NULL')} AS {column}")
    connection.execute("PRAGMA temp_store = MEMORY")
    for table, columns in added.items():
        connection.execute(f"CREATE TEMP VIEW {table} AS SELECT *, {', '.join(columns)} FROM main.{table}")
    for statement in (*_tables_since(version), *_statements("views.sql")):
        connection.execute(statement.replace("CREATE", "CREATE TEMP", 1))


def _added_since(version: int) -> list[tuple[str, str, str]]:
    return [column for later, columns in _ADDED.items() if later > version for column in columns]


def _tables_since(version: int) -> list[str]:
    """The statements that create the tables which a format lacks."""
    names = {name for later, tables in _NEW_TABLES.items() if later > version for name in tables}
    return [statement for statement in _statements("schema.sql") if statement.split()[2] in names]


def _statements(name: str) -> list[str]:
    """`executescript` would commit, so a file's statements are run one by one."""
    lines = (files(__package__) / name).read_text(encoding="utf-8").splitlines()
    text = "\n".join(line.partition("--")[0] for line in lines)
    return [statement.strip() for statement in text.split(";") if statement.strip()]
