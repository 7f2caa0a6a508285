"""The stream of updates, as server-sent events.

Nothing is queued. A client is sent the snapshot state whenever it is ready for more, so one that has
stalled costs only the bytes already in its socket, and all clients share the work of one update.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from time import monotonic, thread_time
from uuid import uuid4

import numpy as np
from pydantic_core import to_json

from emulator.live.observer import STATE_LETTERS, Observer

# Making an update delays any Modbus request that arrives meanwhile, so a large station sends half as many.
INTERVAL_S = 0.5
MOST_PORTS_AT_FULL_RATE = 200
# A very large station is sent less often, so that updates take no more than this share of the time.
MOST_LOAD = 0.02
EVENTS_SHOWN = 20

_STATE_BYTES = np.frombuffer(STATE_LETTERS.encode(), dtype=np.uint8)


class Feed:
    """Makes the updates of `/api/stream`, and shares each one among all clients."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self._is_large = len(observer.layout) > MOST_PORTS_AT_FULL_RATE
        self._run = uuid4().hex  # by which a client that comes back knows that this is the same run
        self._shared = b""
        self._stale_at_s = 0.0
        self._closed = asyncio.Event()

    def close(self) -> None:
        """Make every stream send its last event and end."""
        self._closed.set()

    async def follow(self, port: int | None) -> AsyncIterator[bytes]:
        """Yield one client's events, with the details of the port at index `port` if it is given.

        The first update is never older than the request, so it shows whatever the client has just done.
        """
        self._stale_at_s = 0.0
        while not self._closed.is_set():
            yield self._latest(port)
            with suppress(TimeoutError):
                async with asyncio.timeout(self._stale_at_s - monotonic()):
                    await self._closed.wait()
        self._stale_at_s = 0.0
        yield b"event: end\n" + self._latest(port)

    def _latest(self, port: int | None) -> bytes:
        if monotonic() >= self._stale_at_s:
            began_s = thread_time()
            self._shared = self._describe().removesuffix(b"}")
            interval_s = INTERVAL_S * (2 if self._is_large else 1)
            self._stale_at_s = monotonic() + max(interval_s, (thread_time() - began_s) / MOST_LOAD)
        own = None if port is None else self._observer.port(port)
        return b'data: %s,"port":%s}\n\n' % (self._shared, to_json(own, inf_nan_mode="null"))

    def _describe(self) -> bytes:
        observer = self._observer
        snapshot = observer.snapshot()
        ports = {
            "state": _STATE_BYTES[snapshot.state].tobytes().decode(),
            "limit_a": snapshot.limit_a.round(1).tolist(),
            "power_w": snapshot.power_w.round().tolist(),
            "session_kwh": snapshot.session_kwh.round(3).tolist(),
            "with_faults": sorted(observer.faults()),
            "unreachable": np.flatnonzero(~snapshot.reachable).tolist(),
        }
        update = {"site": observer.site(snapshot), "ports": ports, "events": observer.events(EVENTS_SHOWN)}
        return to_json({"run": self._run, **update}, inf_nan_mode="null")
