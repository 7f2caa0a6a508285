"""sweep.jsonl: a line that says which sweep a folder holds, then a line for each run as it ends."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from emulator.accounting.folder import OutputFolder, claim_folder, fresh_folder
from emulator.accounting.result_files import (
    COMPARISON_NAME,
    JOURNAL_NAME,
    LEDGER_NAME,
    REPORT_NAMES,
    RUNS_NAME,
    SWEEP_FILES,
)
from emulator.accounting.writing import save_text, writing
from emulator.sweep.grid import Grid, Run
from emulator.sweep.input_bundle import InputBundle
from emulator.sweep.pool import Result

Identity = dict[str, str]


def identify(grid: Grid, bundle: InputBundle) -> Identity:
    """Return a digest of each thing that must be unchanged for a sweep to be continued."""
    settings = [scenario.model_dump(warnings=False) for scenario in bundle.scenarios]
    things: dict[str, object] = {
        "--vary": [(axis.key, axis.labels) for axis in grid.axes],
        "--seeds": len(grid.seeds),
        "the scenario or --set": [bundle.name, settings],
        "the version of chargeloop": bundle.version,
    }
    contents = {name: json.dumps(thing, default=str).encode() for name, thing in things.items()}
    return {name: hashlib.sha256(content).hexdigest() for name, content in (contents | bundle.files).items()}


def default_folder(name: str, identity: Identity) -> Path:
    """Return the folder under results/ in which the same sweep was begun, or else a new one."""
    for path in sorted(Path("results").glob(f"*-sweep*/{JOURNAL_NAME}")):
        if _identity_in(path) == identity:
            return path.parent
    return fresh_folder(f"{name}-sweep")


class Journal:
    """The runs of a sweep that have ended."""

    def __init__(self, folder: OutputFolder, identity: Identity) -> None:
        self._folder, self._identity = folder, identity
        self._path = folder.path / JOURNAL_NAME
        self.results: dict[Run, Result] = {}

    @property
    def started(self) -> bool:
        """Whether the folder holds this sweep, and no longer one that it is to replace."""
        return self._folder.started

    def start(self) -> None:
        """Begin a new journal in place of the folder's earlier sweep, if it has one."""
        self._folder.set_aside()
        save_text(json.dumps({"identity": self._identity}) + "\n", self._path)
        self._folder.mark_started()

    def resume(self) -> None:
        """Read back the runs that are complete. One that failed is tried again."""
        self._folder.mark_started()
        content = self._path.read_bytes()
        for line in content.splitlines()[1:]:
            with suppress(ValueError, KeyError, TypeError):  # cut short by a kill
                entry = json.loads(line)
                if not entry["error"]:
                    self.results[Run(entry["variant"], entry["seed"])] = Result(entry["summary"])
        if not content.endswith(b"\n"):
            self._append("")

    def record(self, run: Run, result: Result) -> None:
        """Save a run that has ended."""
        if not self.started:
            self.start()
        self._append(json.dumps(run._asdict() | result._asdict()))
        self.results[run] = result

    def _append(self, line: str) -> None:
        with writing(self._path), self._path.open("ab") as file:
            file.write(f"{line}\n".encode())
            file.flush()
            os.fsync(file.fileno())


@contextmanager
def open_journal(
    path: Path, identity: Identity, inputs: Iterable[Path], *, overwrite: bool
) -> Iterator[Journal]:
    """Lock the folder and yield its journal, which has the earlier runs if the sweep is the same one.

    `inputs` are files that must not be replaced. A sweep that is to be overwritten stays until the first run
    of the new one has ended.
    """
    with claim_folder(path, SWEEP_FILES) as folder:
        earlier, journal = _identity_in(path / JOURNAL_NAME), Journal(folder, identity)
        if not overwrite and earlier != identity:
            if earlier:
                raise folder.already_holds(f"another sweep ({_changes(earlier, identity)})")
            for name in (*SWEEP_FILES.beginnings, LEDGER_NAME, *REPORT_NAMES):
                if (path / name).exists():
                    raise folder.already_holds(f"results ({name})")
        folder.check((RUNS_NAME, COMPARISON_NAME), inputs, may_replace=True)
        if not folder.results():
            journal.start()
        elif not overwrite:
            journal.resume()
        yield journal


def _identity_in(path: Path) -> Identity | None:
    try:
        with path.open("rb") as file:
            return dict(json.loads(file.readline())["identity"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _changes(then: Identity, now: Identity) -> str:
    changed = [PurePosixPath(name).name for name in now | then if then.get(name) != now.get(name)]
    # A change to --vary also changes the scenarios, so only --vary is named.
    return f"changed: {', '.join(changed[:1] if '--vary' in changed else changed[:5])}"
