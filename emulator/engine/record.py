"""What a run writes into its ledger before it starts, and how a ledger is matched to its scenario."""

import hashlib
import json
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import Any

from emulator.accounting.ledger import Ledger
from emulator.accounting.provenance import provenance
from emulator.accounting.solar_share import Roof
from emulator.core.checkpoint import CannotResumeError, Checkpoint
from emulator.engine.supply_record import describe_supply
from emulator.setup.plan import Plan
from scenarios.records import Source


def create_ledger(folder: Path, plan: Plan) -> Ledger:
    """A new ledger that holds the run's settings, ports and vehicles."""
    scenario, layout = plan.scenario, plan.layout
    notes = ["Energy is the difference between readings of each port's meter."]
    if plan.log is not None:
        notes.append(
            "The log is replayed: each car asks for its recorded energy and gets what the port allows."
        )
    ledger = Ledger.create(
        folder,
        {
            "kind": "serve" if plan.options.serving else "run",
            "name": plan.name,
            "timezone": plan.zone.key,
            "start_ms": plan.timing.start_ms,
            "end_ms": plan.timing.end_ms,
            "reached_ms": plan.timing.start_ms,
            "status": "running",
            **provenance(_sources(plan), "simpy", "pymodbus"),
            "carbon": plan.carbon.description,
            "price": plan.price and plan.price.description,
            "currency": (scenario.price and scenario.price.currency) or None,
            "demand_charge_per_kw": scenario.price and scenario.price.demand_charge_per_kw,
            "avoided": scenario.avoided.model_dump(),
            "limit_kw": scenario.site.limit_kw,
            "site": _site(plan),
            "supply": describe_supply(plan),
            "port_costs": list(Counter(group.cost_per_year for group in layout.groups).items()),
            "notes": notes,
            "warnings": plan.warnings,
            "scenario": _settings(plan),
            "identity": identity(plan),
        },
    )
    ledger.insert("vehicle_rows", {"id": range(1, len(plan.vehicle_names) + 1), "name": plan.vehicle_names})
    ledger.insert(
        "port_rows",
        {
            "id": range(len(layout)),
            "name": layout.names,
            "level": layout.ratings.level,
            "profile": [profile.name for profile in layout.profiles],
            "endpoint": [group.endpoint or group.ocpp_id for group in layout.groups],
        },
    )
    ledger.add_rows("set_aside", plan.demand.set_aside if plan.demand else ())
    ledger.add_rows("event_rows", [(int(at_ms), None, kind, detail) for at_ms, kind, detail in plan.flags])
    return ledger


def identity(plan: Plan) -> dict[str, str]:
    """A digest for each thing that must be the same for a run to resume."""
    profiles = {profile.name: profile for profile in plan.layout.profiles}
    things = {
        **_settings(plan),
        **{f"{role} file": source.sha256 for role, source in _sources(plan).items()},
        **{f"profile {name}": profile.spec.model_dump_json() for name, profile in profiles.items()},
        "--link": plan.options.link,
        "--allow-writes": plan.writable.all().item(),
    }
    return {name: hashlib.sha256(json.dumps(thing).encode()).hexdigest() for name, thing in things.items()}


def refuse_another_run(earlier: dict[str, Any], plan: Plan, checkpoint: Checkpoint | None) -> None:
    """Raise `CannotResumeError` unless the plan continues the run whose ledger has the meta `earlier`."""
    if earlier.get("kind") != "run":
        raise CannotResumeError(f"it holds the results of `{earlier.get('kind')}`.")
    began_with, settings = earlier["versions"]["chargeloop"], _settings(plan)
    then, now = earlier["identity"], identity(plan)
    changed = [name for name in {**then, **now} if then.get(name) != now.get(name)]
    if began_with != version("chargeloop") or "version of chargeloop" in then:
        if checkpoint and not plan.scenario.has_endpoints:
            raise CannotResumeError(
                f"chargeloop {began_with} began it, and this version would not go on to the same results. "
                f"Finish it with {began_with}, or start it again with --overwrite."
            )
        # Another version has other profiles, and keys that the run's own did not know.
        changed = [name for name in changed if name.startswith("--") or name.endswith(" file")]
        changed += [
            name for name, value in earlier["scenario"].items() if not _kept(value, settings.get(name))
        ]
    if changed:
        raise CannotResumeError(
            f"the scenario has changed since the run began ({', '.join(changed)}). "
            "Give the same scenario and flags, or start a new run."
        )
    if checkpoint and checkpoint.unsaved:
        raise CannotResumeError(checkpoint.unsaved)


def _kept(then: object, now: object) -> bool:
    """Whether a setting is the same, apart from keys that have been added within it."""
    if isinstance(then, dict) and isinstance(now, dict):
        return all(_kept(value, now.get(key)) for key, value in then.items())
    if isinstance(then, list) and isinstance(now, list):
        return len(then) == len(now) and all(map(_kept, then, now))
    return then == now


def _sources(plan: Plan) -> dict[str, Source]:
    return {role: each.source for role, each in plan.inputs.items() if each.source}


def _site(plan: Plan) -> dict[str, object] | None:
    """Where the building's and the roof's power came from, and how the roof's energy is shared."""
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
    return origins | (Roof(solar.g_per_kwh, solar.share) if solar else Roof())._asdict()


def _settings(plan: Plan) -> dict[str, Any]:
    """The scenario with its files named without their folders, which a report should not give away."""
    settings = plan.scenario.model_dump(mode="json", exclude_none=True)
    for section in (*settings.values(), *settings["ports"], *settings["meters"]):
        for key in ("file", "profile", "password_file", "certificate", "private_key", "ca_file"):
            if isinstance(section, dict) and key in section:
                section[key] = Path(section[key]).name
    return settings
