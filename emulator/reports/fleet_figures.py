"""The figures of a fleet: the range in its batteries, and the paper's of how shares approach the optimum."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import Any

from emulator.accounting.ledger import Ledger
from emulator.allocation.trace import WHOLE_STATION
from emulator.reports.charts import (
    AMBER,
    INK,
    PALE,
    PALER,
    RED,
    SERIES,
    SHADE,
    TEAL,
    Figure,
    Json,
    axis,
    chart,
    line,
    trace,
)
from emulator.reports.measures import converging_share
from emulator.reports.tables import scalar, select

_LAST_PERIODS = 60
_MOST_DOTS = 1200
_MOST_PERIODS = 400
_MOST_DECADES = 9

Curve = tuple[list[int], list[float | None]]  # periods and values
_Plan = tuple[str, str, Callable[["_Level"], Json | None]]  # a title, a caption, and each level's chart


@dataclass(frozen=True)
class _Level:
    ledger: Ledger
    level: int
    curves: Mapping[tuple[str, int], Curve]  # by measure and vehicle
    measure: str  # "demand" or "share"
    optimal_signal: float | None
    has_batteries: bool

    def chart(self, traces: list[Json], y_title: str, **y_keys: object) -> Json | None:
        if not traces:
            return None
        x, y = axis("Period"), axis(y_title, **y_keys)
        return chart(traces, x, y, heading=f"Level {self.level}", showlegend=True)

    def periods(self, column: str) -> Curve:
        """A column of the periods table, thinned out."""
        last = scalar(self.ledger, "SELECT max(period) FROM period_rows")
        rows = self.ledger.connection.execute(
            f"SELECT period, {column} FROM period_rows WHERE level = ? AND {column} IS NOT NULL "
            "AND (period % ? = 0 OR period = ?) ORDER BY period",
            (self.level, last // _MOST_PERIODS + 1, last),
        ).fetchall()
        return [row[0] for row in rows], [row[1] for row in rows]


def fleet_figures(ledger: Ledger, summary: Mapping[str, Any]) -> list[Figure]:
    """The figures of a fleet's allocation. A run without a fleet has none."""
    measure, has_batteries = converging_share(summary), "driving_unmet_kwh" in summary
    levels = [
        _Level(
            ledger,
            level,
            _curves(ledger, level),
            measure,
            summary.get(f"optimum_signal_l{level}"),
            has_batteries,
        )
        for (level,) in select(
            ledger, "SELECT level FROM period_rows GROUP BY 1 HAVING max(capacity) > 0"
        ).rows
    ]
    what = "requested (the paper's y)" if measure == "demand" else "granted"
    by_cost: list[_Plan] = [
        (
            "Shares against their optima",
            f"The share of periods {what}, for the cars named. Dotted lines mark their optima.",
            _sample_shares,
        ),
        (
            "Shares at the end",
            f"A dot is a car (at most {_MOST_DOTS:,} are drawn). On the diagonal its share is optimal.",
            _final_shares,
        ),
        (
            "Marginal costs",
            (
                "Percentiles of the cars, on a log scale whose lower edge stands for zero. They stay far "
                "apart, because a car whose battery is full takes no port, whatever its cost. "
                if has_batteries
                else "The bands hold all cars and the middle 80%. At the optimum all have the same marginal "
                "cost, which the broadcast signal Ω approaches. "
            )
            + "This cost is the allocation's model of a car: it is not metered CO₂, and no total here "
            "includes it.",
            _marginal_costs,
        ),
    ]
    by_need: list[_Plan] = [
        (
            "Thresholds",
            "The broadcast: the higher it is, the more cars ask. It is low where ports are scarce.",
            lambda level: level.chart([line("Threshold", *level.periods("signal"), AMBER)], "Days of range"),
        )
    ]
    plans: list[_Plan] = [
        # The policy `need` takes no notice of the costs, so their optimum says nothing about it.
        *(by_need if summary.get("policy") == "need" and has_batteries else by_cost),
        ("Summed shares against capacity", "The long-run shares of all cars together.", _summed_shares),
        (
            f"Requests and grants in the last {_LAST_PERIODS} periods",
            "Requests may exceed the ports. Grants never do.",
            _last_periods,
        ),
    ]
    figures = [
        Figure(title, caption, list(filter(None, map(draw, levels)))) for title, caption, draw in plans
    ]
    return [figure for figure in (_batteries(ledger), *figures) if figure.charts]


def _batteries(ledger: Ledger) -> Figure:
    curves, charts = _curves(ledger, WHOLE_STATION), []
    if curves:
        ranges = [
            *_band(curves, "80%", "range_p10", "range_p90", PALE),
            line("Median", *curves["range_median", 0], TEAL),
            line("Emptiest car", *curves["range_min", 0], RED),
        ]
        unmet = line("So far", *curves["driving_unmet_kwh", 0], RED)
        top = 1.05 * max(1, *unmet["y"])
        charts = [
            chart(ranges, axis("Period"), axis("Days of driving"), heading="Range left", showlegend=True),
            chart(
                [unmet],
                axis("Period"),
                axis("kWh", range=[-0.02 * top, top]),
                heading="Unmet driving",
                showlegend=True,
            ),
        ]
    return Figure(
        "Batteries", "The band holds the middle 80% of the cars. A car with no range is stranded.", charts
    )


def _curves(ledger: Ledger, level: int) -> dict[tuple[str, int], Curve]:
    curves: dict[tuple[str, int], Curve] = defaultdict(lambda: ([], []))
    query = "SELECT measure, vehicle, period, value FROM trace_rows WHERE level = ? ORDER BY period"
    for measure, vehicle, period, value in select(ledger, query, level).rows:
        curves[measure, vehicle][0].append(period)
        curves[measure, vehicle][1].append(value)
    return dict(curves)


def _sample_shares(level: _Level) -> Json | None:
    traces = []
    vehicles = sorted(vehicle for measure, vehicle in level.curves if measure == level.measure)
    for vehicle, colour in zip(vehicles, cycle(SERIES)):
        name, optimum = level.ledger.connection.execute(
            f"SELECT name, optimum_l{level.level} FROM vehicle_rows LEFT JOIN fleet_rows ON vehicle = id "
            "WHERE id = ?",
            (vehicle,),
        ).fetchone()
        periods, shares = level.curves[level.measure, vehicle]
        traces.append(line(name, periods, shares, colour, width=1.2, legendgroup=str(vehicle)))
        if optimum is not None:
            hidden: Json = {"showlegend": False, "hoverinfo": "skip", "legendgroup": str(vehicle)}
            traces.append(line(name, (periods[0], periods[-1]), [optimum] * 2, colour, dash="dot", **hidden))
    return level.chart(traces, "Share of periods")


def _final_shares(level: _Level) -> Json | None:
    optimum, share = f"optimum_l{level.level}", f"{level.measure}_l{level.level}"
    # An even sample of each class, also where classes take turns.
    query = f"""SELECT class, {optimum}, {share} FROM fleet_rows WHERE {optimum} + {share} IS NOT NULL
        ORDER BY vehicle * 2654435761 % 4294967296 LIMIT {_MOST_DOTS}"""
    classes = defaultdict(list)
    for name, *dot in select(level.ledger, query).rows:
        classes[name].append(dot)
    if not classes:
        return None
    traces = [
        trace(
            "scatter",
            f"Class {name}" if name.isdigit() else name,
            (round(dot[0], 4) for dot in dots),
            (dot[1] for dot in dots),
            mode="markers",
            marker={"color": colour, "size": 4, "opacity": 0.6},
        )
        for (name, dots), colour in zip(sorted(classes.items()), cycle(SERIES))
    ]
    top = max(max(dot) for dots in classes.values() for dot in dots)
    traces.append(line("Optimum", (0, top), (0, top), INK, width=0.8, showlegend=False, hoverinfo="skip"))
    x, y = axis("Optimal share", rangemode="tozero"), axis("Share reached")
    return chart(traces, x, y, heading=f"Level {level.level}", hovermode="closest", showlegend=True)


def _band(curves: Mapping[tuple[str, int], Curve], name: str, low: str, high: str, shade: str) -> list[Json]:
    return [
        line(f"{name}, from", *curves[low, 0], shade, width=0, showlegend=False, legendgroup=name),
        line(name, *curves[high, 0], shade, width=0, fill="tonexty", fillcolor=shade, legendgroup=name),
    ]


def _marginal_costs(level: _Level) -> Json | None:
    curves, optimum = level.curves, level.optimal_signal
    if (median := curves.get(("marginal_median", 0))) is None:
        return None
    if level.has_batteries:
        # Many such cars never use a level, so that a band would reach down to zero and fill the chart.
        traces = [
            line(name, *curves[measure, 0], SHADE, width=1, dash=dash)
            for name, measure, dash in (("90%", "marginal_p90", "solid"), ("10%", "marginal_p10", "dash"))
        ]
    else:
        traces = _band(curves, "All", "marginal_min", "marginal_max", PALER)
        traces += _band(curves, "80%", "marginal_p10", "marginal_p90", PALE)
    traces.append(line("Median", *median, TEAL, width=2.5 if level.has_batteries else 1.5))
    if (signal := level.periods("signal"))[0]:
        traces.append(line("Ω", *signal, AMBER, width=0.8 if level.has_batteries else 1.5))
    if optimum is not None:
        traces.append(line("Optimum", (median[0][0], median[0][-1]), [optimum] * 2, INK, dash="dot"))
    # The first periods, with shares of 0 or 1, are far off the scale of the rest.
    if level.has_batteries:
        return level.chart(traces, "Marginal cost", **_log_axis(traces))
    if optimum is None:
        return level.chart(traces, "Marginal cost")
    settled = curves["marginal_p90", 0][1][-1] or 0
    return level.chart(traces, "Marginal cost", range=[0, max(2.5 * optimum, 1.3 * settled) or 1])


def _log_axis(traces: list[Json]) -> Json:
    """An axis for the traces' second halves, with a decade to spare. Zeros are raised to its lower end."""
    settled = [value for each in traces for value in each["y"][len(each["y"]) // 2 :] if value and value > 0]
    high = math.log10(max(settled, default=1)) + 1
    low = max(math.log10(min(settled, default=1)) - 1, high - _MOST_DECADES)
    for each in traces:
        each["y"] = [value if value is None else max(value, 10**low) for value in each["y"]]
    return {"type": "log", "range": [low - 0.1, high], "dtick": 1, "exponentformat": "power"}


def _summed_shares(level: _Level) -> Json | None:
    traces = [
        line(name, *level.curves[measure, 0], colour)
        for name, measure, colour in (("Requested", "demand_sum", AMBER), ("Granted", "share_sum", TEAL))
        if (measure, 0) in level.curves
    ]
    if not traces:
        return None
    capacity = line("Ports", *level.periods("capacity"), RED, dash="dash", steps=True)
    # The paper starts every car at a share of 1, far above the rest.
    top = max(
        *capacity["y"], *(value or 0 for curve in traces for value in curve["y"][len(curve["y"]) // 4 :])
    )
    return level.chart([*traces, capacity], "Sum of shares", range=[0, 1.25 * top])


def _last_periods(level: _Level) -> Json | None:
    query = (
        "SELECT period, requests, grants, capacity FROM period_rows WHERE level = ? ORDER BY 1 DESC LIMIT ?"
    )
    rows = list(select(level.ledger, query, level.level, _LAST_PERIODS).rows)
    periods, requests, grants, capacity = zip(*reversed(rows), strict=True)
    traces = [
        trace("bar", "Grants", periods, grants, marker={"color": PALE}),
        line("Requests", periods, requests, AMBER),
        line("Ports", periods, capacity, RED, dash="dash"),
    ]
    return level.chart(traces, "Cars")
