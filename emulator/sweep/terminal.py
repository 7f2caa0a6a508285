"""A sweep in the terminal: its progress, and then its answer."""

import signal
from collections.abc import Iterable, Iterator
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from emulator.accounting.result_files import COMPARISON_NAME, RUNS_NAME
from emulator.reports.measures import counted
from emulator.reports.terminal import printable, say, warn
from emulator.sweep.grid import Grid, Run
from emulator.sweep.overview import overview_lines
from emulator.sweep.pool import Result
from emulator.sweep.sweeping import Listener, Request, run_sweep


def sweep_in_terminal(request: Request) -> bool:
    """Do what `chargeloop sweep` does, and return whether every run is complete."""
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sweep = run_sweep(request, _Progress(warn))
    finally:
        signal.signal(signal.SIGTERM, earlier)
    folder, comparison = sweep.folder, sweep.comparison
    if not sweep.has_files:
        say(f"Interrupted before any run had ended, so {folder} keeps its earlier results.")
        return False
    print(*map(printable, overview_lines(sweep.name, comparison, sweep.answer)), sep="\n")
    print(f"Runs: {folder / RUNS_NAME}\nComparison: {folder / COMPARISON_NAME}", flush=True)
    warn(*comparison.cautions())
    if failed := sweep.failed:
        total = counted(len(comparison.grid.runs), "run")
        say(f"{failed:,} of {total} failed. The same command tries them again.")
    if unfinished := sweep.unfinished:
        say(f"Interrupted with {counted(unfinished, 'run')} to do. Give the same command again to go on.")
    return not failed and not unfinished


class _Progress(Listener):
    def begin(self, folder: Path, grid: Grid, finished: int) -> None:
        self._grid, self._finished = grid, finished
        earlier = f", {finished:,} of them finished earlier" if finished else ""
        say(f"{counted(len(grid.runs), 'run')} in {folder}{earlier}.")

    def follow(self, runs: Iterable[tuple[Run, Result]]) -> Iterator[tuple[Run, Result]]:
        console, total = Console(stderr=True), len(self._grid.runs)
        columns = (BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("", total=total, completed=self._finished)
            for ended, (run, result) in enumerate(runs, self._finished + 1):
                yield run, result
                bar.advance(task)
                if result.error or not console.is_terminal:
                    outcome = f"failed: {result.error}" if result.error else "done"
                    say(f"[{ended}/{total}] {self._grid.describe_run(run)}: {outcome}")
