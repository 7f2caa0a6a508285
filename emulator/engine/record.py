"""What a run writes into its ledger before it starts, and when its scenario has changed."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from charger_drivers.event_kinds import EventKind
from emulator.accounting.ledger import Ledger
from emulator.accounting.provenance import provenance
from emulator.accounting.solar_share import Roof
from emulator.engine.supply_record import describe_supply
from emulator.setup.plan import Plan
from scenarios.local_times import local_time
from scenarios.records import SetAside, Source
from stations.storage import SELF_CONSUMPTION, Storage, StorageOrder


def create_ledger(folder: Path | None, plan: Plan) -> Ledger:
    """A new ledger that holds the run's settings, ports and vehicles. Without a folder it is in memory."""
    notes = ["Energy is the difference between readings of each port's meter."]
    if plan.log is not None:
        notes.append(
            "The log is replayed: each car asks for its recorded energy and gets what the port allows."
        )
    if (sessions := plan.scenario.sessions) and sessions.scale not in (None, 1):
        notes.append(f"The run has {sessions.scale:g} times the log's sessions, drawn from its own days.")
    ledger = Ledger.create(
        folder,
        {
            "kind": "serve" if plan.options.serving else "run",
            "name": plan.name,
            "timezone": plan.zone.key,
            "start_ms": plan.timing.start_ms,
            "reached_ms": plan.timing.start_ms,
            "status": "running",
            **provenance(_sources(plan), "simpy", "pymodbus"),
            "notes": notes,
            "warnings": plan.warnings,
            **_scenario_meta(plan),
        },
    )
    ledger.insert("vehicle_rows", {"id": range(1, len(plan.vehicle_names) + 1), "name": plan.vehicle_names})
    _add_ports(ledger, plan, 0)
    ledger.add_rows("set_aside", plan.demand.set_aside if plan.demand else (), SetAside._fields)
    ledger.add_rows("change_rows", plan.log.changes if plan.log else ())
    ledger.add_rows("event_rows", [(int(at_ms), None, kind, detail) for at_ms, kind, detail in plan.flags])
    return ledger


def record_changes(ledger: Ledger, plan: Plan, changed: Sequence[str], now_ms: int) -> int:
    """Bring a resumed run's ledger up to its scenario, and return how many ports it had."""
    earlier = ledger.meta()
    ports: int = ledger.connection.execute("SELECT count(*) FROM port_rows").fetchone()[0]
    if not changed:
        return ports
    detail = f"{', '.join(changed[:20])}{' and more' * (len(changed) > 20)} changed"
    ledger.add_rows("event_rows", [(now_ms, None, EventKind.SCENARIO_CHANGED, detail)])
    meta = _scenario_meta(plan)
    # The earlier files stay on record, since what is booked came from them.
    hashes = {each["sha256"] for each in earlier["inputs"]}
    files = {role: each for role, each in _sources(plan).items() if each.sha256 not in hashes}
    meta["inputs"] = earlier["inputs"] + provenance(files)["inputs"]
    when = f"{local_time(now_ms, plan.zone):%Y-%m-%d %H:%M}"
    meta["notes"] = [
        *earlier["notes"],
        *(
            f"The last {role} file applies from {when}. What was booked by then stays as it was."
            for role in files
        ),
        *(
            f"Until {when}, the {key} booked was: {earlier[key]}."
            for key in ("carbon", "price")
            if earlier[key] != meta[key]
        ),
    ]
    ledger.set_meta(meta)
    ledger.connection.executemany(
        "UPDATE port_rows SET endpoint = ? WHERE id = ?",
        [(group.endpoint or group.ocpp_id, port) for port, group in enumerate(plan.layout.groups)],
    )
    _add_ports(ledger, plan, ports)
    return ports


def _scenario_meta(plan: Plan) -> dict[str, object]:
    scenario = plan.scenario
    return {
        "end_ms": plan.timing.end_ms,
        "carbon": plan.carbon.description,
        "price": plan.price and plan.price.description,
        "currency": (scenario.price and scenario.price.currency) or None,
        "demand_charge_per_kw": scenario.price and scenario.price.demand_charge_per_kw,
        "avoided": scenario.avoided.model_dump(),
        "limit_kw": scenario.site.limit_kw,
        "site": _site(plan),
        "roof_kw": _roof_kw(plan),
        "supply": describe_supply(plan),
        "port_costs": list(Counter(group.cost_per_year for group in plan.layout.groups).items()),
        "scenario": settings(plan),
        "identity": identity(plan),
    }


def _add_ports(ledger: Ledger, plan: Plan, first: int) -> None:
    layout = plan.layout
    ledger.insert(
        "port_rows",
        {
            "id": range(first, len(layout)),
            "name": layout.names[first:],
            "level": layout.ratings.level[first:],
            "profile": [profile.name for profile in layout.profiles[first:]],
            "endpoint": [group.endpoint or group.ocpp_id for group in layout.groups[first:]],
        },
    )


def identity(plan: Plan) -> dict[str, str]:
    """A digest for each thing that must be the same for a run to resume."""
    profiles = {profile.name: profile for profile in plan.layout.profiles}
    things = {
        **settings(plan),
        **{f"{role} file": source.sha256 for role, source in _sources(plan).items()},
        **{f"profile {name}": profile.spec.model_dump_json() for name, profile in profiles.items()},
        "--link": plan.options.link,
        "--allow-writes": plan.writable.all().item(),
    }
    return {name: hashlib.sha256(json.dumps(thing).encode()).hexdigest() for name, thing in things.items()}


def _sources(plan: Plan) -> dict[str, Source]:
    return {role: each.source for role, each in plan.inputs.items() if each.source}


def _roof_kw(plan: Plan) -> float | None:
    """The roof's size, if it is known."""
    spec, roof = plan.scenario.solar, plan.premises.solar
    if spec and spec.rated_kw is not None:
        return spec.rated_kw * spec.scale
    return float(roof.forecast.series.values.max()) if roof else None


def _site(plan: Plan) -> dict[str, object] | None:
    """Where the power of the building, the roof and the battery came from, and how energy is shared."""
    premises, building, solar = plan.premises, plan.scenario.building, plan.scenario.solar
    if not premises.has_flows:
        return None
    meters = {measures: premises.meters[n].spec.name for measures, n in premises.stand_ins.items()}
    origins = {}
    for kind, source, random in (
        ("building", premises.building, ", with random steps" if building and building.steps else ""),
        ("solar", premises.solar, ", with random clouds" if solar and solar.clouds else ""),
    ):
        if source:
            origins[kind] = source.forecast.description + random
        elif meter := meters.get(kind, meters.get("grid")):
            origins[kind] = f"measured through the meter '{meter}'"
    if storage := premises.storage:
        origins["storage"] = _describe_storage(storage, premises.storage_order, meters.get("storage"))
    return origins | (Roof(solar.g_per_kwh, solar.share) if solar else Roof())._asdict()


def _describe_storage(storage: Storage, order: StorageOrder, meter: str | None) -> str:
    size = f"{storage.capacity_kwh:g} kWh, {storage.max_kw:g} kW, " * math.isfinite(storage.capacity_kwh)
    mode = (
        "for self-consumption" if order == SELF_CONSUMPTION else f"shaving the peak to {order.peak_kw:g} kW"
    )
    use = f"measured through the meter '{meter}'" if meter else mode
    return f"{size}{100 * storage.efficiency:g}% efficient over the round trip, {use}"


def settings(plan: Plan, *, only_set: bool = False) -> dict[str, Any]:
    """The scenario without what a report should not give away: its files' folders, cards and passwords."""
    dumped = plan.scenario.model_dump(mode="json", exclude_none=True, exclude_unset=only_set)
    for section in (*dumped.values(), *dumped.get("ports", ()), *dumped.get("meters", ())):
        for key in ("file", "profile", "password_file", "certificate", "private_key", "ca_file"):
            if isinstance(section, dict) and key in section:
                section[key] = Path(section[key]).name
    # Whoever knows a card's number can charge with it.
    ocpp = dumped.get("ocpp", {})
    if "cards" in ocpp:
        ocpp["cards"] = f"{len(ocpp['cards']):,} listed"
    for key in ocpp.get("configuration", ()):
        if key.lower() == "authorizationkey":
            ocpp["configuration"][key] = "hidden"
    return dumped
