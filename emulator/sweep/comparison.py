"""Each measure of the summary, compared between a sweep's variants."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import NamedTuple

from emulator.reports.measures import further_measures, number
from emulator.sweep.grid import Grid, Run
from emulator.sweep.intervals import Estimate, Sample, all_alike, estimate, paired_difference
from emulator.sweep.pool import Result

LOWER, HIGHER = -1, 1
# What a choice between variants usually turns on, in the order shown, and which way is wanted.
_GOALS = {
    "unmet_kwh": LOWER,
    "turned_away": LOWER,
    "share_error": LOWER,
    "fairness": HIGHER,
    "energy_kwh": HIGHER,
    "peak_kw": LOWER,
    "co2_kg": LOWER,
    "cost": LOWER,
    "limit_violations": LOWER,
    "longest_wait_h": LOWER,
    "denied_requests": LOWER,
    "utilisation": HIGHER,
}
# The report's headline, which `further_measures` leaves out.
_HEADLINE = {
    "energy_kwh": ("Energy", "kWh"),
    "peak_kw": ("Peak power", "kW"),
    "co2_kg": ("CO₂", "kg"),
    "cost": ("Cost", ""),
    "mean_g_per_kwh": ("Mean intensity", "g/kWh"),
    "avoided_co2_kg": ("Avoided CO₂", "kg"),
    "sessions": ("Sessions", ""),
}
_SETTINGS = ("seed", "limit_kw")
_MOST_IN_OVERVIEW = 7


@dataclass(frozen=True)
class ComparedMeasure:
    """One measure. Lists have an entry for each variant, which is None where it has no runs."""

    key: str
    label: str
    unit: str
    meaning: str
    samples: list[Sample]

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def goal(self) -> int | None:
        return _GOALS.get(self.key)

    @cached_property
    def values(self) -> list[float]:
        return [value for sample in self.samples for value in sample.values()]

    @cached_property
    def means(self) -> list[Estimate | None]:
        return [estimate(list(sample.values())) for sample in self.samples]

    @cached_property
    def differences(self) -> list[Estimate | None]:
        return [None, *(paired_difference(sample, self.samples[0]) for sample in self.samples[1:])]

    @cached_property
    def tells_variants_apart(self) -> bool:
        return not self.is_same_in(range(len(self.samples)))

    @cached_property
    def decimals(self) -> int:
        """Enough for three digits of the largest mean, two of their spread and one of the usual margin."""
        means = [each.mean for each in self.means if each]
        if all(mean.is_integer() for mean in means):
            return 0
        margins = [each.margin for each in self.means if each and each.margin]
        spread = 0 if all_alike(means) else max(means) - min(means)
        sizes = ((3, max(map(abs, means))), (2, spread), (1, median(margins or [0])))
        return min(max([0, *(digits - math.ceil(math.log10(size)) for digits, size in sizes if size)]), 6)

    @cached_property
    def widest_margin(self) -> int:
        """In characters, for lining up the means in a column."""
        return max(len(self.digits(each.margin or 0)) for each in self.means if each)

    def with_runs(self, variants: Sequence[int]) -> list[int]:
        return [variant for variant in variants if self.samples[variant]]

    def is_same_in(self, variants: Sequence[int]) -> bool:
        by_seed: dict[int, list[float]] = {}
        for variant in variants:
            for seed, value in self.samples[variant].items():
                by_seed.setdefault(seed, []).append(value)
        return all(map(all_alike, by_seed.values()))

    def leaders(self, variants: Sequence[int], *, on_means_alone: bool) -> list[int]:
        """The variant with the best mean, then those that its paired differences do not set it apart from."""
        scores = {n: mean.mean * (self.goal or 0) for n in variants if (mean := self.means[n])}
        ranked = sorted(scores, key=scores.__getitem__, reverse=True)

        def is_behind(variant: int) -> bool:
            gap = paired_difference(self.samples[variant], self.samples[ranked[0]])
            if gap is None or gap.mean * (self.goal or 0) >= 0:
                return False
            return gap.excludes_zero or on_means_alone

        return [variant for variant in ranked if not is_behind(variant)]

    def written(self, found: Estimate | None, *, signed: bool = False) -> str:
        if found is None:
            return "–"
        mean = "+" * (signed and found.mean > 0) + self.digits(found.mean)
        return mean if found.margin is None else f"{mean} ± {self.digits(found.margin)}"

    def digits(self, value: float) -> str:
        # What is small must not read as nothing.
        first_digit = -math.floor(math.log10(abs(value))) if value else 0
        return number(value, min(max(self.decimals, first_digit), 6))


class Comparison(NamedTuple):
    grid: Grid
    measures: list[ComparedMeasure]  # those that are not the same in every run
    constant: list[ComparedMeasure]

    @property
    def overview(self) -> list[ComparedMeasure]:
        main = [each for each in self.measures if each.goal]
        telling = [each for each in main if each.tells_variants_apart]
        return (telling or main or [each for each in self.constant if each.goal])[:_MOST_IN_OVERVIEW]

    def cautions(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        grid, every = self.grid, self.measures + self.constant
        samples = [list(sample.values()) for each in every for sample in each.samples]
        found = []
        if every and len(grid.seeds) == 1:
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
    summaries = {run: results[run].summary for run in grid.runs if run in results}
    samples: dict[str, list[dict[int, float]]] = defaultdict(lambda: [{} for _ in grid.variants])
    for run, summary in summaries.items():
        for key, value in summary.items():
            if type(value) in (int, float) and key not in _SETTINGS:
                samples[key][run.variant][run.seed] = value
    currencies = {summary.get("currency") for summary in summaries.values()} - {None}
    names = _names(list(samples), str(currencies.pop()) if len(currencies) == 1 else "")
    every = []
    for key, (label, unit, meaning) in names.items():
        scale = 100.0 if unit == "%" else 1.0
        scaled: list[Sample] = [
            {seed: scale * value for seed, value in each.items()} for each in samples[key]
        ]
        every.append(ComparedMeasure(key, label, unit, meaning, scaled))
    constant = [each for each in every if all_alike(each.values)]
    return Comparison(grid, [each for each in every if not all_alike(each.values)], constant)


def _names(keys: list[str], currency: str) -> dict[str, tuple[str, str, str]]:
    """The label, unit and meaning of each key that is worth comparing, in the order shown."""
    names = {key: (label, unit or currency * (key == "cost"), "") for key, (label, unit) in _HEADLINE.items()}
    for key, measure in further_measures(dict.fromkeys(keys, 1.0)).items():
        names[key] = (measure.label, measure.text.lstrip("0123456789. "), measure.meaning)
    return {key: names[key] for key in (*_GOALS, *names) if key in keys}
