"""Standard output and error that cannot stop a run, whether their reader has gone or has stopped reading."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from queue import SimpleQueue
from threading import Thread
from typing import Any, BinaryIO

# Further writes are dropped while this many are waiting. The ledger has every event.
MOST_WAITING = 100_000

Waiting = SimpleQueue[tuple[BinaryIO, bytes] | None]


class _Outlet(io.RawIOBase):
    def __init__(self, stream: BinaryIO, waiting: Waiting) -> None:
        self._stream, self._waiting = stream, waiting

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._stream.isatty()

    def fileno(self) -> int:
        return self._stream.fileno()

    def write(self, data: Any) -> int:
        if self._waiting.qsize() < MOST_WAITING:
            self._waiting.put((self._stream, bytes(data)))
        return len(data)


@contextmanager
def harmless_output() -> Iterator[None]:
    """Write both streams from a thread, in order. The block ends once all has been written."""
    waiting = Waiting()
    out, errors = (
        io.TextIOWrapper(_Outlet(each.buffer, waiting), "utf-8", "backslashreplace", line_buffering=True)  # type: ignore[type-var]
        for each in (sys.stdout, sys.stderr)
    )
    writer = Thread(target=_write_all, args=(waiting,), daemon=True)
    writer.start()
    try:
        with out, errors, redirect_stdout(out), redirect_stderr(errors):
            yield
    finally:
        waiting.put(None)
        writer.join()


def _write_all(waiting: Waiting) -> None:
    for stream, data in iter(waiting.get, None):
        try:
            stream.write(data)
            stream.flush()
        except BrokenPipeError:
            # Python would fail again when it flushes the stream at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        except OSError:
            continue  # a full disk may have room again later
