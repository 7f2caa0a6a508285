"""Choosing the situations of a check, and finding out which of them apply to the controller."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from emulator.examination.lead_in import with_lead_in
from emulator.setup.options import Options
from emulator.setup.plan import Plan, make_plan
from emulator.setup.timeline import why_without_effect
from scenarios.catalogue import SITUATIONS, bundled_situations, describe
from scenarios.errors import InputError, suggestion
from scenarios.faults import VerdictSpec, is_site_meter_fault
from scenarios.loader import LoadedScenario
from scenarios.schema import Scenario
from scenarios.served import served_scenario


@dataclass(frozen=True)
class Situation:
    """A scenario with one lesson, ready to be served."""

    name: str
    lesson: str
    file: Path | None  # None for a bundled one
    loaded: LoadedScenario
    speed: float
    duration_s: float
    limit_a: float  # of the connection, on each phase
    why_skipped: str | None
    warnings: tuple[str, ...]


def situation_files(own: Sequence[Path], only: Sequence[str], skip: Sequence[str]) -> dict[str, Path]:
    """The bundled situations and the user's `own` files or folders. `only` and `skip` are patterns."""
    files = bundled_situations()
    for path in (*own, *(Path(each) for each in only if each.endswith(".toml"))):
        found = sorted(path.glob("*.toml")) if path.is_dir() else [path] * path.is_file()
        if not found:
            raise InputError(f"{path}: there is no such file, or folder with .toml files.")
        for file in found:
            if files.setdefault(file.stem, file).resolve() != file.resolve():
                raise InputError(f"{file}: there is a situation '{file.stem}' already. Rename the file.")

    def matching(flag: str, patterns: Sequence[str]) -> set[str]:
        names = set()
        for pattern in (Path(each).stem if each.endswith(".toml") else each for each in patterns):
            if not (found := {name for name in files if name == pattern or fnmatchcase(name, pattern)}):
                raise InputError(
                    f"{flag} {pattern}: there is no such situation. {suggestion(pattern, files)}"
                )
            names |= found
        return names

    chosen = (matching("--only", only) or set(files)) - matching("--skip", skip)
    if not chosen:
        raise InputError("--skip leaves no situation.")
    return {name: file for name, file in files.items() if name in chosen}


def prepare(
    file: Path, overrides: Mapping[str, object], profile: str | None, options: Options, *, reads_meters: bool
) -> Situation:
    """Read and check a situation, so that a mistake in it is found before any is run."""
    loaded = served_scenario(file, overrides, profile=profile, ports=None)
    scenario, is_bundled = loaded.scenario, file.parent == SITUATIONS
    verdict = scenario.verdict or VerdictSpec()
    span_a = max((group.rating[1] - group.min_a for group in scenario.ports), default=0)
    scenario = with_lead_in(scenario.model_copy(update={"verdict": verdict}), span_a)
    loaded = replace(loaded, scenario=scenario, label=file.stem if is_bundled else loaded.label)
    if not scenario.duration:
        raise InputError(f"{file}: a situation needs a duration.")
    if scenario.has_endpoints:
        raise InputError(f"{file}: a situation cannot have real chargers or meters.")
    # At speed 1 the plan has no warnings on the speed, which would be the same in every situation.
    plan = make_plan(loaded, replace(options, speed=1))
    # Whoever feeds a watchdog by the wall clock can only be tested on that clock.
    is_real_time = scenario.modbus.watchdogs == "simulated" and verdict.controller_clock == "wall"
    why_skipped = _why_without_lesson(plan, is_bundled)
    if not reads_meters and _needs_meters(scenario):
        why_skipped = why_skipped or "It needs the site's meters."
    return Situation(
        name=file.stem,
        lesson=describe(file),
        file=None if is_bundled else file,
        loaded=loaded,
        speed=min(options.speed or 1, 1) if is_real_time else options.speed or 1,
        duration_s=scenario.duration / 1000,
        limit_a=_limit_a(plan),
        why_skipped=why_skipped,
        warnings=() if why_skipped else plan.warnings,
    )


def _why_without_lesson(plan: Plan, is_bundled: bool) -> str | None:
    scenario, profile, over_ocpp = plan.scenario, plan.layout.profiles[0], plan.options.emulates_ocpp
    for fault in scenario.faults:
        if why_without_effect(fault.kind, plan.options):
            return "It is for Modbus chargers." if over_ocpp else "It is for OCPP charge points."
        if fault.kind == "car-asleep" and not (over_ocpp or profile.showing("available")):
            return "This make cannot be made unavailable, so nothing can wake the car."
    if is_bundled and scenario.modbus.watchdogs == "simulated":
        run_s = (plan.timing.end_ms - plan.timing.start_ms) / 1000
        if over_ocpp or not 0 < profile.watchdog.timeout_s < run_s:
            return f"These chargers have no watchdog that expires within {run_s:g} s."
    return None


def _needs_meters(scenario: Scenario) -> bool:
    flows = [each for each in (scenario.building, scenario.solar) if each and (each.kw != 0 or each.changes)]
    faults = [each for each in scenario.faults if is_site_meter_fault(each.kind)]
    return bool(flows or faults or scenario.site.curtailments or getattr(scenario, "storage", None))


def _limit_a(plan: Plan) -> float:
    scenario, ratings = plan.scenario, plan.layout.ratings
    limits_a = [min(each.limit_a) for each in scenario.feeders if each.parent is None]
    if scenario.site.limit_kw:
        limits_a.append(1000 * scenario.site.limit_kw / 3 / plan.premises.volts)
    return min(limits_a, default=float(ratings.amps.sum()))
