"""Doing a sweep's runs on a Dask cluster. Its workers need chargeloop, but none of the user's files."""

from __future__ import annotations

import gc
import logging
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from queue import Empty, SimpleQueue
from typing import Any
from uuid import uuid4

from emulator.core.errors import RunError
from emulator.sweep.grid import Run
from emulator.sweep.input_bundle import InputBundle
from emulator.sweep.pool import CHILD_DIED_PREFIX, Finished, Pool, Result
from scenarios.errors import InputError

CONNECT_S = 5
_POLL_S = 2

# On a worker: the pool of each bundle that it holds.
_pools: weakref.WeakKeyDictionary[InputBundle, Pool] = weakref.WeakKeyDictionary()
_pools_lock = threading.Lock()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Yield a Dask client, after checking that the cluster at `address` has this version of chargeloop."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is not installed. Install chargeloop with its `cluster` extra: "
            "pip install '.[cluster]' in its folder."
        ) from None
    # Dask logs a traceback for each thing that is reported here in a sentence.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    # An earlier client that is collected while this one starts would deadlock on a lock of Dask's.
    gc.collect()
    connect: Any = distributed.Client
    try:
        if not address.strip():
            raise ValueError("it is empty")  # Dask would start a cluster of its own
        client = connect(address, timeout=CONNECT_S, set_as_default=False)
    except OSError:
        raise RunError(
            f"--scheduler {address}: no Dask scheduler answered within {CONNECT_S} s. "
            "Check the address, and that `dask scheduler` is running there."
        ) from None
    except (ValueError, TypeError, AssertionError) as error:
        raise InputError(
            f"--scheduler {address}: this address cannot be used ({error}). Write it as tcp://HOST:PORT."
        ) from None
    try:
        _check_versions(client, address)
        yield client
    finally:
        with suppress(OSError):
            client.close()


def run_on_cluster(
    client: Any, bundle: InputBundle, runs: Sequence[Run], warn: Callable[[str], None]
) -> Finished:
    """Submit the runs through a Dask client, and yield each one with its result as it ends."""
    address, token = client.scheduler.address, uuid4().hex
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # As a task the bundle stays with the scheduler. Scattered, it would be lost with its workers.
        shipped = client.submit(_deliver, bundle, key=f"bundle-{token}")
    keys = {f"run-{token}-{number}": run for number, run in enumerate(runs)}
    futures = client.map(_run_on_worker, *zip(*runs, strict=True), key=list(keys), bundle=shipped)
    done = SimpleQueue[Any]()
    for future in futures:
        future.add_done_callback(done.put)

    left, had_workers = len(futures), True
    lost = RunError(
        f"The Dask scheduler at {address} was lost. The finished runs are kept: "
        "give the same command again to go on."
    )
    while left:
        try:
            future = done.get(timeout=_POLL_S)
        except Empty:
            if client.status != "running":
                raise lost from None
            with suppress(OSError):
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    warn(f"The cluster at {address} has no workers. Waiting for one; Ctrl-C stops.")
                had_workers = has_workers
            continue
        try:
            result = future.result()
        except Exception as error:
            if client.status != "running" or future.cancelled():
                raise lost from None
            result = Result({}, f"The cluster could not do this run: {type(error).__name__}: {error}")
        left -= 1
        yield keys[future.key], result


def _check_versions(client: Any, address: str) -> None:
    ours = version("chargeloop")
    try:
        found = {"the scheduler": client.run_on_scheduler(version, "chargeloop")}
    except ImportError:
        found = {"the scheduler": None}
    for worker, answer in client.run(version, "chargeloop", on_error="return").items():
        if not isinstance(answer, OSError):  # a worker that has just died
            found[f"the worker {worker}"] = answer
    for who, theirs in found.items():
        if theirs != ours:
            has = f"chargeloop {theirs}" if isinstance(theirs, str) else "no chargeloop"
            raise InputError(f"--scheduler {address}: {who} has {has}. Install chargeloop {ours} there.")


def _deliver(bundle: InputBundle) -> InputBundle:
    return bundle


def _run_on_worker(variant: int, seed: int, bundle: InputBundle) -> Result:
    # Workers may join after the sweep has begun.
    if (ours := version("chargeloop")) != bundle.version:
        return Result({}, f"A worker has chargeloop {ours}, not {bundle.version}.")
    with _pools_lock:
        if bundle not in _pools:
            _pools[bundle] = Pool(bundle)
            # Dask drops the bundle when the sweep's client has gone, however it went.
            weakref.finalize(bundle, _pools[bundle].close)
        pool = _pools[bundle]
    result = pool.run(Run(variant, seed))
    # A machine that is being shut down may lose the child before the worker. A second try covers that.
    return pool.run(Run(variant, seed)) if result.error.startswith(CHILD_DIED_PREFIX) else result
