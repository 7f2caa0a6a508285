"""Recent traffic, in bounded memory. It is decoded only when it is asked for."""

from collections import defaultdict, deque
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from charger_drivers.modbus.traffic import Exchange, RegisterValue
from charger_drivers.ocpp.traffic import OcppExchange
from charger_drivers.traffic import Traffic

# This many reads and this many writes are kept. A large station keeps fewer for each port.
MOST_PER_PORT = 12
MOST_IN_ALL = 10_000


class TimedExchange(NamedTuple):
    """A request and its reply, with a sequence number and the station's time."""

    order: int
    time_ms: int
    exchange: Traffic


class RecentTraffic:
    """Keeps each port's latest exchanges. Writes are kept apart, so that frequent reads do not evict them."""

    def __init__(self, ports: int, now_ms: Callable[[], int]) -> None:
        depth = max(min(MOST_IN_ALL // ports, MOST_PER_PORT), 1)
        self._now_ms = now_ms
        self._order = count()
        self._kept: dict[tuple[int | None, bool], deque[TimedExchange]] = defaultdict(
            lambda: deque(maxlen=depth)
        )

    def record(self, exchange: Traffic) -> None:
        """Keep an exchange that has just happened."""
        entry = TimedExchange(next(self._order), self._now_ms(), exchange)
        self._kept[exchange.port, exchange.is_write].append(entry)

    def of(self, port: int) -> list[TimedExchange]:
        """Return the port's reads and writes, newest first."""
        return [
            each._replace(exchange=each.exchange.shortened())
            if isinstance(each.exchange, OcppExchange)
            else each
            for each in sorted([*self._kept[port, False], *self._kept[port, True]], reverse=True)
        ]


class LastRegisters:
    """Keeps the last reply to each of the driver's reads, which is all that is known of real registers."""

    def __init__(self, ports: list[int]) -> None:
        self._reads: dict[int | None, dict[tuple[int, int], Exchange]] = {port: {} for port in ports}

    def record(self, exchange: Traffic) -> None:
        """Keep the exchange if it is an answered read of one of these ports."""
        if (
            isinstance(exchange, Exchange)
            and exchange.port in self._reads
            and exchange.values
            and not exchange.is_write
        ):
            reads, key = self._reads[exchange.port], (exchange.function, exchange.address)
            reads.pop(key, None)  # so that the newest comes last, and wins where reads overlap
            reads[key] = exchange

    def of(self, port: int) -> list[RegisterValue]:
        """Return the port's decoded registers, in order of address."""
        values = {
            (each.address, each.name): each for read in self._reads[port].values() for each in read.decoded()
        }
        return [values[key] for key in sorted(values)]
