"""A run from its scenario to its closed ledger."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from emulator.accounting.folder import OutputFolder, claim_folder, fresh_folder
from emulator.accounting.ledger import Ledger
from emulator.accounting.result_files import LEDGER_NAME, REPORT_NAMES, RUN_FILES, VERDICT_NAME
from emulator.accounting.writing import WriteError, writing_ledger
from emulator.engine.checkpoint import Checkpoint, load_checkpoint
from emulator.engine.clock import Clock
from emulator.engine.inputs import input_files
from emulator.engine.links import Links
from emulator.engine.options import Options
from emulator.engine.plan import Plan, make_plan
from emulator.engine.record import create_ledger, identity
from emulator.engine.simulation import Simulation
from emulator.errors import RunError
from scenarios.errors import InputError
from scenarios.loader import LoadedScenario

# Something that lives as long as a run does: a progress bar, a web page.
Companion = Callable[[Simulation], AbstractAsyncContextManager[Any]]


class Outcome(NamedTuple):
    folder: Path
    status: str
    left_unsafe: list[str]  # real ports that could not be set to their safe current


async def conduct(
    loaded: LoadedScenario,
    options: Options,
    out: Path | None,
    companions: Sequence[Companion] = (),
    finish: Callable[[Path], object] | None = None,
    companion_files: Sequence[str] = (),
) -> Outcome:
    """Run a scenario.

    `finish` writes the results beside the ledger, while the folder is still held. `companion_files` names the
    files that the companions write there, so that a user's file of such a name is found before the run.
    """
    if options.resume and (out is None or options.overwrite):
        raise InputError("--resume needs --out, the folder of the run to continue, and excludes --overwrite.")
    earlier = _earlier_meta(out) if options.resume and out else None
    plan = make_plan(loaded, options, (earlier or {}).get("start_ms"))
    if options.resume and earlier is None:
        # A run that is killed early enough has no ledger yet.
        plan = replace(plan, warnings=(*plan.warnings, "There was no run to resume, so a new one was begun."))
    names = list(companion_files)
    if finish:
        names += [*REPORT_NAMES, VERDICT_NAME] if options.serving and plan.scenario.verdict else REPORT_NAMES
    with claim_folder(out or fresh_folder(plan.name), RUN_FILES) as folder:
        folder.check(names, input_files([loaded]), may_replace=options.overwrite or earlier is not None)
        try:
            with writing_ledger(folder.path):
                outcome = await _run_in(folder, plan, companions)
        except WriteError as error:
            if not folder.started:
                raise
            going_on = "" if options.serving else " To go on, run again with --resume."
            raise WriteError(f"{error} What was committed is kept.{going_on}") from None
        try:
            if finish:
                finish(folder.path)
        except (WriteError, InputError) as error:
            raise WriteError(
                f"{error} The ledger is kept, and `chargeloop report {folder.path}` writes the rest."
            ) from None
    return outcome


async def _run_in(folder: OutputFolder, plan: Plan, companions: Sequence[Companion]) -> Outcome:
    checkpoint = None
    if plan.options.resume and (folder.path / LEDGER_NAME).exists():
        # Read again now that the folder is held: another process may have been writing until then.
        with closing(Ledger.open(folder.path)) as stored:
            earlier = stored.meta()
            _refuse_another_run(folder.path, earlier, plan)
            checkpoint = load_checkpoint(stored)
        if checkpoint and checkpoint.now_ms >= plan.end_ms and earlier["status"] == "complete":
            return Outcome(folder.path, "complete", [])
    clock = _clock_for(plan, checkpoint)
    links = Links(plan, clock)
    async with AsyncExitStack() as stack:
        # Sockets come first: if one cannot be had, nothing in the folder has been touched.
        await stack.enter_async_context(links.connected())
        if checkpoint:
            ledger = Ledger.open(folder.path, write=True)
        else:
            # This also starts again a run that was killed before its first checkpoint.
            folder.set_aside()
            ledger = create_ledger(folder.path, plan)
        stack.enter_context(closing(ledger))
        simulation = Simulation(plan, clock, links, ledger)
        if checkpoint:
            simulation.resume_from(checkpoint)
        for companion in companions:
            await stack.enter_async_context(companion(simulation))
        folder.mark_started()
        try:
            await simulation.run()
        except RunError:
            ledger.connection.rollback()
            ledger.set_meta({"status": "failed"})
            ledger.commit()
            raise
    return Outcome(folder.path, simulation.status, [plan.layout.names[port] for port in links.left_unsafe])


def _earlier_meta(folder: Path) -> dict[str, Any] | None:
    if not (folder / LEDGER_NAME).exists():
        return None
    with closing(Ledger.open(folder)) as ledger:
        return ledger.meta()


def _refuse_another_run(folder: Path, earlier: dict[str, Any], plan: Plan) -> None:
    if earlier.get("kind") != "run":
        raise InputError(
            f"{folder}: it holds the results of `{earlier.get('kind')}`, which cannot be resumed."
        )
    then, now = earlier["identity"], identity(plan)
    if changed := [name for name in {**then, **now} if then.get(name) != now.get(name)]:
        raise InputError(
            f"{folder}: cannot resume, because the scenario has changed since the run began "
            f"({', '.join(changed)}). Give the same scenario and flags, or start a new run."
        )


def _clock_for(plan: Plan, checkpoint: Checkpoint | None) -> Clock:
    now_ms = checkpoint.now_ms if checkpoint else plan.start_ms
    if checkpoint and plan.layout.endpoints and now_ms < plan.end_ms:
        # Real chargers went on while the run was down, so its clock did too.
        now_ms += round(max(time.time() * 1000 - checkpoint.wall_ms, 0) * (plan.speed or 1))
    waits_on_sockets = bool(plan.layout.endpoints) or plan.options.link == "modbus"
    clock = Clock(now_ms, max(plan.end_ms, now_ms), plan.speed, holds=not waits_on_sockets)
    clock.paused = bool(plan.options.serving and plan.options.serving.by_hand)
    return clock
