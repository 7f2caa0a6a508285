"""A failed situation's limits against its currents, as the paths of small SVG panels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from emulator.examination.results import Result

# The panels are stretched to their place on the page.
WIDTH, HEIGHT = 1000, 100


class Panel(NamedTuple):
    """One current and its limit. Heights are in the panel's own units."""

    title: str
    is_port: bool
    top_a: float
    bottom_a: float
    area: str  # the current, as a closed path
    limit: str
    excess: str  # the area above the limit


def panels(result: Result) -> list[Panel]:
    """One for each limit that is ever in force, and for each port that had a car or a failure."""
    moments = result.moments
    if not moments or not moments[-1].at_s:
        return []
    xs = [WIDTH * each.at_s / moments[-1].at_s for each in moments]
    found = []
    alike: dict[tuple[tuple[float, float], ...], list[str]] = {}
    for row, name in enumerate(result.limit_names):
        alike.setdefault(tuple((each.load_a[row], each.limit_a[row]) for each in moments), []).append(name)
    for curves, (name, *others) in alike.items():
        loads, limits = map(list, zip(*curves, strict=True))
        if math.isfinite(lowest_a := min(limits)):
            title = ", ".join([name, *(each.removeprefix(name[:-2]) for each in others)])
            title += f": limit {lowest_a:g} A" + " on each phase, at its lowest" * (name == "site")
            found.append(_panel(title, xs, loads, limits, is_port=False))
    for port, name in enumerate(result.port_names[: len(moments[0].current_a)]):
        amps, offers = [each.current_a[port] for each in moments], [each.offered_a[port] for each in moments]
        if any(amps) or f"port {name} " in f"{result.message}".replace("'", " "):
            found.append(_panel(f"port {name}", xs, amps, offers, is_port=True))
    return found


def _panel(title: str, xs: list[float], amps: list[float], limits: list[float], *, is_port: bool) -> Panel:
    top_a = math.ceil(max(*amps, *filter(math.isfinite, limits), 16 if is_port else 1))
    bottom_a = math.floor(min(*amps, 0))

    def steps(values: Sequence[float]) -> list[str]:
        # What has no limit lies above the panel.
        ys = [HEIGHT * (top_a - min(each, 2 * top_a)) / (top_a - bottom_a) for each in values]
        return [f"{x:.1f},{y:.1f}" for n, y in enumerate(ys[:-1]) for x in xs[n : n + 2]]

    def between(upper: Sequence[float], lower: Sequence[float]) -> str:
        return "M" + " ".join([*steps(upper), *reversed(steps(lower))]) + "Z"

    excess = between(amps, list(map(min, amps, limits))) if not is_port else ""
    return Panel(
        title, is_port, top_a, bottom_a, between(amps, [0] * len(amps)), "M" + " ".join(steps(limits)), excess
    )
