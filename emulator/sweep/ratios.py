"""Measures that make runs comparable although they deliver different amounts of energy."""

from collections.abc import Mapping
from typing import Any


def with_ratios(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the summary with `unmet_share` and `cost_per_kwh`, where they apply."""
    found, energy_kwh = dict(summary), summary.get("energy_kwh")
    if (unmet_kwh := summary.get("unmet_kwh")) is not None and energy_kwh is not None:
        # A fleet wants the energy of its driving. Without batteries it wants no particular amount.
        wanted_kwh = summary.get("driving_kwh") if "policy" in summary else energy_kwh + unmet_kwh
        if wanted_kwh is not None:
            found["unmet_share"] = unmet_kwh / wanted_kwh if wanted_kwh else 0.0
    if (cost := summary.get("total_cost", summary.get("cost"))) is not None and energy_kwh:
        found["cost_per_kwh"] = cost / energy_kwh
    return found
