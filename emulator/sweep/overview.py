"""A sweep's answer and its main figures, as lines for a terminal."""

from collections.abc import Sequence

from emulator.reports.measures import counted
from emulator.reports.terminal import printable
from emulator.sweep.answer import Answer
from emulator.sweep.comparison import ComparedMeasure, Comparison

_MOST_VARIANTS = 40
_MOST_RANKED = 8
_MOST_MEASURES = 4


def overview_lines(name: str, comparison: Comparison, answer: Answer | None) -> list[str]:
    """The answer, if there is a requirement, and a table of the variants. The last line is empty."""
    grid = comparison.grid
    variants, seeds = range(len(grid.variants)), len(grid.seeds)
    title = f"{name}: {counted(len(variants), 'variant')} × {counted(seeds, 'seed')}"
    title += f", for {comparison.period}" * bool(comparison.period)
    lines = [title + ", as means ± 95% confidence intervals" * (seeds > 1), ""]
    if answer:
        lines = [answer.headline, *(f"  {remark}" for remark in answer.remarks()), "", *lines]
        if answer.columns:
            shown = answer.ranking[:_MOST_RANKED]
            standings = ["Meets it", *map(answer.mark, shown)]
            lines += _table(comparison, shown, answer.columns, standings)
            if more := len(variants) - len(shown):
                lines.append(f"  and {more:,} more in the comparison")
            lines.append("")
    elif (measures := comparison.overview[:_MOST_MEASURES]) and len(variants) <= _MOST_VARIANTS:
        marks = ["Limits", *("overloaded" if n in comparison.overloaded else "kept" for n in variants)]
        lines += [*_table(comparison, variants, measures, *[marks] * bool(comparison.overloaded)), ""]
        if measures[0].key == "unmet_share" and measures[0].tells_variants_apart:
            lines += ['Add --require "unmet<=1%" for the cheapest variant that does the job.', ""]
    return lines


def _table(
    comparison: Comparison, variants: Sequence[int], measures: Sequence[ComparedMeasure], *further: list[str]
) -> list[str]:
    grid = comparison.grid
    columns = [[axis.key, *(grid.labels(variant)[axis.key] for variant in variants)] for axis in grid.axes]
    if totals := comparison.port_totals:
        columns.append(["Ports in all", *(totals[variant] for variant in variants)])
    columns += [[each.heading, *(each.written(each.means[n]) for n in variants)] for each in measures]
    numbers = range(len(grid.axes), len(columns))
    columns = [list(map(printable, column)) for column in (*columns, *further)]
    layout = "".join(
        f"  {{:{'>' if n in numbers else '<'}{max(map(len, column))}}}" for n, column in enumerate(columns)
    )
    return [layout.format(*row).rstrip() for row in zip(*columns, strict=True)]
