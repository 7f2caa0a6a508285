"""What was read since the books were last worked off, as a batch of intervals × ports."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from emulator.accounting.row_grid import RowGrid
from stations.arrays import MS_PER_HOUR, Floats, Ints

# How far an interval's counters can be matched against its powers.
EXACT, READ_TOGETHER, READ_APART = range(3)


class Batch(NamedTuple):
    """Intervals that follow each other. Each lies within one load row, and one step of the site's flows."""

    start_ms: Ints
    end_ms: Ints
    row: Ints  # an index into `row_starts_ms`
    row_starts_ms: Ints  # the last is that of the row which is open afterwards
    energy_kwh: Floats  # intervals × ports
    first_kw: Floats  # intervals × ports, at the start; empty without a roof
    last_kw: Floats  # the same at the end
    quality: Ints
    earlier_peak_kw: (
        Floats  # of all ports together, as it was known before the reading that ends the interval
    )
    peak_kw: Floats
    building_kw: Floats
    solar_kw: Floats
    storage_kw: Floats  # positive while it charges
    ends: Ints  # for each reading, how many intervals had ended with it. The first is for none

    @property
    def hours(self) -> Floats:
        return (self.end_ms - self.start_ms) / MS_PER_HOUR


class Intervals:
    """Collects readings at the cost of a few list operations, so that they can be booked many at a time."""

    saved_state = "read_ms all_read_ms noted_ms ended_kwh taken_kwh power_kw total_kw peak_kw flows"

    def __init__(self, ports: int, start_ms: int, *, has_roof: bool) -> None:
        self._has_roof = has_roof
        self.read_ms = self._all_read_ms = start_ms
        # The last reading, which may have ended no interval; the highest power since `read_ms`; the kWh then.
        self.noted_ms, self._peak_kw, self.ended_kwh = start_ms, 0.0, np.zeros(ports)
        # The counters at the last `take`, and the power since the last change.
        self._taken_kwh, self._power_kw, self._total_kw = np.zeros(ports), np.zeros(ports), 0.0
        # From when the building, the roof and the battery had which kW. The first held at the last `take`.
        self._flows = [(start_ms, 0.0, 0.0, 0.0)]
        self._clear()

    def __len__(self) -> int:
        return len(self._times_ms) - 1 if self._times_ms else 0

    def add(
        self, times_ms: list[int], counted_kwh: Floats, power_kw: Floats, total_kw: list[float], quality: int
    ) -> None:
        """Add readings. The arrays have a row for each time, and must not be changed afterwards."""
        if not self._times_ms:
            self._times_ms.append(self.read_ms)
        if quality == READ_APART:
            whole = self._all_read_ms == times_ms[-1]
        else:
            whole, quality = True, quality if self._all_read_ms == self.read_ms else READ_APART
        self._times_ms += times_ms
        self._quality += [quality] * len(times_ms)
        self._counted_kwh.append(counted_kwh)
        self.note_reading(times_ms[0], total_kw[0])
        self._first_total_kw += (self._peak_kw, *total_kw[:-1])
        self._last_total_kw += total_kw
        self.read_ms = self.noted_ms = times_ms[-1]
        self._total_kw, self._peak_kw, self.ended_kwh = total_kw[-1], 0.0, counted_kwh[-1].copy()
        if whole:
            self._all_read_ms = self.read_ms
        if self._has_roof:
            self._first_kw += (self._power_kw, power_kw[:-1])
            self._last_kw.append(power_kw)
            self._power_kw = power_kw[-1].copy()

    def note_reading(self, now_ms: int, total_kw: float) -> None:
        """Take a reading that ends no interval."""
        if now_ms > self.noted_ms:
            self._peak_kw = max(self._peak_kw, self._total_kw)
        self.noted_ms, self._total_kw = now_ms, total_kw

    def end_at_last_reading(self, counted_kwh: Floats) -> None:
        """End an interval with these counters, at the time and the power that were last noted."""
        times_ms = [max(self.noted_ms, self.read_ms)]
        self.add(times_ms, counted_kwh[None].copy(), self._power_kw[None], [self._total_kw], READ_APART)

    def note_change(self, power_kw: Floats, total_kw: float) -> None:
        """The ports' power has changed at the instant of the last reading."""
        self._total_kw = total_kw
        if self._has_roof:
            self._power_kw = power_kw.copy()

    def note_site(self, from_ms: int, building_kw: float, solar_kw: float, storage_kw: float = 0.0) -> None:
        """The building, the roof and the battery have these powers from this instant on."""
        self._flows.append((max(from_ms, self.read_ms), building_kw, solar_kw, storage_kw))

    def take(self, grid: RowGrid, row_start_ms: int) -> Batch:
        """Hand over all that was added. An interval that crosses an edge is cut there, in proportion."""
        times_ms, ports = np.array(self._times_ms), len(self._taken_kwh)
        counted_kwh = np.concatenate((self._taken_kwh, *self._counted_kwh), axis=None).reshape(-1, ports)
        row_starts_ms = np.array([row_start_ms, *grid.ends_between(row_start_ms, self.read_ms)[:-1]])
        flows_ms, building_kw, solar_kw, storage_kw = np.array(self._flows).T
        energy_kwh = counted_kwh[1:] - counted_kwh[:-1]
        first_kw = last_kw = np.zeros((len(energy_kwh), 0))
        if self._has_roof:
            first_kw, last_kw = (
                np.concatenate(each, axis=None).reshape(-1, ports) for each in (self._first_kw, self._last_kw)
            )
        earlier_kw, later_kw = np.array((self._first_total_kw, self._last_total_kw))
        quality, ends = np.array(self._quality), np.arange(len(times_ms))
        cuts_ms = np.concatenate((row_starts_ms, flows_ms.astype(np.int64)))
        cuts_ms = cuts_ms[(cuts_ms > times_ms[0]) & (cuts_ms < self.read_ms)]
        if len(cuts_ms := cuts_ms[times_ms[times_ms.searchsorted(cuts_ms)] != cuts_ms]):
            edges_ms = np.sort(np.concatenate((times_ms, cuts_ms := np.unique(cuts_ms))))
            ends += cuts_ms.searchsorted(times_ms)
            whole = np.repeat(np.arange(len(energy_kwh)), np.diff(ends))
            lasted_ms = np.diff(times_ms)[whole]
            share = np.divide(np.diff(edges_ms), lasted_ms, out=np.ones(len(whole)), where=lasted_ms > 0)
            energy_kwh, times_ms = energy_kwh[whole] * share[:, None], edges_ms
            first_kw, last_kw, quality = first_kw[whole], last_kw[whole], quality[whole]
            earlier_kw, later_kw = earlier_kw[whole], later_kw[whole]
        start_ms, end_ms = times_ms[:-1], times_ms[1:]
        step = flows_ms.searchsorted(start_ms, "right") - 1
        batch = Batch(
            start_ms,
            end_ms,
            row_starts_ms.searchsorted(start_ms, "right") - 1,
            row_starts_ms,
            energy_kwh,
            first_kw,
            last_kw,
            quality,
            earlier_kw,
            np.maximum(earlier_kw, later_kw),
            building_kw[step],
            solar_kw[step],
            storage_kw[step],
            ends,
        )
        self._taken_kwh = counted_kwh[-1].copy()
        del self._flows[: bisect_right(self._flows, self.read_ms, key=lambda flow: flow[0]) - 1]
        self._clear()
        return batch

    def _clear(self) -> None:
        self._times_ms: list[int] = []  # the start of the first interval, and the end of each
        self._quality: list[int] = []
        self._counted_kwh: list[Floats] = []
        self._first_kw: list[Floats] = []
        self._last_kw: list[Floats] = []
        self._first_total_kw: list[float] = []
        self._last_total_kw: list[float] = []
