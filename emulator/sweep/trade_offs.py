"""The charts of cost and CO₂ against unmet energy, with a point for each variant."""

import math
from itertools import cycle

from emulator.reports.charts import INK, RED, SERIES, Figure, Json, axis, chart, trace
from emulator.sweep.answer import Answer
from emulator.sweep.comparison import ComparedMeasure, Comparison
from emulator.sweep.figures import plain

_TICKS = (0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 40, 60, 80, 100)


def trade_off_figure(comparison: Comparison, answer: Answer | None) -> Figure | None:
    """Chart the cost, and CO₂ per kWh, against the unmet share. That takes at least two variants."""
    unmet = comparison.by_key.get("unmet_share")
    cost = comparison.whole_bill or comparison.by_key.get("cost_per_kwh")
    measures = [each for each in (cost, comparison.by_key.get("mean_g_per_kwh")) if each]
    if not (unmet and measures and len(comparison.grid.variants) > 1):
        return None
    caption = "A point is a variant's mean. The scale of unmet energy is stretched near zero."
    if answer:
        caption += " Hollow points do not meet the requirement." + " The ring marks the answer." * (
            answer.best is not None
        )
    return Figure("", caption, [_chart(comparison, unmet, measure, answer) for measure in measures])


def _chart(
    comparison: Comparison, unmet: ComparedMeasure, measure: ComparedMeasure, answer: Answer | None
) -> Json:
    grid = comparison.grid
    # Square roots, because requirements lie near zero, where a logarithm has no place for zero itself.
    points = {
        variant: (math.sqrt(max(x.mean, 0)), y.mean)
        for variant, (x, y) in enumerate(zip(unmet.means, measure.means, strict=True))
        if x and y
    }
    # The colours tell apart the values of one key, for preference one whose values are names.
    coloured = min(
        grid.axes, key=lambda each: (not 1 < len(each.labels) <= len(SERIES), bool(each.positions))
    )
    traces = []
    for label, colour in zip(coloured.labels, cycle(SERIES)):
        variants = [variant for variant in points if grid.labels(variant)[coloured.key] == label]
        hover = [
            [
                *(f"{key} = {value}" for key, value in grid.labels(n).items()),
                *(f"{each.heading}: {each.written(each.means[n])}" for each in (unmet, measure)),
            ]
            for n in variants
        ]
        symbols = ["circle-open" if answer and not answer.standings[n].meets else "circle" for n in variants]
        traces.append(
            trace(
                "scatter",
                label,
                (points[n][0] for n in variants),
                (points[n][1] for n in variants),
                mode="markers",
                marker={
                    "color": colour,
                    "size": 9,
                    "symbol": symbols,
                    "line": {"width": 1.5, "color": colour},
                },
                text=["<br>".join(map(plain, lines)) for lines in hover],
                hovertemplate="%{text}<extra></extra>",
            )
        )
    if answer and answer.best is not None and (best := points.get(answer.best)):
        ring = {"color": INK, "size": 19, "symbol": "circle-open", "line": {"width": 1.5}}
        hidden: Json = {"showlegend": False, "hoverinfo": "skip"}
        traces.append(trace("scatter", "", best[:1], best[1:], mode="markers", marker=ring, **hidden))

    required = answer.requirements if answer else ()
    bounds = [math.sqrt(each.bound) for each in required if each.key == unmet.key and each.bound >= 0]
    widest = max([0.0, *bounds, *(x for x, _ in points.values())]) or 1.0
    ticks = _ticks(widest)
    x = axis(
        "Unmet (% of the wanted energy)",
        tickvals=list(map(math.sqrt, ticks)),
        ticktext=[f"{tick:g}" for tick in ticks],
        range=[-0.05 * widest, 1.06 * widest],
        showgrid=True,
    )
    # Values that differ only by rounding errors would be spread over the whole axis.
    y = axis(plain(measure.heading), rangemode="normal" if measure in comparison.measures else "tozero")
    style = {"color": RED, "dash": "dash", "width": 1}
    lines = [
        {"type": "line", "x0": at, "x1": at, "yref": "paper", "y0": 0, "y1": 1, "line": style}
        for at in bounds
    ]
    found = chart(traces, x, y, heading=measure.label, hovermode="closest", shapes=lines)
    found["layout"]["legend"]["title"] = {"text": f"{plain(coloured.key)} "}
    found["layout"]["showlegend"] = len(coloured.labels) <= len(SERIES)
    return found


def _ticks(widest: float) -> list[float]:
    """Round percentages whose square roots are far enough apart to be read."""
    ticks = [0.0]
    for tick in _TICKS:
        if math.sqrt(tick) - math.sqrt(ticks[-1]) >= widest / 12:
            ticks.append(tick)
    return ticks
