"""A run from its scenario to its closed ledger."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from emulator.accounting.folder import (
    OutputFolder,
    claim_folder,
    earlier_meta,
    fresh_folder,
    has_real_devices,
)
from emulator.accounting.ledger import Ledger
from emulator.accounting.result_files import LEDGER_NAME, REPORT_NAMES, RUN_FILES, VERDICT_NAME
from emulator.accounting.writing import WriteError, writing_ledger
from emulator.core import time_of_day
from emulator.core.checkpoint import CannotResumeError, Checkpoint, load_checkpoint
from emulator.core.clock import Clock
from emulator.core.errors import RunError
from emulator.core.time_of_day import TimeOfDay
from emulator.engine.algorithms import Algorithms, make_algorithms
from emulator.engine.connections import Connections
from emulator.engine.record import create_ledger, record_changes
from emulator.engine.release_checkpoint import carried_over
from emulator.engine.resuming import accepted_changes
from emulator.engine.simulation import Simulation
from emulator.setup.inputs import input_files
from emulator.setup.options import Options
from emulator.setup.plan import Plan, make_plan
from scenarios.errors import InputError
from scenarios.loader import LoadedScenario

# A context that is entered before a run starts and left after it ends, such as a progress bar or a web page.
RunHook = Callable[[Simulation], AbstractAsyncContextManager[Any]]


class Outcome(NamedTuple):
    """How a run ended."""

    folder: Path
    status: str
    not_restored: dict[str, str]  # by the names of real ports, what could not be handed back as it was


async def run_scenario(
    loaded: LoadedScenario,
    options: Options,
    out: Path | None,
    hooks: Sequence[RunHook] = (),
    finish: Callable[[Path], object] | None = None,
    hook_files: Sequence[str] = (),
) -> Outcome:
    """Run a scenario.

    `finish` writes the results beside the ledger, while the folder is still held. `hook_files` names the
    files that the hooks write there, so that a user's file of such a name is found before the run.
    """
    if options.resume and (out is None or options.overwrite):
        raise InputError("--resume needs --out, the folder of the run to continue, and excludes --overwrite.")
    resumes, start_ms = bool(options.resume and out and (out / LEDGER_NAME).exists()), None
    if out and resumes:
        with closing(Ledger.open(out)) as ledger:
            start_ms = ledger.meta().get("start_ms")
    plan = make_plan(loaded, options, start_ms)
    if options.resume and not resumes:
        # A run that is killed early enough has no ledger yet.
        plan = replace(plan, warnings=(*plan.warnings, "There was no run to resume, so a new one was begun."))
    if out is None and plan.scenario.has_endpoints and not options.serving:
        plan = replace(plan, warnings=(*plan.warnings, *_earlier_logger(plan.name)))
    algorithms, names = make_algorithms(plan), list(hook_files)
    if finish:
        names += [*REPORT_NAMES, VERDICT_NAME] if options.serving and plan.scenario.verdict else REPORT_NAMES
    with claim_folder(out or fresh_folder(plan.name), RUN_FILES) as folder:
        folder.check(names, input_files([loaded]), may_replace=options.overwrite or resumes)
        try:
            with writing_ledger(folder.path):
                outcome = await _run_in(folder, plan, algorithms, hooks)
        except CannotResumeError as error:
            raise InputError(f"{folder.path}: the run cannot be resumed, because {error}") from None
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


async def _run_in(
    folder: OutputFolder, plan: Plan, algorithms: Algorithms, hooks: Sequence[RunHook]
) -> Outcome:
    checkpoint, changed = None, []
    if plan.options.resume and (folder.path / LEDGER_NAME).exists():
        # Read again now that the folder is held: another process may have been writing until then.
        with closing(Ledger.open(folder.path)) as stored:
            earlier, saved = stored.meta(), stored.checkpoint()
            checkpoint = load_checkpoint(saved) if saved else None
            changed = accepted_changes(stored, plan, checkpoint)
        if checkpoint and checkpoint.now_ms >= plan.timing.end_ms and earlier["status"] == "complete":
            return Outcome(folder.path, "complete", {})
    clock = _clock_for(plan, checkpoint)
    connections = Connections(plan, clock)
    async with AsyncExitStack() as stack:
        # Sockets come first: if one cannot be had, nothing in the folder has been touched.
        await stack.enter_async_context(connections.connected())
        if checkpoint:
            ledger = Ledger.open(folder.path, write=True)
        else:
            # This also starts again a run that was killed before its first checkpoint.
            folder.set_aside()
            ledger = create_ledger(folder.path, plan)
        stack.enter_context(closing(ledger))
        ports = record_changes(ledger, plan, changed if checkpoint else (), clock.now_ms()), len(plan.layout)
        simulation = Simulation(plan, algorithms, clock, connections, ledger)
        if checkpoint:
            simulation.resume_from(carried_over(checkpoint, simulation.state.values(), changed, ports))
        for hook in hooks:
            await stack.enter_async_context(hook(simulation))
        folder.mark_started()
        try:
            await simulation.run()
        except RunError:
            ledger.connection.rollback()
            ledger.set_meta({"status": "failed"})
            ledger.commit()
            raise
    not_restored = {plan.layout.names[port]: why for port, why in sorted(connections.not_restored.items())}
    return Outcome(folder.path, simulation.status, not_restored)


def _earlier_logger(name: str) -> Iterator[str]:
    """A warning if a logger is begun anew where its last run could have been continued."""
    ledgers = sorted(Path("results").glob(f"*/{LEDGER_NAME}"), key=lambda path: -path.stat().st_mtime)
    for folder in (path.parent for path in ledgers[:20]):
        if has_real_devices(meta := earlier_meta(folder)) and meta["name"] == name:
            yield (
                f"This begins a new ledger, which will lack what was charged since the run in {folder} "
                f"ended. To go on with that one, add: --resume --out {folder}"
            )
            return


def _clock_for(plan: Plan, checkpoint: Checkpoint | None) -> Clock:
    timing, follower = plan.timing, None
    now_ms = checkpoint.now_ms if checkpoint else timing.start_ms
    if plan.scenario.has_endpoints and timing.speed:
        saved_ms = checkpoint.wall_ms if checkpoint else time_of_day.now_ms()
        follower = TimeOfDay(timing.speed, None if timing.is_time_of_day else (saved_ms, now_ms), saved_ms)
        if checkpoint and now_ms < timing.end_ms:
            # Real chargers went on while the run was down, so its clock did too.
            down_ms = max(time_of_day.now_ms() - saved_ms, 0) * timing.speed
            now_ms = max(now_ms + round(down_ms), follower.run_ms())
    clock = Clock(now_ms, max(timing.end_ms, now_ms), timing.speed, stops_for_io=timing.stops_for_io)
    clock.paused, clock.time_of_day = timing.by_hand, follower
    return clock
