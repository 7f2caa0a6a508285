"""A run's totals so far, under the keys of its summary."""

import numpy as np

from emulator.engine.simulation import Simulation
from emulator.reports.costs import GRID_TOTALS
from stations.arrays import NEVER_MS, sum_of

_OF_ROWS = f"{GRID_TOTALS} WHERE start_ms >= ? AND start_ms < ?"


class RunningTotals:
    """Reads them off the books of one run, whose ports have just been read."""

    def __init__(self, simulation: Simulation) -> None:
        self._parts, self._plan = simulation.parts, simulation.plan
        self._amounts = dict.fromkeys(("energy_kwh", "co2_kg", "cost", "solar_kwh"), 0.0)
        self._counted_kwh, self._read_ms = 0.0, self._plan.timing.start_ms
        self._rates, self._rates_until_ms = (0.0, 0.0), 0
        self._closed_rows, self._closed_until_ms = np.zeros(4), 0

    def read(self, now_ms: int) -> dict[str, float]:
        parts = self._parts
        self._add_up(now_ms)
        totals = self._amounts.copy()
        if parts.books.load.site.has_flows:
            totals |= self._of_grid()
        last_session = parts.books.last_session
        totals["sessions"] = last_session.item(last_session.argmax())
        if parts.arrivals:
            return totals | parts.arrivals.facts()
        totals["unmet_kwh"] = parts.fleet.unmet_kwh if parts.fleet else 0.0
        return totals

    def _add_up(self, now_ms: int) -> None:
        """Working the books off takes longer than a step, and is needless while every kWh counts the same."""
        books, amounts = self._parts.books, self._amounts
        if self._rates_until_ms <= self._read_ms:
            self._look_up_rates(self._read_ms)
        counted_kwh = sum_of(books.counted_kwh)
        if self._parts.metering.exact and now_ms <= self._rates_until_ms and not books.load.site.has_flows:
            added_kwh = counted_kwh - self._counted_kwh
            amounts["energy_kwh"] += added_kwh
            amounts["co2_kg"] += added_kwh * self._rates[0]
            amounts["cost"] += added_kwh * self._rates[1]
        else:
            books.include_last_reading()
            amounts |= books.totals()
        self._counted_kwh, self._read_ms = counted_kwh, now_ms

    def _of_grid(self) -> dict[str, float]:
        """The load rows that have closed are added up once, and the open one each time."""
        load, execute = self._parts.books.load, self._parts.ledger.connection.execute
        load.write_open_row()
        self._closed_rows += execute(_OF_ROWS, (self._closed_until_ms, load.start_ms)).fetchone()
        self._closed_until_ms = load.start_ms
        has_open_row = self._read_ms > load.start_ms
        open_row = execute(_OF_ROWS, (load.start_ms, NEVER_MS)).fetchone() if has_open_row else 0.0
        import_kwh, export_kwh, cost, _ = (self._closed_rows + open_row).tolist()
        totals = {"grid_import_kwh": import_kwh, "grid_export_kwh": export_kwh}
        if price := self._plan.scenario.price:
            totals["grid_import_cost"] = cost
            if price.export_per_kwh:
                totals["grid_export_revenue"] = export_kwh * price.export_per_kwh
        return totals

    def _look_up_rates(self, at_ms: int) -> None:
        plan = self._plan
        series = [rate.series for rate in (plan.carbon, plan.price) if rate]
        _, kg, cost, _ = self._parts.books.load.grid.grid_amounts(np.array([at_ms]))[:, 0].tolist()
        self._rates = kg, cost
        self._rates_until_ms = min(each.next_change_ms(at_ms) or NEVER_MS for each in series)
