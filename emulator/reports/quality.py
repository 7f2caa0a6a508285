"""What a reader must know before trusting the figures: rows left out, estimates and events."""

from collections.abc import Mapping
from typing import Any

from emulator.accounting.ledger import Ledger
from emulator.reports.measures import counted, number, quantity, time_text
from emulator.reports.tables import select, zone_of

_MOST_KINDS = 60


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


def set_aside_reasons(ledger: Ledger) -> list[dict[str, Any]]:
    """The rows set aside by the kind of reason, which is its text up to a colon, and the first of each."""
    # Beside min(), SQLite takes the bare columns from the row that has the minimum.
    return select(
        ledger,
        """SELECT substr(reason, 1, instr(reason || ':', ':') - 1) AS kind, count(*) AS count,
            total(energy_kwh) AS energy_kwh, min(row) AS row,
            substr(reason, instr(reason || ':', ':') + 1) AS detail
        FROM set_aside GROUP BY kind ORDER BY 2 DESC, 1 LIMIT ?""",
        _MOST_KINDS,
    ).records()


def event_kinds(ledger: Ledger) -> list[dict[str, Any]]:
    """How often each kind of event happened, and the first of each."""
    kinds = select(
        ledger,
        "SELECT kind, count(*) AS count, min(time_ms) AS time_ms, port, detail FROM events GROUP BY kind "
        "ORDER BY 2 DESC, 1 LIMIT ?",
        _MOST_KINDS,
    ).records()
    zone = zone_of(ledger)
    return [{**kind, "time": time_text(kind["time_ms"], zone)} for kind in kinds]
