"""Waiting for devices to have their turns, except on links that are too slow for a paced run."""

import asyncio
from typing import NamedTuple

from charger_drivers.modbus.client.link import SLOW_TURN_S, Link, Stopwatch

# The wait is divided into this many checks, so that the event loop gets some turns however busy it is.
_CHECKS = 5


class _Progress(NamedTuple):
    turns: int
    replies: int
    idle_checks: int = 0


async def wait_unless_slow(waits: dict[Link, asyncio.Future[None]]) -> None:
    """Wait for each link for as long as it finishes turns, and mark one that stops doing so as slow.

    While this process is itself busy or gets no processor time, any reply counts as progress, since the
    delay is not the link's.
    """
    seen = {link: _Progress(link.turns, link.connection.replies) for link in waits}
    while seen:
        check = Stopwatch()
        await asyncio.wait([waits[link] for link in seen], timeout=SLOW_TURN_S / _CHECKS)
        held_up = check.was_busy or check.elapsed_s > SLOW_TURN_S
        for link, last in list(seen.items()):
            moved = link.turns > last.turns or (held_up and link.connection.replies > last.replies)
            seen[link] = _Progress(link.turns, link.connection.replies, 0 if moved else last.idle_checks + 1)
            if waits[link].done():
                del seen[link]
            elif seen[link].idle_checks >= _CHECKS:
                link.is_slow = True
                del seen[link]
