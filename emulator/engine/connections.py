"""Connecting a run to its chargers. This is where each port's protocol is chosen."""

from __future__ import annotations

import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from charger_drivers.addresses import Address
from charger_drivers.direct import DirectDriver
from charger_drivers.driver_group import DriverGroup
from charger_drivers.emulated import EmulatedChargers
from charger_drivers.interface import ChargerDriver
from charger_drivers.profiles import traits
from emulator.engine.clock import Clock
from emulator.randomness import stream
from emulator.setup.options import Serving
from emulator.setup.plan import Plan
from scenarios.faults import is_wire_fault
from stations.station import Station

if TYPE_CHECKING:
    from charger_drivers.modbus.client import ModbusDriver
    from charger_drivers.modbus.server import ChargerServer
    from charger_drivers.modbus.traffic import Exchange


def _wall_ms() -> int:
    return int(time.monotonic() * 1000)


class Connections:
    """The emulated chargers, the server in front of them, and the drivers. `driver` reaches every port."""

    def __init__(self, plan: Plan, clock: Clock) -> None:
        layout, served = plan.layout, plan.options.serving is not None
        self._plan, self._clock = plan, clock
        self.chargers = EmulatedChargers(Station(layout.ratings, meter_kwh=layout.meter_kwh), clock.now_ms)
        self.traits = replace(
            traits(layout.profiles, layout.ratings),
            step_a=layout.step_a,
            writable=plan.writable,
            external=layout.real,
        )
        # Under `serve` the sockets and the faults on them are for the outside controller alone.
        self.direct = DirectDriver(self.chargers, truthful=served)
        self.driver: ChargerDriver = self.direct
        self._on_server = ~layout.real & (served or plan.options.link == "modbus")
        self._over_modbus = layout.real | (self._on_server & (not served))
        self.traits.has_lifetime_meter[~self._over_modbus] = True
        self.server: ChargerServer | None = None
        self.modbus: ModbusDriver | None = None
        self.addresses: dict[int, Address] = dict(layout.endpoints)
        self.traffic_listeners: list[Callable[[Exchange], None]] = []
        self.after_closing = ExitStack()
        self.left_unsafe: list[int] = []

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Open every socket. However this ends, real chargers are left at their safe current."""
        async with AsyncExitStack() as stack:
            stack.enter_context(self.after_closing)
            if self._on_server.any():
                server = self.server = self._new_server(self._plan.options.serving or Serving(share=True))
                self.addresses |= await server.start()
                stack.push_async_callback(server.close)
                if self._plan.options.serving:
                    server.offer_defaults()
            if self._over_modbus.any():
                self.modbus = self._new_modbus_driver()
                self.driver = DriverGroup([self.modbus, self.driver], np.where(self._over_modbus, 0, 1))
            try:
                await self.driver.start()
                yield
            finally:
                self.left_unsafe = await self.driver.close()

    def parts(self) -> dict[str, object]:
        """The objects whose `saved_state` a checkpoint holds."""
        return {
            "chargers": self.chargers,
            **(self.server.parts() if self.server else {}),
            **self.driver.parts(),
        }

    def _new_server(self, sockets: Serving) -> ChargerServer:
        from charger_drivers.modbus.server import ChargerServer

        plan = self._plan
        watchdog_ms: Callable[[], int] | None = None
        if plan.timing.simulated_watchdogs:
            watchdog_ms = self._clock.now_ms
        elif plan.timing.speed and plan.scenario.modbus.watchdogs != "off":
            watchdog_ms = _wall_ms
        on_wire = [each.ports for each in plan.timeline if is_wire_fault(each.fault.kind)]
        return ChargerServer(
            self.chargers,
            {port: plan.layout.profiles[port] for port in np.flatnonzero(self._on_server).tolist()},
            host=sockets.host,
            first_port=sockets.first_port,
            share=sockets.share,
            alone={port for ports in on_wire for port in ports.tolist()},
            framing=sockets.framing,
            watchdog_ms=watchdog_ms,
            # Where our own driver is the client, it reports the traffic.
            on_traffic=self._pass_on if plan.options.watch_traffic and not self._over_modbus.any() else None,
            rng=stream(plan.scenario.seed, "wire"),
        )

    def _new_modbus_driver(self) -> ModbusDriver:
        from charger_drivers.modbus.client import ModbusDriver, Target

        plan, layout, paced = self._plan, self._plan.layout, self._plan.timing.speed is not None
        targets = {
            port: Target(
                address=self.addresses[port],
                profile=layout.profiles[port],
                rating_a=float(layout.ratings.amps[port]),
                phases=int(layout.ratings.phases[port]),
                writable=bool(plan.writable[port]),
                real=(real := bool(self.traits.external[port])),
                safe_a=layout.groups[port].safe_a if real else None,
            )
            for port in np.flatnonzero(self._over_modbus).tolist()
        }
        return ModbusDriver(
            targets,
            self.traits,
            self._clock.now_ms,
            link_ms=_wall_ms if paced else self._clock.now_ms,
            paced=paced,
            timeout_s=plan.scenario.modbus.timeout / 1000,
            poll_ms=min(plan.scenario.modbus.poll, plan.timing.row_ms),
            on_traffic=self._pass_on if plan.options.watch_traffic else None,
        )

    def _pass_on(self, exchange: Exchange) -> None:
        for listener in self.traffic_listeners:
            listener(exchange)
