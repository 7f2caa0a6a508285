"""Connecting a run to its chargers: in process, over Modbus, or some of each."""

from __future__ import annotations

import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from typing import TYPE_CHECKING

import numpy as np

from charger_drivers.addresses import Address
from charger_drivers.direct import DirectDriver
from charger_drivers.emulated import EmulatedChargers
from charger_drivers.interface import ChargerDriver, Notice
from charger_drivers.profiles import traits
from emulator.engine.clock import Clock
from emulator.engine.mixed_driver import MixedDriver
from emulator.engine.plan import Plan
from emulator.randomness import stream
from scenarios.faults import is_wire_fault
from stations.station import Station

if TYPE_CHECKING:
    from charger_drivers.modbus.client import ModbusDriver
    from charger_drivers.modbus.server import ChargerServer
    from charger_drivers.modbus.traffic import Exchange


def wall_ms() -> int:
    return int(time.monotonic() * 1000)


class Links:
    def __init__(self, plan: Plan, clock: Clock) -> None:
        layout = plan.layout
        self._plan = plan
        self._clock = clock
        self.station = Station(layout.ratings, meter_kwh=layout.meter_kwh)
        self.chargers = EmulatedChargers(self.station, clock.now_ms)
        self.traits = traits(layout.profiles, layout.ratings)
        self.traits.step_a[:] = layout.step_a
        self.driver: ChargerDriver = DirectDriver(self.chargers, truthful=plan.options.serving is not None)
        self.server: ChargerServer | None = None
        self.modbus: ModbusDriver | None = None
        self.addresses: dict[int, Address] = dict(layout.endpoints)
        self.traffic_listeners: list[Callable[[Exchange], None]] = []
        self.after_closing = ExitStack()
        self.left_unsafe: list[int] = []

    @property
    def simulates_watchdogs(self) -> bool:
        """Whether emulated watchdogs run on the station's clock."""
        plan = self._plan
        if plan.options.serving:
            watchdogs = plan.scenario.modbus.watchdogs
            return watchdogs == "simulated" or (watchdogs == "auto" and plan.options.serving.by_hand)
        return plan.scenario.modbus.watchdogs == "simulated" and plan.speed is None

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """However this ends, real chargers are left at their safe current."""
        options, real = self._plan.options, self._plan.layout.real
        over_modbus = real | (options.link == "modbus" and not options.serving)
        self.traits.has_lifetime_meter[~over_modbus] = True
        try:
            if (options.serving or options.link == "modbus") and not real.all():
                await self._start_server()
            if over_modbus.any():
                modbus = self.modbus = self._modbus_driver(np.flatnonzero(over_modbus).tolist())
                self.driver = modbus if over_modbus.all() else MixedDriver(self.driver, modbus, over_modbus)
                await modbus.start()
            yield
        finally:
            if self.modbus:
                self.left_unsafe = list(await self.modbus.close())
            if self.server:
                await self.server.close()
            self.after_closing.close()

    def take_notices(self) -> list[Notice]:
        return self.chargers.take_notices() + self.driver.take_notices()

    def why_unreachable(self, port: int) -> str:
        return (self.modbus and port in self.addresses and self.modbus.last_error(port)) or "no answer"

    def parts(self) -> dict[str, object]:
        ends = {"server": self.server, "driver": self.modbus}
        return {
            "station": self.station,
            "chargers": self.chargers,
            "meters": self.chargers.meters,
            **{
                f"{side} {name}": part
                for side, end in ends.items()
                if end
                for name, part in end.parts().items()
            },
        }

    async def _start_server(self) -> None:
        from charger_drivers.modbus.server import ChargerServer

        plan, serving = self._plan, self._plan.options.serving
        has_watchdogs = plan.speed is not None and plan.scenario.modbus.watchdogs != "off"
        on_wire = [each.ports for each in plan.timeline if is_wire_fault(each.fault.kind)]
        self.server = ChargerServer(
            self.chargers,
            {port: plan.layout.profiles[port] for port in np.flatnonzero(~plan.layout.real).tolist()},
            host=serving.host if serving else "127.0.0.1",
            first_port=serving.first_port if serving else 0,
            share=serving.share if serving else True,
            alone={port for ports in on_wire for port in ports.tolist()},
            framing=serving.framing if serving else "tcp",
            watchdog_ms=self._clock.now_ms
            if self.simulates_watchdogs
            else wall_ms
            if has_watchdogs
            else None,
            on_traffic=self._pass_on if serving and plan.options.watch_traffic else None,
            rng=stream(plan.scenario.seed, "wire"),
        )
        self.addresses |= await self.server.start()
        if serving:
            self.server.offer_defaults()

    def _modbus_driver(self, ports: list[int]) -> ModbusDriver:
        from charger_drivers.modbus.client import ModbusDriver, Target

        plan, layout, spec = self._plan, self._plan.layout, self._plan.scenario.modbus
        targets = {
            port: Target(
                address=self.addresses[port],
                profile=layout.profiles[port],
                rating_a=float(layout.ratings.amps[port]),
                phases=int(layout.ratings.phases[port]),
                writable=bool(plan.writable[port]),
                real=bool(layout.real[port]),
                safe_a=layout.groups[port].safe_a if layout.real[port] else None,
            )
            for port in ports
        }
        return ModbusDriver(
            targets,
            self.traits,
            self._clock.now_ms,
            link_ms=self._clock.now_ms if plan.speed is None else wall_ms,
            paced=plan.speed is not None,
            timeout_s=spec.timeout / 1000,
            poll_ms=min(spec.poll, plan.scenario.meter_interval),
            on_traffic=self._pass_on if plan.options.watch_traffic else None,
        )

    def _pass_on(self, exchange: Exchange) -> None:
        for listener in self.traffic_listeners:
            listener(exchange)
