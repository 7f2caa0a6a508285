"""Serving emulated chargers on TCP ports or a serial line, with their watchdogs and wire faults."""

import asyncio
from collections.abc import Callable, Collection, Mapping

import numpy as np

from charger_drivers.addresses import Address, Framing, LineSettings
from charger_drivers.descriptors import require_descriptors
from charger_drivers.emulated import EmulatedChargers
from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Notice
from charger_drivers.modbus.server.batch import RequestBatch
from charger_drivers.modbus.server.bus import Bus
from charger_drivers.modbus.server.connection import ServerContext
from charger_drivers.modbus.server.firmware import Firmware
from charger_drivers.modbus.server.layout import lay_out, lay_out_bus
from charger_drivers.modbus.server.listener import Listener
from charger_drivers.modbus.server.wire_faults import WireFaults
from charger_drivers.modbus.traffic import RegisterValue
from charger_drivers.profiles import Profile
from charger_drivers.traffic import GuardedCallback, Traffic
from scenarios.errors import InputError
from stations.arrays import Ints


class ChargerServer:
    """Serves each port in `profiles` as its profile's make.

    A charger has its own TCP port and its vendor's unit id. With `share`, ports sit behind gateways
    instead, except those in `alone`. With `serial`, a device and its settings, all are on that line, which
    is then `bus`. Watchdogs run on `watchdog_ms`, and not at all without it.
    """

    def __init__(
        self,
        chargers: EmulatedChargers,
        profiles: Mapping[int, Profile],
        *,
        host: str = "127.0.0.1",
        first_port: int = 0,
        share: bool = False,
        alone: Collection[int] = (),
        framing: Framing = "tcp",
        serial: tuple[str, LineSettings] | None = None,
        watchdog_ms: Callable[[], int] | None = None,
        on_traffic: Callable[[Traffic], None] | None = None,
        rng: np.random.Generator,
    ) -> None:
        self._host = host
        self._first_port = first_port
        self._firmware = Firmware(chargers, profiles, watchdog_ms)
        self._faults = WireFaults(len(chargers.station))
        self._on_traffic = GuardedCallback(on_traffic) if on_traffic else None
        batch = RequestBatch(before_replies=self._firmware.apply)
        self._context = ServerContext(
            "rtu" if serial else framing, self._faults, rng, self._on_traffic, batch
        )
        endpoints = (
            [lay_out_bus(self._firmware)] if serial else lay_out(self._firmware, share=share, alone=alone)
        )
        self._endpoint_of = {port: endpoint for endpoint in endpoints for port in endpoint.places}
        self.bus = Bus(*serial, endpoints[0], self._context, self._report_line) if serial else None
        self._listeners = [] if serial else [Listener(endpoint, self._context) for endpoint in endpoints]
        self._listener_of = {port: listener for listener in self._listeners for port in listener.numbers}
        self._firmware.on_trip = self._after_trip
        chargers.after_power_change = self._after_power_change

    async def start(self) -> dict[int, Address]:
        """Open the bus, or listen on consecutive TCP ports from `first_port`; 0 takes free ones."""
        if bus := self.bus:
            bus.open()
            return {port: bus.address(*each.places[port]) for port, each in self._endpoint_of.items()}
        count = len(self._listeners)
        if self._first_port and not 0 < self._first_port <= 0x10000 - count:
            raise InputError(f"{count} TCP ports from {self._first_port} do not fit within 1 to 65535.")
        # Each has a listener and a client, whose other end may be in this process too.
        require_descriptors(2 * count, f"{count} Modbus listeners", preferred=4 * count + 256)
        try:
            for index, listener in enumerate(self._listeners):
                await listener.open(self._host, self._first_port and self._first_port + index)
        except BaseException:
            await self.close()
            raise
        framing = self._context.framing
        return {
            port: Address(self._host, listener.tcp_port, *self._endpoint_of[port].places[port], framing)
            for port, listener in sorted(self._listener_of.items())
        }

    async def close(self) -> None:
        """Stop listening, and reset every connection."""
        for listener in self._listeners:
            listener.close()
        if self.bus:
            await self.bus.close()
        await asyncio.sleep(0)  # Transports release their sockets on the loop's next turn.

    @property
    def tcp_ports(self) -> int:
        """How many TCP ports it takes."""
        return len(self._listeners)

    def parts(self) -> dict[str, object]:
        """The objects whose attributes hold all that the chargers remember."""
        return {"firmware": self._firmware.memory, "wire": self._faults}

    def offer_defaults(self) -> None:
        """Let every port charge at its rating until a controller says otherwise."""
        self._firmware.offer_ratings()

    def report_writes(self, on_write: Callable[[int, float], None]) -> None:
        """Call this at each accepted write, with the port and the limit in amps that it is going to have."""
        self._firmware.on_write = on_write

    def watchdog_has_expired(self, port: int) -> bool:
        """Whether the port is at its fallback current for want of a feed."""
        return bool(self._firmware.memory.tripped[port])

    def expire(self) -> None:
        """Apply the watchdogs that are due, and raise whatever `on_traffic` has raised."""
        self._firmware.expire()
        if self._on_traffic:
            self._on_traffic.raise_held()

    def next_expiry_ms(self) -> int:
        """When `expire` next has work to do, on the watchdogs' clock; NEVER_MS if none is running."""
        return self._firmware.next_expiry_ms()

    def set_wire_fault(
        self, ports: Ints, kind: str, active: bool, *, delay_s: float = 0.0, jitter_s: float = 0.0
    ) -> None:
        """Start or end one of WIRE_FAULTS. Delays are on the wall clock."""
        self._faults.set(ports, kind, active, delay_s, jitter_s)
        if kind == "refusal":
            for listener in self._listeners_of(ports):
                listener.follow_refusal()

    def set_missing_registers(self, ports: Ints, names: Collection[str]) -> None:
        """Make these ports refuse every request that touches a register named. No names ends that."""
        self._firmware.set_missing(ports, names)

    def registers(self, port: int) -> list[RegisterValue]:
        """A port's readable registers, then its station's. Looking feeds no watchdog."""
        values: list[RegisterValue] = []
        for bank in self._endpoint_of[port].banks_of(port):
            by_address = sorted(bank.profile.registers, key=lambda register: register.address)
            readable = tuple(register for register in by_address if register.readable)
            for register, data in zip(readable, bank.device.read(readable), strict=True):
                values.append(RegisterValue.of(register, data, bank.offset))
        return values

    def _listeners_of(self, ports: Ints) -> set[Listener]:
        return {self._listener_of[port] for port in ports.tolist() if port in self._listener_of}

    def _report_line(self, kind: EventKind, detail: str) -> None:
        self._firmware.chargers.notify(Notice(min(self._endpoint_of), kind, detail))

    def _after_trip(self, port: int) -> None:
        profile = self._endpoint_of[port].profile
        if profile and profile.watchdog.closes_connection:
            self._listener_of[port].drop_connections()

    def _after_power_change(self, ports: Ints, powered: bool) -> None:
        self._firmware.change_power(ports, powered)
        self._faults.hung[ports] = False
        if powered:
            # A charger that has rebooted knows nothing of its old connections. A gateway keeps them.
            rebooted = set(ports.tolist())
            for listener in self._listeners_of(ports):
                if listener.endpoint.profile and rebooted.issuperset(listener.numbers):
                    listener.drop_connections()
