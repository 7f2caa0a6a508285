"""Random arrivals that follow a daily shape, for a station that has no log."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.fields import (
    DurationRange,
    NonNegative,
    Positive,
    PositiveRange,
    Section,
    ShareRange,
    format_duration,
)
from scenarios.local_times import DAY_MS, EPOCH_WEEKDAY, MS_PER_HOUR
from scenarios.readers.values.zones import utc_offsets
from scenarios.series import StepSeries

MOST_ARRIVALS = 5_000_000
# Every zone's offset is a multiple of this, so a slot lies within one local hour.
_SLOT_MS = MS_PER_HOUR // 4
# Slots and arrivals are worked through this many at a time, so that a long run needs only its result.
_BLOCK = 4096
# Most drivers come about every other day.
_VEHICLES_PER_DAILY_ARRIVAL = 2

# Relative arrivals in each local hour from midnight. They are synthetic, not fitted to a log.
SHAPES: dict[str, tuple[float, ...]] = {
    "public": (1, 1, 1, 1, 1, 2, 4, 8, 12, 12, 11, 11, 12, 12, 11, 11, 12, 13, 12, 9, 6, 4, 3, 2),
    "workplace": (0, 0, 0, 0, 0, 1, 6, 22, 32, 18, 6, 3, 4, 4, 2, 1, 1, 0, 0, 0, 0, 0, 0, 0),
    "evening": (1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 2, 3, 6, 14, 22, 19, 12, 8, 5, 3, 2),
    "flat": (1,) * 24,
}


def _named_shape(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value not in SHAPES:
        raise ValueError(f"'{value}' is not a shape. Write 24 numbers, or one of: {', '.join(SHAPES)}")
    return SHAPES[value]


def _whole_day(shape: tuple[float, ...]) -> tuple[float, ...]:
    if len(shape) != 24:
        raise ValueError(f"needs 24 numbers, one for each hour from midnight, and has {len(shape)}")
    if not any(shape):
        raise ValueError("needs at least one hour above zero")
    return shape


_Shape = Annotated[tuple[NonNegative, ...], BeforeValidator(_named_shape), AfterValidator(_whole_day)]


class ArrivalsSpec(Section):
    """The scenario's `[arrivals]`."""

    per_day: Annotated[Positive, Field(le=500_000)]  # the mean, Monday to Friday
    shape: _Shape = SHAPES["public"]
    weekend_factor: Annotated[NonNegative, Field(le=1000)] = 1.0
    stay: DurationRange = (MS_PER_HOUR, 6 * MS_PER_HOUR)
    energy_kwh: PositiveRange = (5.0, 25.0)
    battery: Literal["two-stage", "none"] = "two-stage"
    capacity_kwh: PositiveRange = (40.0, 90.0)
    initial_soc: ShareRange = (0.2, 0.6)
    max_kw: PositiveRange = (7.0, 11.0)
    single_phase_share: Annotated[NonNegative, Field(le=1)] = 0.0
    efficiency: ShareRange = (0.88, 0.94)
    min_a: PositiveRange | None = None
    reactive_a: PositiveRange | None = None
    patience: DurationRange = (5 * 60_000, 20 * 60_000)
    queue: Annotated[int, Field(ge=0, strict=True)] | None = None  # the most cars waiting
    vehicles: Annotated[int, Field(ge=1, le=1_000_000, strict=True)] | None = None

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        if self.stay[0] < 1000:
            raise ValueError("stay must be at least 1s")
        if self.efficiency[0] == 0:
            raise ValueError("efficiency must be above zero")
        if self.min_a and not 6 <= self.min_a[0] <= self.min_a[1] <= 80:
            raise ValueError("min_a must be from 6 to 80 A")
        if self.reactive_a and self.reactive_a[1] > 80:
            raise ValueError("reactive_a must be at most 80 A")
        return self


@dataclass(frozen=True)
class GeneratedArrivals:
    """One entry per arrival, in time order. Energies are on the battery's side of the losses."""

    vehicle: Ints  # from 1
    arrival_ms: Ints
    departure_ms: Ints  # the same however long the car queues
    patience_ms: Ints  # at most the stay
    energy_kwh: Floats
    capacity_kwh: Floats  # inf: no battery to fill
    initial_kwh: Floats
    max_kw: Floats
    phases: Ints
    efficiency: Floats
    vehicles: int  # the highest number that a vehicle can have
    min_a: Floats | None = None
    reactive_a: Floats | None = None

    def __len__(self) -> int:
        return len(self.vehicle)


def generate_arrivals(
    spec: ArrivalsSpec, start_ms: int, end_ms: int, zone: ZoneInfo, rng: np.random.Generator
) -> GeneratedArrivals:
    """Draw a Poisson process over [start_ms, end_ms), whose rate follows the local time in `zone`.

    A vehicle keeps its battery and its on-board charger between visits.
    """
    # A stream for each quantity, so that changing one range leaves the other draws as they were.
    times, stays, patience, drivers, wants, charge, *traits = rng.spawn(12)
    arrival_ms = _arrival_times(spec, start_ms, end_ms, zone, times)
    count = len(arrival_ms)
    stay_ms = _whole_seconds(stays.uniform(*spec.stay, count))
    pool = spec.vehicles or int(np.ceil(_VEHICLES_PER_DAILY_ARRIVAL * spec.per_day))
    car, vehicles = _pick_vehicles(arrival_ms, arrival_ms + stay_ms, pool, spec.vehicles is None, drivers)
    came = car >= 0
    car = car[came]

    energy_kwh = wants.uniform(*spec.energy_kwh, count)[came]
    capacity_kwh, initial_kwh = np.full(len(car), np.inf), np.zeros(len(car))
    if spec.battery != "none":
        capacity_kwh = traits[0].uniform(*spec.capacity_kwh, vehicles)[car]
        energy_kwh = np.minimum(energy_kwh, capacity_kwh)
        # A driver who wants much has come with little, so the energy keeps the range that was asked for.
        initial_kwh = charge.uniform(*spec.initial_soc, count)[came] * capacity_kwh
        initial_kwh = np.minimum(initial_kwh, capacity_kwh - energy_kwh)
    return GeneratedArrivals(
        vehicle=car + 1,
        arrival_ms=arrival_ms[came],
        departure_ms=(arrival_ms + stay_ms)[came],
        patience_ms=np.minimum(_whole_seconds(patience.uniform(*spec.patience, count)), stay_ms)[came],
        energy_kwh=energy_kwh,
        capacity_kwh=capacity_kwh,
        initial_kwh=initial_kwh,
        max_kw=traits[1].uniform(*spec.max_kw, vehicles)[car],
        phases=np.where(traits[2].random(vehicles) < spec.single_phase_share, 1, 3)[car],
        efficiency=traits[3].uniform(*spec.efficiency, vehicles)[car],
        vehicles=vehicles,
        min_a=traits[4].uniform(*spec.min_a, vehicles)[car] if spec.min_a else None,
        reactive_a=traits[5].uniform(*spec.reactive_a, vehicles)[car] if spec.reactive_a else None,
    )


def _whole_seconds(duration_ms: Floats) -> Ints:
    return np.rint(duration_ms / 1000).astype(np.int64) * 1000


def _arrival_times(
    spec: ArrivalsSpec, start_ms: int, end_ms: int, zone: ZoneInfo, rng: np.random.Generator
) -> Ints:
    offsets = utc_offsets(np.arange(start_ms // DAY_MS, end_ms // DAY_MS + 1) * DAY_MS, zone)
    in_all = sum(expected.sum() for _, _, expected in _slots(spec, start_ms, end_ms, offsets))
    if in_all > MOST_ARRIVALS:
        raise InputError(
            f"arrivals.per_day: {spec.per_day:,.0f} a day for {format_duration(end_ms - start_ms)} makes "
            f"about {in_all:,.0f} arrivals, and the limit is {MOST_ARRIVALS:,}. "
            "Lower it or shorten the run."
        )
    # Two streams, so that a longer run begins with the same arrivals.
    counts, seconds = rng.spawn(2)
    blocks_ms = [np.zeros(0, np.int64)]
    for first_s, length_s, expected in _slots(spec, start_ms, end_ms, offsets):
        slot = np.repeat(np.arange(len(expected)), counts.poisson(expected))
        into_s = (seconds.random(len(slot)) * length_s[slot]).astype(np.int64)
        blocks_ms.append(np.sort(first_s[slot] + into_s) * 1000)
    return np.concatenate(blocks_ms)


def _slots(
    spec: ArrivalsSpec, start_ms: int, end_ms: int, offsets: StepSeries
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """For each block of slots: their first seconds, their lengths in seconds and their expected arrivals."""
    shape = np.array(spec.shape) / max(spec.shape)
    for from_ms in range(start_ms // _SLOT_MS * _SLOT_MS, end_ms, _BLOCK * _SLOT_MS):
        slot_ms = np.arange(from_ms, min(from_ms + _BLOCK * _SLOT_MS, end_ms), _SLOT_MS)
        local_h = (slot_ms + offsets.at(slot_ms).astype(np.int64)) // MS_PER_HOUR
        weekend = (local_h // 24 + EPOCH_WEEKDAY) % 7 >= 5
        per_hour = (
            spec.per_day * shape[local_h % 24] / shape.sum() * np.where(weekend, spec.weekend_factor, 1)
        )
        # The whole seconds of each slot that lie within the run.
        first_s = -(-np.maximum(slot_ms, start_ms) // 1000)
        length_s = np.maximum(-(-np.minimum(slot_ms + _SLOT_MS, end_ms) // 1000) - first_s, 0)
        yield first_s, length_s, per_hour * length_s / 3600


def _pick_vehicles(
    arrival_ms: Ints, departure_ms: Ints, pool: int, may_grow: bool, rng: np.random.Generator
) -> tuple[Ints, int]:
    """For each arrival a vehicle that is away, from 0, or -1 if all are here; and the size of the pool."""
    away = list(range(pool))
    here: list[tuple[int, int]] = []
    picked = np.full(len(arrival_ms), -1, dtype=np.int64)
    for first in range(0, len(picked), _BLOCK):
        block = slice(first, first + _BLOCK)
        arriving_ms, leaving_ms = arrival_ms[block].tolist(), departure_ms[block].tolist()
        visits = zip(arriving_ms, leaving_ms, rng.random(len(arriving_ms)).tolist(), strict=True)
        for number, (arrives_ms, leaves_ms, draw) in enumerate(visits, first):
            while here and here[0][0] < arrives_ms:
                away.append(heapq.heappop(here)[1])
            if not away and may_grow:
                away.append(pool)
                pool += 1
            if away:
                index = int(draw * len(away))
                away[index], away[-1] = away[-1], away[index]
                picked[number] = vehicle = away.pop()
                heapq.heappush(here, (leaves_ms, vehicle))
    return picked, pool
