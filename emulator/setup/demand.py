"""Cars that arrive at times of their own, from a session log, a generator or a list."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emulator.accounting.session_rows import SessionSource
from emulator.setup.layout import Layout
from scenarios.arrivals import GeneratedArrivals
from scenarios.cars import CarSpec
from scenarios.errors import InputError
from scenarios.records import ENDS_BEFORE_START, SessionLog, SetAside
from scenarios.schema import SessionsSpec
from stations.arrays import NEVER_MS, Ints
from stations.battery import Cars
from stations.visits import Visits


@dataclass(frozen=True)
class Demand:
    """One entry per car, in order of arrival."""

    vehicle_names: tuple[str, ...]
    vehicle: Ints
    arrival_ms: Ints
    departure_ms: Ints
    gives_up_ms: Ints
    port: Ints  # the one it goes to first; -1 for any
    cars: Cars
    queue: int | None
    source: SessionSource | None = None
    set_aside: tuple[SetAside, ...] = ()

    def visits(self, which: Ints) -> Visits:
        """These cars, ready to plug in. Each declares its true departure."""
        departure_ms = self.departure_ms[which]
        return Visits(self.vehicle[which], self.cars[which], departure_ms, departure_ms)


def generated_demand(made: GeneratedArrivals, queue: int | None) -> Demand:
    """The cars of an `[arrivals]` section, of which at most `queue` wait for a port."""
    count = len(made.vehicle)
    # Only those of the pool that turn up are the run's vehicles.
    came = np.bincount(made.vehicle) > 0
    return Demand(
        vehicle_names=tuple(map(str, np.flatnonzero(came).tolist())),
        vehicle=came.cumsum()[made.vehicle],
        arrival_ms=made.arrival_ms,
        departure_ms=made.departure_ms,
        gives_up_ms=made.arrival_ms + made.patience_ms,
        port=np.full(count, -1),
        cars=Cars(
            wanted_kwh=made.energy_kwh,
            capacity_kwh=made.capacity_kwh,
            initial_kwh=made.initial_kwh,
            max_kw=made.max_kw,
            phases=made.phases,
            efficiency=made.efficiency,
            two_stage=np.full(count, True),
            min_a=made.min_a,
            reactive_a=made.reactive_a,
        ),
        queue=queue,
    )


def listed_demand(listed: Sequence[CarSpec], layout: Layout, start_ms: int, end_ms: int) -> Demand:
    """The cars of `[[cars]]`. Each must find its port free."""
    order = sorted(range(len(listed)), key=lambda number: listed[number].at)
    cars, ports, free_ms = [listed[number] for number in order], [], dict[int, int]()
    for number, car in zip(order, cars, strict=True):
        port = layout.select((car.port,), f"cars.{number}.port")
        if len(port) != 1:
            raise InputError(f"cars.{number}.port: name one port.")
        if start_ms + car.at >= end_ms:
            raise InputError(f"cars.{number}.at: the run is over by then.")
        if free_ms.get(port.item(), 0) > car.at:
            raise InputError(f"cars.{number}.port: an earlier car is still at port {car.port} then.")
        ports.append(port.item())
        free_ms[port.item()] = car.at + car.stay if car.stay else NEVER_MS
    names = [listed[number].name or str(number + 1) for number in order]
    vehicles = {name: number for number, name in enumerate(dict.fromkeys(names), 1)}
    arrival_ms = np.array([start_ms + car.at for car in cars])
    min_a = [car.min_a or 0 for car in cars]
    return Demand(
        vehicle_names=tuple(vehicles),
        vehicle=np.array([vehicles[name] for name in names]),
        arrival_ms=arrival_ms,
        departure_ms=np.array([start_ms + car.at + car.stay if car.stay else NEVER_MS for car in cars]),
        gives_up_ms=arrival_ms,
        port=np.array(ports),
        cars=Cars.of(
            len(cars),
            wanted_kwh=[car.wanted_kwh or np.inf for car in cars],
            max_kw=[car.max_kw or np.inf for car in cars],
            phases=[car.phases for car in cars],
            min_a=min_a if any(min_a) else None,
        ),
        queue=0,
    )


def read_log(spec: SessionsSpec, timezone: str | None) -> SessionLog:
    """Read the session log that a scenario replays."""
    from scenarios.readers.sessions import read_sessions

    log = read_sessions(spec, timezone, for_replay=True)
    for row, reason, _ in log.set_aside:
        # A back office's export has such rows, and they are set aside. In a plain file one is a mistake.
        if log.plain and spec.strict and reason.startswith(ENDS_BEFORE_START):
            raise InputError(
                f"{spec.file}, row {row}: the departure is before the arrival. "
                "Correct it, or set sessions.strict = false to set such rows aside."
            )
    if not len(log):
        first = "".join(f" Row {row}: {reason}." for row, reason, _ in log.set_aside[:1])
        raise InputError(f"{spec.file}: there is no session to replay.{first}")
    return log


def recorded_demand(log: SessionLog, efficiency: float, layout: Layout, start_ms: int, end_ms: int) -> Demand:
    """The rows of a log that arrive within the run. The others are set aside."""
    inside = (log.start_ms >= start_ms) & ((log.start_ms < end_ms) | (log.end_ms == end_ms))
    outside = [
        SetAside(row, "arrives outside the run's start and duration", energy_kwh)
        for row, energy_kwh in zip(log.row[~inside].tolist(), log.energy_kwh[~inside].tolist(), strict=True)
    ]
    rows = np.flatnonzero(inside)
    rows = rows[np.argsort(log.start_ms[rows], kind="stable")]
    # The last entry serves the code -1.
    port_of_code = np.array([*(layout.index.get(name, -1) for name in log.port.names), -1])
    return Demand(
        vehicle_names=log.vehicle.names,
        vehicle=log.vehicle.codes[rows] + 1,
        arrival_ms=log.start_ms[rows],
        departure_ms=log.end_ms[rows],
        gives_up_ms=log.start_ms[rows],
        port=port_of_code[log.port.codes[rows]],
        cars=Cars.of(
            len(rows),
            wanted_kwh=log.energy_kwh[rows],
            capacity_kwh=np.where(log.capacity_kwh[rows] > 0, log.capacity_kwh[rows], np.inf),
            initial_kwh=np.nan_to_num(log.initial_kwh[rows]),
            max_kw=np.where(log.max_kw[rows] > 0, log.max_kw[rows], np.inf),
            efficiency=efficiency,
        ),
        queue=0,
        source=SessionSource(log.row[rows], None if log.session is None else log.session[rows]),
        set_aside=(*log.set_aside, *outside),
    )
