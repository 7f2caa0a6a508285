"""Recent Modbus traffic, in bounded memory. It is decoded only when someone looks."""

from collections import defaultdict, deque
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from charger_drivers.modbus.traffic import Exchange, RegisterValue

# Of reads and of writes, each. A large station keeps fewer for each port.
MOST_PER_PORT = 12
MOST_IN_ALL = 10_000


class TimedExchange(NamedTuple):
    order: int
    time_ms: int
    exchange: Exchange


class RecentTraffic:
    """Writes are kept apart, so that a busy poller does not push them out of sight."""

    def __init__(self, ports: int, now_ms: Callable[[], int]) -> None:
        depth = max(min(MOST_IN_ALL // ports, MOST_PER_PORT), 1)
        self._now_ms = now_ms
        self._order = count()
        self._kept: dict[tuple[int | None, bool], deque[TimedExchange]] = defaultdict(
            lambda: deque(maxlen=depth)
        )

    def record(self, exchange: Exchange) -> None:
        entry = TimedExchange(next(self._order), self._now_ms(), exchange)
        self._kept[exchange.port, exchange.is_write].append(entry)

    def of(self, port: int) -> list[TimedExchange]:
        """Newest first."""
        return sorted([*self._kept[port, False], *self._kept[port, True]], reverse=True)


class LastRegisters:
    """The last answer to each of the driver's reads, which is all that is known of a real port's map."""

    def __init__(self, ports: list[int]) -> None:
        self._reads: dict[int | None, dict[tuple[int, int], Exchange]] = {port: {} for port in ports}

    def record(self, exchange: Exchange) -> None:
        if exchange.port in self._reads and exchange.values and not exchange.is_write:
            reads, key = self._reads[exchange.port], (exchange.function, exchange.address)
            reads.pop(key, None)  # so that the newest comes last, and wins where reads overlap
            reads[key] = exchange

    def of(self, port: int) -> list[RegisterValue]:
        values = {
            (each.address, each.name): each for read in self._reads[port].values() for each in read.decoded()
        }
        return [values[key] for key in sorted(values)]
