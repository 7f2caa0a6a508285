"""What is done with the records of traffic, whatever the protocol."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol


class Traffic(Protocol):
    """One request and its reply."""

    @property
    def port(self) -> int | None:
        """None if it concerns no port."""

    @property
    def is_write(self) -> bool:
        """Whether it asks the device for a change."""

    @property
    def answered(self) -> bool:
        """Whether any reply came."""

    @property
    def exception(self) -> object:
        """Why it was refused, or None."""

    def describe(self) -> str:
        """One line for the traffic log."""


class GuardedCallback:
    """Wraps an `on_traffic` callback, so that its error, such as a full disk, breaks no exchange."""

    def __init__(self, callback: Callable[[Traffic], None]) -> None:
        self._callback = callback
        self._error: Exception | None = None

    def __call__(self, exchange: Traffic) -> None:
        try:
            self._callback(exchange)
        except Exception as error:
            self._error = self._error or error

    def raise_held(self) -> None:
        """Raise the first error since the last call, if there was one."""
        error, self._error = self._error, None
        if error:
            raise error


class TrafficLog:
    """An `on_traffic` callback that appends one decoded line per exchange to a file."""

    def __init__(self, path: Path, now_ms: Callable[[], int], port_names: Sequence[object]) -> None:
        self._file = path.open("a", encoding="utf-8", buffering=1)
        self._now_ms = now_ms
        self._port_names = port_names

    def __call__(self, exchange: Traffic) -> None:
        time = datetime.fromtimestamp(self._now_ms() / 1000, UTC).isoformat(timespec="milliseconds")
        port = "-" if exchange.port is None else self._port_names[exchange.port]
        self._file.write(f"{time} port {port} {exchange.describe()}\n")

    def close(self) -> None:
        """Close the file."""
        self._file.close()
