"""Telling a slow link from a busy process, so that paced time waits for the one and not the other."""

import asyncio
import time
from dataclasses import dataclass
from typing import Protocol

# A link that takes longer than this over one port is not waited for.
PATIENCE_S = 0.08
# Patience is counted in looks, each of which gives the event loop a few turns however busy it is.
_LOOKS = 5
_BUSY_SHARE = 0.25


class Watched(Protocol):
    turns: int
    is_slow: bool

    @property
    def replies(self) -> int: ...


class Stopwatch:
    def __init__(self) -> None:
        self._wall_s, self._cpu_s = time.perf_counter(), time.thread_time()

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._wall_s

    @property
    def was_busy(self) -> bool:
        """Whether the time went on this thread's own work rather than on waiting."""
        return time.thread_time() - self._cpu_s > _BUSY_SHARE * self.elapsed_s


@dataclass
class _Progress:
    turns: int
    replies: int
    idle_looks: int = 0


async def wait_while_moving(waits: dict[Watched, asyncio.Future[None]]) -> None:
    """Wait for each link for as long as it keeps up, and mark those that do not as slow."""
    seen = {link: _Progress(link.turns, link.replies) for link in waits}
    while seen:
        look = Stopwatch()
        await asyncio.wait([waits[link] for link in seen], timeout=PATIENCE_S / _LOOKS)
        was_busy = look.was_busy
        for link, last in list(seen.items()):
            moved = link.turns > last.turns or (was_busy and link.replies > last.replies)
            seen[link] = _Progress(link.turns, link.replies, 0 if moved else last.idle_looks + 1)
            if waits[link].done():
                del seen[link]
            elif seen[link].idle_looks >= _LOOKS:
                link.is_slow = True
                del seen[link]
