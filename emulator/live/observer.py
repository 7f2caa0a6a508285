"""Reading the state of a live station. Nothing here sends a request to a charger or feeds a watchdog."""

import math
from collections import Counter, defaultdict
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from emulator.core.vehicles import UNKNOWN_VEHICLE
from emulator.engine.simulation import Simulation
from emulator.live.broadcast import broadcast_views, recent_broadcasts
from emulator.live.errors import NoSuchPortError
from emulator.live.site_meters import MeterObserver
from emulator.live.steering import changeable
from emulator.live.traffic import LastRegisters, RecentTraffic
from emulator.live.verdict import verdict_view
from emulator.live.views import (
    CarView,
    ClockView,
    EventView,
    ExcessView,
    ExchangeView,
    LimitView,
    PortDetail,
    PortView,
    RegisterView,
    SiteView,
)
from scenarios.local_times import local_time
from stations.arrays import Bools, Floats, Ints, finite
from stations.battery import TAPER_SHARE, ChargeDemand
from stations.pilot import Pilot

STATE_LETTERS = "".join(state.name for state in Pilot)


class PortSnapshot(NamedTuple):
    """Every port at one instant: the true values of emulated ports, and the last reading of real ones."""

    state: Ints
    limit_a: Floats
    power_w: Floats  # NaN where a car charges at a power that is not known
    phases: Ints
    energy_kwh: Floats
    session_kwh: Floats
    plugged: Bools
    reachable: Bools


class Observer:
    """Builds the views of a running station.

    A `port` is an index from 0, and only the run's thread may call.
    """

    def __init__(self, simulation: Simulation, requested_cars: dict[int, tuple[ChargeDemand, int]]) -> None:
        self._simulation, self._parts, self._requested_cars = simulation, simulation.parts, requested_cars
        self.layout = layout = simulation.plan.layout
        self.meters = MeterObserver(simulation)
        self._traffic = RecentTraffic(len(layout), simulation.clock.now_ms)
        self._real_registers = LastRegisters(np.flatnonzero(layout.real).tolist())
        simulation.connections.traffic_listeners.append(self._traffic.record)
        if layout.endpoints:
            simulation.connections.traffic_listeners.append(self._real_registers.record)

    def find(self, name: str | int) -> int:
        """Return the index of the port with this name or number.

        Raises `NoSuchPortError` if there is none.
        """
        if str(name) not in self.layout.index:
            known = f"'{self.layout.names[0]}' to '{self.layout.names[-1]}'"
            raise NoSuchPortError(f"There is no port '{name}'. The ports are {known}.")
        return self.layout.index[str(name)]

    def time(self, time_ms: int | None = None) -> datetime:
        """Return milliseconds since 1970, by default the station's present time, in the scenario's zone."""
        simulation = self._simulation
        return local_time(simulation.clock.now_ms() if time_ms is None else time_ms, simulation.plan.zone)

    def snapshot(self) -> PortSnapshot:
        """Return the present state of every port as arrays."""
        layout, station = self.layout, self._parts.chargers.station
        status, books = self._parts.status, self._parts.books
        flow = station.flow(slice(None), self._simulation.clock.now_ms())
        truth = PortSnapshot(
            flow.state,
            station.offered_a.copy(),
            flow.power_w,
            flow.phases.copy(),
            flow.energy_kwh - layout.meter_kwh,
            (flow.energy_kwh - station.plugged_kwh) * station.plugged,
            station.plugged.copy(),
            status.reachable.copy(),
        )
        if not layout.real.any():
            return truth
        was_charging = (status.state >= Pilot.C) & (status.state < Pilot.E)
        unknown = status.has_unknown_power() | (was_charging & ~status.reachable)
        read = PortSnapshot(
            status.state,
            status.limit_a,
            np.where(unknown, np.nan, status.power_w * status.reachable),
            np.maximum(status.phases, 1),
            books.by_port()[0],
            books.energy_kwh,
            np.where(status.state < Pilot.E, status.state > Pilot.A, books.session > 0),
            status.reachable,
        )
        return PortSnapshot._make(np.where(layout.real, *pair) for pair in zip(read, truth, strict=True))

    def faults(self) -> dict[int, Counter[str]]:
        """Return how many faults of each kind are in force, for each port that has any."""
        kinds: dict[int, Counter[str]] = defaultdict(Counter)
        for entry in self._parts.faults.in_force():
            for port in entry["ports"]:
                kinds[port][entry["settings"]["kind"]] += 1
        return dict(kinds)

    def ports(self) -> list[PortView]:
        """Return a view of each port."""
        snapshot, faults = self.snapshot(), self.faults()
        return [PortView(**self._fields(port, snapshot, faults)) for port in range(len(self.layout))]

    def port(self, port: int) -> PortDetail:
        """Return one port with its car, its registers and its recent traffic."""
        connections, faults = self._simulation.connections, self.faults()
        fields = self._fields(port, self.snapshot(), faults)
        points = connections.charge_points
        if self.layout.real[port]:
            registers = self._real_registers.of(port)
        else:
            registers = connections.server.registers(port) if connections.server else []
        return PortDetail(
            **fields,
            address=self._address(port),
            fault_counts=faults.get(port, {}),
            car=self._car(port, fields["session_kwh"]) if fields["plugged"] else None,
            registers=[RegisterView(**each._asdict()) for each in registers],
            charge_point=points.describe(port) if points and not self.layout.real[port] else None,
            traffic=[
                ExchangeView(
                    time=self.time(time_ms),
                    write=exchange.is_write,
                    ok=exchange.answered and exchange.exception is None,
                    text=exchange.describe(),
                )
                for _, time_ms, exchange in self._traffic.of(port)
            ],
        )

    def site(self, snapshot: PortSnapshot | None = None) -> SiteView:
        """Return the site as a whole. Pass a `snapshot` if one has just been taken."""
        simulation, site, supply = self._simulation, self.layout.site, self._simulation.connections.supply
        snapshot, premises = snapshot or self.snapshot(), simulation.plan.premises
        load = self._parts.books.load
        watch, now_ms = self._parts.limits, simulation.clock.now_ms()
        watch.advance(now_ms)
        loads, facts = watch.loads(now_ms) if len(site) else np.zeros(0), watch.facts()
        limits = [
            LimitView(name=name, unit=unit, limit=limit, load=load, status=status)
            for name, unit, limit, load, status in zip(
                site.names, site.units, supply.limits, loads, watch.statuses(loads, now_ms), strict=True
            )
            if math.isfinite(limit)
        ]
        cars_kw = np.nan_to_num(snapshot.power_w).sum() / 1000
        building_kw, solar_kw = supply.building[0].sum(), supply.solar[0].sum()
        ports_w = snapshot.power_w
        if "grid" in premises.stand_ins:
            # The building is what the meter shows beyond the ports' last known loads.
            ports_w = np.where(self.layout.real, 1000 * supply.real_ports[:, 0].sum(axis=1), ports_w)
        # Readings may be hours apart, so what has flowed since the last is added at the present mix.
        booked, energy_kwh = self.booked(), snapshot.energy_kwh.sum()
        kg_per_kwh = float(load.grid.carbon.series.at(now_ms)) / 1000
        unbooked_kwh = energy_kwh - booked["energy_kwh"]
        solar_kwh, co2_kg = 0.0, booked["co2_kg"] + unbooked_kwh * kg_per_kwh
        if roof := load.site.roof:
            given_kw = solar_kw + np.array([0.0, max(-supply.storage_kw, 0.0)])
            solar_kwh, local_kwh = unbooked_kwh * roof.fraction(
                given_kw, np.array(building_kw), np.array(cars_kw)
            )
            co2_kg += solar_kwh * (roof.g_per_kwh / 1000 - kg_per_kwh)
            if (book := self._parts.books.storage) and book.held[0]:
                share = (local_kwh - solar_kwh) / book.held[0]
                co2_kg += share * (book.held[1] - book.held[0] * kg_per_kwh)
                solar_kwh += share * book.held[3]
        return SiteView(
            name=simulation.plan.name,
            power_w=finite(snapshot.power_w.sum()),
            rating_w=self.layout.ratings.max_kw.sum() * 1000,
            limit_w=next((each.limit * 1000 for each in limits[:1] if each.unit == "kW"), None),
            building_w=building_kw * 1000 if premises.has_building else None,
            solar_w=solar_kw * 1000 if premises.has_roof else None,
            storage_w=0.0 - supply.storage_kw * 1000 if premises.storage else None,
            storage_soc=self._storage_soc(now_ms),
            grid_w=finite(ports_w.sum() + (building_kw - solar_kw + supply.storage_kw) * 1000),
            changeable=changeable(premises),
            held=self._parts.site_changes.overrides,
            energy_kwh=energy_kwh,
            solar_kwh=booked["solar_kwh"] + solar_kwh,
            co2_kg=co2_kg,
            g_per_kwh=kg_per_kwh * 1000,
            limits=limits,
            overloads=int(facts.get("limit_overloads", 0)),
            brief_excesses=int(facts.get("limit_brief_excesses", 0)),
            worst_excesses=[
                ExcessView(time=self.time(each["start_ms"]), **each) for each in watch.worst_excesses()
            ],
            meters=self.meters.all(),
            policy=simulation.plan.scenario.control.policy if self._parts.fleet else None,
            broadcast=broadcast_views(simulation),
            recent_broadcasts=recent_broadcasts(simulation),
            clock=self.clock(),
            verdict=verdict_view(simulation),
        )

    def _storage_soc(self, now_ms: int) -> float | None:
        if inverter := self._parts.storage:
            return min(max(inverter.stored_kwh(now_ms) / inverter.storage.capacity_kwh, 0.0), 1.0)
        return finite(book.soc) if (book := self._parts.books.storage) else None

    def booked(self) -> dict[str, float]:
        """Return the amounts that have been booked so far, by the names of their columns."""
        return self._parts.books.totals()

    def clock(self) -> ClockView:
        """Return the clock's time and pace."""
        clock, plan = self._simulation.clock, self._simulation.plan
        return ClockView(
            time=self.time(),
            end=None if plan.timing.open_ended else self.time(plan.timing.end_ms),
            speed=clock.speed or 1.0,
            paused=clock.paused,
            adjustable=not plan.scenario.has_endpoints,
            lag_ms=self._parts.metering.lag.latest_ms,
        )

    def events(self, most: int | None = None) -> list[EventView]:
        """Return up to `most` of the recent events, newest first."""
        names = self.layout.names
        return [
            EventView(
                time=self.time(at_ms), port=None if port is None else names[port], kind=kind, detail=detail
            )
            for at_ms, port, kind, detail in list(reversed(self._parts.events.recent))[:most]
        ]

    def _fields(self, port: int, snapshot: PortSnapshot, faults: dict[int, Counter[str]]) -> dict[str, Any]:
        layout = self.layout
        return {
            "port": layout.names[port],
            "state": STATE_LETTERS[snapshot.state[port]],
            "limit_a": finite(snapshot.limit_a.item(port)),
            "power_w": finite(snapshot.power_w.item(port)),
            "energy_kwh": snapshot.energy_kwh.item(port),
            "session_kwh": snapshot.session_kwh.item(port),
            "plugged": snapshot.plugged.item(port),
            "reachable": snapshot.reachable.item(port),
            "faults": sorted(faults.get(port, ())),
            "real": layout.real.item(port),
            "profile": layout.profiles[port].name,
            "level": layout.ratings.level.item(port),
            "rating_a": layout.ratings.amps.item(port),
            "rating_w": layout.ratings.max_kw.item(port) * 1000,
        }

    def _address(self, port: int) -> str | None:
        if port in self.layout.ocpp:
            return "OCPP {}, connector {}".format(*self.layout.ocpp[port])
        address = self._simulation.connections.addresses.get(port)
        return None if address is None else str(address)

    def _car(self, port: int, session_kwh: float) -> CarView:
        simulation = self._simulation
        sessions, books = self._parts.sessions, self._parts.books
        vehicle = int(books.vehicle[port]) if books.session[port] else UNKNOWN_VEHICLE
        since_ms = simulation.parts.chargers.station.plugged_ms[port]
        need_kwh = room_kwh = max_kw = decay_h = math.inf
        phases = None
        if self.layout.real[port]:
            since_ms = books.start_ms[port] if books.session[port] else self._parts.status.answered_ms[port]
        elif sessions.assigned[port]:
            _, phases, need_kwh, room_kwh, max_kw, decay_h = (each.item(port) for each in sessions.declared)
        elif port in self._requested_cars:
            car, phases = self._requested_cars[port]
            need_kwh, room_kwh, max_kw, decay_h = (each.item() for each in car)
        # The taper's time constant gives away the battery's size, on the meter's side as the room is.
        capacity_kwh = decay_h * max_kw / TAPER_SHARE
        return CarView(
            vehicle=books.vehicle_names.name_of(vehicle),
            since=self.time(int(since_ms)),
            wanted_kwh=finite(need_kwh),
            capacity_kwh=None if phases is None else finite(self._parts.occupancy.battery_kwh.item(port)),
            soc=1 - (room_kwh - session_kwh) / capacity_kwh if math.isfinite(room_kwh) else None,
            max_kw=finite(max_kw),
            phases=None if phases is None else int(phases),
        )
