"""Figures as the plain JSON that plotly.js takes, which is far quicker to build than plotly's objects."""

from collections.abc import Iterable
from html import escape
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from scenarios.local_times import local_time

Json = dict[str, Any]

INK, GREY, RULE = "#17212b", "#66727e", "#e3e7eb"
TEAL, AMBER, RED = "#0b6e75", "#c77700", "#b3261e"
SHADE, PALE, PALER = "rgba(11,110,117,0.65)", "rgba(11,110,117,0.30)", "rgba(11,110,117,0.14)"
# Told apart with the common kinds of colour blindness too.
SERIES = (TEAL, AMBER, "#5b5fc7", "#cc79a7", "#56b4e9", "#7a9a01", "#8c564b", GREY)


class Figure(NamedTuple):
    """One chart, or one for each level side by side, under a title and a caption."""

    title: str
    caption: str
    charts: list[Json]


def wall_clock(time_ms: int, zone: ZoneInfo) -> str:
    """A time for a date axis, which knows no zones."""
    return local_time(time_ms, zone).replace(tzinfo=None).isoformat(" ")


def axis(title: str = "", **keys: object) -> Json:
    """A plotly axis in the report's style, with any further keys."""
    return {
        "title": {"text": title, "standoff": 8},
        "automargin": True,
        "gridcolor": RULE,
        "linecolor": RULE,
        "zeroline": False,
        **keys,
    }


def chart(traces: list[Json], x: Json, y: Json, *, heading: str = "", **layout: object) -> Json:
    """A plotly chart of these traces on these axes, in the report's style."""
    return {
        "heading": heading,
        "data": traces,
        "layout": {
            "font": {
                "family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif",
                "color": INK,
            },
            "margin": {"l": 56, "r": 10, "t": 10, "b": 24},
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            "hovermode": "x unified",
            "separators": ".,",
            "xaxis": {"showgrid": False, **x},
            "yaxis": {"rangemode": "tozero", "exponentformat": "none", "separatethousands": True, **y},
            **layout,
        },
    }


def trace(kind: str, name: str, x: Iterable[object], y: Iterable[float | None], **keys: object) -> Json:
    """A plotly trace, with its values cut to six digits to keep the page small."""
    return {
        "type": kind,
        # plotly.js reads tags in a name.
        "name": escape(name, quote=False),
        "x": list(x),
        "y": [None if value is None else float(f"{value:.6g}") for value in y],
        **keys,
    }


def line(
    name: str,
    x: Iterable[object],
    y: Iterable[float | None],
    colour: str,
    *,
    dash: str = "solid",
    width: float = 1.5,
    steps: bool = False,
    **keys: object,
) -> Json:
    """A trace that is drawn as a line."""
    style = {"color": colour, "dash": dash, "width": width, "shape": "hv" if steps else "linear"}
    return trace("scatter", name, x, y, mode="lines", line=style, **keys)
