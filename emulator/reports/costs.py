"""A run's bill: the site's import and export, the demand charge, and the yearly costs of its parts."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from emulator.accounting.calendar import month_of, month_start_ms, next_month_ms
from emulator.accounting.ledger import Ledger
from emulator.reports.measures import counted, number, quantity
from emulator.reports.tables import has_site_flows, meta_value, scalar, select, zone_of
from stations.arrays import DAY_MS, QUARTER_MS

_YEAR_MS = 365.25 * DAY_MS
# The import, the export, the import's cost, and how many rows have no price.
GRID_TOTALS = (
    "SELECT total(grid_import_kwh), total(grid_export_kwh), total(grid_import_kwh * cost_per_kwh),"
    " total(cost_per_kwh IS NULL) FROM load JOIN load_rows USING (start_ms)"
)
# The lines that `total_cost` adds to the cars' energy.
_OF_CHARGING = ("demand_charge", "port_cost", "connection_cost")


class CostLine(NamedTuple):
    """One item of a run's bill. `key` is the summary's key that it adds to."""

    key: str
    label: str
    basis: str
    amount: float


class MonthPeak(NamedTuple):
    """A month's highest quarter-hour mean of the import, and the share of the month that the run covers."""

    month: str
    peak_kw: float
    share: float


class Bill(NamedTuple):
    """The costs that a scenario names. Where the ports are the whole site, `lines` lacks their energy."""

    lines: list[CostLine]
    peaks: list[MonthPeak]
    has_flows: bool

    def figures(self, cars_cost: float | None, *, is_site: bool) -> dict[str, float]:
        """The summary's keys. A log of sessions is no site, and has no whole bill."""
        sums: dict[str, float] = {}
        for line in self.lines:
            sums[line.key] = sums.get(line.key, 0.0) + line.amount
        all_lines = sum(sums.values())
        if of_charging := [sums[key] for key in _OF_CHARGING if key in sums]:
            sums["total_cost"] = (cars_cost or 0.0) + sum(of_charging)
        if "grid_export_revenue" in sums:
            sums["grid_export_revenue"] = 0.0 - sums["grid_export_revenue"]
        if "grid_import_cost" in sums:
            sums["site_cost"] = all_lines
        elif is_site and not self.has_flows and (self.lines or cars_cost is not None):
            sums["site_cost"] = (cars_cost or 0.0) + all_lines
        return sums | ({"demand_peak_kw": max(each.peak_kw for each in self.peaks)} if self.peaks else {})


def read_bill(ledger: Ledger) -> Bill:
    """The costs that the ledger's scenario names, for the time that the run has covered."""
    scenario = meta_value(ledger, "scenario") or {}
    start_ms, end_ms = meta_value(ledger, "start_ms") or 0, meta_value(ledger, "reached_ms") or 0
    per_kw = meta_value(ledger, "demand_charge_per_kw")
    peaks = _month_peaks(ledger, start_ms, end_ms) if per_kw else []
    lines = [
        CostLine(
            "demand_charge",
            f"Demand charge, {month}",
            f"{quantity(peak_kw)} kW at {per_kw:,g} per kW, for {_percent(share)} of the month",
            peak_kw * per_kw * share,
        )
        for month, peak_kw, share in peaks
    ]
    years = max(end_ms - start_ms, 0) / _YEAR_MS
    lines += [
        line._replace(
            basis=f"{line.basis} a year, for {_percent(years)} of a year", amount=line.amount * years
        )
        for line in _yearly_lines(ledger, scenario)
    ]
    has_flows = has_site_flows(ledger)
    if has_flows and (lines or scenario.get("price")):
        lines[:0] = _grid_lines(ledger, scenario.get("price"))
    return Bill(lines, peaks, has_flows)


def _grid_lines(ledger: Ledger, price: Mapping[str, Any] | None) -> list[CostLine]:
    import_kwh, export_kwh, cost, unpriced = ledger.connection.execute(GRID_TOTALS).fetchone()
    if price and unpriced:
        # The rows of an earlier format have no price, so the building's cost is not known.
        return []
    basis = f"{quantity(import_kwh)} kWh for the whole site" + ", with no price given" * (not price)
    lines = [CostLine("grid_import_cost", "Import", basis, cost)]
    if per_kwh := price and price.get("export_per_kwh"):
        basis = f"{quantity(export_kwh)} kWh at {per_kwh:,g}"
        lines.append(CostLine("grid_export_revenue", "Export", basis, 0.0 - export_kwh * per_kwh))
    return lines


def _yearly_lines(ledger: Ledger, scenario: Mapping[str, Any]) -> list[CostLine]:
    costs = scenario.get("costs", {})
    lines = [
        CostLine("port_cost", "Ports", f"{counted(count, 'port')} at {each:,g}", count * each)
        for each, count in sorted(_ports_by_cost(ledger, costs.get("port_per_year")).items())
    ]
    if (fixed := costs.get("connection_per_year")) is not None:
        lines.append(CostLine("connection_cost", "Connection", f"{fixed:,g}", fixed))
    if (per_kw := costs.get("connection_per_kw_year")) is not None:
        limit_kw = scenario["site"].get("limit_kw")
        size_kw = limit_kw or scalar(ledger, "SELECT coalesce(max(grid_peak_kw), 0.0) FROM load")
        basis = (
            f"The {'limit' if limit_kw else 'peak import'} of {quantity(size_kw)} kW at {per_kw:,g} per kW"
        )
        lines.append(CostLine("connection_cost", "Connection, by size", basis, size_kw * per_kw))
    roof_kw, storage = meta_value(ledger, "roof_kw"), scenario.get("storage", {})
    # A real roof's size may be unknown, and one of 0 kW is none.
    has_roof = "solar" in (meta_value(ledger, "site") or ()) and roof_kw != 0
    for key, label, is_there, sizes in (
        ("solar", "Roof", has_roof, {"kW": roof_kw}),
        ("storage", "Battery", storage, {"kWh": storage.get("capacity_kwh"), "kW": storage.get("max_kw")}),
    ):
        if is_there and (fixed := costs.get(f"{key}_per_year")) is not None:
            lines.append(CostLine(f"{key}_cost", label, f"{fixed:,g}", fixed))
        for unit, size in sizes.items():
            if size and (each := costs.get(f"{key}_per_{unit.lower()}_year")) is not None:
                basis = f"{quantity(size)} {unit} at {each:,g} per {unit}"
                lines.append(CostLine(f"{key}_cost", f"{label}, by {unit}", basis, size * each))
    return lines


def _ports_by_cost(ledger: Ledger, default: float | None) -> Counter[float]:
    counts: Counter[float] = Counter()
    for own, count in meta_value(ledger, "port_costs") or ():
        if (each := default if own is None else own) is not None:
            counts[each] += count
    return counts


def _month_peaks(ledger: Ledger, start_ms: int, end_ms: int) -> list[MonthPeak]:
    """Power is taken as constant within a load row, where rows are not quarter-hours of the clock."""
    zone, peaks = zone_of(ledger), []
    while start_ms < end_ms:
        first_ms, next_ms = month_start_ms(start_ms, zone), next_month_ms(start_ms, zone)
        query = "SELECT start_ms, end_ms, grid_import_kwh FROM load WHERE start_ms >= ? AND start_ms < ?"
        rows = np.array([(first_ms, first_ms, 0.0), *sorted(select(ledger, query, first_ms, next_ms).rows)])
        # The energy imported so far, at each row's start and end.
        so_far_kwh = np.column_stack((rows[:, 2].cumsum() - rows[:, 2], rows[:, 2].cumsum())).ravel()
        quarters_ms = np.arange(first_ms, next_ms + 1, QUARTER_MS)
        quarters_kwh = np.diff(np.interp(quarters_ms, rows[:, :2].ravel(), so_far_kwh))
        share = (min(next_ms, end_ms) - start_ms) / (next_ms - first_ms)
        peaks.append(MonthPeak(month_of(start_ms, zone), float(quarters_kwh.max()) * 4, share))
        start_ms = next_ms
    return peaks


def _percent(share: float) -> str:
    return f"{number(100 * share, 2 if share >= 0.001 else 4).rstrip('0').rstrip('.')}%"
