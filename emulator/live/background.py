"""A run in a thread of its own, so that the caller's thread is free to be a client of it."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from threading import Thread
from typing import Any, TypeVar

from emulator.engine.runner import Outcome, RunHook, run_scenario
from emulator.engine.simulation import Simulation
from emulator.live.errors import ConflictError
from emulator.live.hooks import Live
from emulator.setup.options import Options
from scenarios.loader import LoadedScenario

Result = TypeVar("Result")


class BackgroundRun:
    """Runs a scenario on an event loop in its own thread.

    The loop keeps running after the run has ended, until `close`, so that every call gets an answer.
    """

    def __init__(self, live: Live) -> None:
        self._live = live
        self._loop = asyncio.new_event_loop()
        self._thread = Thread(target=self._loop.run_forever, name="chargeloop", daemon=True)
        self._ready: Future[None] = Future()
        self._running: Future[Outcome] | None = None

    @property
    def closed(self) -> bool:
        """Whether `close` has been called."""
        return self._loop.is_closed()

    def start(
        self,
        loaded: LoadedScenario,
        options: Options,
        out: Path,
        hooks: Sequence[RunHook] = (),
        finish: Callable[[Path], object] | None = None,
    ) -> None:
        """Start the run, with the arguments of `run_scenario`.

        This returns once the chargers answer and everything due at the first instant has happened.
        """
        self._thread.start()
        work = run_scenario(loaded, options, out, [self._live.attach, *hooks, self._announce], finish)
        self._running = asyncio.run_coroutine_threadsafe(work, self._loop)
        either: list[Future[Any]] = [self._ready, self._running]
        wait(either, return_when=FIRST_COMPLETED)
        self._raise_failure()
        with suppress(ConflictError):  # a run so short that it is over already
            self.do(self._live.steering.settle)

    def do(self, job: Callable[[], Coroutine[Any, Any, Result]]) -> Result:
        """Run the coroutine that `job` makes on the run's loop, and wait for its result."""

        if self.closed:
            raise ConflictError("The station has been closed.")
        try:
            return asyncio.run_coroutine_threadsafe(job(), self._loop).result()
        finally:
            # A run that has failed is the cause of whatever else went wrong.
            self._raise_failure()

    def call(self, function: Callable[[], Result]) -> Result:
        """Call a function in the run's thread, or in this one once that has ended."""

        async def called() -> Result:
            return function()

        return function() if self.closed else self.do(called)

    def close(self) -> None:
        """Stop the run, its loop and its thread. If the run failed, this raises its error."""
        if self.closed:
            return
        if self._running:
            self._ready.add_done_callback(self._stop_run)
            wait([self._running])
            asyncio.run_coroutine_threadsafe(self._shut_down_loop(), self._loop).result()
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
        self._loop.close()
        self._raise_failure()

    def _stop_run(self, _: Future[None]) -> None:
        self._loop.call_soon_threadsafe(self._live.simulation.stop)

    async def _shut_down_loop(self) -> None:
        await self._loop.shutdown_asyncgens()
        await self._loop.shutdown_default_executor()

    def _raise_failure(self) -> None:
        if self._running and self._running.done():
            self._running.result()

    @asynccontextmanager
    async def _announce(self, _: Simulation) -> AsyncIterator[None]:
        self._ready.set_result(None)
        yield
