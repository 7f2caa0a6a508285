"""The SQLite file of a run or an account: opening it, and writing to it."""

import json
import secrets
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from emulator.accounting.formats import FORMAT_VERSION, create_tables, show_as_present, upgrade
from emulator.accounting.result_files import LEDGER_NAME
from emulator.accounting.writing import replacing
from scenarios.errors import InputError

APPLICATION_ID = int.from_bytes(b"CHLP")

_COLUMNS = (np.ndarray, list, tuple, range)
_ROWS_PER_STATEMENT = 32
_ROWS_AT_ONCE = 20_000
# Rows are appended and scanned, so few pages are needed twice. SQLite's usual 2 MB would fill as a run goes.
_CACHE_KIB = 256


class Ledger:
    """Nothing written is kept until `commit`, so the file always holds one consistent moment."""

    def __init__(self, path: Path, connection: sqlite3.Connection, *, writes: bool = False) -> None:
        self._writes = writes
        self.path = path
        self.connection = connection

    @classmethod
    def create(cls, folder: Path | None, meta: Mapping[str, object]) -> "Ledger":
        """Begin a ledger in the folder, or without one in memory, and return it open for writing."""
        if folder is None:
            return cls(Path(LEDGER_NAME), sqlite3.connect(":memory:", check_same_thread=False))._begin(meta)
        with cls.drafting(folder / LEDGER_NAME, meta):
            pass
        return cls.open(folder, write=True)

    @classmethod
    @contextmanager
    def drafting(cls, path: Path, meta: Mapping[str, object]) -> Iterator["Ledger"]:
        """A new ledger to fill. It has another name until it is whole, so that a kill never leaves half."""
        with replacing(path) as draft, closing(cls(draft, sqlite3.connect(draft))) as ledger:
            ledger.connection.execute("PRAGMA journal_mode = OFF")
            yield ledger._begin(meta)
            ledger.commit()

    def _begin(self, meta: Mapping[str, object]) -> "Ledger":
        create_tables(self.connection)
        self.connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        self.set_meta({**meta, "id": secrets.token_hex(8)})
        self.insert("vehicle_rows", {"id": [0], "name": ["unknown"]})
        return self

    def save_in(self, folder: Path) -> None:
        """Write a copy of a ledger that has just been committed."""
        with replacing(folder / LEDGER_NAME) as draft, closing(sqlite3.connect(draft)) as copy:
            self.connection.backup(copy)

    @classmethod
    def open(cls, folder: Path, *, write: bool = False) -> "Ledger":
        """Open a ledger of this format or an earlier one. Only a commit changes the format of its file."""
        path = folder if folder.is_file() else folder / LEDGER_NAME
        if not path.is_file():
            raise InputError(f"{folder}: there is no {LEDGER_NAME} here. Name the output folder of a run.")
        try:
            connection = sqlite3.connect(path, check_same_thread=False)
            application, version = connection.execute(
                "SELECT * FROM pragma_application_id, pragma_user_version"
            ).fetchone()
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path}: cannot be opened as a ledger ({error}).") from None
        if application != APPLICATION_ID or version > FORMAT_VERSION:
            connection.close()
            raise InputError(
                f"{path}: this is not a chargeloop ledger."
                if application != APPLICATION_ID
                else f"{path}: the ledger has format {version}, and this chargeloop reads up to format "
                f"{FORMAT_VERSION}. Upgrade chargeloop to open it."
            )
        connection.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
        if write:
            # With a write-ahead log, `report` and `export` can read a run that is still going.
            connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        if version < FORMAT_VERSION:
            (upgrade if write else show_as_present)(connection, version)
        if not write:
            connection.execute("PRAGMA query_only = ON")
        return cls(path, connection, writes=write)

    def meta(self) -> dict[str, Any]:
        return {key: json.loads(value) for key, value in self.connection.execute("SELECT * FROM meta")}

    def set_meta(self, values: Mapping[str, object]) -> None:
        self.connection.executemany(
            "REPLACE INTO meta VALUES (?, ?)", [(key, json.dumps(value)) for key, value in values.items()]
        )

    def insert(self, table: str, columns: Mapping[str, object]) -> None:
        """Add rows, or replace those with the same key.

        A column is an array, a list, one value for all rows, or None to leave it out. NaN becomes NULL.
        At least one must be an array or a list.
        """
        lists = {name: _as_list(values) for name, values in columns.items() if isinstance(values, _COLUMNS)}
        shared = {name: value for name, value in columns.items() if name not in lists and value is not None}
        width, count = len(lists), len(next(iter(lists.values())))
        cells: list[object] = [None] * (width * count)
        for offset, column in enumerate(lists.values()):
            cells[offset::width] = column
        # Many rows to a statement take half the time of one each.
        done = 0
        for rows in (_ROWS_PER_STATEMENT, 1):
            until = count - (count - done) % rows
            if until > done:
                self.connection.executemany(
                    _replace_statement(table, tuple(shared), tuple(lists), rows),
                    [
                        [*shared.values(), *cells[at * width : (at + rows) * width]]
                        for at in range(done, until, rows)
                    ],
                )
            done = until

    def insert_many(self, table: str, columns: Mapping[str, np.ndarray | None]) -> None:
        """As `insert`, for arrays of any length. A column that is None or all NaN is left out."""
        given = {name: values for name, values in columns.items() if values is not None}
        given = {n: v for n, v in given.items() if not (v.dtype == float and len(v) and np.isnan(v).all())}
        for first in range(0, max(map(len, given.values())), _ROWS_AT_ONCE):
            self.insert(
                table, {name: values[first : first + _ROWS_AT_ONCE] for name, values in given.items()}
            )

    def add_rows(self, table: str, rows: Sequence[Sequence[object]], columns: Sequence[str] = ()) -> None:
        """Add rows that have these columns, or else all of the table's in their order."""
        if rows:
            into = f"{table} ({', '.join(columns)})" if columns else table
            self.connection.executemany(f"INSERT INTO {into} VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def checkpoint(self) -> bytes | None:
        """What `--resume` starts from, if the run has saved it."""
        row = self.connection.execute("SELECT state FROM checkpoint").fetchone()
        return bytes(row[0]) if row else None

    def set_checkpoint(self, saved: bytes) -> None:
        self.insert("checkpoint", {"id": [1], "state": saved})

    def commit(self) -> None:
        self.connection.commit()

    def sync_commits(self) -> None:
        """Make each later commit wait for the disk, to survive a power cut. Call it after a commit."""
        self.connection.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")

    def close(self) -> None:
        """Drop whatever was not committed."""
        if self._writes:
            # One plain file can be read from a read-only folder. That fails while someone else has it open.
            with suppress(sqlite3.OperationalError):
                self.connection.rollback()
                self.connection.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
        self.connection.close()


def _as_list(values: Any) -> list[object]:
    return values.tolist() if isinstance(values, np.ndarray) else list(values)


@cache
def _replace_statement(table: str, shared: tuple[str, ...], own: tuple[str, ...], rows: int) -> str:
    """The shared values are bound once, as the first parameters."""
    row = ", ".join([*(f"?{number}" for number in range(1, len(shared) + 1)), *"?" * len(own)])
    return f"REPLACE INTO {table} ({', '.join(shared + own)}) VALUES {', '.join([f'({row})'] * rows)}"
