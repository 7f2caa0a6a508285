"""The output folder: one writer at a time, and earlier results kept until the new run has started."""

import os
import re
import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from emulator.accounting.folder_lock import LOCK_NAME, locked
from emulator.accounting.ledger import Ledger
from emulator.accounting.result_files import LEDGER_NAME, TRAFFIC_NAME, ResultFiles, is_empty, is_result
from emulator.accounting.writing import (
    DRAFT_GLOB,
    WriteError,
    draft_in,
    refuse_inputs,
    refuse_users_file,
    writing,
)
from scenarios.errors import InputError

_CHOOSE_ANOTHER = "Choose an --out that you may write to."


def fresh_folder(name: str) -> Path:
    """Create `results/NAME`, or `results/NAME-2` and so on if that exists."""
    stem = re.sub(r"[^\w.-]+", "-", name)
    for number in count(1):
        folder = Path("results", stem if number == 1 else f"{stem}-{number}")
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if os.path.lexists(folder):
                continue
            raise InputError(f"{folder}: cannot be created ({error.strerror}). {_CHOOSE_ANOTHER}") from None
        break
    return folder


def earlier_meta(folder: Path) -> dict[str, Any]:
    """The meta table of the ledger in a folder. It is empty if there is none that can be read."""
    with suppress(InputError, sqlite3.Error), closing(Ledger.open(folder)) as ledger:
        return ledger.meta()
    return {}


def has_real_devices(meta: dict[str, Any]) -> bool:
    """Whether a ledger is of a run with a real charger or meter."""
    scenario = meta.get("scenario") or {}
    return any(
        {"endpoint", "ocpp_id"} & set(each) for key in ("ports", "meters") for each in scenario.get(key, ())
    )


class OutputFolder:
    """A folder that this process holds.

    A new run calls `check`, then `set_aside` before it writes its first file, and `mark_started` once it is
    under way. If the folder is given up between those last two, the earlier results are put back.
    """

    def __init__(self, path: Path, files: ResultFiles) -> None:
        self.path = path
        self.started = False
        self._files = files
        self._aside: Path | None = None
        self._cleared = False

    def results(self) -> list[Path]:
        """The files here that chargeloop wrote, with the record last. Without a record there are none."""
        record = self.path / self._files.record
        if not is_result(record):
            return []
        derived = [path for path in self._with_result_names() if path != record]
        # The log of a run without traffic is empty.
        ours = [path for path in derived if is_result(path) or (path.name == TRAFFIC_NAME and is_empty(path))]
        return [*ours, record]

    def check(self, names: Iterable[str], inputs: Iterable[Path], *, may_replace: bool) -> None:
        """Raise `InputError` unless the record and the files in `names` can be written with nothing lost."""
        results, record = self.results(), self._files.record
        targets = [self.path / name for name in (record, *names)]
        refuse_inputs([*targets, *results], inputs)
        for target in targets:
            refuse_users_file(target)
        if results and not may_replace:
            raise self.already_holds(f"results ({record})")
        # A new record would make these count as its own, for the next --overwrite to delete.
        if not results and (stray := next(filter(is_result, self._with_result_names()), None)):
            raise InputError(
                f"{self.path}: it already holds results ({stray.name}) without their {record}, so they "
                "cannot be made again and are not replaced. Move them, or choose another --out."
            )

    def already_holds(self, what: str) -> InputError:
        """The refusal of a folder for which --overwrite was not given."""
        advice = "Choose another --out, or pass --overwrite."
        meta = earlier_meta(self.path) if is_result(self.path / LEDGER_NAME) else {}
        if has_real_devices(meta):
            advice = (
                "They are measurements of real devices, which cannot be made again. To go on with that run, "
                "give its command with --resume. For another, choose another --out."
            )
        elif meta.get("kind") == "run" and meta.get("status") != "complete":
            advice = f"That run is unfinished, and --resume goes on with it. {advice}"
        return InputError(f"{self.path}: it already holds {what}. {advice}")

    def set_aside(self) -> None:
        """Move the earlier results into a hidden folder, from which they can be put back."""
        aside = draft_in(self.path)
        with writing(self.path / self._files.record):
            aside.mkdir()
        self._aside = aside
        for path in self.results():
            with writing(path):
                path.rename(aside / path.name)
        self._cleared = True

    def mark_started(self) -> None:
        """Delete the earlier results, and the drafts of any process that was killed here."""
        if self._aside:
            for draft in self.path.glob(DRAFT_GLOB):
                with suppress(OSError):
                    if draft.is_dir():
                        shutil.rmtree(draft)
                    else:
                        draft.unlink()
        self.started, self._aside = True, None

    def put_back(self) -> None:
        """Undo `set_aside` and whatever a run wrote before it failed to start."""
        if self._aside is None:
            return
        aside, record = self._aside, self._files.record
        earlier = sorted(aside.iterdir(), key=lambda path: path.name != record)
        try:
            if self._cleared:
                for path in self.results():
                    path.unlink()
            for path in earlier:
                path.rename(self.path / path.name)
            aside.rmdir()
        except OSError as error:
            raise WriteError(
                f"{self.path}: the run did not start, and the earlier results could not be put back "
                f"({error.strerror}). Move them back from {aside}."
            ) from None

    def _with_result_names(self) -> list[Path]:
        return [path for name in self._files.beginnings for path in sorted(self.path.glob(name))]


@contextmanager
def claim_folder(path: Path, files: ResultFiles) -> Iterator[OutputFolder]:
    """Hold the folder against other processes."""
    refuse_users_file(path / LOCK_NAME)
    with ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path))
        except BlockingIOError:
            raise InputError(f"{path}: another chargeloop is writing to this folder.") from None
        except OSError as error:
            raise InputError(
                f"{path}: cannot be used as the output folder ({error.strerror}). {_CHOOSE_ANOTHER}"
            ) from None
        folder = OutputFolder(path, files)
        stack.callback(folder.put_back)
        yield folder
