"""`sessions.scale`: more or fewer cars than a log has, drawn from its own days."""

import math
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.session_rows import SessionSource
from emulator.core.randomness import stream
from emulator.core.vehicles import UNKNOWN_VEHICLE
from emulator.setup.demand import Demand
from scenarios.arrivals import MOST_ARRIVALS
from scenarios.errors import InputError
from scenarios.local_times import DAY_MS, EPOCH_WEEKDAY
from scenarios.readers.values.zones import to_utc, utc_offsets
from stations.arrays import Ints

# Days trade places within a stretch of at least this many, so that the seasons and any trend are kept.
_STRETCH_DAYS = 28


def scaled_demand(
    demand: Demand, scale: float, span_ms: tuple[int, int], zone: ZoneInfo, seed: int
) -> Demand:
    """The log itself and whole copies of it, of which the last is thinned to make up the scale.

    Each has a stream of its own, so a larger scale brings the cars of a smaller one and some more.
    """
    count = len(demand.arrival_ms)
    if scale == 1 or not count:
        return demand
    if count * scale > MOST_ARRIVALS:
        raise InputError(
            f"sessions.scale: {scale:g} times {count:,} sessions is more than the limit of {MOST_ARRIVALS:,}."
        )
    layers = []
    for copy in range(math.ceil(scale)):
        choice, shuffle = stream(seed, f"sessions.scale {copy}").spawn(2)
        cars = np.sort(choice.permutation(count)[: round(count * (scale - copy))])
        arrival_ms = _on_other_days(demand, span_ms, zone, shuffle) if copy else demand.arrival_ms
        layers.append((cars, arrival_ms[cars], np.full(len(cars), copy)))
    columns = np.concatenate(layers, axis=1)
    cars, arrival_ms, copies = columns[:, columns[1].argsort(kind="stable")]
    vehicle, vehicle_names = _vehicles(demand, cars, copies)
    assert demand.source is not None
    names = demand.source.name
    if names is not None:
        pairs = zip(names[cars].tolist(), copies.tolist(), strict=True)
        names = np.array([name and _named(name, copy) for name, copy in pairs], dtype=object)
    return replace(
        demand,
        vehicle_names=vehicle_names,
        vehicle=vehicle,
        arrival_ms=arrival_ms,
        departure_ms=arrival_ms + (demand.departure_ms - demand.arrival_ms)[cars],
        gives_up_ms=arrival_ms,
        port=np.where(copies, -1, demand.port[cars]),
        cars=demand.cars[cars],
        source=SessionSource(demand.source.row[cars], names),
    )


def _on_other_days(
    demand: Demand, span_ms: tuple[int, int], zone: ZoneInfo, rng: np.random.Generator
) -> Ints:
    """Each arrival at its time of day, on the day to which its own day is moved."""
    arrival_ms, stay_ms = demand.arrival_ms, demand.departure_ms - demand.arrival_ms
    local_ms = arrival_ms + utc_offsets(arrival_ms, zone).at(arrival_ms).astype(np.int64)
    days, day_of_car = np.unique(local_ms // DAY_MS, return_inverse=True)
    length, weekday = days[-1] - days[0] + 1, (days + EPOCH_WEEKDAY) % 7
    # A short log has too few of each weekday to draw from.
    kind = weekday if length >= _STRETCH_DAYS else weekday >= 5
    group = (days - days[0]) * max(length // _STRETCH_DAYS, 1) // length * 7 + kind
    moved = days.copy()
    for each in np.unique(group):
        ring = rng.permutation(np.flatnonzero(group == each))
        moved[ring] = days[np.roll(ring, 1)]
    moved_ms, _ = to_utc(local_ms + (moved - days)[day_of_car] * DAY_MS, zone)
    # A stay that would not fit into the run keeps its day, so that no demand is lost.
    return np.where((moved_ms >= span_ms[0]) & (moved_ms + stay_ms < span_ms[1]), moved_ms, arrival_ms)


def _vehicles(demand: Demand, cars: Ints, copies: Ints) -> tuple[Ints, tuple[str, ...]]:
    """Each copy of the log has vehicles of its own. Only those that turn up are the run's."""
    names, vehicle = demand.vehicle_names, demand.vehicle[cars]
    keys = np.where(vehicle == UNKNOWN_VEHICLE, UNKNOWN_VEHICLE, copies * len(names) + vehicle)
    came = np.union1d(keys, [UNKNOWN_VEHICLE])
    pairs = (divmod(key - 1, len(names)) for key in came[1:].tolist())
    return came.searchsorted(keys), tuple(_named(names[own], copy) for copy, own in pairs)


def _named(name: str, copy: int) -> str:
    return f"{name} (copy {copy})" if copy else name
