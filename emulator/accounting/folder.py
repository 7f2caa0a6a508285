"""The output folder: one writer at a time, and no result overwritten unasked."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from emulator.accounting.ledger import LEDGER_NAME
from scenarios.errors import InputError

RESULT_NAMES = (
    LEDGER_NAME,
    f"{LEDGER_NAME}-wal",
    f"{LEDGER_NAME}-shm",
    "summary.json",
    "vehicles.csv",
    "report.html",
    "statement-*.html",
    "addresses.csv",
    "traffic.log",
)


def fresh_folder(name: str) -> Path:
    """Create `results/NAME`, or `results/NAME-2` and so on if that exists."""
    stem = re.sub(r"[^\w.-]+", "-", name)
    for number in count(1):
        folder = Path("results", stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"{folder}: cannot be created ({error.strerror}). Choose --out.") from None
        break
    return folder


@contextmanager
def claim_folder(folder: Path, *, overwrite: bool = False, resume: bool = False) -> Iterator[Path]:
    """Hold the folder against other processes. The system frees the lock if this one is killed."""
    lock = FileLock(folder / ".lock", timeout=0, thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another chargeloop is writing to this folder.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as the output folder ({error.strerror}).") from None
    try:
        existing = [path for pattern in RESULT_NAMES for path in folder.glob(pattern)]
        if existing and not (overwrite or resume):
            raise InputError(
                f"{folder}: it already holds results ({existing[0].name}). "
                "Choose another --out, or pass --overwrite."
            )
        if not resume:
            for path in existing:
                path.unlink()
        yield folder
    finally:
        lock.release()
