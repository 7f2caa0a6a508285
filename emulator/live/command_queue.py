"""The process that carries out commands that come from outside."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from emulator.core.clock import Clock
from emulator.core.process import Priority, Process
from emulator.live.errors import ConflictError
from scenarios.errors import InputError

Result = TypeVar("Result")


class CommandQueue(Process):
    """Runs commands one at a time between other processes, so that none sees a half-made change."""

    priority = Priority.UPKEEP

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._waiting: deque[tuple[Callable[[], Awaitable[Any]], asyncio.Future[Any]]] = deque()
        self.closed = False
        clock.add(self)

    async def run(self, command: Callable[[], Awaitable[Result]]) -> Result:
        """Queue a command, and return its result once it has run."""
        self.require_running()
        outcome: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._waiting.append((command, outcome))
        self._clock.wake(self)
        # The command still runs if its caller is cancelled.
        return await asyncio.shield(outcome)

    async def act(self, due_ms: int) -> None:
        # Running one command at a time lets the load manager respond to each change before the next.
        command, outcome = self._waiting[0]
        try:
            outcome.set_result(await command())
        except InputError as error:
            outcome.set_exception(error)
        self._waiting.popleft()
        if self._waiting:
            self._clock.wake(self)

    def require_running(self) -> None:
        """Raise `ConflictError` if the run has ended."""
        if self.closed:
            raise _ended()

    def close(self) -> None:
        """Refuse the waiting commands and all later ones."""
        self.closed = True
        while self._waiting:
            self._waiting.popleft()[1].set_exception(_ended())


def _ended() -> ConflictError:
    return ConflictError("The run has ended.")
