"""Holding an output folder against other processes. The system lets go of it when this one is killed."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

LOCK_NAME = ".lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Raises `BlockingIOError` if the folder is held, and another `OSError` if it cannot be."""
    with ExitStack() as stack:
        # The folder's own lock outlives a deleted file. Not every network folder has one.
        _flock(stack, folder, os.O_RDONLY)
        if not _flock(stack, folder / LOCK_NAME, os.O_RDWR | os.O_CREAT):
            # SQLite's locks work wherever a ledger does. It writes nothing to an empty database.
            try:
                lock = sqlite3.connect(folder / LOCK_NAME, timeout=0, check_same_thread=False)
                stack.enter_context(closing(lock)).executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            except sqlite3.Error as error:
                kind = BlockingIOError if error.sqlite_errorcode == sqlite3.SQLITE_BUSY else OSError
                raise kind(0, f"it cannot be locked: {error}") from None
        yield


def _flock(stack: ExitStack, path: Path, flags: int) -> bool:
    """Hold `path` until the stack closes. False if this system or folder has no such locks."""
    if os.name != "posix":
        return False
    import fcntl

    descriptor = os.open(path, flags, 0o666)
    stack.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True
