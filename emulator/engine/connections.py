"""Connecting a run to its chargers. This is where each port's protocol is chosen."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from charger_drivers.addresses import Address
from charger_drivers.direct import DirectDriver
from charger_drivers.driver_group import DriverGroup
from charger_drivers.emulated import EmulatedChargers
from charger_drivers.interface import ChargerDriver
from charger_drivers.ocpp.addresses import ChargePointAddress
from charger_drivers.profiles import traits
from charger_drivers.traffic import Traffic
from emulator.core.clock import Clock
from emulator.engine.meter_links import MeterLinks
from emulator.setup.plan import Plan
from stations.arrays import Bools, Ints, indices_of
from stations.measuring_points import MeasuringPoint
from stations.station import Station
from stations.supply import Supply

if TYPE_CHECKING:
    from charger_drivers.modbus.client import ModbusDriver
    from charger_drivers.modbus.traffic import RegisterValue
    from charger_drivers.ocpp.central_system.driver import CentralSystem
    from charger_drivers.ocpp.charge_point import ChargePoints


class DeviceServer(Protocol):
    """What stands in front of the emulated chargers, and speaks a protocol for them."""

    async def start(self) -> Mapping[int, Address | ChargePointAddress]:
        """Open its sockets, and return each port's address."""

    async def close(self) -> None:
        """Close its sockets."""

    def parts(self) -> dict[str, object]:
        """The objects whose `saved_state` a checkpoint holds, by fixed names."""

    def offer_defaults(self) -> None:
        """Let every port charge as it does before a controller has said anything."""

    def report_writes(self, on_write: Callable[[int, float], None]) -> None:
        """Call this at each accepted write, with the port and the limit in amps that it is going to have."""

    def watchdog_has_expired(self, port: int) -> bool:
        """Whether the port is at its fallback current for want of a feed."""

    def expire(self) -> None:
        """Act on the timers that have run out."""

    def next_expiry_ms(self) -> int:
        """When `expire` next has work to do."""

    def set_wire_fault(
        self, ports: Ints, kind: str, active: bool, *, delay_s: float, jitter_s: float
    ) -> None:
        """Start or end a fault of the connection."""

    def registers(self, port: int) -> list[RegisterValue]:
        """What the live page shows of the port's device."""


class Connections:
    """The emulated chargers, the server in front of them, and the drivers. `driver` reaches every port."""

    def __init__(self, plan: Plan, clock: Clock) -> None:
        layout, served = plan.layout, plan.options.serving is not None
        self._plan, self._clock = plan, clock
        self.chargers = EmulatedChargers(Station(layout.ratings, meter_kwh=layout.meter_kwh), clock.now_ms)
        station, premises, start_ms = self.chargers.station, plan.premises, plan.timing.start_ms
        self.supply = Supply(layout.site, station, start_ms)
        # Only someone who can look at a meter's two counters needs the export to be counted.
        counts_export = bool(plan.timing.speed or plan.options.link == "modbus")
        self.points = [
            MeasuringPoint(each.scope, self.supply, premises.volts, start_ms, counts_export=counts_export)
            for each in premises.meters
        ]
        self.traits = replace(
            traits(layout.profiles, layout.ratings),
            step_a=layout.step_a,
            writable=plan.writable,
            external=layout.real,
        )
        # Under `serve` the sockets and the faults on them are for the outside controller alone.
        self.direct = DirectDriver(self.chargers, truthful=served)
        self.driver: ChargerDriver = self.direct
        # Faults come and go, but what makes these ports other than they declare lasts for the whole run.
        in_process = plan.options.link == "direct" and not (plan.scenario.has_endpoints or plan.timing.speed)
        plain = layout.has_meter.all() and not (plan.demand and plan.demand.cars.have_quirks)
        self.exact_meters = self.direct if in_process and plain else None
        self._on_server = ~layout.real & (served or plan.options.link != "direct")
        linked = self._on_server & (not served)
        self._over_modbus = (layout.real & ~layout.over_ocpp) | (linked & (plan.options.link == "modbus"))
        self.traits.has_lifetime_meter[~self._over_modbus] = True
        self.traits.has_meter[:] &= layout.has_meter | served
        if not layout.has_meter.all():
            self.chargers.meters.set_absent(indices_of(~layout.has_meter), True)
        self.meters = MeterLinks(plan, clock, self.points, self.supply) if self.points else None
        self.server: DeviceServer | None = None
        self.modbus: ModbusDriver | None = None
        self.central: CentralSystem | None = None  # of real chargers
        self.ocpp_drivers: list[CentralSystem] = []
        self.charge_points: ChargePoints | None = None  # the server, if it speaks OCPP
        self.vehicle_at: Callable[[int], str | None] = lambda _: None  # the name on the card of a port's car
        self.addresses: dict[int, Address | ChargePointAddress] = dict(layout.endpoints)
        self.traffic_listeners: list[Callable[[Traffic], None]] = []
        self._on_traffic = self._pass_on if plan.options.watch_traffic else None
        self.after_closing = ExitStack()
        self.not_restored: dict[int, str] = {}

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Open every socket. However this ends, real chargers are left at their safe current."""
        async with AsyncExitStack() as stack:
            stack.enter_context(self.after_closing)
            if self._on_server.any():
                server = self.server = self._new_server()
                self.addresses |= await server.start()
                stack.push_async_callback(server.close)
                if self._plan.options.serving:
                    server.offer_defaults()
            if self._over_modbus.any():
                from emulator.engine.modbus_links import new_driver

                addresses = {
                    port: at
                    for port, at in self.addresses.items()
                    if self._over_modbus[port] and isinstance(at, Address)
                }
                self.modbus = new_driver(self._plan, self._clock, self.traits, addresses, self._on_traffic)
                self._add_driver(self.modbus, self._over_modbus)
            if self.charge_points and not self._plan.options.serving:
                self._add_ocpp_driver(self._on_server, self.charge_points)
            if self._plan.layout.ocpp:
                self.central = self._add_ocpp_driver(self._plan.layout.over_ocpp, None)
            if self.meters:
                await stack.enter_async_context(
                    self.meters.connected(self.server, self.modbus, self._on_traffic)
                )
            try:
                await self.driver.start()
                yield
            finally:
                self.not_restored = await self.driver.close()

    def parts(self) -> dict[str, object]:
        """The objects whose `saved_state` a checkpoint holds."""
        return {
            "chargers": self.chargers,
            **(self.server.parts() if self.server else {}),
            **(self.meters.parts() if self.meters else {}),
            **self.driver.parts(),
        }

    def _add_driver(self, driver: ChargerDriver, ports: Bools) -> None:
        self.driver = driver if ports.all() else DriverGroup([driver, self.driver], np.where(ports, 0, 1))

    def _add_ocpp_driver(self, ports: Bools, emulated: ChargePoints | None) -> CentralSystem:
        from emulator.engine.ocpp_central import new_central_system

        driver = new_central_system(self._plan, self._clock, self.traits, self._on_traffic, emulated)
        self.ocpp_drivers.append(driver)
        self._add_driver(driver, ports)
        return driver

    def _new_server(self) -> DeviceServer:
        # Where our own driver is the client, it reports the traffic.
        on_traffic = self._on_traffic if self._plan.options.serving else None
        arguments = self._plan, self._clock, self.chargers, indices_of(self._on_server), on_traffic
        if self._plan.options.emulates_ocpp:
            from emulator.engine.ocpp_charge_points import new_charge_points

            self.charge_points = new_charge_points(*arguments, vehicle_at=lambda port: self.vehicle_at(port))
            return self.charge_points
        from emulator.engine.modbus_links import new_server

        return new_server(*arguments)

    def _pass_on(self, exchange: Traffic) -> None:
        for listener in self.traffic_listeners:
            listener(exchange)
