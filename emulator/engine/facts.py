"""What a run knows that its tables do not show: the figures and findings in the ledger's `meta`."""

import math

from charger_drivers.event_kinds import EventKind
from emulator.engine.wiring import Parts
from emulator.setup.plan import Plan


def run_meta(plan: Plan, parts: Parts, has_watchdogs: bool, now_ms: int) -> dict[str, object]:
    """The keys `facts`, which go into the summary as they are, and those of the verdict and the limits."""
    scenario = plan.scenario
    facts: dict[str, object] = {"seed": scenario.seed}
    meta: dict[str, object] = {"facts": facts}
    if parts.verdict:
        described = parts.verdict.describe(now_ms)
        facts |= parts.verdict.facts(described, now_ms)
        meta |= {"verdict": described} if scenario.verdict else {}
    else:
        facts |= {"scheduler": scenario.control.scheduler, "link": plan.options.link}
    if has_watchdogs:
        facts["watchdog_expiries"] = parts.events.count(EventKind.WATCHDOG_EXPIRED)
    if len(plan.layout.site):
        facts |= parts.limits.facts()
        meta["limit_loads"] = parts.limits.history.describe()
        meta["worst_excesses"] = parts.limits.worst_excesses()
    if parts.site_metering:
        facts["meter_fallback_s"] = parts.site_metering.fallback_s(now_ms)
    if book := parts.books.storage:
        facts |= {
            "storage_held_kwh": book.held[0] / book.storage.one_way,
            "storage_held_co2_kg": book.held[1],
        }
    if (peak_kw := plan.premises.storage_order.peak_kw) < math.inf:
        facts["storage_peak_kw"] = peak_kw
    if parts.fleet:
        own = parts.fleet.facts(now_ms)
        facts |= {"policy": scenario.control.policy, "unmet_kwh": own.get("driving_unmet_kwh", 0.0), **own}
    if parts.arrivals:
        facts |= parts.arrivals.facts()
    if plan.timing.speed:
        facts |= parts.metering.lag.facts()
        if parts.controller:
            late = parts.controller.load_manager.lag.facts()
            facts |= {"limit_lag_p99_ms": late["lag_p99_ms"], "limit_lag_max_ms": late["lag_max_ms"]}
    if plan.carbon.source:
        fallback_kwh = parts.books.load.fallback_kwh()
        shifted_kwh = max(parts.books.totals()["energy_kwh"] - fallback_kwh, 0) * plan.carbon.shifted
        facts |= {"carbon_fallback_kwh": fallback_kwh, "carbon_shifted_kwh": shifted_kwh}
    return meta
