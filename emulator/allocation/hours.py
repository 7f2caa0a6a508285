"""When each car of a fleet is at the station and when it drives, by the local clock and the day of week."""

from bisect import bisect_left
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np

from emulator.allocation.population import split
from emulator.core.randomness import stream
from scenarios.fleet import FleetSpec, Presence
from scenarios.local_times import EPOCH_WEEKDAY, utc_offset_ms
from stations.arrays import DAY_MS, NEVER_MS, Bools, Floats, Ints

_WEEK_MS = 7 * DAY_MS
# All groups' timetables lie on one axis, this far apart, so that one search serves every car.
_GROUP_STRIDE_MS = 8 * _WEEK_MS
_ALWAYS = Presence.model_construct(arrive=0, leave=1440)


class Hours:
    """Each car's week: the timetable of its `presence` group, shifted by its part of the group's spread.

    Times are milliseconds since 1970. `ahead_ms` looks that far on from `now_ms`, by the clock as it is set
    at `now_ms`. It is one value, one for each car, or a column, which gives a row for each time.
    """

    def __init__(self, fleet: FleetSpec, zone: ZoneInfo, seed: int) -> None:
        groups, rng = fleet.presence or (_ALWAYS,), stream(seed, "presence")
        group = rng.permutation(split(fleet.count, [part.weight for part in groups]))
        spread_ms = np.array([part.spread for part in groups])[group]
        shift_ms = 60_000 * np.round(rng.uniform(-1, 1, fleet.count) * spread_ms / 60_000).astype(np.int64)
        # A fleet that has no hours and no weekend has no use for the local clock, which jumps.
        self._zone = zone if fleet.presence or fleet.weekend_driving != 1 else ZoneInfo("UTC")
        self._monday_ms = shift_ms - EPOCH_WEEKDAY * DAY_MS
        self._group_ms = group * _GROUP_STRIDE_MS

        edges = [_arrivals_and_departures(part) for part in groups]
        driving = [_driving(*each, fleet.weekend_driving) for each in zip(groups, edges, strict=True)]
        self._edges_ms = _on_one_axis(edges)
        self._knots_ms = _on_one_axis([knots_ms for knots_ms, _ in driving])
        self._days_at_knots = np.concatenate([days for _, days in driving])
        self.days_driven_a_week: Floats = np.array([days[-1] for _, days in driving])[group]
        self.never_leaves: Bools = np.array([len(each) == 2 for each in edges])[group]
        # Checkpoints hold `days_driven`, which counts from each car's arrival on 1 January 1970.
        arrive_ms = np.array([60_000 * part.arrive for part in groups])[group]
        self._days_before = self._days_driven(arrive_ms + shift_ms)

    def present(self, now_ms: int, ahead_ms: Ints | int = 0) -> Bools:
        """Return which cars are at the station."""
        present: Bools = self._next_edge(self._local_ms(now_ms) + ahead_ms)[0] % 2 == 1
        return present

    def days_driven(self, now_ms: int, ahead_ms: Ints | int = 0) -> Floats:
        """A running count of days' driving. It rises while a car is away, or evenly if it stays all day."""
        return self._days_driven(self._local_ms(now_ms) + ahead_ms) - self._days_before

    def stay_left_ms(self, now_ms: int, ahead_ms: Ints | int = 0) -> Ints:
        """How long each car stays on: 0 if it is away, and `NEVER_MS` if it never leaves."""
        edge, at_ms = self._next_edge(self._local_ms(now_ms) + ahead_ms)
        return np.where(self.never_leaves, NEVER_MS, (self._edges_ms[edge] - at_ms) * (edge % 2))

    def until_arrival_ms(self, now_ms: int) -> Ints:
        """How long it is until each car's next stay begins; `NEVER_MS` if it never leaves."""
        edge, at_ms = self._next_edge(self._local_ms(now_ms))
        return np.where(
            self.never_leaves, NEVER_MS, self._edges_ms.take(edge + edge % 2, mode="clip") - at_ms
        )

    def after_ms(self, now_ms: int, by_the_clock_ms: Ints, until_ms: int) -> Ints:
        """When the local clock will have moved on by these amounts, or `until_ms` if that is sooner."""
        at_ms, offset_ms = now_ms + by_the_clock_ms, utc_offset_ms(now_ms, self._zone)
        if jump_ms := utc_offset_ms(until_ms, self._zone) - offset_ms:
            instants = range(now_ms, until_ms)
            change_ms = now_ms + bisect_left(
                instants, True, key=lambda ms: utc_offset_ms(ms, self._zone) != offset_ms
            )
            at_ms = np.where(at_ms < change_ms, at_ms, np.maximum(at_ms - jump_ms, change_ms))
        return np.minimum(at_ms, until_ms)

    def _next_edge(self, local_ms: Ints | int) -> tuple[Ints, Ints]:
        """The index of each car's next arrival (even) or departure (odd), and its place on the axis."""
        at_ms = self._group_ms + (local_ms - self._monday_ms) % _WEEK_MS
        return self._edges_ms.searchsorted(at_ms, "right"), at_ms

    def _days_driven(self, local_ms: Ints | int) -> Floats:
        weeks, into_week_ms = np.divmod(local_ms - self._monday_ms, _WEEK_MS)
        this_week = np.interp(self._group_ms + into_week_ms, self._knots_ms, self._days_at_knots)
        days: Floats = weeks * self.days_driven_a_week + this_week
        return days

    def _local_ms(self, at_ms: int) -> int:
        return at_ms + utc_offset_ms(at_ms, self._zone)


def _on_one_axis(by_group: Sequence[Ints]) -> Ints:
    return np.concatenate([times_ms + group * _GROUP_STRIDE_MS for group, times_ms in enumerate(by_group)])


def _stay_ms(group: Presence) -> int:
    return (60_000 * (group.leave - group.arrive) - 1) % DAY_MS + 1


def _arrivals_and_departures(group: Presence) -> Ints:
    """In turn, from the week before a Monday's start to three weeks after it. Stays that touch are one."""
    days = np.array([7 * week + day for week in range(-1, 3) for day in group.days])
    last_days = np.append(days[1:], days[0] + 28) - 1 if group.other_days == "parked" else days
    edges_ms = np.stack([days * DAY_MS, last_days * DAY_MS + _stay_ms(group)]) + 60_000 * group.arrive
    distinct_ms, counts = np.unique(edges_ms, return_counts=True)
    return np.asarray(distinct_ms[counts == 1])


def _driving(group: Presence, edges_ms: Ints, weekend_driving: float) -> tuple[Ints, Floats]:
    """Times in the week from Monday, and the days' driving done by each. It rises evenly between them."""
    knots_ms = np.union1d(np.arange(8) * DAY_MS, edges_ms.clip(0, _WEEK_MS))
    day, away = knots_ms[:-1] // DAY_MS, edges_ms.searchsorted(knots_ms[:-1], "right") % 2 == 0
    driving_ms = np.diff(knots_ms) * (away | (_stay_ms(group) == DAY_MS))
    part_of_day = driving_ms / np.maximum(np.bincount(day, driving_ms)[day], 1)
    return knots_ms, np.append(0, np.cumsum(part_of_day * np.where(day < 5, 1, weekend_driving)))
