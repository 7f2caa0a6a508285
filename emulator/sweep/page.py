"""The comparison as one HTML file that needs no network."""

from collections.abc import Collection, Mapping
from functools import partial

from emulator.reports.charts import Json
from emulator.reports.page import plotly_script
from emulator.reports.templates import load_template
from emulator.sweep.answer import Answer
from emulator.sweep.comparison import LOWER, ComparedMeasure, Comparison
from emulator.sweep.figures import MOST_ROWS, curve_figure, interval_figure
from emulator.sweep.grid import Axis, Grid, Run
from emulator.sweep.intervals import critical_t
from emulator.sweep.pool import Result
from emulator.sweep.trade_offs import trade_off_figure

_MOST_FAILURES = 50


def render_comparison(
    name: str,
    settings: list[str],
    comparison: Comparison,
    results: Mapping[Run, Result],
    answer: Answer | None = None,
) -> str:
    """Return the HTML of comparison.html. `name` is the scenario's, and `settings` are the `--set` texts."""
    grid = comparison.grid
    varied = [axis for axis in grid.axes if len(axis.values) > 1]
    failures = [(run, results[run].error) for run in grid.runs if run in results and results[run].error]
    return load_template("comparison.html", "emulator.sweep").render(
        name=name,
        settings=settings,
        grid=grid,
        comparison=comparison,
        answer=answer,
        trade_offs=trade_off_figure(comparison, answer),
        variants=range(len(grid.variants)),
        choices=[axis for axis in varied if axis.positions is None],
        scales=[axis for axis in varied if axis.positions],
        failed=len(failures),
        failures=failures[:_MOST_FAILURES],
        unfinished=len(grid.runs) - len(results),
        t=critical_t(len(grid.seeds) - 1) if len(grid.seeds) > 1 else None,
        LOWER=LOWER,
        MOST_ROWS=MOST_ROWS,
        curve_figure=curve_figure,
        interval_figure=interval_figure,
        target_data=partial(_target_data, comparison.overloaded),
        plotly=plotly_script(),
    )


def _target_data(
    overloaded: Collection[int], grid: Grid, along: Axis, measure: ComparedMeasure
) -> list[Json]:
    """For each curve, the label, mean and margin of its points from left to right, but for overloads."""
    order = sorted(zip(along.positions or (), range(len(along.values)), strict=True))
    return [
        {
            "name": name,
            "points": [
                [along.labels[n], mean.mean, mean.margin if grid.is_random else 0]
                for _, n in order
                if line[n] not in overloaded and (mean := measure.means[line[n]])
            ],
        }
        for name, line in grid.lines_along(along).items()
    ]
