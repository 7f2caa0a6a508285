"""The comparison's charts: curves along a numeric key, and intervals variant by variant."""

import math
from collections.abc import Sequence
from html import escape
from itertools import islice

from emulator.reports.charts import GREY, INK, SERIES, TEAL, Figure, Json, axis, chart, trace
from emulator.sweep.comparison import ComparedMeasure
from emulator.sweep.grid import Axis, Grid
from emulator.sweep.intervals import Estimate

MOST_ROWS = 40
_MOST_TICKS = 12
_LONGEST_LABEL = 36


def curve_figure(grid: Grid, along: Axis, measure: ComparedMeasure) -> Figure:
    """Chart a measure against a numeric key, with a curve for each setting of the other keys."""
    positions = along.positions or []
    order = sorted(range(len(positions)), key=positions.__getitem__)
    # Values such as 1, 10, 100 would crowd into a corner. Plotly's own log axis clips grouped curves.
    if logarithmic := 0 < 50 * min(positions) <= max(positions) and len(positions) <= 8:
        positions = list(map(math.log10, positions))
    lines = grid.lines_along(along)
    traces = []
    for (name, variants), colour in zip(lines.items(), SERIES, strict=False):
        means = [measure.means[variants[n]] for n in order]
        traces.append(
            trace(
                "scatter",
                name,
                [positions[n] for n in order],
                [each and each.mean for each in means],
                mode="lines+markers",
                offsetgroup=colour,
                line={"color": colour, "width": 2},
                error_y=_error_bars(means, colour),
                text=[measure.written(each) for each in means],
                hovertemplate="%{text}" + "<extra></extra>" * (not name),
            )
        )
    ticks = list(islice(order, 0, None, -(-len(order) // _MOST_TICKS)))
    x = axis(
        plain(along.key) + " (log scale)" * logarithmic,
        tickvals=[positions[n] for n in ticks],
        ticktext=[plain(along.labels[n]) for n in ticks],
    )
    y = axis(plain(measure.heading), rangemode="normal")
    caption = f"The first {len(traces)} of {len(lines)} curves." if len(lines) > len(traces) else ""
    # Grouping sets the curves a little apart, so that their intervals do not hide each other.
    curves = chart(traces, x, y, showlegend=len(lines) > 1, scattermode="group", scattergap=0.92)
    return Figure("", caption, [curves])


def interval_figure(grid: Grid, measure: ComparedMeasure) -> Figure:
    """Chart each variant's mean, and its paired difference from the first variant, with their intervals."""
    names = [" · ".join(grid.labels(n).values()) or "all runs" for n in range(len(grid.variants))]
    charts = [_rows("Mean", names, measure, measure.means, signed=False)]
    if any(measure.differences):
        charts.append(
            _rows(f"Paired difference from {names[0]}", names, measure, measure.differences, signed=True)
        )
    return Figure("", "", charts)


def _rows(
    heading: str,
    names: list[str],
    measure: ComparedMeasure,
    found: Sequence[Estimate | None],
    *,
    signed: bool,
) -> Json:
    clear = [not signed or bool(each and each.excludes_zero) for each in found]
    points = trace(
        "scatter",
        "",
        [each and each.mean for each in found],
        range(len(names)),
        mode="markers",
        marker={
            "color": [TEAL if each else "#fff" for each in clear],
            "size": 9,
            "line": {"color": TEAL, "width": 1.5},
        },
        error_x=_error_bars(found, TEAL),
        text=[measure.written(each, signed=signed) for each in found],
        hovertemplate="%{text}<extra></extra>",
    )
    x = axis(plain(measure.heading), showgrid=True, exponentformat="none", separatethousands=True, nticks=6)
    if signed:
        x |= {"zeroline": True, "zerolinecolor": GREY}
    short = [name if len(name) <= _LONGEST_LABEL else f"…{name[-_LONGEST_LABEL:]}" for name in names]
    y = axis(
        tickvals=list(range(len(names))),
        ticktext=[f"{plain(name)} " for name in short],
        range=[len(names) - 0.5, -0.5],
        tickfont={"color": INK},
    )
    # An unseen point keeps the line of no difference in view, clear of the edge.
    origin = [trace("scatter", "", [0], [0], mode="markers", opacity=0, hoverinfo="skip")] * signed
    return chart([points, *origin], x, y, heading=heading, hovermode="closest", showlegend=False)


def _error_bars(found: Sequence[Estimate | None], colour: str) -> Json:
    margins = [each and each.margin for each in found]
    return {"array": margins, "visible": any(margins), "color": colour, "thickness": 1.2, "width": 4}


def plain(text: str) -> str:
    """Escape text for plotly.js, which reads tags."""
    return escape(text, quote=False)
