"""Whether a scenario continues the run in a ledger. A logger of real chargers outlives harmless changes."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from importlib.metadata import version
from typing import Any

from emulator.accounting.ledger import Ledger
from emulator.core.checkpoint import CannotResumeError, Checkpoint
from emulator.engine.record import identity, settings
from emulator.setup.plan import Plan
from scenarios.inputs import DEFAULT_G_PER_KWH

# These leave what is booked as it is, and give the books' next rows the same meaning.
_HARMLESS = (
    *("ocpp.*", "modbus.*", "control.*", "costs.*", "avoided.*", "site.limit_kw", "site.curtailments*"),
    *("carbon.file", "price.file", "building.file", "solar.file", "building.peak_kw", "profile *"),
    *("carbon file", "price file", "building file", "solar file", "meters.*.endpoint"),
    *(f"ports.*.{key}" for key in ("endpoint", "count", "names*", "safe_a", "amps", "min_a", "step_a")),
    "ports.*.cost_per_year",
)


def accepted_changes(ledger: Ledger, plan: Plan, checkpoint: Checkpoint | None) -> list[str]:
    """The keys, files and flags that have changed. Raises `CannotResumeError` if the run cannot go on."""
    earlier, scenario = ledger.meta(), plan.scenario
    if earlier.get("kind") != "run":
        raise CannotResumeError(f"it holds the results of `{earlier.get('kind')}`.")
    began_with = earlier["versions"]["chargeloop"]
    if checkpoint and began_with != version("chargeloop") and not scenario.has_endpoints:
        raise CannotResumeError(
            f"chargeloop {began_with} began it, and this version would not go on to the same results. "
            f"Finish it with {began_with}, or start it again with --overwrite."
        )
    changed = list(_changes(earlier, plan))
    harmless = _harmless(earlier, plan) if scenario.has_endpoints else ()
    if harmful := [key for key in changed if not any(fnmatchcase(key, each) for each in harmless)]:
        sections = ", ".join(dict.fromkeys(key.partition(".")[0] for key in harmful))
        raise CannotResumeError(
            f"the scenario has changed since the run began ({sections}). Put back {', '.join(harmful[:5])}"
            f"{' and the rest' * (len(harmful) > 5)}, or start a new run in another folder."
        )
    _refuse_moved_ports(ledger, plan)
    if checkpoint and checkpoint.unsaved:
        raise CannotResumeError(checkpoint.unsaved)
    return changed


def _changes(earlier: dict[str, Any], plan: Plan) -> Iterator[str]:
    then, now = dict(_leaves(earlier["scenario"])), dict(_leaves(settings(plan)))
    yield from (key for key, value in then.items() if now.get(key, ()) != value and value != ())
    # A key that an earlier release did not know is no change, unless the user has set it.
    yield from (key for key, _ in _leaves(settings(plan, only_set=True)) if key not in then and key in now)
    digests, present = earlier["identity"], identity(plan)
    for name in {**digests, **present}:
        if name.startswith(("--", "profile ")) or name.endswith(" file"):
            yield from [name] * (digests.get(name) != present.get(name))


def _leaves(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    """Each value of a scenario under its dotted key. An empty list or table has the value ()."""
    if not isinstance(value, dict | list):
        yield key, value
    elif not value:
        yield key, ()
    else:
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(inner, f"{key}.{name}" if key else str(name))


def _harmless(earlier: dict[str, Any], plan: Plan) -> list[str]:
    scenario, before = plan.scenario, earlier["scenario"]
    harmless = [*_HARMLESS, *["--allow-writes"] * plan.options.allow_writes]
    if before["carbon"].get("g_per_kwh") == DEFAULT_G_PER_KWH:
        harmless.append("carbon.*")
    had_limit = before["site"].get("limit_kw") or before["site"].get("curtailments")
    if bool(had_limit) != (scenario.site.nominal_kw is not None):
        # The record of the load has a column for each limit.
        harmless = [each for each in harmless if not each.startswith("site.")]
    # What is drawn at random, or laid out from a log, depends on the ports and on the run's length.
    if scenario.fleet or scenario.sessions or scenario.faults:
        return [each for each in harmless if not each.endswith(("count", "names*"))]
    harmless += [f"ports.{group}.*" for group in range(len(before["ports"]), len(scenario.ports))]
    return harmless + ["duration"] * (not scenario.arrivals)


def _refuse_moved_ports(ledger: Ledger, plan: Plan) -> None:
    """A port may have a new address, but not that of another, whose counter would be booked as its own."""
    before = ledger.connection.execute("SELECT name, level, endpoint FROM port_rows ORDER BY id").fetchall()
    layout = plan.layout
    now = [
        (name, group.level, group.endpoint or group.ocpp_id)
        for name, group in zip(layout.names, layout.groups, strict=True)
    ]
    known, present = {each[2] for each in before}, {each[2] for each in now}
    for then, port in zip(before, [*now, *[(None,) * 3] * len(before)], strict=False):
        if then[:2] != port[:2] or (
            then[2] != port[2] and (not (then[2] and port[2]) or then[2] in present or port[2] in known)
        ):
            raise CannotResumeError(
                f"port {then[0]} is no longer in its place in the scenario. Keep the ports in their order "
                "and with their names, and add new ones at the end."
            )
