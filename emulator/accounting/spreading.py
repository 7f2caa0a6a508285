"""Recorded energy, spread evenly over time and cut at quarter-hours, days, months and changes of rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.calendar import month_of, next_midnight_ms
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR, QUARTER_MS, Floats, Ints

_LONGER_THAN_A_DAY_MS = 50 * MS_PER_HOUR


@dataclass(frozen=True)
class Charges:
    """Energy that flowed at constant power from start to end, or all at once where these are equal."""

    start_ms: Ints
    end_ms: Ints
    energy_kwh: Floats

    @cached_property
    def last_ms(self) -> Ints:
        """The last millisecond of each charge."""
        return np.maximum(self.end_ms - 1, self.start_ms)

    def only(self, rows: Ints) -> "Charges":
        """The charges with these indices."""
        return Charges(self.start_ms[rows], self.end_ms[rows], self.energy_kwh[rows])

    def slots(self, edges_ms: Ints) -> tuple[Ints, Ints]:
        """Between which edges each charge begins, and between which it finishes."""
        return (
            np.searchsorted(edges_ms, self.start_ms, side="right") - 1,
            np.searchsorted(edges_ms, self.last_ms, side="right") - 1,
        )

    def kwh_before(self, times_ms: Ints) -> Floats:
        """The energy of all the charges together that flowed before each of these times."""
        edges_ms = np.union1d(times_ms, [self.start_ms.min(), self.last_ms.max() + 1])
        so_far_kwh = np.append(0, np.cumsum(_energy_between(self, edges_ms)))
        return so_far_kwh[edges_ms.searchsorted(times_ms)]

    def weighted(self, series: StepSeries) -> Floats:
        """Σ energy × the series' value, for each charge."""
        return self.energy_kwh * series.mean(self.start_ms, self.end_ms)


class Load(NamedTuple):
    """The rows of the site's load."""

    start_ms: Ints
    end_ms: Ints
    energy_kwh: Floats
    peak_kw: Floats  # the mean power of the quarter-hour that the row lies in


def midnights_around(charges: Charges, zone: ZoneInfo) -> Ints:
    """Every local midnight from before the first charge to after the last."""
    midnights_ms = [next_midnight_ms(int(charges.start_ms.min()) - _LONGER_THAN_A_DAY_MS, zone)]
    last_ms = int(charges.last_ms.max())
    while midnights_ms[-1] <= last_ms:
        midnights_ms.append(next_midnight_ms(midnights_ms[-1], zone))
    return np.array(midnights_ms, dtype=np.int64)


def site_load(charges: Charges, midnights_ms: Ints, rates: Sequence[StepSeries]) -> Load:
    """Rows within which no rate changes, on the days when a car was charging.

    They are quarter-hours at most, but on a day when no charge begins or finishes the power is constant
    and one row will do. So a stray date, decades from the rest, adds few rows.
    """
    first_day, last_day = charges.slots(midnights_ms)
    eventful = np.union1d(first_day, last_day)
    day_ms = np.diff(midnights_ms)
    quarters_ms = midnights_ms[eventful, None] + np.arange(0, day_ms.max(), QUARTER_MS)
    coarse_ms = np.union1d(midnights_ms, quarters_ms[quarters_ms < midnights_ms[eventful + 1, None]])
    changes_ms = np.concatenate([rate.starts_ms[1:][np.diff(rate.values) != 0] for rate in rates])
    edges_ms = np.union1d(coarse_ms, changes_ms[(changes_ms > coarse_ms[0]) & (changes_ms < coarse_ms[-1])])

    energy_kwh = _energy_between(charges, edges_ms)
    coarse = np.searchsorted(coarse_ms, edges_ms[:-1], side="right") - 1
    mean_kw = np.bincount(coarse, energy_kwh) * MS_PER_HOUR / np.diff(coarse_ms)

    day = np.searchsorted(midnights_ms, edges_ms[:-1], side="right") - 1
    keep = _running_sum(first_day, last_day + 1, None, len(day_ms))[day] > 0
    keep &= (edges_ms[1:] > charges.start_ms.min()) & (edges_ms[:-1] <= charges.last_ms.max())
    return Load(edges_ms[:-1][keep], edges_ms[1:][keep], energy_kwh[keep], mean_kw[coarse][keep])


def _running_sum(begin: Ints, stop: Ints, weights: Floats | None, size: int) -> Floats:
    """For each slot, the summed weights of the ranges [begin, stop) that hold it."""
    steps = np.bincount(begin, weights, size + 1) - np.bincount(stop, weights, size + 1)
    return np.cumsum(steps[:size], dtype=np.float64)


def _energy_between(charges: Charges, edges_ms: Ints) -> Floats:
    size = len(edges_ms) - 1
    first, last = charges.slots(edges_ms)
    within = first == last
    kwh_per_ms = np.where(within, 0, charges.energy_kwh / np.maximum(charges.end_ms - charges.start_ms, 1))
    head_kwh = np.where(within, charges.energy_kwh, kwh_per_ms * (edges_ms[first + 1] - charges.start_ms))
    tail_kwh = kwh_per_ms * (charges.end_ms - edges_ms[last])

    through = last > first + 1
    begin, stop = first[through] + 1, last[through]
    flow = _running_sum(begin, stop, kwh_per_ms[through], size)
    # Rounding leaves a trace in a running sum. Drop it whenever nothing flows, so that idle time books 0.
    idle = _running_sum(begin, stop, None, size) == 0
    flow -= flow[np.maximum.accumulate(np.where(idle, np.arange(size), 0))]
    whole_kwh: Floats = np.maximum(flow, 0) * np.diff(edges_ms)
    return whole_kwh + np.bincount(first, head_kwh, size) + np.bincount(last, tail_kwh, size)


def month_starts(midnights_ms: Ints, zone: ZoneInfo) -> tuple[list[str], Ints]:
    """The months that the days fall in, and the edges around them."""
    months, first_day = np.unique(
        [month_of(ms, zone) for ms in midnights_ms[:-1].tolist()], return_index=True
    )
    return months.tolist(), np.append(midnights_ms[first_day], midnights_ms[-1])


def cut(charges: Charges, edges_ms: Ints) -> tuple[Charges, Ints, Ints]:
    """The pieces of the charges between the edges, with the charge and the slot that each belongs to."""
    first, last = charges.slots(edges_ms)
    counts = last - first + 1
    owner = np.repeat(np.arange(len(counts)), counts)
    slot = np.arange(len(owner)) - (np.cumsum(counts) - counts - first)[owner]
    start_ms = np.maximum(charges.start_ms[owner], edges_ms[slot])
    end_ms = np.minimum(charges.end_ms[owner], edges_ms[slot + 1])
    whole_ms = np.maximum(charges.end_ms - charges.start_ms, 1)[owner]
    share = np.where(counts[owner] == 1, 1, (end_ms - start_ms) / whole_ms)
    return Charges(start_ms, end_ms, charges.energy_kwh[owner] * share), owner, slot
