"""The flows of a site with a building, a roof or a battery: over the run, and on a mean day."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from emulator.accounting.ledger import Ledger
from emulator.reports.charts import AMBER, GREY, INK, SHADE, TEAL, Figure, Json, axis, chart, line, wall_clock
from emulator.reports.limit_figures import site_limit_trace
from emulator.reports.load_steps import load_steps, mean_kw_of, step_caption
from emulator.reports.tables import has_site_flows, has_storage, select, zone_of
from scenarios.local_times import local_time
from stations.arrays import DAY_MS, MS_PER_HOUR

_ENERGIES = (
    "building_kwh",
    "energy_kwh",
    "solar_generated_kwh",
    "grid_import_kwh - grid_export_kwh",
    "storage_out_kwh - storage_in_kwh",
)
_BUILDING_FILL = "rgba(102,114,126,0.30)"
_STORAGE_COLOUR = "#7a4fb5"
_PEAK_COLOUR = "#d81b8c"
_FEWEST_DAYS = 3
_HALF_HOUR_MS = 1_800_000
_BLOCK_ROWS = 1000


class Use(NamedTuple):
    """Where energy went, and how much of it came from each source."""

    name: str
    solar_kwh: float  # straight from the roof
    storage_kwh: float
    grid_kwh: float


class SiteFlows(NamedTuple):
    """The figures of the site's flows, and its energy balance with the total last."""

    figures: list[Figure]
    uses: list[Use]


def site_flows(ledger: Ledger, summary: Mapping[str, Any]) -> SiteFlows | None:
    """The report's section on the site, or None if the run had nothing on its supply but ports."""
    if not has_site_flows(ledger):
        return None
    step, rows = load_steps(ledger, *map(mean_kw_of, _ENERGIES), "max(grid_peak_kw)")
    if not rows:
        return None
    zone = zone_of(ledger)
    starts_ms, ends_ms, *powers_kw, peak_kw = zip(*rows, strict=True)
    times = [wall_clock(time_ms, zone) for time_ms in (*starts_ms, ends_ms[-1])]
    traces = _traces(times, powers_kw)
    caption = "The cars are stacked on the building. Below zero, the site exports."
    caption += " The battery is above zero while it gives, and below while it charges." * has_storage(ledger)
    if limit := site_limit_trace(ledger, times[0], times[-1]):
        traces.append(limit)
        caption += " The limit holds on the net flow, and not on the stack."
    caption += f" {step_caption(step)} “Peak import” is the highest import within each step."
    traces.append(line("Peak import", times, [*peak_kw, peak_kw[-1]], _PEAK_COLOUR, width=1, steps=True))
    figures = [Figure("", caption, [_chart(traces, axis(type="date"))])]
    figures += _charge_figures(ledger, times) if has_storage(ledger) else []
    if ends_ms[-1] - starts_ms[0] >= _FEWEST_DAYS * DAY_MS:
        x = axis("Hour of the day", range=[0, 24], dtick=3)
        figures.append(Figure("A mean day", "", [_chart(_traces(range(25), _hourly_kw(ledger)), x)]))
    return SiteFlows(figures, _uses(ledger, summary))


def _charge_figures(ledger: Ledger, edges: Sequence[object]) -> list[Figure]:
    """The range of the battery's state of charge in each step. A real one's capacity may not be known."""
    _, rows = load_steps(ledger, "100 * max(storage_soc)", "100 * min(storage_soc)")
    *_, highest, lowest = zip(*rows, strict=True)
    if None in highest:
        return []
    traces = [line("Highest", edges[1:], highest, _STORAGE_COLOUR)]
    if lowest != highest:
        traces.append(line("Lowest", edges[1:], lowest, _STORAGE_COLOUR, width=0.5, fill="tonexty"))
    x, y = axis(type="date", range=[edges[0], edges[-1]]), axis("% full", range=[0, 105])
    return [Figure("The battery's charge", "", [chart(traces, x, y, showlegend=len(traces) > 1)])]


def _traces(edges: Sequence[object], powers_kw: Sequence[Sequence[float]]) -> list[Json]:
    """`powers_kw` has the mean of each of `_ENERGIES` between every two `edges`."""
    building, cars, roof, net, storage = ([*each, each[-1]] for each in powers_kw)
    stacked: Json = {"width": 0.5, "steps": True, "stackgroup": "loads"}
    traces = [
        line("Building", edges, building, GREY, fillcolor=_BUILDING_FILL, **stacked),
        line("Cars", edges, cars, TEAL, fillcolor=SHADE, **stacked),
        line("Roof", edges, roof, AMBER, steps=True),
        line("Battery", edges, storage, _STORAGE_COLOUR, steps=True),
    ]
    grid = line("Grid, net", edges, net, INK, width=1.2, steps=True)
    return [*(trace for trace in traces if any(trace["y"])), grid]


def _chart(traces: list[Json], x: Json) -> Json:
    return chart(traces, x, axis("kW", zeroline=True, zerolinecolor=GREY), showlegend=True)


def _hourly_kw(ledger: Ledger) -> list[list[float]]:
    """The mean of each of `_ENERGIES` in each local hour. No load row crosses a midnight."""
    zone = zone_of(ledger)
    cursor = ledger.connection.execute(
        f"SELECT start_ms, end_ms, {', '.join(_ENERGIES)} FROM load WHERE end_ms > start_ms"
    )
    hours = np.arange(24)[:, None]
    energies_kwh, covered_h = np.zeros((24, len(_ENERGIES))), np.zeros(24)
    while block := cursor.fetchmany(_BLOCK_ROWS):
        rows, halves = np.array(block), [row[0] // _HALF_HOUR_MS for row in block]
        # A zone's offset changes only on the hour or the half hour.
        local = {half: local_time(half * _HALF_HOUR_MS, zone) for half in set(halves)}
        half_h = {half: time.hour + time.minute / 60 for half, time in local.items()}
        from_h = (np.array([half_h[half] for half in halves]) + rows[:, 0] % _HALF_HOUR_MS / MS_PER_HOUR) % 24
        lasted_h = (rows[:, 1] - rows[:, 0]) / MS_PER_HOUR
        within_h = np.maximum(np.minimum(from_h + lasted_h, hours + 1) - np.maximum(from_h, hours), 0)
        energies_kwh += (within_h / lasted_h) @ rows[:, 2:]
        covered_h += within_h.sum(axis=1)
    return list((energies_kwh.T / covered_h).tolist())


def _uses(ledger: Ledger, summary: Mapping[str, Any]) -> list[Use]:
    """The battery has exported only what nothing else explains. The building has the rest of each source."""
    ((stored_sun_kwh, cars_stored_sun_kwh, stored_export_kwh),) = select(
        ledger,
        "SELECT total(storage_in_solar_kwh), total(from_storage_solar_kwh),"
        " total(max(surplus_kwh - solar_generated_kwh, storage_out_kwh - from_storage_kwh - building_kwh, 0))"
        " FROM load_rows",
    ).rows
    in_kwh, out_kwh, to_cars_kwh = (
        summary.get(key, 0.0) for key in ("storage_in_kwh", "storage_out_kwh", "from_storage_kwh")
    )
    cars_sun_kwh = summary["solar_kwh"] - cars_stored_sun_kwh
    cars = Use("Cars", cars_sun_kwh, to_cars_kwh, summary["energy_kwh"] - cars_sun_kwh - to_cars_kwh)
    battery = Use("Battery", stored_sun_kwh, 0.0, in_kwh - stored_sun_kwh)
    export = Use("Exported", summary["grid_export_kwh"] - stored_export_kwh, stored_export_kwh, 0.0)
    total = Use("Total", summary["solar_generated_kwh"], out_kwh, summary["grid_import_kwh"])
    solar_kwh, storage_kwh, _ = np.array(total[1:]) - np.sum([cars[1:], battery[1:], export[1:]], axis=0)
    building = Use("Building", solar_kwh, storage_kwh, summary["building_kwh"] - solar_kwh - storage_kwh)
    return [cars, building, *[battery] * has_storage(ledger), export, total]
