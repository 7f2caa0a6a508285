"""A run's totals so far, under the keys of its summary."""

from operator import sub

import numpy as np

from emulator.accounting.load_log import AMOUNTS
from emulator.engine.simulation import Simulation
from emulator.reports.costs import GRID_TOTALS
from stations.arrays import MS_PER_HOUR, NEVER_MS, sum_of

_OF_ROWS = f"{GRID_TOTALS} WHERE start_ms >= ? AND start_ms < ?"
_ROUNDING_KWH = 1e-9


class RunningTotals:
    """Reads them off the books of one run, whose ports have just been read.

    Working the books off takes longer than a step. So where every kWh of a step had the same sources and
    rates, its totals are added to what the books last gave.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._parts, self._plan = simulation.parts, simulation.plan
        self._amounts, self._of_grid = np.zeros(len(AMOUNTS)), np.zeros(3)  # the latter as in GRID_TOTALS
        self._read_ms = self._plan.timing.start_ms
        self._last_kwh, self._last_kw = (0.0, 0.0, 0.0), (0.0, 0.0)
        self._per_kwh, self._rates_until_ms = self._amounts, 0
        self._closed_rows, self._closed_until_ms = np.zeros(4), 0

    def read(self, now_ms: int) -> dict[str, float]:
        parts, price = self._parts, self._plan.scenario.price
        if not self._add_step(now_ms):
            self._read_books()
        totals = dict(zip(AMOUNTS, self._amounts.tolist(), strict=True))
        if parts.books.load.site.has_flows:
            totals["grid_import_kwh"], totals["grid_export_kwh"], cost = self._of_grid.tolist()
            if price:
                totals["grid_import_cost"] = cost
            if price and price.export_per_kwh:
                totals["grid_export_revenue"] = totals["grid_export_kwh"] * price.export_per_kwh
        last_session = parts.books.last_session
        totals["sessions"] = last_session.item(last_session.argmax())
        if parts.arrivals:
            return totals | parts.arrivals.facts()
        return totals | {"unmet_kwh": parts.fleet.unmet_kwh if parts.fleet else 0.0}

    def _add_step(self, now_ms: int) -> bool:
        """Returns False if the step was not uniform, and has not been added."""
        parts, supply, site = self._parts, self._parts.connections.supply, self._parts.books.load.site
        if self._rates_until_ms <= self._read_ms:
            self._look_up_rates(self._read_ms)
        counted_kwh = sum_of(parts.books.counted_kwh), *supply.energies(now_ms)[:2]
        cars_kwh, building_kwh, sun_kwh = added_kwh = list(map(sub, counted_kwh, self._last_kwh))
        hours, steady_kw = (now_ms - self._read_ms) / MS_PER_HOUR, self._last_kw
        self._read_ms, self._last_kwh, self._last_kw = (
            now_ms,
            counted_kwh,
            (supply.building_kw, supply.solar_kw),
        )
        if site.storage or not parts.metering.exact or now_ms > self._rates_until_ms:
            return False
        if site.roof and sun_kwh:
            powers_kw = parts.status.site_kw(), *steady_kw
            if any(
                abs(kwh - kw * hours) > _ROUNDING_KWH for kwh, kw in zip(added_kwh, powers_kw, strict=True)
            ):
                return False
            solar_kwh = cars_kwh * site.roof.fraction(*np.array((sun_kwh, building_kwh, cars_kwh)))
            self._amounts += (site.roof.amounts[:, 0] - self._per_kwh) * solar_kwh
        self._amounts += self._per_kwh * cars_kwh
        if site.has_flows:
            import_kwh = max(net_kwh := cars_kwh + building_kwh - sun_kwh, 0.0)
            self._of_grid += import_kwh, import_kwh - net_kwh, import_kwh * self._per_kwh.item(2)
        return True

    def _read_books(self) -> None:
        books, execute = self._parts.books, self._parts.ledger.connection.execute
        books.include_last_reading()
        self._amounts = books.by_port().sum(axis=1)
        if (load := books.load).site.has_flows:
            # The load rows that have closed are added up once, and the open one each time.
            load.write_open_row()
            self._closed_rows += execute(_OF_ROWS, (self._closed_until_ms, load.start_ms)).fetchone()
            self._closed_until_ms = load.start_ms
            has_open_row = self._read_ms > load.start_ms
            open_row = execute(_OF_ROWS, (load.start_ms, NEVER_MS)).fetchone() if has_open_row else 0.0
            self._of_grid = (self._closed_rows + open_row)[:3]

    def _look_up_rates(self, at_ms: int) -> None:
        series = [rate.series for rate in (self._plan.carbon, self._plan.price) if rate]
        self._per_kwh = self._parts.books.load.grid.grid_amounts(np.array([at_ms]))[:, 0]
        self._rates_until_ms = min(each.next_change_ms(at_ms) or NEVER_MS for each in series)
