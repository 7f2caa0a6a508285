"""Which of the summary's figures the terminal shows, and in what order. The report has them all."""

import re
from collections.abc import Mapping
from typing import Any

from emulator.reports.hindsight_text import hindsight_lines
from emulator.reports.measures import counted, further_measures, number, quantity

Line = tuple[str, str]  # a label and its text

# What a command was run for: a controller's scores, the energy, the service, the CO₂, the bill and the peak.
# Of each group of keys, the first that the summary has is shown.
_ANSWERS = (
    ("verdict_reaction_s",),
    ("verdict_peak_excess_a",),
    ("verdict_delivered_share",),
    ("energy_kwh",),
    ("driving_unmet_kwh", "unmet_kwh"),
    ("co2_kg",),
    ("co2_market_kg",),
    ("site_cost", "total_cost", "cost"),
    ("grid_peak_kw", "peak_kw"),
)
# These need the allocation's theory, repeat the paragraph on overloads, or only time the run itself.
_LEFT_TO_THE_REPORT = re.compile(
    r"(granted|share_error|demand_error|signal|optimum_signal)_l\d+|share_error|fairness|link"
    r"|requests|denied_requests|late_grants|driving_kwh|limit_(excess|brief|reaction)_\w+"
    r"|(limit_)?lag_\w+|round_max_ms"
)


def figure_blocks(summary: Mapping[str, Any]) -> list[list[Line]]:
    """The few figures that answer the command, and then those that support them."""
    further = {key: (label, text) for key, (label, text, _) in further_measures(summary).items()}
    lines = _totals(summary) | _site_lines(summary) | _cost_lines(summary) | _data_lines(summary) | further
    if "driving_unmet_kwh" in lines:
        lines.pop("unmet_kwh", None)  # which is the same figure
    answers = [lines.pop(key) for keys in _ANSWERS for key in [each for each in keys if each in lines][:1]]
    others = [line for key, line in lines.items() if not _LEFT_TO_THE_REPORT.fullmatch(key)]
    return [answers + hindsight_lines(summary), others]


def _kwh(summary: Mapping[str, Any], key: str) -> str:
    return f"{quantity(summary[key])} kWh"


def _totals(summary: Mapping[str, Any]) -> dict[str, Line]:
    intensity, market_kg = summary["mean_g_per_kwh"], summary.get("co2_market_kg")
    mean = "" if intensity is None else f", at {number(intensity, 1)} g/kWh on average"
    vehicles, ports, avoided_kg = summary["vehicles"], summary["ports"], summary["avoided_co2_kg"]
    avoided = (
        f"{quantity(avoided_kg)} kg against a combustion car, not subtracted"
        if avoided_kg >= 0
        else f"none: {quantity(-avoided_kg)} kg more than a combustion car"
    )
    lines = {
        "sessions": ("Sessions", number(summary["sessions"])),
        "vehicles": ("Vehicles", number(vehicles) if vehicles else "none named; see the ports"),
        "ports": ("Ports", number(ports) if ports else "none named"),
        "energy_kwh": ("Energy", _kwh(summary, "energy_kwh")),
        "co2_kg": (
            "CO₂" if market_kg is None else "CO₂, location-based",
            f"{quantity(summary['co2_kg'])} kg{mean}",
        ),
        "avoided_co2_kg": ("Avoided CO₂", avoided),
        "peak_kw": ("Peak power", f"{quantity(summary['peak_kw'])} kW"),
    }
    if market_kg is not None:
        lines["co2_market_kg"] = ("CO₂, market-based", f"{quantity(market_kg)} kg")
    return lines


def _site_lines(summary: Mapping[str, Any]) -> dict[str, Line]:
    def kwh(key: str) -> str:
        return _kwh(summary, key)

    lines = {}
    if summary.get("solar_generated_kwh"):
        total = summary["energy_kwh"]
        share = f", {number(100 * summary['solar_kwh'] / total, 1)}%" if total else ""
        lines["solar_kwh"] = ("Solar to the cars", f"{kwh('solar_kwh')}{share}")
        lines["solar_generated_kwh"] = (
            "Roof",
            f"{kwh('solar_generated_kwh')}, of which {kwh('grid_export_kwh')} exported",
        )
    if "storage_in_kwh" in summary:
        given = f"{kwh('storage_out_kwh')} out, of which {kwh('from_storage_kwh')} to the cars"
        lines["storage_in_kwh"] = (
            "Battery",
            f"{kwh('storage_in_kwh')} in; {given}; {kwh('storage_loss_kwh')} lost",
        )
    if summary.get("building_kwh"):
        lines["building_kwh"] = ("Building", kwh("building_kwh"))
    if lines:
        lines["grid_import_kwh"] = ("Grid import", kwh("grid_import_kwh"))
        lines["grid_peak_kw"] = ("Peak import", f"{quantity(summary['grid_peak_kw'])} kW")
    return lines


def _cost_lines(summary: Mapping[str, Any]) -> dict[str, Line]:
    labels = {
        "cost": "Cost of energy" if "total_cost" in summary else "Cost",
        "demand_charge": "Demand charge",
        "port_cost": "Cost of ports",
        "connection_cost": "Cost of the connection",
        "total_cost": "Total cost",
    }
    if "grid_import_cost" in summary:
        labels = {
            "grid_import_cost": "Cost of the import",
            "grid_export_revenue": "Earned by export",
            **{key: labels[key] for key in ("demand_charge", "port_cost", "connection_cost")},
            "solar_cost": "Cost of the roof",
            "storage_cost": "Cost of the battery",
            "site_cost": "Whole bill",
            "cost": "Cost of the cars' energy",
        }
    return {
        key: (label, f"{number(summary[key], 2)} {summary['currency'] or ''}".strip())
        for key, label in labels.items()
        if summary.get(key) is not None
    }


def _data_lines(summary: Mapping[str, Any]) -> dict[str, Line]:
    """What was left out, estimated or flagged."""
    lines = {}
    if summary.get("standby_kwh"):
        lines["standby_kwh"] = ("Drawn with no car", f"{_kwh(summary, 'standby_kwh')}, included above")
    if rows := summary["set_aside_rows"]:
        lines["set_aside_rows"] = ("Set aside", f"{counted(rows, 'row')}, {_kwh(summary, 'set_aside_kwh')}")
    if sessions := summary["estimated_sessions"]:
        label = "Assumed end" if summary["kind"] == "account" else "Estimated"
        lines["estimated_sessions"] = (
            label,
            f"{counted(sessions, 'session')}, {_kwh(summary, 'estimated_kwh')}",
        )
    if summary["events"]:
        lines["events"] = ("Events", f"{number(summary['events'])}, in the events table")
    return lines
