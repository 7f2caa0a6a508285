"""The stream of updates, as server-sent events.

Nothing is queued. A client is sent the present state whenever it is ready for more, so one that has
stalled costs only the bytes already in its socket, and all clients share the work of one update.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from time import monotonic, thread_time

import numpy as np
from pydantic_core import to_json

from emulator.live.observer import LETTERS, Observer

INTERVAL_S = 0.5
# A very large station is sent less often, so that updates take no more than this share of the time.
MOST_LOAD = 0.02
EVENTS_SHOWN = 20

_LETTERS = np.frombuffer(LETTERS.encode(), dtype=np.uint8)


class Feed:
    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._update = b""
        self._stale_at_s = 0.0
        self._closed = asyncio.Event()

    def close(self) -> None:
        self._closed.set()

    async def follow(self) -> AsyncIterator[bytes]:
        while not self._closed.is_set():
            yield self._latest()
            with suppress(TimeoutError):
                async with asyncio.timeout(self._stale_at_s - monotonic()):
                    await self._closed.wait()
        yield b"event: end\ndata: " + self._describe() + b"\n\n"

    def _latest(self) -> bytes:
        if monotonic() >= self._stale_at_s:
            began_s = thread_time()
            self._update = b"data: " + self._describe() + b"\n\n"
            self._stale_at_s = monotonic() + max(INTERVAL_S, (thread_time() - began_s) / MOST_LOAD)
        return self._update

    def _describe(self) -> bytes:
        observer = self._observer
        present = observer.present()
        ports = {
            "state": _LETTERS[present.state].tobytes().decode(),
            "limit_a": present.limit_a.round(1).tolist(),
            "power_w": present.power_w.round().astype(np.int64).tolist(),
            "session_kwh": present.session_kwh.round(3).tolist(),
            "with_faults": sorted(observer.faults()),
            "unreachable": np.flatnonzero(~present.reachable).tolist(),
        }
        update = {"site": observer.site(present), "ports": ports, "events": observer.events(EVENTS_SHOWN)}
        return to_json(update, inf_nan_mode="null")
