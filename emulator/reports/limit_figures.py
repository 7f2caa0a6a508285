"""The load on the site and on each feeder's phases, charted against their limits."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from emulator.accounting.ledger import Ledger
from emulator.reports.charts import GREY, RED, SERIES, Json, axis, chart, line, wall_clock
from emulator.reports.measures import duration_text
from emulator.reports.overloads import PeakLoad, peak_load
from emulator.reports.page_json import size_of
from emulator.reports.tables import zone_of

_MOST_BYTES = 3_000_000
# Balanced phases lie on top of each other, so each is drawn thinner than the one before.
_PHASE_WIDTHS = (4.0, 2.4, 1.0)
_OVER_LIMIT_FILL = "rgba(179,38,30,0.07)"


class LimitChart(NamedTuple):
    """The chart of the site or of one feeder, and its load that came nearest to a limit or furthest over."""

    chart: Json
    peak: PeakLoad


class LimitFigure(NamedTuple):
    """Charts from the most to the least loaded. They share `times`, which a page holds only once."""

    charts: list[LimitChart]
    times: list[str]
    caption: str
    has_feeders: bool
    # The peaks of the feeders for whose charts there is no room.
    left_out: list[PeakLoad]


def limit_figure(ledger: Ledger) -> LimitFigure | None:
    """The charts of a ledger's `limit_loads`, or None if it has none."""
    meta, zone = ledger.meta(), zone_of(ledger)
    loads = meta.get("limit_loads")
    steps = max((len(limit["peaks"]) for limit in loads["limits"]), default=0) if loads else 0
    if not loads or not steps:
        return None

    supplies: dict[str, list[Mapping[str, Any]]] = {}
    for limit in loads["limits"]:
        name = limit["name"].rpartition(" ")[0] if limit["unit"] == "A" else limit["name"]
        supplies.setdefault(name, []).append(limit)
    peaks = {name: max(map(peak_load, each), key=lambda peak: peak.share) for name, each in supplies.items()}

    times = [wall_clock(time_ms, zone) for time_ms in _edges_ms(meta, steps)]
    charts, left_out, room = [], [], _MOST_BYTES
    for name in sorted(supplies, key=lambda name: -peaks[name].share):
        if room > 0:
            charts.append(LimitChart(_chart(name, supplies[name], times), peaks[name]))
            room -= size_of(charts[-1])
        else:
            left_out.append(peaks[name])
    caption = f"Each step shows the highest load within {duration_text(loads['step_ms'] / 1000)}."
    if any("limits" in limit for limit in loads["limits"]):
        caption += (
            " It also shows the lowest limit, so the two may cross in a step in which the limit changed."
        )
    if meta.get("site"):
        caption += " Loads are net, with the building and the roof. Below zero, power is exported."
    return LimitFigure(
        charts,
        times,
        caption,
        any(limit["unit"] == "A" for limit in loads["limits"]),
        left_out,
    )


def site_limit_trace(ledger: Ledger, first: str, last: str) -> Json | None:
    """The site's limit as a line, for a chart that runs between these times. None if there is no limit."""
    meta, zone = ledger.meta(), zone_of(ledger)
    for limit in (meta.get("limit_loads") or {}).get("limits", ())[:1]:
        if in_force := limit.get("limits"):
            times = [wall_clock(time_ms, zone) for time_ms in _edges_ms(meta, len(in_force))]
            return _changing_limit("Site limit", times, in_force)
    limit_kw = meta.get("limit_kw")
    return None if limit_kw is None else line("Site limit", (first, last), (limit_kw,) * 2, RED, dash="dash")


def _edges_ms(meta: Mapping[str, Any], steps: int) -> list[int]:
    loads = meta["limit_loads"]
    edges_ms = [loads["start_ms"] + step * loads["step_ms"] for step in range(steps + 1)]
    if edges_ms[-2] < meta.get("reached_ms", 0) < edges_ms[-1]:
        edges_ms[-1] = meta["reached_ms"]
    return edges_ms


def _changing_limit(name: str, times: list[str], in_force: list[float | None]) -> Json:
    """A step is None while there is no limit. The step before it must still be drawn to its end."""
    points: list[tuple[str, float | None]] = []
    for (start, end), limit in zip(pairwise(times), in_force, strict=True):
        if points and points[-1][1] == limit:
            points[-1] = (end, limit)
        else:
            points += [(start, limit), (end, limit)]
    return line(name, (time for time, _ in points), (limit for _, limit in points), RED, dash="dash")


def _chart(name: str, limits: list[Mapping[str, Any]], times: list[str]) -> Json:
    """The loads have no x of their own, so the page gives them the shared times."""
    is_feeder = limits[0]["unit"] == "A"
    values = {limit["limit"] for limit in limits} - {None}
    traces, shapes = [], []
    for limit, colour, width in zip(limits, SERIES, _PHASE_WIDTHS if is_feeder else (2.0,), strict=False):
        label = limit["name"].rpartition(" ")[2] if is_feeder else "Load"
        peaks = [round(peak, 1) for peak in limit["peaks"]]
        traces.append(line(label, (), peaks + peaks[-1:], colour, width=width, steps=True))
        if len(values) > 1:
            shapes.append(_limit_line(f"{label} limit", limit["limit"], colour))
        if is_feeder and min(limit["peaks"], default=0) < -limit["limit"]:
            shapes.append(_limit_line(f"{label} limit on export", -limit["limit"], RED))
    in_force = limits[0].get("limits", ())
    drawn = [0, *values, *filter(None, in_force), *(peak for limit in limits for peak in limit["peaks"])]
    bottom, top = 1.12 * min(drawn), 1.12 * max(drawn) or 1
    if in_force:
        traces.append(_changing_limit("Limit", times, in_force))
    elif values:
        if len(values) == 1:
            shapes.append(_limit_line("Limit", max(values), RED))
        band = {"type": "rect", "y0": max(values), "y1": top, "fillcolor": _OVER_LIMIT_FILL, "layer": "below"}
        shapes.append({**band, "xref": "paper", "x0": 0, "x1": 1, "line": {"width": 0}})
    return chart(
        traces,
        axis(type="date"),
        axis(limits[0]["unit"], range=[bottom, top], zeroline=bottom < 0, zerolinecolor=GREY),
        heading=name[0].upper() + name[1:],
        shapes=shapes,
        showlegend=True,
    )


def _limit_line(name: str, value: float, colour: str) -> Json:
    return {
        **{"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": value, "y1": value},
        "line": {"color": colour, "dash": "dash", "width": 1.5},
        "name": name,
        "showlegend": True,
    }
