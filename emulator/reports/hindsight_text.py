"""A run against the bound of hindsight, in words for the terminal and the report."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from emulator.reports.hindsight import comparable_cost
from emulator.reports.measures import number, quantity


class Comparison(NamedTuple):
    """One figure of the run, and the least that it could have been."""

    label: str
    run: str
    bound: str
    difference: str


def comparisons(summary: Mapping[str, Any]) -> list[Comparison]:
    """One for CO₂ and one for each cost; none unless the summary has the bound."""
    rows = []
    if (bound := summary.get("hindsight_co2_kg")) is not None:
        run = summary["co2_kg"]
        rows.append(
            Comparison("CO₂", f"{quantity(run)} kg", f"{quantity(bound)} kg", _difference(run, bound))
        )
    for key, label, run in (
        (
            "hindsight_cost",
            "Cost" + " and demand charge" * ("demand_charge" in summary),
            comparable_cost(summary),
        ),
        ("hindsight_site_cost", "The whole bill", summary.get("site_cost", 0.0)),
    ):
        if (bound := summary.get(key)) is not None:
            texts = (f"{number(value, 2)} {summary['currency'] or ''}".strip() for value in (run, bound))
            rows.append(Comparison(label, next(texts), next(texts), _difference(run, bound)))
    return rows


def hindsight_lines(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The labels and texts for the terminal."""
    caveat = "" if summary.get("hindsight_keeps_limits") else ", with the limits ignored"
    return [
        (f"{row.label} with hindsight", f"{row.bound}: {row.difference}{caveat}")
        for row in comparisons(summary)
    ]


def _difference(run: float, bound: float) -> str:
    if abs(run - bound) <= max(0.0005 * abs(run), 1e-6):
        return "the same as the run"
    side = "less than the run" if bound < run else "more than the run, which broke its limits"
    return f"{number(100 * abs(run - bound) / abs(run), 1)}% {side}" if run else side
