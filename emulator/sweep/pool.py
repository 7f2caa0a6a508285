"""Child processes that do runs, so that one which dies takes a single run with it.

The local cores and a cluster's workers both use a pool, which is why their results are the same.
"""

import asyncio
import multiprocessing
import os
import re
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import loky

from emulator.allocation.plugins import describe_failure
from emulator.api import Results
from emulator.core.errors import RunError
from emulator.engine.runner import run_scenario
from emulator.setup.options import Options
from emulator.sweep.grid import Run
from emulator.sweep.input_bundle import InputBundle, unpacked_scenario, without_folder
from scenarios.errors import InputError
from scenarios.schema import Scenario

CHILD_DIED_PREFIX = "The process doing this run"
# The runs already fill the cores.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Result(NamedTuple):
    """The summary of a run, or the message of its failure."""

    summary: dict[str, Any]  # empty if the run failed
    error: str = ""


Finished = Generator[tuple[Run, Result], None, None]


class Pool:
    """Runs a bundle's scenarios. A death breaks a whole executor, so each calling thread has its own."""

    def __init__(self, bundle: InputBundle) -> None:
        self._name, self._scenarios = bundle.name, bundle.scenarios
        self._scratch = tempfile.TemporaryDirectory(prefix="chargeloop-sweep-", ignore_cleanup_errors=True)
        self._folder = Path(self._scratch.name).resolve()
        self._executors: dict[int, Any] = {}
        self._lock, self._closed = threading.Lock(), False
        bundle.unpack(self._folder / "bundle")
        # A Dask worker is a daemon, which may not have children. Ours end with their parent.
        multiprocessing.current_process().daemon = False

    def run(self, run: Run) -> Result:
        """Do a run in a child, and wait for it. If the child dies, the result says so."""
        thread, job = (
            threading.get_ident(),
            (self._scenarios[run.variant], self._name, run.seed, self._folder),
        )
        try:
            with self._lock:
                if self._closed:
                    raise RunError("The sweep has been stopped.")
                if thread not in self._executors:
                    self._executors[thread] = loky.ProcessPoolExecutor(
                        1, initializer=_start_child, initargs=(os.getpid(), self._folder), env=_ONE_THREAD
                    )
                future = self._executors[thread].submit(_do_run, *job)
            return Result(*future.result())
        except BrokenExecutor as error:
            del self._executors[thread]
            status = int(found[1]) if (found := re.search(r"\{\w+\((-?\d+)\)", str(error))) else 1
            cause = f"was killed by signal {-status}" if status < 0 else f"died with exit status {status}"
            return Result({}, f"{CHILD_DIED_PREFIX} {cause}.")

    def close(self) -> None:
        """Kill the children, and delete the unpacked files."""
        with self._lock:
            self._closed = True
        for executor in list(self._executors.values()):
            executor.shutdown(kill_workers=True)
        self._scratch.cleanup()


def run_locally(bundle: InputBundle, runs: Sequence[Run], jobs: int | None) -> Finished:
    """Do `jobs` runs at once, by default one for each core, and yield each with its result as it ends."""
    # The pool closes first, which ends the runs that the threads are waiting for.
    with ThreadPoolExecutor(jobs or loky.cpu_count()) as threads, closing(Pool(bundle)) as pool:
        futures = {threads.submit(pool.run, run): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], future.result()


def _start_child(parent: int, scratch: Path) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    # Ctrl-C is the parent's to answer, and what a plug-in prints is no result.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=end_with_parent, daemon=True).start()


def _do_run(scenario: Scenario, name: str, seed: int, scratch: Path) -> Result:
    folder = scratch / "bundle"
    try:
        with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as out:
            asyncio.run(run_scenario(unpacked_scenario(scenario, name, seed, folder), Options(), Path(out)))
            return Result(Results(Path(out)).summary)
    except SystemExit as error:
        return Result({}, f"A plug-in called exit({error.code!r}).")
    except Exception as error:
        message = str(error) if isinstance(error, InputError | RunError) else describe_failure(error)
        return Result({}, without_folder(message, folder))
