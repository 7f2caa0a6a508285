"""The figures that every report has: CO₂ over the calendar, and load against intensity."""

from itertools import pairwise
from typing import Any

from emulator.accounting.calendar import local_time
from emulator.accounting.ledger import Ledger
from emulator.reports.charts import (
    AMBER,
    PALER,
    RED,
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
from emulator.reports.tables import Row, meta_value, open_table, select, zone_of
from stations.arrays import MS_PER_HOUR

_MOST_POINTS = 2300
_DAY_MS = 24 * MS_PER_HOUR
_STEPS_MS = {
    "10 seconds": 10_000,
    "a minute": 60_000,
    "15 minutes": 900_000,
    "an hour": MS_PER_HOUR,
    "24 hours": _DAY_MS,
    "7 days": 7 * _DAY_MS,
    "30 days": 30 * _DAY_MS,
}


def calendar_figure(ledger: Ledger, months: list[dict[str, Any]]) -> Figure | None:
    """Bars of CO₂ over the calendar, or None if nothing is booked."""
    if not months:
        return None
    x = axis(type="category", nticks=13, range=[-0.5, len(months) - 0.5])
    charts = [_co2_bars("month", months, x, width=min(0.75, 0.2 * len(months)))]
    days = open_table(ledger, "days").records() if len(months) <= 3 else []
    if len(days) > 1 and (span := (days[-1]["day"] - days[0]["day"]).days) < 93:
        x = axis(type="date", tickformat="%b %-d", tickangle=0, dtick=(span // 5 + 1) * _DAY_MS)
        charts.append(_co2_bars("day", days, x, width=0.75 * _DAY_MS))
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


def load_figure(ledger: Ledger, limit_kw: float | None) -> Figure | None:
    """The site's load against the carbon intensity, or None if there is no load."""
    step, rows = _load_steps(ledger)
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
    if limit_kw is not None:
        traces.append(line("Site limit", (times[0], times[-1]), (limit_kw, limit_kw), RED, dash="dash"))

    caption = f"Each step is the mean over {step}; the load table has every interval." if step else ""
    first, last = _main_stretch(times_ms)
    if last - first + 1 < len(times):
        caption += " Some charging lies more than a year from the rest: double-click to see it all."
    x = axis(type="date", range=[times[first], times[last]])
    right = axis("g CO₂ per kWh", overlaying="y", side="right", showgrid=False, tickmode="auto", color=AMBER)
    right["range"] = [0, 1.1 * max(value or 0 for value in g_per_kwh) or 1]
    return Figure("", caption.strip(), [chart(traces, x, axis("kW"), yaxis2=right, showlegend=True)])


def _load_steps(ledger: Ledger) -> tuple[str | None, list[Row]]:
    """Start, end, mean kW, peak kW and mean intensity, in the shortest step that a chart can hold."""
    count, covered_ms, first_ms = ledger.connection.execute(
        "SELECT count(*), total(end_ms - start_ms), min(start_ms) FROM load_rows"
    ).fetchone()
    if not count:
        return None, []
    fitting = (step for step, step_ms in _STEPS_MS.items() if covered_ms / step_ms <= _MOST_POINTS)
    step = None if count <= _MOST_POINTS else next(fitting, "30 days")
    if meta_value(ledger, "kind") == "account" and _STEPS_MS.get(step or "", 0) < _STEPS_MS["15 minutes"]:
        step = "15 minutes"  # as for its peak, which a shorter row's mean could exceed
    first = local_time(first_ms, zone_of(ledger))
    midnight_ms = round(first.replace(hour=0, minute=0, second=0, microsecond=0).timestamp() * 1000)
    table = select(
        ledger,
        """SELECT min(start_ms), max(end_ms), total(energy_kwh) * ? / sum(end_ms - start_ms), max(peak_kw),
            total(g_per_kwh * (end_ms - start_ms)) / sum(end_ms - start_ms)
        FROM load_rows WHERE end_ms > start_ms GROUP BY (start_ms - ?) / ? ORDER BY 1""",
        MS_PER_HOUR,
        midnight_ms,
        _STEPS_MS[step] if step else 1,
    )
    return step, list(table.rows)


def _main_stretch(times_ms: tuple[int, ...]) -> tuple[int, int]:
    """The ends of the longest run without a year's gap, lest a stray date flatten the chart."""
    gaps = [index for index, (a, b) in enumerate(pairwise(times_ms), start=1) if b - a > 366 * _DAY_MS]
    first, stop = max(pairwise([0, *gaps, len(times_ms)]), key=lambda run: run[1] - run[0])
    return first, stop - 1
