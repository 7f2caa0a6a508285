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
from emulator.accounting.storage_book import INTO, OUT_OF, STORAGE_COLUMNS, TO_CARS, StorageFlows
from stations.arrays import MS_PER_HOUR, Floats, Ints
from stations.storage import Storage

# What a session, a port, a vehicle's month and a load row all have. Energy comes first.
AMOUNTS = ("energy_kwh", "co2_kg", "cost", "solar_kwh")
_SUMMED_COLUMNS, _PLAIN_COLUMNS = 5, 7


def amount_columns(amounts: Floats, kinds: list[int]) -> dict[str, Floats]:
    """These kinds of the amounts, by the names of their columns in the ledger."""
    return {AMOUNTS[kind]: amounts[kind] for kind in kinds}


class SiteTerms(NamedTuple):
    """What is on the supply besides the ports, and how well the ports' counters can be placed in time."""

    has_flows: bool = False  # a building, a roof or a battery
    roof: Roof | None = None  # a battery needs one too, since its energy is shared by the same rule
    storage: Storage | None = None
    has_real_grid_meter: bool = False  # it counts the ports too, and the building is the rest
    has_real_roof_meter: bool = False  # nothing but what it shows is sunshine
    # False where counters lag or are coarse. A row's mean is then no proof that so much power flowed.
    timely: bool = True


class Rows(NamedTuple):
    """Load rows that follow each other. They are as in schema.sql, but `solar_kwh` has no stored sun."""

    start_ms: Ints
    end_ms: Ints
    energy_kwh: Floats
    solar_kwh: Floats
    building_kwh: Floats
    solar_generated_kwh: Floats
    surplus_kwh: Floats
    peak_kw: Floats
    grid_peak_kw: Floats
    storage: Floats  # STORAGE_COLUMNS and the state of charge × rows; empty without a battery

    @classmethod
    def of(cls, start_ms: Ints, end_ms: Ints, columns: Floats) -> "Rows":
        """Rows that are views of these columns."""
        return cls._make((start_ms, end_ms, *columns[:_PLAIN_COLUMNS], columns[_PLAIN_COLUMNS:]))

    @property
    def stored_kwh(self) -> Floats | float:
        """What went into the battery, less what came out."""
        return self.storage[INTO][0] - self.storage[OUT_OF][0] if len(self.storage) else 0.0

    @property
    def hours(self) -> Floats:
        return (self.end_ms - self.start_ms) / MS_PER_HOUR

    def mean_kw(self) -> tuple[Floats, Floats]:
        """The mean power of the ports, and that of the import."""
        import_kwh = self.building_kwh + self.energy_kwh - self.solar_generated_kwh + self.surplus_kwh
        import_kwh += self.stored_kwh
        hours = np.where(self.hours > 0, self.hours, np.inf)
        return self.energy_kwh / hours, import_kwh / hours


class LoadLog:
    """Writes the rows of `load`. The last one is open, and ends at the last reading."""

    saved_state = "start_ms end_ms open_row fallback_kwh grid"

    def __init__(self, ledger: Ledger, grid: RowGrid, site: SiteTerms, start_ms: int) -> None:
        self._ledger, self.grid, self.site = ledger, grid, site
        self.run_start_ms = self.start_ms = self._end_ms = start_ms
        self._storage_columns = (*STORAGE_COLUMNS, "storage_soc") if site.storage else ()
        self._open_row = np.zeros(_PLAIN_COLUMNS + len(self._storage_columns))
        self._fallback_kwh = 0.0  # of the closed rows

    def fallback_kwh(self) -> float:
        """The energy that was booked at the fallback intensity."""
        return self._fallback_kwh + float(self._open_row[0] * self.grid.carbon.fallback.at(self.start_ms))

    def amounts(
        self, row_starts_ms: Ints, energy_kwh: Floats, solar_kwh: Floats, from_storage: Floats
    ) -> Floats:
        """The amounts of this energy in each of these rows.

        `solar_kwh` of it came straight from the roof. `from_storage` has the amounts of any battery's part.
        """
        grid, roof = self.grid.grid_amounts(row_starts_ms), self.site.roof
        amounts = grid * energy_kwh + (roof.amounts - grid) * solar_kwh if roof else grid * energy_kwh
        return amounts + from_storage - grid * from_storage[0] if len(from_storage) else amounts

    def add(self, batch: Batch, solar_kwh: Floats, surplus_kwh: Floats, storage: StorageFlows | None) -> None:
        """Add a batch, with the solar part of its energy and its export in each interval."""
        hours, starts_ms, row = batch.hours, batch.row_starts_ms, np.concatenate(([0], batch.row))
        energies = batch.energy_kwh.sum(axis=1), solar_kwh, batch.building_kw * hours, batch.solar_kw * hours
        # A real grid meter has shown any newer power of the ports already, as the building's, and a
        # battery has ended the interval when it met that power.
        cars_kw = batch.earlier_peak_kw if self.site.has_real_grid_meter or storage else batch.peak_kw
        net_kw = batch.building_kw - batch.solar_kw + cars_kw + batch.storage_kw
        # A power counts once it has lasted for some time.
        peaks_kw = batch.peak_kw * (hours > 0), net_kw * (hours > 0)
        # One sum after the other, so that no bit depends on where a batch ends.
        new = (*energies, surplus_kwh, *peaks_kw, *((*storage.columns, storage.soc) if storage else ()))
        values = np.concatenate((self._open_row[:, None], np.array(new)), 1)
        columns = np.zeros((len(values), len(starts_ms)))
        for number, (column, own) in enumerate(zip(columns, values, strict=True)):
            (np.maximum if _SUMMED_COLUMNS <= number < _PLAIN_COLUMNS else np.add).at(column, row, own)
        if storage:
            columns[-1] = values[-1, row.searchsorted(np.arange(len(starts_ms)), "right") - 1]
        closed = Rows.of(starts_ms[:-1], starts_ms[1:], columns[:, :-1])
        self._write(closed)
        fallback_kwh = closed.energy_kwh * self.grid.carbon.fallback.at(closed.start_ms)
        self._fallback_kwh = np.concatenate(([self._fallback_kwh], fallback_kwh)).cumsum().item(-1)
        self.start_ms, self._end_ms, self._open_row = (
            starts_ms.item(-1),
            batch.end_ms.item(-1),
            columns[:, -1],
        )

    def write_open_row(self) -> None:
        if self._end_ms > self.start_ms or self._open_row[0]:
            self._write(Rows.of(np.array([self.start_ms]), np.array([self._end_ms]), self._open_row[:, None]))

    @contextmanager
    def reopened(self, from_ms: int) -> Iterator[Rows]:
        """The rows from this instant on, or from the run's start, to be changed in place."""
        names = [f"coalesce({name}, 0)" for name in Rows._fields[:-1]]
        names[Rows._fields.index("solar_kwh")] = "solar_kwh - from_storage_solar_kwh"
        stored = self._ledger.connection.execute(
            f"SELECT {', '.join((*names, *self._storage_columns))} FROM load_rows"
            " WHERE start_ms < ?"
            " AND start_ms >= coalesce((SELECT max(start_ms) FROM load_rows WHERE start_ms <= ?), 0)"
            " AND end_ms > ? ORDER BY start_ms",
            (self.start_ms, from_ms, from_ms),
        ).fetchall()
        columns = np.array(
            [*stored, (self.start_ms, self._end_ms, *self._open_row)], dtype=np.float64
        ).T.copy()
        rows, before_kwh = (
            Rows.of(columns[0].astype(np.int64), columns[1].astype(np.int64), columns[2:]),
            columns[2, :-1].copy(),
        )
        yield rows
        closed = Rows._make(column[..., :-1] for column in rows)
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
        _, co2_kg, cost, solar_kwh = self.amounts(
            rows.start_ms, rows.energy_kwh, rows.solar_kwh, rows.storage[TO_CARS]
        )
        columns = rows._asdict() | {"co2_kg": co2_kg, "solar_kwh": solar_kwh}
        columns |= zip(self._storage_columns, columns.pop("storage"), strict=True)
        if storage := self.site.storage:
            in_kwh, out_kwh = rows.storage[INTO][0], rows.storage[OUT_OF][0]
            columns["storage_loss_kwh"] = in_kwh * (1 - storage.one_way) + out_kwh * (1 / storage.one_way - 1)
        if price := self.grid.price:
            columns |= {"cost": cost, "cost_per_kwh": price.series.at(rows.start_ms)}
        if not self.site.has_flows:
            columns |= dict.fromkeys((*Rows._fields[3:7], "grid_peak_kw"))
        g_per_kwh = self.grid.carbon.series.at(self.grid.rate_times_ms(rows.start_ms))
        self._ledger.insert("load_rows", columns | {"g_per_kwh": g_per_kwh})
