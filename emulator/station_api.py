"""Emulated chargers started from Python, for a test to plug cars into and a controller to talk to."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from charger_drivers.addresses import Address
from charger_drivers.modbus.traffic import Exchange
from charger_drivers.ocpp.addresses import ChargePointAddress
from emulator.api import Results, write_report
from emulator.engine import meter_keeping
from emulator.engine.runner import RunHook
from emulator.live.background import BackgroundRun
from emulator.live.commands import Advance, Car, SiteChange, parse_command
from emulator.live.hooks import Live
from emulator.live.views import EventView, MeterView, OcppCall, PortDetail, PortView, SiteView, Write
from emulator.live.write_log import WriteLog
from emulator.setup.options import Options, Serving
from scenarios.errors import InputError
from scenarios.faults import Fault, is_site_meter_fault
from scenarios.overrides import plain
from scenarios.served import served_scenario

PortName = str | int | None


class LiveStation:
    """A running emulated station, as `serve` yields it. `url` is the live page's address, if there is one.

    In every method, `port` is a port's name or its number from 1. It may be left out if there is only one
    port. The same holds for `meter`, the name of one of the site's meters. A request that cannot be carried
    out raises `InputError`.
    """

    def __init__(self, live: Live, run: BackgroundRun, writes: WriteLog, url: str | None) -> None:
        self._live, self._run, self._writes = live, run, writes
        self._observer, self._steering = live.observer, live.steering
        self.url = url

    def address(self, port: PortName = None) -> Address | ChargePointAddress:
        """Return the `host`, `port`, `unit` and `socket` at which a Modbus client finds the port.

        For an OCPP charge point it has the `identity`, the `endpoint` that it connects to, and the `socket`.
        """
        return self._live.simulation.connections.addresses[self._find(port)]

    def meter_address(self, meter: str | None = None) -> Address:
        """Return the `host`, `port` and `unit` at which a Modbus client finds a meter of the site."""
        if address := self._observer.meters.address(self._observer.meters.find(meter)):
            return address
        raise InputError("The meter is not served.")

    def plug(
        self,
        port: PortName = None,
        *,
        capacity_kwh: float | None = None,
        soc: float | None = None,
        wanted_kwh: float | None = None,
        max_kw: float | None = None,
        phases: int = 3,
    ) -> None:
        """Plug in a car, which stays until it is unplugged.

        The battery holds `capacity_kwh` (by default 60) and starts at the state of charge `soc`, from 0 to 1
        (by default 0.2). The car stops once it has `wanted_kwh`, or else at 95%. If `wanted_kwh` is given
        without those two, the car has no battery and never tapers. `max_kw` is the on-board charger's limit,
        by default the port's rating, and `phases` is the number of phases that the car can use.
        """
        battery = {"capacity_kwh": capacity_kwh, "soc": soc, "wanted_kwh": wanted_kwh}
        car = parse_command(Car, {**battery, "max_kw": max_kw, "phases": phases})
        self._run.do(lambda: self._steering.plug(self._find(port), car))

    def unplug(self, port: PortName = None) -> None:
        """Unplug the port's car, and close its session."""
        self._run.do(lambda: self._steering.unplug(self._find(port)))

    def advance(self, duration: str | timedelta) -> None:
        """Move the clock on by "90s", "1h" or a timedelta, and return once all that was due has happened."""
        advance = parse_command(Advance, {"duration": _duration_as_text(duration)})
        self._run.do(lambda: self._steering.advance(advance))

    def set_building(self, kw: float | None) -> None:
        """Hold the building's load at this many kW. None goes back to the scenario's."""
        self._change_site(building_kw=kw)

    def set_solar(self, kw: float | None) -> None:
        """Hold the roof's output at this many kW. None goes back to the scenario's."""
        self._change_site(solar_kw=kw)

    def set_limit(self, kw: float | None) -> None:
        """Hold the limit on the net import at this many kW. None goes back to the scenario's."""
        self._change_site(limit_kw=kw)

    def inject(
        self, kind: str, port: PortName = None, *, meter: str | None = None, **settings: object
    ) -> None:
        """Begin a fault of a port or of a site meter, with the settings that a scenario's [[faults]] take."""
        fault = parse_command(
            Fault, {"kind": kind, **{name: _duration_as_text(value) for name, value in settings.items()}}
        )
        if (number := self._meter_meant(kind, port, meter)) is None:
            self._run.do(lambda: self._steering.inject(self._find(port), fault))
        else:
            self._run.do(lambda: self._steering.inject_at_meter(number, fault))

    def clear(self, kind: str | None = None, port: PortName = None, *, meter: str | None = None) -> None:
        """End a port's or a site meter's faults of one kind, or all of them."""
        if (number := self._meter_meant(kind, port, meter)) is None:
            self._run.do(lambda: self._steering.clear(self._find(port), kind))
        else:
            self._run.do(lambda: self._steering.clear_at_meter(number, kind))

    def port(self, port: PortName = None) -> PortDetail:
        """Return the present state of one port, with its car, its registers and its recent traffic."""
        return self._run.call(lambda: self._observer.port(self._find(port)))

    def ports(self) -> list[PortView]:
        """Return the present state of every port."""
        return self._run.call(self._observer.ports)

    def meter(self, meter: str | None = None) -> MeterView:
        """Return what one of the site's meters shows now."""
        meters = self._observer.meters
        return self._run.call(lambda: meters.one(meters.find(meter)))

    def meters(self) -> list[MeterView]:
        """Return what each of the site's meters shows now."""
        return self._run.call(self._observer.meters.all)

    def site(self) -> SiteView:
        """Return the site's flows, limits, meters, totals and clock, and the verdict so far."""
        return self._run.call(self._observer.site)

    def events(self) -> list[EventView]:
        """Return the last 200 events, oldest first."""
        return self._run.call(self._observer.events)[::-1]

    def writes(self, port: PortName = None) -> list[Write]:
        """Return what clients wrote to a port, or to all ports, oldest first. Refused writes are included."""
        wanted = None if port is None else self._find(port)
        return [
            write
            for time_ms, exchange in self._run.call(lambda: list(self._writes.entries))
            if exchange.port is not None and wanted in (None, exchange.port)
            for write in self._decode(time_ms, exchange.port, exchange)
        ]

    def calls(self, port: PortName = None) -> list[OcppCall]:
        """Return the OCPP calls of a port or of all ports, in both directions, oldest first."""
        wanted, names = None if port is None else self._find(port), self._observer.layout.names
        return [
            OcppCall.model_validate(
                exchange._asdict() | {"time": self._observer.time(time_ms), "port": names[exchange.port]}
            )
            for time_ms, exchange in self._run.call(lambda: list(self._writes.calls))
            if exchange.port is not None and wanted in (None, exchange.port)
        ]

    def results(self) -> Results:
        """Return the summary and tables up to this moment."""
        folder = self._live.simulation.ledger.path.parent
        if not self._run.closed:
            self._run.do(self._steering.save)
        elif not folder.exists():
            raise InputError("The results were deleted with their temporary folder. Pass out= to keep them.")
        return Results(folder)

    def _change_site(self, **fields: float | None) -> None:
        change = parse_command(SiteChange, fields)
        self._run.do(lambda: self._steering.change_site(change))

    def _meter_meant(self, kind: str | None, port: PortName, meter: str | None) -> int | None:
        """The meter that a fault concerns, or None for a port. A meter's name may stand in `port`'s place."""
        if port is not None and meter is not None:
            raise InputError("Name a port or a meter, not both.")
        if meter is None and not (kind and is_site_meter_fault(kind)):
            return None
        return self._observer.meters.find(port if meter is None else meter)

    def _find(self, port: PortName) -> int:
        count = len(self._observer.layout)
        if port is None and count > 1:
            raise InputError(f"The station has {count} ports. Name one of them, as in port=1.")
        return 0 if port is None else self._observer.find(port)

    def _decode(self, time_ms: int, port: int, exchange: Exchange) -> list[Write]:
        known = [(each.address, each.name, each.value, each.words) for each in exchange.decoded()]
        unknown = [(exchange.address, None, None, exchange.values)]
        return [
            Write(
                time=self._observer.time(time_ms),
                port=self._observer.layout.names[port],
                address=address,
                name=name,
                value=value,
                words=list(words),
                accepted=exchange.answered and exchange.exception is None,
            )
            for address, name, value, words in known or unknown
        ]


@contextmanager
def serve(
    scenario: str | Path | None = None,
    *,
    profile: str | Path | None = None,
    ports: int | None = None,
    set: Mapping[str, object] | None = None,
    speed: float | None = None,
    parked_cars: bool = False,
    share: bool = False,
    framing: Literal["tcp", "rtu"] = "tcp",
    serial: str | None = None,
    baud: int | None = None,
    parity: Literal["none", "even", "odd"] | None = None,
    ocpp: str | None = None,
    connectors: int | None = None,
    keep_meters: str | Path | None = None,
    web: int | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
) -> Iterator[LiveStation]:
    """Start emulated Modbus chargers on free loopback ports, and yield their `LiveStation`.

    `scenario` is a bundled scenario's name or a TOML file. Without one, each port has 230 V, three phases and
    16 A. `profile` is the make of every port, `ports` is their number, and `set` changes scenario keys. With
    a `speed` the clock runs by itself, where 1 is real time. Without one it moves only with `advance`.

    `parked_cars` starts each port with a car if the scenario brings none. `share` puts many ports behind each
    TCP port, and `framing="rtu"` uses RTU frames over TCP. `web` is the live page's TCP port, or 0 for a free
    one. Results are kept only if `out` names a folder, and `overwrite` replaces earlier ones there.

    With `serial`, the ports share a serial line: a device, or "pty" for a pseudo-terminal. `baud` and
    `parity` are the profile's by default.

    With `ocpp`, the ports are OCPP 1.6J charge points that connect to that URL, with `connectors` ports each.
    `keep_meters` names a file that carries the energy counters over to the next station that is given it.
    """
    ports, connectors, speed, baud, web = map(plain, (ports, connectors, speed, baud, web))
    if framing not in ("tcp", "rtu"):
        raise InputError(f"framing: '{framing}' is neither 'tcp' nor 'rtu'.")
    if parity not in (None, "none", "even", "odd"):
        raise InputError(f"parity: {parity!r} is not 'none', 'even' or 'odd'.")
    if baud is not None and not (type(baud) is int and 300 <= baud <= 4_000_000):
        raise InputError(f"baud: {baud!r} is not a whole number from 300 to 4,000,000.")
    if web is not None and type(web) is not int:
        raise InputError(f"web: {web!r} is not a TCP port. Pass web=0 for a free one.")
    loaded = served_scenario(
        scenario,
        set or {},
        profile=None if profile is None else str(profile),
        ports=ports,
        connectors=connectors,
    )
    if speed is None and loaded.scenario.car_reaction is None:
        # The clock stands still between calls of `advance`, so a delayed car would not follow a new limit.
        loaded = replace(loaded, scenario=loaded.scenario.model_copy(update={"car_reaction": 0}))
    serving = Serving(
        share=share,
        framing=framing,
        by_hand=speed is None,
        parked_cars=parked_cars,
        serial=serial,
        baud=baud,
        parity=parity,
        ocpp_url=ocpp,
        keep_meters=None if keep_meters is None else Path(keep_meters).absolute(),
    )
    options = Options(speed=speed, overwrite=overwrite, watch_traffic=True, serving=serving)

    live, writes, url = Live(), WriteLog(), None
    hooks: list[RunHook] = [writes.attach]
    if keep_meters is not None:
        hooks.append(meter_keeping.keep_meters)
    with ExitStack() as stack:
        if web is not None:
            from emulator.web.server import WebServer

            server = stack.enter_context(WebServer(live, web))
            hooks.append(server.attach)
            url = server.url
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="chargeloop-")) if out is None else out)
        run = BackgroundRun(live)
        stack.callback(run.close)
        run.start(loaded, options, folder.absolute(), hooks, None if out is None else write_report)
        yield LiveStation(live, run, writes, url)


def _duration_as_text(value: object) -> object:
    return f"{round(value / timedelta(milliseconds=1))}ms" if isinstance(value, timedelta) else value
