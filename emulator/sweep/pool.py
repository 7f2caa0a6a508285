"""Child processes that do runs, so that one which dies takes a single run with it.

The local cores and a cluster's workers both use a pool, which is why their results are the same.
"""

import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from emulator.core.errors import RunError
from emulator.sweep.grid import Run
from emulator.sweep.input_bundle import InputBundle

CHILD_DIED_PREFIX = "The process doing this run"
# The runs already fill the cores.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Result(NamedTuple):
    """The summary of a run, or the message of its failure."""

    summary: dict[str, Any]  # empty if the run failed
    error: str = ""


Finished = Generator[tuple[Run, Result], None, None]


class Pool:
    """Runs a bundle's scenarios in child processes. There is a child for each thread that is inside `run`."""

    def __init__(self, bundle: InputBundle) -> None:
        self._name, self._scenarios = bundle.name, bundle.scenarios
        self._scratch = Path(tempfile.mkdtemp(prefix="chargeloop-sweep-")).resolve()
        self._lock = threading.Lock()
        self._children: set[subprocess.Popen[bytes]] = set()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._closed = False
        try:
            bundle.unpack(self._scratch / "bundle")
        except BaseException:
            self.close()
            raise

    def run(self, run: Run) -> Result:
        """Do a run in an idle or new child, and wait for it. If the child dies, the result says so."""
        child = self._take_child()
        assert child.stdin and child.stdout
        try:
            pickle.dump((self._scenarios[run.variant], self._name, run.seed), child.stdin)
            child.stdin.flush()
            result = Result(*json.loads(child.stdout.readline()))
        except (OSError, ValueError):
            with self._lock:
                self._children.discard(child)
            status = _kill(child)
            cause = f"was killed by signal {-status}" if status < 0 else f"died with exit status {status}"
            return Result({}, f"{CHILD_DIED_PREFIX} {cause}.")
        with self._lock:
            self._idle.append(child)
        return result

    def close(self) -> None:
        """Kill the children, and delete the unpacked files."""
        with self._lock:
            self._closed = True
            children, self._children = self._children, set()
        for child in children:
            _kill(child)
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _take_child(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise RunError("The sweep has been stopped.")
            while self._idle:
                if (child := self._idle.pop()).poll() is None:
                    return child
            # Not multiprocessing: a Dask worker is a daemon, which that forbids to have children.
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", "emulator.sweep.child", self._scratch],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**_ONE_THREAD, **os.environ},
                start_new_session=True,  # or Ctrl-C would reach it, and its run would count as failed
            )
            self._children.add(child)
            return child


def _kill(child: subprocess.Popen[bytes]) -> int:
    child.kill()
    for pipe in filter(None, (child.stdin, child.stdout)):
        with suppress(OSError):
            pipe.close()
    return child.wait()


def run_locally(bundle: InputBundle, runs: Sequence[Run], jobs: int | None) -> Finished:
    """Do `jobs` runs at once, by default one for each core, and yield each with its result as it ends."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # The pool closes first, which ends the runs that the threads are waiting for.
    with ThreadPoolExecutor(jobs or cores) as threads, closing(Pool(bundle)) as pool:
        futures = {threads.submit(pool.run, run): run for run in runs}
        for future in as_completed(futures):
            yield futures[future], future.result()
