"""The site's load, a row for each metering interval, with the building, the roof and the grid connection.

Energy travels together with what follows from it as "amounts": an array whose first axis is `AMOUNTS`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from emulator.accounting.intervals import Batch
from emulator.accounting.ledger import Ledger
from emulator.accounting.row_grid import RowGrid
from emulator.accounting.solar_share import Roof
from stations.arrays import MS_PER_HOUR, Floats, Ints

AMOUNTS = ("energy_kwh", "co2_kg", "cost", "solar_kwh")


class SiteTerms(NamedTuple):
    """What is on the supply besides the ports, and how well the ports' counters can be placed in time."""

    has_flows: bool = False  # a building or a roof
    roof: Roof | None = None
    has_real_grid_meter: bool = False  # it counts the ports too, and the building is the rest
    has_real_roof_meter: bool = False  # nothing but what it shows is sunshine
    # False where counters lag or are coarse. A row's mean is then no proof that so much power flowed.
    timely: bool = True


class Rows(NamedTuple):
    """Load rows that follow each other. The columns are those of schema.sql."""

    start_ms: Ints
    end_ms: Ints
    energy_kwh: Floats
    solar_kwh: Floats
    building_kwh: Floats
    solar_generated_kwh: Floats
    surplus_kwh: Floats
    peak_kw: Floats
    grid_peak_kw: Floats

    @property
    def hours(self) -> Floats:
        return (self.end_ms - self.start_ms) / MS_PER_HOUR

    def mean_kw(self) -> tuple[Floats, Floats]:
        """The mean power of the ports, and that of the import."""
        import_kwh = self.building_kwh + self.energy_kwh - self.solar_generated_kwh + self.surplus_kwh
        hours = np.where(self.hours > 0, self.hours, np.inf)
        return self.energy_kwh / hours, import_kwh / hours


class LoadLog:
    """Writes the rows of `load`. The last one is open, and ends at the last reading."""

    saved_state = "start_ms end_ms open_row fallback_kwh grid"

    def __init__(self, ledger: Ledger, grid: RowGrid, site: SiteTerms, start_ms: int) -> None:
        self._ledger, self.grid, self.site = ledger, grid, site
        self.run_start_ms = self.start_ms = self._end_ms = start_ms
        self._open_row = np.zeros(len(Rows._fields) - 2)
        self._fallback_kwh = 0.0  # of the closed rows

    def fallback_kwh(self) -> float:
        """The energy that was booked at the fallback intensity."""
        return self._fallback_kwh + float(self._open_row[0] * self.grid.carbon.fallback.at(self.start_ms))

    def amounts(self, row_starts_ms: Ints, energy_kwh: Floats, solar_kwh: Floats) -> Floats:
        """The amounts of this energy in each of these rows, of which `solar_kwh` came from the roof."""
        grid, roof = self.grid.grid_amounts(row_starts_ms), self.site.roof
        return grid * energy_kwh + (roof.amounts - grid) * solar_kwh if roof else grid * energy_kwh

    def add(self, batch: Batch, solar_kwh: Floats, surplus_kwh: Floats) -> None:
        """Add a batch, with the solar part of its energy and its export in each interval."""
        hours, starts_ms, row = batch.hours, batch.row_starts_ms, np.append(0, batch.row)
        energies = batch.energy_kwh.sum(axis=1), solar_kwh, batch.building_kw * hours, batch.solar_kw * hours
        # A real grid meter has shown any newer power of the ports already, as the building's.
        cars_kw = batch.earlier_peak_kw if self.site.has_real_grid_meter else batch.peak_kw
        # A power counts once it has lasted for some time.
        peaks_kw = batch.peak_kw * (hours > 0), (batch.building_kw - batch.solar_kw + cars_kw) * (hours > 0)
        # One sum after the other, so that no bit depends on where a batch ends.
        values = np.column_stack((self._open_row, np.array((*energies, surplus_kwh, *peaks_kw))))
        columns = np.zeros((len(values), len(starts_ms)))
        for number, (column, own) in enumerate(zip(columns, values, strict=True)):
            (np.add if number <= len(energies) else np.maximum).at(column, row, own)
        closed = Rows(starts_ms[:-1], starts_ms[1:], *columns[:, :-1])
        self._write(closed)
        fallback_kwh = closed.energy_kwh * self.grid.carbon.fallback.at(closed.start_ms)
        self._fallback_kwh = np.append(self._fallback_kwh, fallback_kwh).cumsum().item(-1)
        self.start_ms, self._end_ms, self._open_row = (
            starts_ms.item(-1),
            batch.end_ms.item(-1),
            columns[:, -1],
        )

    def write_open_row(self) -> None:
        if self._end_ms > self.start_ms or self._open_row[0]:
            self._write(Rows(np.array([self.start_ms]), np.array([self._end_ms]), *self._open_row[:, None]))

    @contextmanager
    def reopened(self, from_ms: int) -> Iterator[Rows]:
        """The rows from this instant on, or from the run's start, to be changed in place."""
        stored = self._ledger.connection.execute(
            f"SELECT {', '.join(f'coalesce({name}, 0)' for name in Rows._fields)} FROM load_rows"
            " WHERE start_ms < ?"
            " AND start_ms >= coalesce((SELECT max(start_ms) FROM load_rows WHERE start_ms <= ?), 0)"
            " AND end_ms > ? ORDER BY start_ms",
            (self.start_ms, from_ms, from_ms),
        ).fetchall()
        columns = np.array(
            [*stored, (self.start_ms, self._end_ms, *self._open_row)], dtype=np.float64
        ).T.copy()
        rows, before_kwh = Rows(*columns[:2].astype(np.int64), *columns[2:]), columns[2, :-1].copy()
        yield rows
        closed = Rows._make(column[:-1] for column in rows)
        self._write(closed)
        self._fallback_kwh += float(
            (closed.energy_kwh - before_kwh) @ self.grid.carbon.fallback.at(closed.start_ms)
        )
        self._open_row = columns[2:, -1]

    def _write(self, rows: Rows) -> None:
        if not len(rows.start_ms):
            return
        if self.site.timely:
            cars_kw, import_kw = rows.mean_kw()
            rows = rows._replace(
                peak_kw=np.maximum(rows.peak_kw, cars_kw),
                grid_peak_kw=np.maximum(rows.grid_peak_kw, import_kw),
            )
        _, co2_kg, cost, _ = self.amounts(rows.start_ms, rows.energy_kwh, rows.solar_kwh)
        columns = rows._asdict() | {"co2_kg": co2_kg, "cost": cost if self.grid.price else None}
        if not self.site.has_flows:
            columns |= dict.fromkeys((*Rows._fields[3:7], "grid_peak_kw"))
        g_per_kwh = self.grid.carbon.series.at(self.grid.rate_times_ms(rows.start_ms))
        self._ledger.insert("load_rows", columns | {"g_per_kwh": g_per_kwh})
