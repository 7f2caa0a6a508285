"""Each measure of the summary, compared between a sweep's variants."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from statistics import median
from typing import Any, NamedTuple

from emulator.reports.measures import duration_text, number
from emulator.sweep.grid import Grid, Run
from emulator.sweep.intervals import Estimate, Sample, all_alike, estimate, paired_difference
from emulator.sweep.names import SITE_KEYS, names_of
from emulator.sweep.pool import Result
from emulator.sweep.ratios import with_ratios
from emulator.sweep.wording import counts_ports, in_words

LOWER, HIGHER = -1, 1
# The main measures, in the order shown, and whether a lower or a higher value is better.
# The cars' total cost and CO₂ are not among them, because the variant that delivers least would lead on both.
_GOALS = {
    "unmet_share": LOWER,
    "site_cost": LOWER,
    "cost_per_kwh": LOWER,
    "mean_g_per_kwh": LOWER,
    "unmet_kwh": LOWER,
    "turned_away": LOWER,
    "share_error": LOWER,
    "fairness": HIGHER,
    "energy_kwh": HIGHER,
    "peak_kw": LOWER,
    "limit_overloads": LOWER,
    "longest_wait_h": LOWER,
    "denied_requests": LOWER,
    "utilisation": HIGHER,
}
# These are figures of a summary, but a scenario sets them.
_SETTINGS = ("ports", "limit_kw", "roof_kw")
# A variant without the part lacks the figure, which is then nothing.
_OF_PARTS = ("solar_cost", "storage_cost", "storage_out_kwh", "grid_export_revenue", "roof_kw")
_OF_SITE = ("building_kwh", "solar_generated_kwh", "storage_in_kwh")
_MOST_IN_OVERVIEW = 7


@dataclass(frozen=True)
class ComparedMeasure:
    """One measure of the summary in every variant.

    Lists have an entry for each variant. In `means` and `differences` it is None if there are no runs.
    """

    key: str
    label: str
    unit: str
    meaning: str
    samples: list[Sample]

    @property
    def heading(self) -> str:
        """The label, with the unit if there is one."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def goal(self) -> int | None:
        """`LOWER` or `HIGHER`, whichever is better, or None if this is not one of the main measures."""
        return _GOALS.get(self.key)

    @cached_property
    def values(self) -> list[float]:
        """The value of every run, in all variants."""
        return [value for sample in self.samples for value in sample.values()]

    @cached_property
    def means(self) -> list[Estimate | None]:
        """Each variant's mean over its seeds."""
        return [estimate(list(sample.values())) for sample in self.samples]

    @cached_property
    def differences(self) -> list[Estimate | None]:
        """Each variant's paired difference from the first variant, whose own entry is None."""
        return [None, *(paired_difference(sample, self.samples[0]) for sample in self.samples[1:])]

    @cached_property
    def tells_variants_apart(self) -> bool:
        """Whether any seed gives different values in different variants."""
        return not self.is_same_in(range(len(self.samples)))

    @cached_property
    def decimals(self) -> int:
        """The decimals that show 3 digits of the largest mean, 2 of the spread and 1 of the median margin."""
        means = [each.mean for each in self.means if each]
        if all(mean.is_integer() for mean in means):
            return 0
        margins = [each.margin for each in self.means if each and each.margin]
        largest, margin = max(map(abs, means)), median(margins or [0])
        # What is far below a hundredth of the figures decides nothing, and would only lengthen them.
        spread = 0 if all_alike(means) else max(max(means) - min(means), largest / 100)
        sizes = ((3, largest), (2, spread), (1, margin and max(margin, largest / 1000)))
        return min(max([0, *(digits - math.ceil(math.log10(size)) for digits, size in sizes if size)]), 6)

    @cached_property
    def widest_margin(self) -> int:
        """The length in characters of the longest margin, for aligning the means in a column."""
        return max(len(self.digits(each.margin or 0)) for each in self.means if each)

    def with_runs(self, variants: Sequence[int]) -> list[int]:
        """Return those of the variants that have a finished run."""
        return [variant for variant in variants if self.samples[variant]]

    def is_same_in(self, variants: Sequence[int]) -> bool:
        """Return whether every seed gives the same value in all of these variants."""
        by_seed: dict[int, list[float]] = {}
        for variant in variants:
            for seed, value in self.samples[variant].items():
                by_seed.setdefault(seed, []).append(value)
        return all(map(all_alike, by_seed.values()))

    def leaders(self, variants: Sequence[int], *, on_means_alone: bool) -> list[int]:
        """Return the variant with the best mean, followed by those that are not clearly worse.

        With `on_means_alone` any worse mean counts as clearly worse, whatever its interval is.
        """
        scores = {n: mean.mean * (self.goal or 0) for n in variants if (mean := self.means[n])}
        ranked = sorted(scores, key=scores.__getitem__, reverse=True)

        def is_behind(variant: int) -> bool:
            gap = paired_difference(self.samples[variant], self.samples[ranked[0]])
            if gap is None or gap.mean * (self.goal or 0) >= 0:
                return False
            return gap.excludes_zero or on_means_alone

        return [variant for variant in ranked if not is_behind(variant)]

    def written(self, found: Estimate | None, *, signed: bool = False) -> str:
        """Format an estimate as "mean ± margin". With `signed`, a positive mean gets a plus sign."""
        if found is None:
            return "–"
        mean = "+" * (signed and found.mean > 0) + self.digits(found.mean)
        return mean if found.margin is None else f"{mean} ± {self.digits(found.margin)}"

    def digits(self, value: float) -> str:
        """Format a value with this measure's decimals, or with more if it would otherwise show as zero."""
        first_digit = -math.floor(math.log10(abs(value))) if value else 0
        return number(value, min(max(self.decimals, first_digit), 6))


class Comparison(NamedTuple):
    """All measures of a sweep, split into those that vary between runs and those that do not."""

    grid: Grid
    measures: list[ComparedMeasure]  # those that are not the same in every run
    constant: list[ComparedMeasure]
    by_key: Mapping[str, ComparedMeasure]  # all of them, and the figures that the scenario sets
    failed: Collection[int]  # the variants of which a run failed
    stranding: Sequence[str]  # the policies under which cars ran empty, unless `need` was tried too
    overloaded: Mapping[int, str]  # the variants of which a run overloaded a limit, with the worst in words
    has_site: bool  # some variant has a building, a roof or a battery
    periods: Collection[tuple[str, str]]  # the different starts and ends of the runs

    @property
    def whole_bill(self) -> ComparedMeasure | None:
        """What the variants are compared by where there is a site, if it has costs."""
        return self.by_key.get("site_cost") if self.has_site else None

    @property
    def days(self) -> float:
        """The length of the longest run."""
        spans = [[datetime.fromisoformat(each) for each in period] for period in self.periods]
        return max(((end - start) / timedelta(days=1) for start, end in spans), default=0.0)

    @property
    def period(self) -> str:
        """The time that amounts are for, as in "30 days from 2026-06-01"; empty if no run has ended."""
        if len(self.periods) != 1:
            return "periods that differ" * bool(self.periods)
        days, [(start, _)] = self.days, self.periods
        length = f"{round(days, 1):,g} days" if days >= 2 else f"{round(days * 24, 1):g} h"
        return f"{length} from {start[:10]}"

    @property
    def overview(self) -> list[ComparedMeasure]:
        """The main measures to show first, preferring those that differ between variants."""
        repeated = ["unmet_kwh"] * ("unmet_share" in self.by_key) + ["cost_per_kwh"] * bool(self.whole_bill)
        main = [each for each in self.measures if each.goal and each.key not in repeated]
        telling = [each for each in main if each.tells_variants_apart]
        return (telling or main or [each for each in self.constant if each.goal])[:_MOST_IN_OVERVIEW]

    @property
    def port_totals(self) -> list[str]:
        """Each variant's number of ports, if a varied count is that of one group among others."""
        ports = self.by_key.get("ports")
        totals = [f"{each.mean:.0f}" if each else "–" for each in ports.means] if ports else []
        counts = [
            [self.grid.labels(n)[axis.key] for n in range(len(totals))]
            for axis in self.grid.axes
            if counts_ports(axis.key)
        ]
        return totals if counts and totals not in counts else []

    def name(self, variant: int) -> str:
        """The variant in words."""
        figures = {key: found.mean for key, each in self.by_key.items() if (found := each.means[variant])}
        return in_words(self.grid.labels(variant), figures)

    def cautions(self) -> list[str]:
        """Return the warnings that a reader needs before trusting the figures."""
        grid, every = self.grid, self.measures + self.constant
        samples = [list(sample.values()) for each in every for sample in each.samples]
        found = []
        if self.overloaded:
            variant, worst = next(iter(self.overloaded.items()))
            found.append(
                f"{len(self.overloaded):,} of the variants overloaded a limit, so a real site could not "
                f"reach their figures. With {self.name(variant)}, {worst}."
            )
        if self.whole_bill and len(self.periods) > 1:
            found.append("The runs cover different periods, so their bills cannot be compared.")
        elif self.whole_bill and self.days < 360 and {"solar", "storage"} & grid.sections:
            found.append(
                f"These bills are for {self.period}. What a roof or a battery saves changes with the "
                "seasons, so run a whole year before you decide."
            )
        if self.stranding:
            found.append(
                f"Cars were stranded with an empty battery under {' and '.join(map(repr, self.stranding))}. "
                "The policy 'need' serves the cars that are closest to running out: try control.policy=need."
            )
        if not grid.is_random:
            found += ["Nothing in the scenario is random, so one seed is enough."] * (len(grid.seeds) > 1)
        elif every and len(grid.seeds) == 1:
            found.append(
                "One seed gives no confidence intervals, so any difference may be chance. Try --seeds 10."
            )
        elif (repeated := [values for values in samples if len(values) > 1]) and all(
            map(all_alike, repeated)
        ):
            found.append("The seed changed nothing, so the intervals have no width.")
        if every and all(len(sample) == len(grid.seeds) for sample in every[0].samples):
            for axis in grid.axes:
                lines = grid.lines_along(axis).values()
                if len(axis.values) > 1 and all(each.is_same_in(line) for each in every for line in lines):
                    found.append(f"{axis.key} made no difference to any measure.")
        return found


def compare(grid: Grid, results: Mapping[Run, Result]) -> Comparison:
    """Compare every numeric measure in the summaries of the runs that have ended."""
    summaries = {run: with_ratios(results[run].summary) for run in grid.runs if run in results}
    samples: dict[str, list[dict[int, float]]] = defaultdict(lambda: [{} for _ in grid.variants])
    nothing = {key: 0.0 for key in _OF_PARTS if any(key in each for each in summaries.values())}
    for run, summary in summaries.items():
        for key, value in (summary and nothing | summary).items():
            if type(value) in (int, float) and key != "seed":
                samples[key][run.variant][run.seed] = value
    currencies = {summary.get("currency") for summary in summaries.values()} - {None}
    if len(currencies) > 1:
        samples.pop("cost_per_kwh", None)
        samples.pop("site_cost", None)
    names = names_of(samples, str(currencies.pop()) if len(currencies) == 1 else "")
    by_key = {}
    for key in dict.fromkeys(key for key in (*_GOALS, *names) if key in names):
        scale = 100.0 if names[key].unit == "%" else 1.0
        scaled: list[Sample] = [
            {seed: scale * value for seed, value in each.items()} for each in samples[key]
        ]
        by_key[key] = ComparedMeasure(key, *names[key], scaled)
    has_site = any(each.get(key) for each in summaries.values() for key in _OF_SITE)
    shown = [
        each for key, each in by_key.items() if key not in _SETTINGS and (has_site or key not in SITE_KEYS)
    ]
    stranding = {each["policy"] for each in summaries.values() if each.get("stranded_cars")}
    return Comparison(
        grid,
        measures=[each for each in shown if not all_alike(each.values)],
        constant=[each for each in shown if all_alike(each.values)],
        by_key=by_key,
        failed={run.variant for run in summaries if results[run].error},
        stranding=[]
        if any(each.get("policy") == "need" for each in summaries.values())
        else sorted(stranding),
        overloaded=_overloaded(summaries),
        has_site=has_site,
        periods={(each["start"], each["end"]) for each in summaries.values() if "start" in each},
    )


def _overloaded(summaries: Mapping[Run, Mapping[str, Any]]) -> dict[int, str]:
    worst: dict[int, Mapping[str, Any]] = {}
    for run, summary in summaries.items():
        if summary.get("limit_overloads"):
            worst[run.variant] = max(
                summary, worst.get(run.variant, summary), key=lambda each: each["limit_excess_s"]
            )
    return {
        variant: f"the load was over a limit for {duration_text(each['limit_excess_s'])}, by up to "
        + " and ".join(
            f"{number(each[key], 1)} {unit}"
            for key, unit in (("limit_excess_kw", "kW at the site"), ("limit_excess_a", "A on a feeder"))
            if each[key]
        )
        for variant, each in worst.items()
    }
