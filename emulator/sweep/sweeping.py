"""A sweep from its arguments to its files, for the command and for Python."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from emulator.accounting.result_files import COMPARISON_NAME, RUNS_NAME
from emulator.accounting.writing import save_text
from emulator.setup.inputs import input_files
from emulator.sweep.answer import Answer
from emulator.sweep.cluster import connected, run_on_cluster
from emulator.sweep.comparison import Comparison, compare
from emulator.sweep.grid import Axis, Grid, Run, as_text, make_grid
from emulator.sweep.input_bundle import pack
from emulator.sweep.journal import default_folder, identify, open_journal
from emulator.sweep.page import render_comparison
from emulator.sweep.pool import Result, run_locally
from emulator.sweep.requirements import parse_requirement
from emulator.sweep.runs_table import save_runs
from emulator.sweep.variants import is_random, load_variants
from scenarios.errors import InputError


@dataclass(frozen=True)
class Request:
    """The arguments of `chargeloop sweep`."""

    scenario: str
    vary: Sequence[str | Axis]
    fixed: Mapping[str, object]  # by `--set`
    require: Sequence[str]
    seeds: int
    out: Path | None
    jobs: int | None
    scheduler: str | None  # the address of a Dask scheduler
    overwrite: bool


class Listener:
    """Hears how a sweep is going."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.warn = warn

    def begin(self, folder: Path, grid: Grid, finished: int) -> None:
        """The sweep holds its folder, in which so many runs had finished earlier."""

    def follow(self, runs: Iterable[tuple[Run, Result]]) -> Iterable[tuple[Run, Result]]:
        """Pass on each run as it ends."""
        return runs


class Sweep(NamedTuple):
    """A sweep that has ended, or has been interrupted."""

    name: str
    folder: Path
    has_files: bool  # False: it was interrupted before it had replaced the folder's earlier results
    results: Mapping[Run, Result]
    comparison: Comparison
    answer: Answer | None

    @property
    def failed(self) -> int:
        """How many runs have failed."""
        return sum(bool(result.error) for result in self.results.values())

    @property
    def unfinished(self) -> int:
        """How many runs an interrupt has left to do."""
        return len(self.comparison.grid.runs) - len(self.results)


def run_sweep(request: Request, listener: Listener) -> Sweep:
    """Do the runs that are missing, until they are done or interrupted, and write the files."""
    requirements = list(map(parse_requirement, request.require))
    grid = make_grid(request.vary, request.seeds, request.fixed)
    variants = load_variants(request.scenario, request.fixed, grid, requirements, listener.warn)
    first_seed, draws = variants[0].scenario.seed, any(is_random(each.scenario) for each in variants)
    grid = replace(grid, seeds=range(first_seed, first_seed + request.seeds), is_random=draws)
    bundle = pack(variants)
    identity = identify(grid, bundle)

    with ExitStack() as stack:
        # First, so that a wrong address leaves no folder behind.
        client = None if request.scheduler is None else stack.enter_context(connected(request.scheduler))
        folder = request.out or default_folder(bundle.name, identity)
        journal = stack.enter_context(
            open_journal(folder, identity, input_files(variants), overwrite=request.overwrite)
        )
        results = journal.results
        # Seed by seed, so that a sweep cut short has pairs to compare.
        left = sorted((run for run in grid.runs if run not in results), key=lambda run: run.seed)
        listener.begin(folder, grid, len(results))
        try:
            if left:
                runs = (
                    run_on_cluster(client, bundle, left, listener.warn)
                    if client
                    else run_locally(bundle, left, request.jobs)
                )
                with suppress(KeyboardInterrupt), closing(runs):
                    for run, result in listener.follow(runs):
                        journal.record(run, result)
        finally:
            comparison = compare(grid, results)
            settings = [f"{key}={as_text(value)}" for key, value in request.fixed.items()]
            answer = Answer(comparison, requirements, settings) if requirements else None
            if journal.started:
                save_runs(grid, results, folder / RUNS_NAME)
                page = render_comparison(bundle.name, settings, comparison, results, answer)
                save_text(page, folder / COMPARISON_NAME)

    sweep = Sweep(bundle.name, folder, journal.started, results, comparison, answer)
    if not (sweep.unfinished or sweep.failed):
        for key in (each.key for each in requirements if each.key not in comparison.by_key):
            raise InputError(
                f"--require: {key} cannot be judged, because no run has that measure. The runs are kept in "
                f"{folder}, so the same command with another requirement answers at once."
            )
    return sweep
