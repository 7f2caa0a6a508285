"""A sweep in the terminal, from its flags to its files."""

import signal
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from emulator.accounting.result_files import COMPARISON_NAME, RUNS_NAME
from emulator.reports.measures import counted, printable
from emulator.reports.results import save_text
from emulator.setup.inputs import input_files
from emulator.sweep.answer import Answer
from emulator.sweep.cluster import connected, run_on_cluster
from emulator.sweep.comparison import compare
from emulator.sweep.grid import Grid, Run, make_grid
from emulator.sweep.input_bundle import pack
from emulator.sweep.journal import Journal, default_folder, identify, open_journal
from emulator.sweep.overview import overview_lines
from emulator.sweep.page import render_comparison
from emulator.sweep.pool import Result, run_locally
from emulator.sweep.requirements import parse_requirement
from emulator.sweep.runs_table import save_runs
from emulator.sweep.variants import is_random, load_variants
from scenarios.errors import InputError
from scenarios.overrides import parse_assignment


def run_sweep(
    scenario: str,
    variations: Sequence[str],
    assignments: Sequence[str],
    required: Sequence[str],
    *,
    seeds: int,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> bool:
    """Do what `chargeloop sweep` does, and return whether every run is complete.

    `variations` are the texts of `--vary`, `assignments` those of `--set`, and `required` those of
    `--require`. `scheduler` is the address of a Dask scheduler.
    """
    requirements = list(map(parse_requirement, required))
    fixed = dict(map(parse_assignment, assignments))
    grid = make_grid(variations, seeds, fixed)
    variants = load_variants(scenario, fixed, grid, requirements, _warn)
    first_seed = variants[0].scenario.seed
    draws = any(is_random(each.scenario) for each in variants)
    grid = replace(grid, seeds=range(first_seed, first_seed + seeds), is_random=draws)
    bundle = pack(variants)
    identity = identify(grid, bundle)

    with ExitStack() as stack:
        # First, so that a wrong address leaves no folder behind.
        client = None if scheduler is None else stack.enter_context(connected(scheduler))
        folder = out or default_folder(bundle.name, identity)
        journal = stack.enter_context(
            open_journal(folder, identity, input_files(variants), overwrite=overwrite)
        )
        results = journal.results
        # Seed by seed, so that a sweep cut short has pairs to compare.
        left = sorted((run for run in grid.runs if run not in results), key=lambda run: run.seed)
        earlier = f", {len(results):,} of them finished earlier" if results else ""
        _note(f"{counted(len(grid.runs), 'run')} in {folder}{earlier}.")
        try:
            if left:
                runs = (
                    run_on_cluster(client, bundle, left, _warn) if client else run_locally(bundle, left, jobs)
                )
                with _until_interrupted(), closing(runs):
                    _follow(runs, grid, journal)
        finally:
            comparison = compare(grid, results)
            answer = Answer(comparison, requirements) if requirements else None
            if journal.started:
                save_runs(grid, results, folder / RUNS_NAME)
                page = render_comparison(bundle.name, list(assignments), comparison, results, answer)
                save_text(page, folder / COMPARISON_NAME)

    if not journal.started:
        _note(f"Interrupted before any run had ended, so {folder} keeps its earlier results.")
        return False
    if len(results) == len(grid.runs) and not comparison.failed:
        for key in (each.key for each in requirements if each.key not in comparison.by_key):
            raise InputError(
                f"--require: {key} cannot be judged, because no run has that measure. The runs are kept in "
                f"{folder}, so the same command with another requirement answers at once."
            )
    print(*map(printable, overview_lines(bundle.name, comparison, answer)), sep="\n")
    print(f"Runs: {folder / RUNS_NAME}\nComparison: {folder / COMPARISON_NAME}", flush=True)
    for caution in comparison.cautions():
        _warn(caution)
    if failed := sum(bool(result.error) for result in results.values()):
        _note(f"{failed:,} of {counted(len(grid.runs), 'run')} failed. The same command tries them again.")
    if unfinished := len(grid.runs) - len(results):
        _note(f"Interrupted with {counted(unfinished, 'run')} to do. Give the same command again to go on.")
    return not failed and not unfinished


@contextmanager
def _until_interrupted() -> Iterator[None]:
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _follow(finished: Iterable[tuple[Run, Result]], grid: Grid, journal: Journal) -> None:
    console, total = Console(stderr=True), len(grid.runs)
    columns = (BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=total, completed=len(journal.results))
        for run, result in finished:
            journal.record(run, result)
            bar.advance(task)
            if result.error or not console.is_terminal:
                outcome = f"failed: {result.error}" if result.error else "done"
                _note(f"[{len(journal.results)}/{total}] {grid.describe_run(run)}: {outcome}")


def _note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def _warn(text: str) -> None:
    _note(f"Warning: {text}")
