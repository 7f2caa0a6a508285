"""What a reader must know before trusting the figures: rows left out, estimates and events."""

from collections.abc import Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any

from charger_drivers.event_kinds import DEVICE_TROUBLE, EventKind
from emulator.accounting.calendar import next_month_ms
from emulator.accounting.ledger import Ledger
from emulator.reports.measures import counted, number, quantity, time_text
from emulator.reports.tables import meta_value, select, zone_of
from scenarios.local_times import local_time
from scenarios.records import DOUBT, NOT_LOST
from stations.arrays import DAY_MS

_MOST_KINDS = 60
_WEEK_MS = 7 * DAY_MS
_MOST_PORTS_NAMED = 5
# What a statement says beside a session, for each kind of flag on a row of a log.
ROW_FLAGS = {
    "implausible-power": "more power than a charger gives",
    "duration-mismatch": "the log's duration contradicts its start and end",
    "meter-mismatch": "its energy differs from its meter readings",
    "long-stay": "a stay of over 30 days",
    "clock-change": "a time falls in a clock change",
    "possible-duplicate": "it may be a duplicate",
}


def contract_notes(ledger: Ledger) -> list[str]:
    """What a reader must know of the contracts: kWh that found no use, and terms that the record lacks."""
    if not (market := meta_value(ledger, "market")):
        return []
    notes, (first_ms, last_ms) = [], market["known_ms"]
    for name, from_ms, to_ms, kwh, _, grid_kwh, used_kwh, _ in market["contracts"]:
        if not grid_kwh:
            notes.append(f"The contract {name} is not used, as no grid energy is known in its term.")
        elif kwh is not None and kwh - used_kwh > 0.0005:
            notes.append(f"{quantity(kwh - used_kwh)} kWh of the contract {name} are left over.")
        if kwh and grid_kwh and max(first_ms - from_ms, to_ms - last_ms) > _WEEK_MS:
            notes.append(
                f"The term of the contract {name} reaches beyond the record, so it is shared over the "
                f"recorded energy alone. The {quantity(used_kwh)} kWh used must not be claimed again."
            )
    return notes[:_MOST_KINDS]


def lost_rows(ledger: Ledger) -> int:
    """How many rows of the logs could not be booked, without those that the books do not lack."""
    return sum(reason["count"] for reason in set_aside_reasons(ledger) if reason["kind"] not in NOT_LOST)


def quality_lines(summary: Mapping[str, Any], booked_rows: int) -> list[str]:
    """Sentences on what was set aside, estimated, or booked at a rate from another time."""

    def share(energy_kwh: float) -> str:
        percent = f" ({number(100 * energy_kwh / total, 1)}%)" if (total := summary["energy_kwh"]) else ""
        return f"{quantity(energy_kwh)} kWh{percent}"

    lines, outside_kwh = [], summary.get("outside_period_kwh", 0)
    booked = f"{counted(booked_rows, 'row')} ({number(summary['energy_kwh'], 3)} kWh)"
    aside = f"{counted(summary['set_aside_rows'], 'row')} ({number(summary['set_aside_kwh'], 3)} kWh)"
    if summary["kind"] == "account":
        rows = counted(booked_rows + summary["set_aside_rows"], "row")
        total_kwh = number(summary["energy_kwh"] + summary["set_aside_kwh"] + outside_kwh, 3)
        lines.append(f"The log has {rows} and {total_kwh} kWh. Booked: {booked}. Set aside: {aside}.")
    elif summary["set_aside_rows"]:
        lines.append(f"Set aside and not replayed: {aside}.")
    if outside_kwh > 0.0005:
        lines.append(f"Stays across the period's start or end have {number(outside_kwh, 3)} kWh outside it.")
    if summary["estimated_sessions"]:
        sessions = counted(summary["estimated_sessions"], "session")
        cause = "the log gives no end" if summary["kind"] == "account" else "a meter reading was in doubt"
        lines.append(f"Estimated, because {cause}: {sessions}, {share(summary['estimated_kwh'])}.")
    elif summary["kind"] != "account":
        lines.append("No session's energy is an estimate.")
    if count := summary.get("unmetered_sessions"):
        lines.append(f"Booked as 0 kWh, because no meter reading came: {counted(count, 'session')}.")
    if energy_kwh := summary.get("standby_kwh"):
        lines.append(f"Drawn with no car, and booked to “unknown” outside any session: {share(energy_kwh)}.")
    for role, series in (("carbon", "carbon series"), ("price", "price series")):
        if energy_kwh := summary.get(f"{role}_fallback_kwh"):
            lines.append(f"Booked at the fallback value, where the {series} has none: {share(energy_kwh)}.")
        if energy_kwh := summary.get(f"{role}_shifted_kwh"):
            lines.append(f"Booked against a {series} that was moved from other dates: {share(energy_kwh)}.")
    return lines


def empty_months_text(ledger: Ledger, summary: Mapping[str, Any]) -> str | None:
    """The warning that an account needs if its logs have nothing in whole months of its period."""
    if summary["kind"] != "account":
        return None
    zone, (start_ms, end_ms) = zone_of(ledger), (meta_value(ledger, key) for key in ("start_ms", "end_ms"))
    booked = {month for (month,) in select(ledger, "SELECT DISTINCT month FROM vehicle_month_rows").rows}
    months, from_ms = [], next_month_ms(start_ms - 1, zone)
    while from_ms < end_ms and (to_ms := next_month_ms(from_ms, zone)) <= end_ms:
        months.append(f"{local_time(from_ms, zone):%Y-%m}")
        from_ms = to_ms
    gaps = [list(gap) for is_booked, gap in groupby(months, booked.__contains__) if not is_booked]
    if not gaps:
        return None
    named = ", ".join(gap[0] if len(gap) == 1 else f"{gap[0]} to {gap[-1]}" for gap in gaps)
    return f"The logs have no charging in {named}. If an export is missing, the totals are too low."


def doubts(ledger: Ledger) -> list[str]:
    """The doubts about how the inputs were read."""
    if not meta_value(ledger, "inputs"):
        return []
    query = "SELECT detail FROM event_rows WHERE kind LIKE ? ORDER BY rowid LIMIT ?"
    return list(dict.fromkeys(detail for (detail,) in select(ledger, query, f"{DOUBT}%", _MOST_KINDS).rows))


def device_trouble(ledger: Ledger) -> list[str]:
    """A line for each kind of event that needs someone to see to a charger: its ports, and the first."""
    query = (
        "SELECT kind, port, detail, min(id) FROM events "
        f"WHERE kind IN ({', '.join('?' * len(DEVICE_TROUBLE))}) "
        "GROUP BY 1, 2 ORDER BY 1, 4"
    )
    # A port that came back needs nobody. Beside max(), SQLite takes the bare columns from the last row.
    last = "SELECT kind, port, detail, max(id) FROM events WHERE kind IN (?, ?) GROUP BY port ORDER BY 4"
    silent = [
        row
        for row in select(ledger, last, EventKind.UNREACHABLE, EventKind.REACHABLE).rows
        if row[0] == EventKind.UNREACHABLE
    ]
    lines = []
    for kind, group in groupby([*silent, *select(ledger, query, *DEVICE_TROUBLE).rows], itemgetter(0)):
        rows = list(group)
        ports = [row[1] for row in rows if row[1] is not None]
        place = f" at port{'s' * (len(ports) > 1)} {', '.join(ports[:_MOST_PORTS_NAMED])}" if ports else ""
        more = f" and {len(ports) - _MOST_PORTS_NAMED:,} more" if len(ports) > _MOST_PORTS_NAMED else ""
        lines.append(f"{kind}{place}{more}: {rows[0][2]}")
    return lines


def flagged_kinds(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Those of the `event_kinds` that flag single values of an input."""
    return [
        event
        for event in events
        if event["kind"] in ROW_FLAGS or event["kind"].startswith(("carbon-", "price-", "without-group"))
    ]


def set_aside_reasons(ledger: Ledger) -> list[dict[str, Any]]:
    """The rows set aside by the kind of reason, which is its text up to a colon, and the first of each."""
    # Beside min(), SQLite takes the bare columns from the row that has the minimum.
    return select(
        ledger,
        """SELECT substr(reason, 1, instr(reason || ':', ':') - 1) AS kind, count(*) AS count,
            total(energy_kwh) AS energy_kwh, min((file << 32) + row), file, row,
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
