"""Load rows that also hold the building, the roof and the grid connection."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import LoadLog, RowPart
from emulator.accounting.solar_share import Roof
from scenarios.records import Rate
from stations.arrays import MS_PER_HOUR, Floats


class _Flows(NamedTuple):
    """The site's columns of a load row, as schema.sql describes them."""

    solar_kwh: float
    building_kwh: float
    solar_generated_kwh: float
    surplus_kwh: float
    grid_peak_kw: float

    def with_mean_as_peak(self, cars_kwh: float, hours: float) -> "_Flows":
        """With a peak of at least the mean import."""
        import_kwh = self.building_kwh + cars_kwh - self.solar_generated_kwh + self.surplus_kwh
        return self._replace(grid_peak_kw=max(self.grid_peak_kw, import_kwh / hours if hours else 0.0))


class _Row(NamedTuple):
    cars_kwh: float
    hours: float
    flows: _Flows


class SiteLog(LoadLog):
    """The `LoadLog` of a run with a building or a roof. Its amounts have a fourth entry, the solar kWh.

    Energy is first added as if it all came from the grid, and its solar part is moved afterwards.
    """

    saved_state = "flows read_ms cars_peak_kw"
    amount_names = (*LoadLog.amount_names, "solar_kwh")
    _row_columns = (*LoadLog._row_columns, *_Flows._fields)

    def __init__(
        self,
        ledger: Ledger,
        carbon: Rate,
        price: Rate | None,
        zone: ZoneInfo,
        start_ms: int,
        *,
        roof: Roof,
        timely: bool = True,
        has_real_grid_meter: bool = False,
    ) -> None:
        super().__init__(ledger, carbon, price, zone, start_ms, timely=timely)
        self.roof, self.has_real_grid_meter = roof, has_real_grid_meter
        self.read_ms = start_ms  # how far the building and the roof are booked
        self._flows = np.zeros(len(_Flows._fields))  # of the open row
        self._cars_peak_kw = 0.0  # since `read_ms`

    def note_power(self, power_kw: float, now_ms: int) -> None:
        if now_ms > self._power_ms:
            # A real grid meter's building is the rest beside the power that was known, and so holds any more.
            newer_kw = 0.0 if self.has_real_grid_meter else power_kw
            self._cars_peak_kw = max(self._cars_peak_kw, self._power_kw, newer_kw)
        super().note_power(power_kw, now_ms)

    def add_interval(
        self, end_ms: int, building_kwh: float, generated_kwh: float, surplus_kwh: float
    ) -> None:
        """Add what flowed from `read_ms` to `end_ms`, over which the building and the roof were steady."""
        peak_kw = (building_kwh - generated_kwh) * MS_PER_HOUR / (end_ms - self.read_ms) + self._cars_peak_kw
        # Rows are closed without a reading while a run is down. They get their share by time.
        for start_ms, _, share in self.parts(self.read_ms, end_ms, 1.0):
            flows = self._read(start_ms).flows
            flows = _Flows(
                flows.solar_kwh,
                flows.building_kwh + share * building_kwh,
                flows.solar_generated_kwh + share * generated_kwh,
                flows.surplus_kwh + share * surplus_kwh,
                max(flows.grid_peak_kw, peak_kw),
            )
            self._store(start_ms, flows)
        self.read_ms, self._cars_peak_kw = end_ms, 0.0

    def move_to_solar(self, row_start_ms: int, solar_kwh: float) -> Floats:
        """Note that this much of a row's energy came from the roof. Returns the change of amounts per kWh."""
        if row_start_ms == self.start_ms:
            self._flows[0] += solar_kwh
            return self._solar_change(self.per_kwh)
        change = self._solar_change(self.rates.at(row_start_ms).per_kwh)
        self._ledger.connection.execute(
            "UPDATE load_rows SET co2_kg = co2_kg + ?, cost = cost + ?, solar_kwh = solar_kwh + ?"
            " WHERE start_ms = ?",
            (*(solar_kwh * change[1:]).tolist(), row_start_ms),
        )
        return change

    def absorb(self, part: RowPart, all_kwh: float) -> float:
        """Take energy for which no power was measured out of its row's surplus, and return its solar part.

        `all_kwh` is all such energy that is about to be added to the row, this part included. Only the
        row's totals are known by now, so its other powers are taken to have been constant.
        """
        cars_kwh, hours, flows = self._read(part.start_ms)
        if not (part.overlap_ms and hours):
            return 0.0
        overlap = min(part.overlap_ms / MS_PER_HOUR / hours, 1.0)
        if self.has_real_grid_meter:
            # The meter has counted this energy already, and it passed for the building's.
            flows = flows._replace(building_kwh=max(flows.building_kwh - part.energy_kwh, 0.0))
        else:
            flows = flows._replace(
                surplus_kwh=flows.surplus_kwh - min(part.energy_kwh, flows.surplus_kwh * overlap)
            )
        self._store(part.start_ms, flows)
        # The rule holds for energies over the row as it does for powers.
        rate_kwh = np.array(max(cars_kwh + all_kwh, part.energy_kwh / overlap))
        fraction = float(self.roof.fraction(flows.solar_generated_kwh, flows.building_kwh, rate_kwh))
        unclaimed_kwh = flows.solar_generated_kwh - flows.surplus_kwh - flows.solar_kwh
        return max(min(part.energy_kwh * fraction, unclaimed_kwh), 0.0)

    def add_late(self, part: RowPart, *, estimated: bool) -> Floats:
        amounts = super().add_late(part, estimated=estimated)
        if part.start_ms < self.start_ms and self._mean_counts(part, estimated):
            cars_kwh, hours, flows = self._read(part.start_ms)
            self._store(part.start_ms, flows.with_mean_as_peak(cars_kwh, hours))
        return amounts

    def close_row(self, end_ms: int) -> None:
        closes = end_ms > self.start_ms
        super().close_row(end_ms)
        if closes:
            self._flows[:] = 0.0

    def _solar_change(self, grid_per_kwh: Floats) -> Floats:
        """Solar energy has the roof's intensity, and costs nothing."""
        solar_per_kwh: Floats = np.array([1.0, self.roof.g_per_kwh / 1000, 0.0, 1.0])
        return solar_per_kwh - grid_per_kwh

    def _read(self, start_ms: int) -> _Row:
        """The open row as far as it has been read, or a row that has been written."""
        if start_ms == self.start_ms:
            hours = max(self.read_ms - start_ms, 0) / MS_PER_HOUR
            return _Row(self._energy_kwh, hours, _Flows(*self._flows.tolist()))
        cars_kwh, lasted_ms, *flows = self._ledger.connection.execute(
            f"SELECT energy_kwh, end_ms - start_ms, {', '.join(_Flows._fields)} FROM load_rows "
            "WHERE start_ms = ?",
            (start_ms,),
        ).fetchone()
        return _Row(cars_kwh, lasted_ms / MS_PER_HOUR, _Flows(*flows))

    def _store(self, start_ms: int, flows: _Flows) -> None:
        if start_ms == self.start_ms:
            self._flows[:] = flows
        else:
            self._ledger.connection.execute(
                f"UPDATE load_rows SET {' = ?, '.join(_Flows._fields)} = ? WHERE start_ms = ?",
                (*flows, start_ms),
            )

    def _open_amounts(self) -> list[float]:
        amounts: Floats = self._energy_kwh * self.per_kwh + self._flows[0] * self._solar_change(self.per_kwh)
        return list(amounts.tolist())

    def _row(self, end_ms: int) -> tuple[float | None, ...]:
        cars_kwh, _, flows = self._read(self.start_ms)
        if self._timely:
            flows = flows.with_mean_as_peak(cars_kwh, (end_ms - self.start_ms) / MS_PER_HOUR)
        return *super()._row(end_ms), *flows
