"""What clients have asked of a live station's chargers, kept for a test to look at."""

from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from charger_drivers.modbus.traffic import Exchange
from charger_drivers.ocpp.traffic import OcppExchange
from charger_drivers.traffic import Traffic
from emulator.engine.simulation import Simulation

MOST_WRITES = 100_000


class WriteLog:
    """Keeps the latest `MOST_WRITES` Modbus writes and OCPP calls, each with its time in milliseconds."""

    def __init__(self) -> None:
        self.entries: deque[tuple[int, Exchange]] = deque(maxlen=MOST_WRITES)
        self.calls: deque[tuple[int, OcppExchange]] = deque(maxlen=MOST_WRITES)

    @asynccontextmanager
    async def attach(self, simulation: Simulation) -> AsyncIterator[None]:
        """A run hook that records the run's writes."""

        def record(exchange: Traffic) -> None:
            if isinstance(exchange, OcppExchange):
                self.calls.append((simulation.clock.now_ms(), exchange))
            elif isinstance(exchange, Exchange) and exchange.is_write:
                self.entries.append((simulation.clock.now_ms(), exchange))

        simulation.connections.traffic_listeners.append(record)
        yield
