"""The figures of summary.json, from a ledger alone."""

from typing import Any
from zoneinfo import ZoneInfo

from emulator.accounting.ledger import Ledger
from emulator.reports.costs import read_bill
from emulator.reports.overloads import excess_s_from_events
from emulator.reports.tables import (
    SITE_ENERGIES,
    STORAGE_AMOUNTS,
    avoided_of,
    has_market,
    has_storage,
    scalar,
    select,
    zone_of,
)
from scenarios.local_times import local_time
from stations.arrays import finite


def summarise(ledger: Ledger) -> dict[str, Any]:
    """A flat dict that JSON can hold. A measure that does not apply to the run is left out."""
    meta = ledger.meta()
    facts = meta.get("facts") or {}
    zone = zone_of(ledger)
    start_ms = meta.get("start_ms")
    end_ms = meta.get("reached_ms", meta.get("end_ms") if meta.get("status") == "complete" else start_ms)
    summary = {
        "name": meta.get("name"),
        "kind": meta.get("kind"),
        "status": meta.get("status"),
        "timezone": zone.key,
        "start": _iso(start_ms, zone),
        "end": _iso(end_ms, zone),
        **_totals(ledger),
        "currency": meta.get("currency"),
        **_session_measures(ledger, facts.get("turned_away") or 0),
        **_utilisation(ledger, (end_ms or 0) - (start_ms or 0)),
        **_grants(ledger),
    }
    if meta.get("kind") != "account":
        summary |= _site_flows(ledger)
    summary |= read_bill(ledger).figures(summary["cost"], is_site=meta.get("kind") != "account")
    if standby_kwh := scalar(ledger, "SELECT total(standby_kwh) FROM port_rows"):
        summary["standby_kwh"] = standby_kwh
    summary |= {key: meta[key] for key in ("limit_kw", "roof_kw") if meta.get(key) is not None}
    if facts.get("limit_violations") and "limit_loads" not in meta:
        facts["limit_excess_s"] = excess_s_from_events(ledger, end_ms or 0)
    return {
        key: finite(value) if isinstance(value, float) else value for key, value in (summary | facts).items()
    }


def _iso(time_ms: int | None, zone: ZoneInfo) -> str | None:
    return None if time_ms is None else local_time(time_ms, zone).isoformat()


def _totals(ledger: Ledger) -> dict[str, Any]:
    (totals,) = select(
        ledger,
        """SELECT
            coalesce(sum(sessions), 0) AS sessions,
            (SELECT count(*) FROM vehicle_rows WHERE id != 0) AS vehicles,
            count(*) FILTER (WHERE name != 'unknown') AS ports,
            total(energy_kwh) AS energy_kwh,
            total(co2_kg) AS co2_kg,
            1000 * total(co2_kg) / nullif(total(energy_kwh), 0) AS mean_g_per_kwh,
            (SELECT coalesce(max(peak_kw), 0.0) FROM load_rows) AS peak_kw,
            (SELECT count(*) FROM set_aside) AS set_aside_rows,
            (SELECT total(energy_kwh) FROM set_aside) AS set_aside_kwh,
            (SELECT count(*) FROM event_rows) AS events,
            total(energy_kwh) * ? - total(co2_kg) AS avoided_co2_kg,
            sum(cost) AS cost,
            total(solar_kwh) AS solar_kwh
        FROM port_rows""",
        avoided_of(ledger).combustion_kg_per_kwh,
    ).records()
    if has_market(ledger):
        totals["co2_market_kg"] = scalar(ledger, "SELECT total(co2_market_kg) FROM port_rows")
    if changed := scalar(ledger, "SELECT count(*) FROM change_rows"):
        totals["changed_rows"] = changed
    return totals


def _site_flows(ledger: Ledger) -> dict[str, float]:
    storage = STORAGE_AMOUNTS if has_storage(ledger) else ("storage_loss_kwh",)
    energies = ", ".join(f"total({name}) AS {name}" for name in (*SITE_ENERGIES, *storage))
    query = f"SELECT {energies}, coalesce(max(grid_peak_kw), 0.0) AS grid_peak_kw FROM load"
    return select(ledger, query).records()[0]


def _session_measures(ledger: Ledger, turned_away: int) -> dict[str, Any]:
    """All that needs the sessions themselves, in one pass over them."""
    # `served` is NULL for a car that wanted nothing, or no end of energy, or whose energy is unknown.
    estimated, estimated_kwh, unmetered, wanting, served, served_squared = ledger.connection.execute(
        """SELECT total(estimated != 0), total((estimated != 0) * energy_kwh), total(unmetered),
            count(served), total(served), total(served * served)
        FROM (
            SELECT estimated AND NOT unmetered AS estimated, unmetered, energy_kwh,
                CASE WHEN wanted_kwh < 1e999 AND NOT unmetered
                    THEN min(energy_kwh / wanted_kwh, 1) END AS served
            FROM session_rows WHERE estimated OR unmetered OR wanted_kwh IS NOT NULL
        )"""
    ).fetchone()
    measures = {"estimated_sessions": round(estimated), "estimated_kwh": estimated_kwh}
    if unmetered:
        measures["unmetered_sessions"] = round(unmetered)
    if served_squared:
        # Jain's index, in which a car that was turned away got nothing.
        measures["fairness"] = served**2 / ((wanting + turned_away) * served_squared)
    return measures


def _utilisation(ledger: Ledger, span_ms: int) -> dict[str, float]:
    # Sessions at no named port leave the number of ports unknown.
    if span_ms <= 0 or scalar(ledger, "SELECT EXISTS (SELECT * FROM port_rows WHERE name = 'unknown')"):
        return {}
    occupied_ms = scalar(ledger, "SELECT avg(occupied_ms) FROM port_rows")
    return {} if occupied_ms is None else {"utilisation": occupied_ms / span_ms}


def _grants(ledger: Ledger) -> dict[str, float]:
    levels = ledger.connection.execute(
        "SELECT level, sum(grants), sum(capacity), sum(requests), sum(max(requests - grants, 0)) "
        "FROM period_rows GROUP BY level"
    ).fetchall()
    if not levels:
        return {}
    return {
        **{f"granted_l{level}": grants / capacity for level, grants, capacity, *_ in levels if capacity},
        "requests": sum(row[3] for row in levels),
        "denied_requests": sum(row[4] for row in levels),
    }
