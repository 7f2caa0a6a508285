"""What the summary's keys are called for a reader, and how their values are written."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from emulator.checks.rules import CHECKS
from emulator.reports.tables import STORAGE_AMOUNTS
from scenarios.local_times import local_time


class Measure(NamedTuple):
    """One figure of the summary, as a reader sees it."""

    label: str
    text: str
    meaning: str


def number(value: float, decimals: int = 0) -> str:
    """A number with grouped thousands."""
    # Adding zero turns -0.0 into 0.0.
    return f"{round(value, decimals) + 0:,.{decimals}f}"


def quantity(value: float) -> str:
    """One decimal, or three for what is small."""
    return number(value, 3 if 0 < abs(value) < 10 else 1)


def counted(count: int, noun: str) -> str:
    """A count and its noun, as in "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def time_text(time_ms: int, zone: ZoneInfo) -> str:
    """A local date and time, to the second."""
    return f"{local_time(time_ms, zone):%Y-%m-%d %H:%M:%S}"


def duration_text(seconds: float) -> str:
    """A length of time such as "0.25 s" or "2 h 11 s"."""
    if seconds < 60:
        return f"{round(seconds, 3):g} s"
    minutes, rest_s = divmod(round(seconds), 60)
    parts = zip((*divmod(minutes, 60), rest_s), ("h", "min", "s"), strict=True)
    return " ".join(f"{value:,} {unit}" for value, unit in parts if value)


def converging_share(summary: Mapping[str, Any]) -> str:
    """The share that the policy steers to the optimum: the paper's counts requests, any other's grants."""
    return "demand" if summary.get("policy") == "paper" else "share"


def period_text(summary: Mapping[str, Any]) -> str:
    """The time that a summary covers, with its zone."""
    if not (summary.get("start") and summary.get("end")):
        return "Not started"
    start, end = (datetime.fromisoformat(summary[key]) for key in ("start", "end"))
    clock = "%H:%M:%S" if (end - start).total_seconds() < 3600 else "%H:%M"
    return f"{start:%Y-%m-%d {clock}} to {end:%Y-%m-%d {clock}} ({summary['timezone']})"


def partial_text(summary: Mapping[str, Any]) -> str | None:
    """The warning that figures need unless their run came to its end."""
    if summary.get("status") == "complete":
        return None
    causes = {"interrupted": "was interrupted", "failed": "failed"}
    cause = causes.get(summary.get("status") or "", "is still going or was killed")
    return f"Partial results: the run {cause}. They cover what was booked up to the end shown."


def unmetered_text(summary: Mapping[str, Any]) -> str | None:
    """The warning that totals need if no reading showed the energy of some sessions."""
    if not (count := summary.get("unmetered_sessions")):
        return None
    exported = " The export is too high by as much as the roof gave to it." * bool(summary["grid_export_kwh"])
    return (
        f"No meter reading showed the energy of {counted(count, 'session')}. That energy is unknown and is "
        f"in no total, so the totals are too low.{exported}"
    )


# Key: label, unit and meaning, in the order shown. A key that ends in "_" goes on with "l1" or "l2".
_MEASURES = {
    "controller_writes": ("Writes by the controller", "count", "Writes or commands that the ports accepted."),
    "verdict_reaction_s": ("Slowest reaction", "s", "Until an excess was over, or a car had its share."),
    "verdict_peak_excess_a": ("Peak excess", "A", "Above a limit, once the controller had started."),
    "verdict_delivered_share": ("Delivered share", "%", "What the cars got of their equal shares."),
    "verdict_contactor_cycles": ("Contactor cycles", "count", "Times that a charge was interrupted."),
    "policy": ("Policy", "", "Decides who gets a port."),
    "scheduler": ("Scheduler", "", "Shares the supply among plugged-in cars."),
    "link": ("Link", "", "How the built-in controller reached the ports."),
    "seed": ("Seed", "", "The same seed gives the same tables."),
    "utilisation": ("Utilisation", "%", "Share of port time with a car plugged in."),
    "granted_": ("Granted, level {}", "%", "Share of working port-periods given to a car."),
    "requests": ("Requests", "count", "Over all periods and levels."),
    "denied_requests": (
        "Requests not granted",
        "count",
        "A car that asks for two levels gets one at most.",
    ),
    "late_grants": ("Grants between broadcasts", "count", "Ports that were filled during a period."),
    "turned_away": ("Cars turned away", "count", "Found no free port."),
    "turned_away_kwh": ("Energy turned away", "kWh", "What those cars wanted."),
    "unmet_kwh": ("Unmet energy", "kWh", "What cars needed and did not get."),
    "driving_kwh": ("Driving wanted", "kWh", "What the fleet's trips needed in all."),
    "driving_unmet_kwh": ("Unmet driving", "kWh", "What trips needed beyond an empty battery."),
    "stranded_cars": ("Cars stranded", "count", "Ran out of charge at least once."),
    "longest_wait_h": ("Longest wait", "h", "The longest that any car waited for a port."),
    "fairness": ("Fairness", "index", "Jain's index: 1 when all cars are served equally well."),
    "limit_kw": ("Site limit", "kW", "The most that the site may draw."),
    "limit_violations": ("Times over a limit", "count", "Overloads and brief excesses together."),
    "limit_overloads": ("Overloads", "count", "Times over a limit that no controller ended in time."),
    "limit_brief_excesses": ("Brief excesses", "count", "Times over a limit that were ended in time."),
    "limit_reaction_s": ("Reaction time", "s", "In which the controller is to end an excess."),
    "limit_excess_s": ("Time over the limit", "s", "During which any limit was broken."),
    "limit_excess_longest_s": ("Longest excess", "s", "The longest unbroken time over a limit."),
    "limit_excess_kw": ("Largest excess at the site", "kW", "Above the site limit."),
    "limit_excess_a": ("Largest excess on a feeder", "A", "Above the limit of one phase."),
    "meter_fallback_s": ("Time on the safe budget", "s", "While a meter of the site could not be trusted."),
    "watchdog_expiries": ("Watchdog expiries", "count", "Times that a port fell back for want of a write."),
    "cars_uncharged": ("Cars left uncharged", "count", "Left without the charge they wanted."),
    "lag_p99_ms": ("Lag, 99th percentile", "ms", "Behind the wall clock."),
    "lag_max_ms": ("Lag, greatest", "ms", "Behind the wall clock."),
    "limit_lag_p99_ms": ("Limits late by, 99th percentile", "ms", "From being due to being written."),
    "limit_lag_max_ms": ("Limits late by, at most", "ms", "From being due to being written."),
    "round_max_ms": ("Slowest round of readings", "ms", "Grants and limits that are due wait for it."),
    "share_error": ("Distance from the optimum", "index", "Mean absolute error of the granted shares."),
    "share_error_": ("Distance of grants, level {}", "index", "From the optimum, for this level alone."),
    "demand_error_": ("Distance of requests, level {}", "index", "The same for the paper's y."),
    "signal_": ("Signal, level {}", "index", "The last broadcast: a price Ω, or for “need” days of range."),
    "optimum_signal_": ("Optimal Ω, level {}", "index", "The common marginal cost at the optimum."),
    "carbon_fallback_kwh": ("At the fallback intensity", "kWh", "Energy at times the series does not cover."),
    "carbon_shifted_kwh": ("At a shifted intensity", "kWh", "Energy booked against a series moved in time."),
    "price_fallback_kwh": ("At the fallback price", "kWh", "Energy at times the prices do not cover."),
    "price_shifted_kwh": ("At a shifted price", "kWh", "Energy booked against prices moved in time."),
}

# The console and the report give these places of their own.
_HEADLINE = {
    *("name", "kind", "status", "timezone", "start", "end", "sessions", "vehicles", "ports", "energy_kwh"),
    *("co2_kg", "mean_g_per_kwh", "peak_kw", "cost", "currency", "avoided_co2_kg", "events"),
    *("co2_market_kg", "changed_rows", "outside_period_kwh"),
    *("set_aside_rows", "set_aside_kwh", "estimated_sessions", "estimated_kwh"),
    *("verdict", *(f"verdict_{name}" for name, _ in CHECKS)),
    *("hindsight_co2_kg", "hindsight_cost", "hindsight_site_cost", "hindsight_keeps_limits"),
    *("unmetered_sessions", "standby_kwh", "solar_kwh", "building_kwh", "solar_generated_kwh"),
    *("grid_import_kwh", "grid_export_kwh", "grid_peak_kw"),
    *(*STORAGE_AMOUNTS, "storage_held_kwh", "storage_held_co2_kg", "storage_peak_kw"),
    *("demand_charge", "demand_peak_kw", "port_cost", "connection_cost", "total_cost"),
    *("grid_import_cost", "grid_export_revenue", "solar_cost", "storage_cost", "site_cost", "roof_kw"),
}
RATE_KEYS = ("carbon_fallback_kwh", "carbon_shifted_kwh", "price_fallback_kwh", "price_shifted_kwh")
_QUIET_WHEN_ZERO = {
    *RATE_KEYS,
    "turned_away_kwh",
    "meter_fallback_s",
    "limit_brief_excesses",
    "limit_reaction_s",
    "limit_excess_s",
    "limit_excess_longest_s",
    "limit_excess_kw",
    "limit_excess_a",
}


def _written(value: object, unit: str) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if unit == "":
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    if unit == "%":
        return f"{number(100 * value, 1)}%"
    if unit == "h":
        return duration_text(3600 * value)
    if unit in ("count", "index"):
        return number(value, 4 if unit == "index" else 0)
    return f"{quantity(value)} {unit}"


def further_measures(summary: Mapping[str, Any]) -> dict[str, Measure]:
    """Everything in the summary beyond the headline. A key not known here is shown under its own name."""
    order = list(_MEASURES)
    found = []
    for key, value in summary.items():
        if key in _HEADLINE or value is None or (key in _QUIET_WHEN_ZERO and not value):
            continue
        per_level = re.fullmatch(r"(.+_)l(\d+)", key)
        stem, level = per_level.groups() if per_level else (key, "")
        if stem in _MEASURES:
            label, unit, meaning = _MEASURES[stem]
            found.append(
                (order.index(stem), key, Measure(label.format(level), _written(value, unit), meaning))
            )
        else:
            found.append((len(order), key, Measure(key, _written(value, ""), "")))
    return {key: measure for _, key, measure in sorted(found)}
