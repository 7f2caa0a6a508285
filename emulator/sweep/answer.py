"""The answer to a planner's question: the cheapest of a sweep's variants that meets the requirements."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, partial

from emulator.sweep.comparison import ComparedMeasure, Comparison
from emulator.sweep.intervals import paired_difference
from emulator.sweep.requirements import Requirement
from emulator.sweep.wording import sizes_part

# Of variants that cost the same, the first is the lowest in these, in turn.
_ORDER = ("ports", "limit_kw", "unmet_share", "peak_kw")
_FIGURES = ("unmet_share", "cost_per_kwh", "total_cost", "mean_g_per_kwh")
_SITE_FIGURES = ("unmet_share", "site_cost", "grid_peak_kw", "mean_g_per_kwh")
_MOST_RIVALS = 3


class Standing(StrEnum):
    """Whether a variant meets every requirement. Its mean decides, and its interval says how surely."""

    YES = "yes"
    ON_AVERAGE = "on average"
    NO = "no"
    OVERLOADS = "overloads"  # in any run, and whatever is required
    UNKNOWN = "unknown"  # a run failed, or no run has the measure

    @property
    def meets(self) -> bool:
        """Whether the means meet the requirements."""
        return self in (Standing.YES, Standing.ON_AVERAGE)


@dataclass(frozen=True)
class Answer:
    """A comparison, judged by one or more requirements."""

    comparison: Comparison
    requirements: Sequence[Requirement]
    settings: Sequence[str] = ()  # the sweep's own `--set`, as KEY=VALUE

    @cached_property
    def standings(self) -> list[Standing]:
        """Each variant's standing."""
        return list(map(self._standing, range(len(self.comparison.grid.variants))))

    @cached_property
    def ranking(self) -> list[int]:
        """Every variant: those that meet the requirements, cheapest first, and then the nearest misses."""

        def place(variant: int) -> tuple[float, ...]:
            unknown = self.standings[variant] is Standing.UNKNOWN
            cost = _rounded_mean(self._cost, variant)
            return (
                unknown,
                variant in self.comparison.overloaded,
                *self._miss(variant),
                cost,
                *(self._mean(key, variant) for key in _ORDER),
            )

        return sorted(range(len(self.standings)), key=place)

    @property
    def best(self) -> int | None:
        """The cheapest variant that meets the requirements, if any does."""
        return self.ranking[0] if self.standings[self.ranking[0]].meets else None

    @cached_property
    def tied(self) -> list[int]:
        """The answer and the variants that are as cheap, or without costs as small. Empty if it is alone."""
        if self.best is None:
            return []

        def size(variant: int) -> list[float]:
            if self._cost:
                return [_rounded_mean(self._cost, variant)]
            return [self._mean(key, variant) for key in ("ports", "limit_kw")]

        equal = [n for n in self.ranking if self.standings[n].meets and size(n) == size(self.best)]
        return equal if len(equal) > 1 else []

    def missed(self, variant: int) -> list[str]:
        """The keys of the measures whose requirements the variant misses."""
        if self.standings[variant] is Standing.UNKNOWN:
            return []
        missed = (each.key for each in self.requirements if not each.is_met_by(self._mean(each.key, variant)))
        return list(dict.fromkeys(missed))

    def mark(self, variant: int) -> str:
        """The variant's standing, with the requirements that it misses or with its tie."""
        standing = self.standings[variant]
        if missed := self.missed(variant):
            return f"{standing}: misses {', '.join(self.comparison.by_key[key].label for key in missed)}"
        return standing + ", tied for first" * (variant in self.tied)

    @property
    def is_known(self) -> bool:
        """Whether any variant could be judged."""
        return self.standings[self.ranking[0]] is not Standing.UNKNOWN

    @property
    def headline(self) -> str:
        """The answer in a sentence, which ends in the variant."""
        wanted = " and ".join(map(str, self.requirements))
        if self.best is not None:
            word = "Cheapest" if self._cost else "Smallest"
            return f"{word} with {wanted}: {self._name(self.best)}"
        if not self.is_known:
            return f"No variant is known to have {wanted}"
        if self.standings[self.ranking[0]] is Standing.OVERLOADS:
            return f"No variant has {wanted} within its limits"
        wanted += " within its limits" * bool(self.comparison.overloaded)
        return f"No variant has {wanted}. The nearest is {self._name(self.ranking[0])}"

    @property
    def columns(self) -> list[ComparedMeasure]:
        """The measures that are required, and then those that a planner weighs."""
        figures = _SITE_FIGURES if self.comparison.whole_bill else _FIGURES
        keys = dict.fromkeys([*(each.key for each in self.requirements), *figures])
        return [measure for key in keys if (measure := self.comparison.by_key.get(key))]

    def remarks(self) -> list[str]:
        """Sentences on how sure the answer is, and on what it leaves out."""
        found = [
            f"No run has the measure {each.key}, so it cannot be judged."
            for each in self.requirements
            if not self.comparison.by_key.get(each.key)
        ]
        if not found and (unknown := self.standings.count(Standing.UNKNOWN)):
            found.append(f"Left out for runs that failed or are missing: {unknown:,} of the variants.")
        if overloading := [n for n in self.ranking if self.standings[n] is Standing.OVERLOADS]:
            found.append(
                f"Ruled out for overloading a limit: {len(overloading):,} of the variants. With "
                f"{self._name(overloading[0])}, {self.comparison.overloaded[overloading[0]]}."
            )
        if self.best is None:
            return found
        meeting = [variant for variant in self.ranking if self.standings[variant].meets]
        found.insert(0, f"Met by {len(meeting):,} of {len(self.standings):,} variants.")
        if self.tied:
            found.append(f"A tie, as {'cheap' if self._cost else 'small'}: {self._listed(self.tied[1:])}.")
        if self.standings[self.best] is Standing.ON_AVERAGE:
            sure = [variant for variant in meeting if self.standings[variant] is Standing.YES]
            found.append(
                "This one meets it on average, but part of its 95% interval does not. "
                + (f"The first that surely does is {self._name(sure[0])}." if sure else "Try more --seeds.")
            )
        given_kwh, driving_kwh = (self._mean(key, self.best) for key in ("energy_kwh", "driving_kwh"))
        if given_kwh < driving_kwh - self._mean("unmet_kwh", self.best) < math.inf:
            found.append(
                f"It gives the fleet {given_kwh:,.0f} kWh for {driving_kwh:,.0f} kWh of driving, so the "
                "batteries run down. It may not meet the requirement over a longer duration."
            )
        found += self._cost_remarks(meeting)
        if changes := self.comparison.grid.labels(self.best):
            settings = [*self.settings, *(f"{key}={label}" for key, label in changes.items())]
            flags = (f"--set {shlex.quote(setting)}" for setting in settings)
            found.append(f"To run it, add: {' '.join(flags)}")
        return found

    @cached_property
    def _cost(self) -> ComparedMeasure | None:
        """The cost by which the variants are ranked: a site's whole bill, or else that per kWh.

        What a fleet gets beyond its driving only ends in its batteries, and must not make a larger station
        look cheaper. So a fleet's costs other than energy are spread over the driving that was done.
        """
        if self.comparison.whole_bill:
            return self.comparison.whole_bill
        by_key = self.comparison.by_key
        per_kwh = by_key.get("cost_per_kwh")
        if not (per_kwh and "driving_kwh" in by_key):
            return per_kwh

        def of_run(variant: int, seed: int, delivered: float) -> float:
            run = {key: each.samples[variant].get(seed, 0.0) for key, each in by_key.items()}
            if (driven_kwh := run["driving_kwh"] - run["unmet_kwh"]) <= 0:
                return delivered
            others = sum(run.get(key, 0.0) for key in ("demand_charge", "port_cost", "connection_cost"))
            return run.get("cost", 0.0) / run["energy_kwh"] + others / driven_kwh

        return replace(
            per_kwh,
            samples=[
                {seed: of_run(variant, seed, value) for seed, value in sample.items()}
                for variant, sample in enumerate(per_kwh.samples)
            ],
        )

    def _cost_remarks(self, meeting: list[int]) -> list[str]:
        comparison, best = self.comparison, meeting[0]
        if not (cost := self._cost):
            return [
                "There are no costs to compare, so the fewest ports come first, and then the lowest "
                "site limit. Give the scenario [costs] and a [price], in one currency."
            ]

        def differs(key: str) -> bool:
            if key in ("solar", "storage"):
                return any(sizes_part(axis.key, key) for axis in comparison.grid.axes)
            return len({self._mean(key, n) for n in self.ranking} - {math.inf}) > 1

        found = [
            f"The variants differ in their {what}, to which the scenario gives no cost. "
            f"Set costs.{part}_{per}."
            for key, what, part, per in (
                ("ports", "ports", "port", "per_year"),
                ("limit_kw", "site limit", "connection", "per_kw_year"),
                ("solar", "roof", "solar", "per_kw_year"),
                ("storage", "battery", "storage", "per_kwh_year"),
            )
            if differs(key) and f"{part}_cost" not in comparison.by_key
        ]
        gaps = {n: paired_difference(cost.samples[n], cost.samples[best]) for n in meeting[1:]}
        if rivals := [n for n, gap in gaps.items() if gap and gap.margin and not gap.excludes_zero]:
            found.append(f"Not clearly dearer: {self._listed(rivals)}.")
        if comparison.whole_bill:
            return self._bill_remarks(cost, meeting) + found
        for key, sentence in (
            ("total_cost", "The total cost is lowest with {}, which delivers less."),
            (
                "cost_per_kwh",
                "The cost per kWh is lowest with {}, which puts more into the batteries.",
            ),
        ):
            least = min(meeting, key=partial(self._mean, key))
            if self._mean(key, least) < self._mean(key, best):
                found.append(sentence.format(self._name(least)))
        return found

    def _bill_remarks(self, bill: ComparedMeasure, meeting: list[int]) -> list[str]:
        best, unit = meeting[0], f" {bill.unit}".rstrip()
        sentence = f"Its whole bill is {bill.written(bill.means[best])}{unit}"
        sentence += f" for {self.comparison.period}" * bool(self.comparison.period)
        first = min(meeting)
        if first != best and (saving := paired_difference(bill.samples[first], bill.samples[best])):
            sentence += f", which is {bill.written(saving)}{unit} less than with {self._name(first)}"
        fullest = min(meeting, key=partial(self._mean, "unmet_share"))
        less = self._mean("unmet_share", best) - self._mean("unmet_share", fullest)
        caveat = f"It leaves {less:.0f}% more of the wanted energy unmet than {self._name(fullest)}."
        return [f"{sentence}.", *[caveat] * (less > 1)]

    def _standing(self, variant: int) -> Standing:
        standing = Standing.YES
        for requirement in self.requirements:
            measure = self.comparison.by_key.get(requirement.key)
            # The runs that did not fail may be those in which the variant was least pressed.
            if not (measure and (found := measure.means[variant])) or variant in self.comparison.failed:
                return Standing.UNKNOWN
            worst = found.mean + (found.margin or 0) * (1 if requirement.is_upper else -1)
            if not requirement.is_met_by(found.mean):
                standing = Standing.NO
            elif standing is Standing.YES and not requirement.is_met_by(worst):
                standing = Standing.ON_AVERAGE
        return Standing.OVERLOADS if variant in self.comparison.overloaded else standing

    def _miss(self, variant: int) -> tuple[int, float]:
        """How many requirements the variant misses, and by how much in all, as parts of their bounds."""
        misses = [
            abs(mean - each.bound) / (abs(each.bound) or 1)
            for each in self.requirements
            if not each.is_met_by(mean := self._mean(each.key, variant))
        ]
        return len(misses), sum(misses)

    def _mean(self, key: str, variant: int) -> float:
        return _rounded_mean(self.comparison.by_key.get(key), variant)

    def _name(self, variant: int) -> str:
        return self.comparison.name(variant)

    def _listed(self, variants: Sequence[int]) -> str:
        more = f"; and {len(variants) - _MOST_RIVALS:,} more" * (len(variants) > _MOST_RIVALS)
        return "; ".join(map(self._name, variants[:_MOST_RIVALS])) + more


def _rounded_mean(measure: ComparedMeasure | None, variant: int) -> float:
    """The mean, cut to nine digits so that rounding errors decide nothing; infinite if there is none."""
    found = measure and measure.means[variant]
    return float(f"{found.mean:.9g}") if found else math.inf
