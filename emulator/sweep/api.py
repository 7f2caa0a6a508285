"""`chargeloop.sweep`: comparing variants of a scenario from Python."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

from emulator.reports.measures import counted
from emulator.sweep.grid import Axis, axis_of
from emulator.sweep.overview import overview_lines
from emulator.sweep.runs_table import runs_table
from emulator.sweep.sweeping import Listener, Request, Sweep, run_sweep
from scenarios.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

_log = logging.getLogger("chargeloop")


class SweepResults:
    """What a sweep has found. Printing it gives the terminal's text, and `folder` holds its files."""

    def __init__(self, ended: Sweep) -> None:
        self.folder, self._sweep = ended.folder, ended

    def __repr__(self) -> str:
        return f"SweepResults({str(self.folder)!r})"

    def __str__(self) -> str:
        return "\n".join(overview_lines(self._sweep.name, self._sweep.comparison, self._sweep.answer)).strip()

    @property
    def runs(self) -> DataFrame:
        """The rows of runs.csv, with the varied keys' values as they were given."""
        import pandas as pd

        grid = self._sweep.comparison.grid
        header, *rows = runs_table(grid, self._sweep.results, grid.overrides)
        return pd.DataFrame(rows, columns=header)

    @property
    def best(self) -> dict[str, object] | None:
        """The varied keys of the cheapest variant that meets the requirements, if there is one."""
        answer = self._sweep.answer
        return None if not answer or answer.best is None else answer.comparison.grid.overrides(answer.best)


def sweep(
    scenario: str | Path,
    vary: Mapping[str, Iterable[object]] | Sequence[str] | str = (),
    *,
    seeds: int = 1,
    require: Sequence[str] | str = (),
    set: Mapping[str, object] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> SweepResults:
    """Run a grid of variants and seeds, as `chargeloop sweep` does.

    `vary` has the values to try for each key, as in {"site.limit_kw": [45, 75]}, or texts of `--vary`. The
    other arguments act as the flags of their names. Raises `InputError` for bad input. A run that fails is a
    row with its `error`. After an interrupt, the same call goes on with the runs that are missing.
    """
    for name, count in (("seeds", seeds), ("jobs", 1 if jobs is None else jobs)):
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name}: it must be a whole number from 1 up, not {count!r}.")
    axes: Sequence[str | Axis]
    if isinstance(vary, Mapping):
        axes = [axis_of(key, values) for key, values in vary.items()]
    else:
        axes = [vary] if isinstance(vary, str) else vary
    required, folder = [require] if isinstance(require, str) else require, None if out is None else Path(out)
    request = Request(
        str(scenario), axes, set or {}, required, int(seeds), folder, jobs, scheduler, overwrite
    )
    ended = run_sweep(request, Listener(_log.warning))
    if ended.unfinished:
        raise KeyboardInterrupt
    for caution in ended.comparison.cautions():
        _log.warning(caution)
    if ended.failed:
        _log.warning(f"{counted(ended.failed, 'run')} failed. The column `error` of `runs` says why.")
    return SweepResults(ended)
