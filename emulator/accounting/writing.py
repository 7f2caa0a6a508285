"""Writing one file: whole or not at all, never over a user's own, and with advice when it fails."""

import errno
import os
import secrets
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emulator.accounting.result_files import LEDGER_NAME, is_empty, is_result
from emulator.core.errors import RunError
from scenarios.errors import InputError

DRAFT_GLOB = f".chargeloop-{'[0-9a-f]' * 16}.tmp"

_NO_ROOM = "Make room on the disk, or write to another one."
_READ_ONLY = "The folder is read-only. Make it writable, or use another one."
_IN_USE = "Close any program that has the file open."
# Windows reports a file that another program holds as a lack of permission.
_DENIED = "Close any program that has it open, such as a spreadsheet, and check that you may write there."
_ADVICE: dict[int | str | None, str] = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG, "SQLITE_FULL"), _NO_ROOM),
    **dict.fromkeys((errno.EACCES, errno.EPERM, "SQLITE_CANTOPEN", "SQLITE_READONLY"), _DENIED),
    **dict.fromkeys((errno.EBUSY, "SQLITE_BUSY"), _IN_USE),
    errno.EROFS: _READ_ONLY,
}


class WriteError(RunError, OSError):
    """A file could not be written. The message names it and says what to do."""


def _write_error(path: Path | str, error: OSError | sqlite3.OperationalError) -> WriteError:
    code: int | str | None
    if isinstance(error, OSError):
        code, cause = error.errno, error.strerror or str(error)
    else:
        code, cause = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2]), str(error)
    advice = _ADVICE.get(code, "Check that the folder exists, and that its disk has room.")
    failure = WriteError(f"{path}: cannot be written ({cause}). {advice}")
    failure.errno = getattr(error, "errno", None)
    return failure


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Turn the system's failure to write into a `WriteError` that names `path`."""
    try:
        yield
    except (WriteError, BrokenPipeError):
        raise
    except OSError as error:
        raise _write_error(path, error) from None


@contextmanager
def writing_ledger(folder: Path) -> Iterator[None]:
    """Turn SQLite's failure to write into a `WriteError` that names the folder's ledger."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise _write_error(folder / LEDGER_NAME, error) from None


@contextmanager
def replacing(path: Path, *, named_by_user: bool = False) -> Iterator[Path]:
    """A draft to write to, which becomes `path` only once it is whole.

    It replaces only a result of chargeloop's, unless the user has named this very file to be replaced.
    """
    draft = draft_in(path.parent)
    try:
        with writing(path):
            yield draft
            if not named_by_user:
                refuse_users_file(path)
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def save_text(text: str, path: Path) -> None:
    """Write one of the files that `result_files` lists."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace", newline="\n")


def draft_in(folder: Path) -> Path:
    """A path that matches `DRAFT_GLOB` and that no other file has."""
    return folder / f".chargeloop-{secrets.token_hex(8)}.tmp"


def refuse_users_file(path: Path) -> None:
    """Raise `InputError` if writing to `path` would replace something that chargeloop did not write."""
    if os.path.lexists(path) and not (is_result(path) or is_empty(path)):
        raise InputError(
            f"{path}: chargeloop did not write this file, or it has been changed since, so it is not "
            "replaced. Move it, or use another folder."
        )


def refuse_inputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise `InputError` if a file that is to be replaced is an input, by whatever path or link."""
    existing = [target for target in targets if target.exists()]
    for source in inputs if existing else ():
        for target in existing:
            if source.exists() and target.samefile(source):
                alias = "" if source == target else f" ({source})"
                raise InputError(
                    f"{target}: this file is an input{alias}, and an input is never replaced. "
                    "Write the output somewhere else."
                )
