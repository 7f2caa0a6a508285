"""A run's Modbus servers and drivers, for ports and for meters, made from its plan."""

from collections.abc import AsyncIterator, Callable, Mapping, Sequence
from contextlib import asynccontextmanager

from charger_drivers.addresses import Address, LineSettings
from charger_drivers.emulated import EmulatedChargers
from charger_drivers.interface import Traits
from charger_drivers.meters.driver import MeterDriver, MeterTarget
from charger_drivers.meters.emulated import EmulatedMeter
from charger_drivers.meters.served import MeterToServe
from charger_drivers.meters.server import MeterServer
from charger_drivers.meters.storage_registers import StorageDevice
from charger_drivers.modbus.client import ModbusDriver, Target
from charger_drivers.modbus.client.context import NO_LIMIT
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.modbus.server import ChargerServer
from charger_drivers.profiles import Profile
from charger_drivers.traffic import Traffic
from emulator.core.clock import Clock, wall_ms
from emulator.core.randomness import stream
from emulator.setup.options import Serving
from emulator.setup.plan import Plan
from scenarios.errors import InputError
from scenarios.faults import is_wire_fault
from stations.arrays import Ints


def new_server(
    plan: Plan,
    clock: Clock,
    chargers: EmulatedChargers,
    ports: Ints,
    on_traffic: Callable[[Traffic], None] | None,
) -> ChargerServer:
    """A server for these emulated ports, which has not been started."""
    sockets = plan.options.serving or Serving(share=True)
    watchdog_ms: Callable[[], int] | None = None
    if plan.timing.simulated_watchdogs:
        watchdog_ms = clock.now_ms
    elif plan.timing.speed and plan.scenario.modbus.watchdogs != "off":
        watchdog_ms = wall_ms
    on_wire = [each.ports for each in plan.timeline if is_wire_fault(each.fault.kind)]
    profiles, serial = {port: plan.layout.profiles[port] for port in ports.tolist()}, None
    if sockets.serial:
        line = profiles[min(profiles)].link.line(sockets.baud, sockets.parity)
        serial = sockets.serial, line
        if watchdog_ms:
            _refuse_slow_bus(line, list(profiles.values()))
    return ChargerServer(
        chargers,
        profiles,
        host=sockets.host,
        first_port=sockets.first_port,
        share=sockets.share,
        alone={port for ports in on_wire for port in ports.tolist()},
        framing=sockets.framing,
        serial=serial,
        watchdog_ms=watchdog_ms,
        on_traffic=on_traffic,
        rng=stream(plan.scenario.seed, "wire"),
    )


def _refuse_slow_bus(line: LineSettings, profiles: Sequence[Profile]) -> None:
    """No controller could feed the watchdogs if the shortest exchange with each charger takes too long."""
    watchdogs_s = [profile.watchdog.timeout_s for profile in profiles if profile.watchdog.timeout_s]
    round_s = len(watchdogs_s) * line.exchange_s(1)
    if watchdogs_s and round_s > min(watchdogs_s):
        raise InputError(
            f"The bus is too slow: at {line}, one request to each of {len(watchdogs_s)} chargers takes "
            f"{round_s:.1f} s, and a watchdog expires after {min(watchdogs_s):g} s. Raise --baud, serve "
            "fewer ports, or add --set modbus.watchdogs=off."
        )


def new_driver(
    plan: Plan,
    clock: Clock,
    traits: Traits,
    addresses: Mapping[int, Address],
    on_traffic: Callable[[Traffic], None] | None,
) -> ModbusDriver:
    """A driver for the ports in `addresses`, which has not been started."""
    layout = plan.layout
    targets = {
        port: Target(
            address=address,
            profile=layout.profiles[port],
            rating_a=float(layout.ratings.amps[port]),
            phases=int(layout.ratings.phases[port]),
            writable=bool(plan.writable[port]),
            real=bool(traits.external[port]),
            safe=plan.safe_currents.get(port, NO_LIMIT),
        )
        for port, address in sorted(addresses.items())
    }
    poll_ms = min(plan.scenario.modbus.poll, plan.timing.row_ms)
    return ModbusDriver(targets, traits, clock.now_ms, _new_endpoints(plan, clock, on_traffic), poll_ms)


def _new_endpoints(plan: Plan, clock: Clock, on_traffic: Callable[[Traffic], None] | None) -> Endpoints:
    paced, timeout_s = plan.timing.speed is not None, plan.scenario.modbus.timeout / 1000
    return Endpoints(
        wall_ms if paced else clock.now_ms, paced=paced, timeout_s=timeout_s, on_traffic=on_traffic
    )


@asynccontextmanager
async def serving_meters(
    plan: Plan,
    clock: Clock,
    meters: Mapping[int, EmulatedMeter],
    limit_w: Callable[[], float],
    storage: Callable[[], StorageDevice | None],
    beside: object,
    on_traffic: Callable[[Traffic], None] | None,
) -> AsyncIterator[dict[int, Address]]:
    """Serve these meters on the bus of the ports' server, or on the TCP ports that follow its own."""
    sockets, chargers = (
        plan.options.serving or Serving(),
        beside if isinstance(beside, ChargerServer) else None,
    )
    volts, devices = plan.premises.volts, plan.meter_devices
    server = MeterServer(
        {
            n: MeterToServe(meter, devices[n].profile, _peak_w(plan, n), volts, limit_w, storage)
            for n, meter in meters.items()
        },
        clock.now_ms,
    )
    try:
        if chargers and chargers.bus:
            yield server.join(chargers.bus)
        else:
            first_port = sockets.first_port and sockets.first_port + (chargers.tcp_ports if chargers else 0)
            yield await server.listen(sockets.host, first_port, sockets.framing, on_traffic)
    finally:
        await server.close()


def _peak_w(plan: Plan, meter: int) -> float:
    """The most that the scenario can make flow through a meter, in either direction."""
    premises, ratings = plan.premises, plan.layout.ratings
    ports, has_building, has_roof, has_storage = premises.meters[meter].scope
    building_w, solar_w = (
        1000 * float(source.peak_kw.sum()) if source and is_behind else 0.0
        for source, is_behind in ((premises.building, has_building), (premises.solar, has_roof))
    )
    storage_w = 1000 * plan.scenario.storage.max_kw if plan.scenario.storage and has_storage else 0.0
    return max(building_w + 1000 * float(ratings.max_kw[ports].sum()), solar_w) + storage_w


def new_meter_driver(
    plan: Plan,
    clock: Clock,
    addresses: Mapping[int, Address],
    chargers: ModbusDriver | None,
    on_traffic: Callable[[Traffic], None] | None,
) -> MeterDriver:
    """A driver for the meters in `addresses`, which shares the links of the chargers' driver."""
    devices = plan.meter_devices
    targets = {
        n: MeterTarget(at, devices[n].profile, devices[n].address is not None) for n, at in addresses.items()
    }
    return MeterDriver(targets, chargers.endpoints if chargers else _new_endpoints(plan, clock, on_traffic))
