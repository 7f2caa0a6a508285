"""runs.csv: a row for each run that has ended, in the order of the grid."""

import csv
from collections.abc import Callable, Mapping
from pathlib import Path

from emulator.accounting.writing import replacing
from emulator.reports.files import csv_cell
from emulator.sweep.grid import Grid, Run
from emulator.sweep.pool import Result
from emulator.sweep.ratios import with_ratios


def runs_table(
    grid: Grid, results: Mapping[Run, Result], varied_of: Callable[[int], Mapping[str, object]]
) -> list[list[object]]:
    """A header, and each ended run's varied keys, seed, status, summary and error."""
    ended = [(run, with_ratios(results[run].summary)) for run in grid.runs if run in results]
    varied = [axis.key for axis in grid.axes]
    found = dict.fromkeys(key for _, summary in ended for key in summary)
    keys = [key for key in found if key not in ("seed", "status")]
    # `ports`, `start` and `timezone` are keys of both a scenario and a summary.
    columns = [f"summary.{key}" if key in varied else key for key in keys]
    header: list[object] = [*varied, "seed", "status", *columns, "error"]
    rows: list[list[object]] = [
        [
            *varied_of(run.variant).values(),
            run.seed,
            summary.get("status", "failed"),
            *map(summary.get, keys),
            results[run].error,
        ]
        for run, summary in ended
    ]
    return [header, *rows]


def save_runs(grid: Grid, results: Mapping[Run, Result], path: Path) -> None:
    """Write the `runs_table` to the CSV file at `path`."""
    rows = runs_table(grid, results, grid.labels)
    # Not save_csv, which wants `start` and `end` as instants in one zone. Here they may be empty or varied.
    with replacing(path) as draft, draft.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
