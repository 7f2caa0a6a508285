"""The summary as a person reads it in a terminal."""

import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emulator.reports.measures import counted, further_measures, number, partial_text, period_text, quantity
from scenarios.records import Flag


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that none of them reaches the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def print_findings(meta: Mapping[str, Any]) -> None:
    """What each input of a ledger was taken to be."""
    for source in meta["inputs"]:
        print(printable(f"Read {source['name']} ({source['role']}):"))
        for finding in source["findings"]:
            print(printable(f"  {finding}"))
    for line in (f"Carbon intensity: {meta['carbon']}", meta["price"] and f"Price: {meta['price']}"):
        if line:
            print(printable(line))
    for note in meta["notes"]:
        print(printable(note))
    print(flush=True)


def print_warnings(warnings: Sequence[str], flags: Sequence[Flag]) -> None:
    """The warnings, then the first flag of each kind."""
    first = {flag.kind: flag.detail for flag in reversed(flags)}
    lines = list(warnings)
    for kind, count in Counter(flag.kind for flag in flags).items():
        more = f" (and {count - 1:,} more in the events table)" if count > 1 else ""
        lines.append(f"{kind.replace('-', ' ')}: {first[kind]}{more}")
    for line in lines:
        print(printable(f"Warning: {line}"), file=sys.stderr)


def print_summary(summary: Mapping[str, Any], folder: Path) -> None:
    lines = _headline(summary) + [(label, text) for label, text, _ in further_measures(summary).values()]
    width = max(len(label) for label, _ in lines)
    print(printable(f"{summary['name']}: {period_text(summary)}"))
    if warning := partial_text(summary):
        print(warning)
    print()
    for label, text in lines:
        print(printable(f"  {label:<{width}}  {text}"))
    print(f"\nReport: {folder / 'report.html'}")


def _headline(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    intensity = summary["mean_g_per_kwh"]
    lines = [
        ("Sessions", number(summary["sessions"])),
        ("Vehicles", number(summary["vehicles"]) if summary["vehicles"] else "none named; see the ports"),
        ("Ports", number(summary["ports"]) if summary["ports"] else "none named"),
        ("Energy", f"{quantity(summary['energy_kwh'])} kWh"),
        (
            "CO₂",
            f"{quantity(summary['co2_kg'])} kg"
            + ("" if intensity is None else f", at {number(intensity, 1)} g/kWh on average"),
        ),
        ("Avoided CO₂", f"{quantity(summary['avoided_co2_kg'])} kg against a combustion car, not subtracted"),
        ("Peak power", f"{quantity(summary['peak_kw'])} kW"),
    ]
    if summary["cost"] is not None:
        lines.append(("Cost", f"{number(summary['cost'], 2)} {summary['currency'] or ''}".strip()))
    for label, count, noun, energy_kwh in (
        ("Set aside", summary["set_aside_rows"], "row", summary["set_aside_kwh"]),
        ("Estimated", summary["estimated_sessions"], "session", summary["estimated_kwh"]),
    ):
        if count:
            lines.append((label, f"{counted(count, noun)}, {quantity(energy_kwh)} kWh"))
    if summary["events"]:
        lines.append(("Events", f"{number(summary['events'])}, in the events table"))
    return lines
