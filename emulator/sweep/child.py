"""A pool's child process. It reads pickled jobs on standard input, and answers each with a line of JSON."""

import asyncio
import json
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO

from emulator.allocation.plugins import describe_failure
from emulator.api import Results
from emulator.core.errors import RunError
from emulator.engine.runner import run_scenario
from emulator.setup.options import Options
from emulator.sweep.input_bundle import unpacked_scenario, without_folder
from emulator.sweep.pool import Result
from scenarios.errors import InputError
from scenarios.schema import Scenario

Job = tuple[Scenario, str, int]  # with its name and seed


def do_run(job: Job, scratch: Path) -> Result:
    """Run one job on the bundle that is unpacked in `scratch`, and return its summary or its error."""
    folder = scratch / "bundle"
    try:
        with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as out:
            asyncio.run(run_scenario(unpacked_scenario(*job, folder), Options(), Path(out)))
            return Result(Results(Path(out)).summary)
    except Exception as error:
        message = str(error) if isinstance(error, InputError | RunError) else describe_failure(error)
        return Result({}, without_folder(message, folder))


def _read_jobs(stream: BinaryIO, jobs: SimpleQueue[Job], scratch: Path) -> None:
    try:
        with suppress(EOFError):
            while True:
                jobs.put(pickle.load(stream))
        # A parent that is alive kills its children. This one has died, so the child deletes the files.
        shutil.rmtree(scratch, ignore_errors=True)
    finally:
        os._exit(1)


def main(scratch: Path) -> None:
    """Do jobs until the parent kills this process or closes its standard input."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A plug-in may print or read, and must not do so on the parent's pipes.
    incoming, answers = os.fdopen(os.dup(0), "rb"), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    jobs = SimpleQueue[Job]()
    threading.Thread(target=_read_jobs, args=(incoming, jobs, scratch), daemon=True).start()
    # The pipe is left for the system to close, so that the parent sees its end only with our exit status.
    with os.fdopen(answers, "w", closefd=False) as outgoing:
        while True:
            result = do_run(jobs.get(), scratch)
            sys.stdout.flush()
            with suppress(BrokenPipeError):
                print(json.dumps(result), file=outgoing, flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
