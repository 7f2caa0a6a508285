"""The figures that every report has: CO₂ over the calendar, and load against intensity."""

from itertools import pairwise
from typing import Any

from emulator.accounting.ledger import Ledger
from emulator.reports.charts import (
    AMBER,
    PALER,
    SHADE,
    TEAL,
    Figure,
    Json,
    axis,
    chart,
    line,
    trace,
    wall_clock,
)
from emulator.reports.limit_figures import site_limit_trace
from emulator.reports.load_steps import load_steps, mean_kw_of, step_caption
from emulator.reports.tables import Row, has_site_flows, open_table, zone_of
from stations.arrays import DAY_MS

_MEAN_INTENSITY = "total(g_per_kwh * (end_ms - start_ms)) / sum(end_ms - start_ms)"


def calendar_figure(ledger: Ledger, months: list[dict[str, Any]]) -> Figure | None:
    """Bars of CO₂ over the calendar, or None if nothing is booked."""
    if not months:
        return None
    x = axis(type="category", nticks=13, range=[-0.5, len(months) - 0.5])
    charts = [_co2_bars("month", months, x, width=min(0.75, 0.2 * len(months)))]
    days = open_table(ledger, "days").records() if len(months) <= 3 else []
    if len(days) > 1 and (span := (days[-1]["day"] - days[0]["day"]).days) < 93:
        x = axis(type="date", tickformat="%b %-d", tickangle=0, dtick=(span // 5 + 1) * DAY_MS)
        charts.append(_co2_bars("day", days, x, width=0.75 * DAY_MS))
    return Figure("", "", charts)


def _co2_bars(key: str, rows: list[dict[str, Any]], x: Json, width: float) -> Json:
    bars = trace(
        "bar",
        "CO₂",
        (str(row[key]) for row in rows),
        (row["co2_kg"] for row in rows),
        marker={"color": TEAL},
        width=width,
        hovertemplate="%{y:,.1f} kg<extra></extra>",
    )
    return chart([bars], x, axis("kg CO₂"), heading=f"By {key}")


def load_figure(ledger: Ledger) -> Figure | None:
    """The ports' load against the carbon intensity, or None if there is no load."""
    step, rows = load_steps(ledger, mean_kw_of("energy_kwh"), "max(peak_kw)", _MEAN_INTENSITY)
    if not rows:
        return None
    zone = zone_of(ledger)
    points: list[Row] = []
    for (start_ms, end_ms, *values), (next_ms, *_) in pairwise(rows):
        points.append((start_ms, *values))
        if next_ms > end_ms:
            points += [(end_ms, *values), (end_ms, 0, 0, None)]
    start_ms, end_ms, *values = rows[-1]
    points += [(start_ms, *values), (end_ms, *values)]
    times_ms, mean_kw, peak_kw, g_per_kwh = zip(*points, strict=True)
    times = [wall_clock(time_ms, zone) for time_ms in times_ms]

    # The outline keeps a session in sight that is narrower than a pixel.
    area: Json = {"width": 0.5, "steps": True, "fill": "tozeroy"}
    traces = [
        line("Mean load", times, mean_kw, TEAL, fillcolor=SHADE, **area),
        line("Carbon intensity", times, g_per_kwh, AMBER, steps=True, yaxis="y2"),
    ]
    if any(peak > 1.02 * mean for peak, mean in zip(peak_kw, mean_kw, strict=True)):
        traces.insert(0, line("Peak load", times, peak_kw, PALER, fillcolor=PALER, **area))
    # Beside a building or a roof the limit is not on the ports' load, so the chart of the flows has it.
    if not has_site_flows(ledger) and (limit := site_limit_trace(ledger, times[0], times[-1])):
        traces.append(limit)

    caption = step_caption(step)
    first, last = _main_stretch(times_ms)
    x = axis(type="date", range=[times[first], times[last]])
    if last - first + 1 < len(times):
        caption += " Some charging lies more than a year from the rest: choose “All dates” to see it."
        x["rangeselector"] = {"buttons": [{"step": "all", "label": "All dates"}], "y": 0.98, "yanchor": "top"}
    right = axis("g CO₂ per kWh", overlaying="y", side="right", showgrid=False, tickmode="auto", color=AMBER)
    right["range"] = [0, 1.1 * max(value or 0 for value in g_per_kwh) or 1]
    return Figure("", caption, [chart(traces, x, axis("kW"), yaxis2=right, showlegend=True)])


def _main_stretch(times_ms: tuple[int, ...]) -> tuple[int, int]:
    """The ends of the longest run without a year's gap, lest a stray date flatten the chart."""
    gaps = [index for index, (a, b) in enumerate(pairwise(times_ms), start=1) if b - a > 366 * DAY_MS]
    first, stop = max(pairwise([0, *gaps, len(times_ms)]), key=lambda run: run[1] - run[0])
    return first, stop - 1
