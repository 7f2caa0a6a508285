"""What a reader must know before trusting the figures: rows left out, estimates and events."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from emulator.accounting.calendar import local_time
from emulator.accounting.ledger import Ledger
from emulator.reports.measures import counted, number, quantity
from emulator.reports.tables import select, zone_of

_MOST_GROUPS = 30
_SAMPLE_ROWS = 8


class Reason(NamedTuple):
    text: str
    rows: int
    energy_kwh: float
    sample: str


def quality_lines(summary: Mapping[str, Any]) -> list[str]:
    def share(energy_kwh: float) -> str:
        percent = f" ({number(100 * energy_kwh / total, 1)}%)" if (total := summary["energy_kwh"]) else ""
        return f"{quantity(energy_kwh)} kWh{percent}"

    lines = []
    booked = f"{counted(summary['sessions'], 'row')} ({number(summary['energy_kwh'], 3)} kWh)"
    aside = f"{counted(summary['set_aside_rows'], 'row')} ({number(summary['set_aside_kwh'], 3)} kWh)"
    if summary["kind"] == "account":
        rows = counted(summary["sessions"] + summary["set_aside_rows"], "row")
        total_kwh = number(summary["energy_kwh"] + summary["set_aside_kwh"], 3)
        lines.append(f"The log has {rows} and {total_kwh} kWh. Booked: {booked}. Set aside: {aside}.")
    elif summary["set_aside_rows"]:
        lines.append(f"Set aside and not replayed: {aside}.")
    if summary["estimated_sessions"]:
        sessions = counted(summary["estimated_sessions"], "session")
        lines.append(
            f"Estimated, because a meter reading was in doubt: {sessions}, {share(summary['estimated_kwh'])}."
        )
    elif summary["kind"] != "account":
        lines.append("No session's energy is an estimate.")
    for role, series in (("carbon", "carbon series"), ("price", "price series")):
        if energy_kwh := summary.get(f"{role}_fallback_kwh"):
            lines.append(f"Booked at the fallback value, where the {series} has none: {share(energy_kwh)}.")
        if energy_kwh := summary.get(f"{role}_shifted_kwh"):
            lines.append(f"Booked against a {series} that was moved from other dates: {share(energy_kwh)}.")
    return lines


def set_aside_reasons(ledger: Ledger) -> list[Reason]:
    """The commonest reasons, with those that differ only in a number or a quoted value taken together."""
    counts: Counter[str] = Counter()
    energies_kwh: dict[str, float] = {}
    samples: dict[str, list[str]] = {}
    for row, reason, energy_kwh in select(ledger, "SELECT * FROM set_aside ORDER BY row").rows:
        kind = re.sub(r"(?<!\w)'.*'(?!\w)|\d(?:[\d.,:/T +-]*\d)?", "…", reason)
        counts[kind] += 1
        energies_kwh[kind] = energies_kwh.get(kind, 0.0) + (energy_kwh or 0.0)
        if counts[kind] <= _SAMPLE_ROWS + 1:
            samples.setdefault(kind, []).append(str(row) if counts[kind] <= _SAMPLE_ROWS else "…")
    return [
        Reason(kind, count, energies_kwh[kind], ", ".join(samples[kind]))
        for kind, count in counts.most_common(_MOST_GROUPS)
    ]


def event_kinds(ledger: Ledger) -> list[dict[str, Any]]:
    """How often each kind of event happened, and the first of each."""
    # Beside min(), SQLite takes the bare columns from the row that has the minimum.
    kinds = select(
        ledger,
        "SELECT kind, count(*) AS count, min(time_ms) AS time_ms, port, detail FROM events GROUP BY kind "
        "ORDER BY 2 DESC, 1 LIMIT ?",
        2 * _MOST_GROUPS,
    ).records()
    zone = zone_of(ledger)
    return [{**kind, "time": f"{local_time(kind['time_ms'], zone):%Y-%m-%d %H:%M:%S}"} for kind in kinds]
