"""sweep.jsonl: a line that says which sweep a folder holds, then a line for each run as it ends."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from emulator.accounting.folder import claim_folder, fresh_folder
from emulator.reports.results import save_text
from emulator.sweep.grid import Grid, Run
from emulator.sweep.parcel import Parcel
from emulator.sweep.pool import Result
from scenarios.errors import InputError

JOURNAL_NAME, TABLE_NAME, PAGE_NAME = "sweep.jsonl", "runs.csv", "comparison.html"

Identity = dict[str, str]


def identify(grid: Grid, parcel: Parcel) -> Identity:
    """A digest for each thing that must be the same for a sweep to go on."""
    settings = [scenario.model_dump(warnings=False) for scenario in parcel.scenarios]
    things: dict[str, object] = {
        "--vary": [(axis.key, axis.labels) for axis in grid.axes],
        "--seeds": len(grid.seeds),
        "the scenario or --set": [parcel.name, settings],
        "the version of chargeloop": parcel.version,
    }
    contents = {name: json.dumps(thing, default=str).encode() for name, thing in things.items()}
    return {name: hashlib.sha256(content).hexdigest() for name, content in (contents | parcel.files).items()}


def default_folder(name: str, identity: Identity) -> Path:
    """The folder under results/ in which this very sweep was begun, or else a new one."""
    for path in sorted(Path("results").glob(f"*-sweep*/{JOURNAL_NAME}")):
        if _identity_in(path) == identity:
            return path.parent
    return fresh_folder(f"{name}-sweep")


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        # A run that failed is tried again, so it is not read back.
        self.results: dict[Run, Result] = {}
        content = path.read_bytes()
        for line in content.splitlines()[1:]:
            with suppress(ValueError, KeyError, TypeError):  # cut short by a kill
                entry = json.loads(line)
                if not entry["error"]:
                    self.results[Run(entry["variant"], entry["seed"])] = Result(entry["summary"])
        if not content.endswith(b"\n"):
            self._append("")

    def record(self, run: Run, result: Result) -> None:
        self._append(json.dumps(run._asdict() | result._asdict()))
        self.results[run] = result

    def _append(self, line: str) -> None:
        with self._path.open("ab") as file:
            file.write(f"{line}\n".encode())
            file.flush()
            os.fsync(file.fileno())


@contextmanager
def open_journal(folder: Path, identity: Identity, *, overwrite: bool) -> Iterator[Journal]:
    """Hold the folder, and take up the sweep in it if it is the same one."""
    path = folder / JOURNAL_NAME
    with claim_folder(folder, overwrite=overwrite):
        existing = [name for name in (TABLE_NAME, PAGE_NAME, JOURNAL_NAME) if (folder / name).exists()]
        if overwrite or not existing:
            for name in existing:
                (folder / name).unlink()
            save_text(json.dumps({"identity": identity}) + "\n", path)
        elif (earlier := _identity_in(path)) != identity:
            held = f"another sweep ({_changes(earlier, identity)})" if earlier else f"results ({existing[0]})"
            raise InputError(f"{folder}: it already holds {held}. Choose another --out, or pass --overwrite.")
        yield Journal(path)


def _identity_in(path: Path) -> Identity | None:
    try:
        with path.open("rb") as file:
            return dict(json.loads(file.readline())["identity"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _changes(then: Identity, now: Identity) -> str:
    changed = [PurePosixPath(name).name for name in now | then if then.get(name) != now.get(name)]
    # Other variants are other scenarios, which goes without saying.
    return f"changed: {', '.join(changed[:1] if '--vary' in changed else changed[:5])}"
