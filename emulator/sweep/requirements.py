"""The requirements of `--require`, such as `unmet<=1%`."""

import math
import operator
import re
from typing import NamedTuple

from emulator.sweep.names import names_of
from scenarios.errors import InputError, suggestion
from scenarios.schema import Scenario

_RELATIONS = {
    "<=": ("at most", operator.le),
    ">=": ("at least", operator.ge),
    "<": ("below", operator.lt),
    ">": ("above", operator.gt),
}
_FORM = re.compile(
    r"\s*(\w+)\s*([<>]=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(%|[a-z]*)\s*", re.IGNORECASE
)
_USUAL_KEYS = (
    *("unmet", "unmet_kwh", "turned_away", "stranded_cars", "longest_wait_h", "fairness", "utilisation"),
    *(
        "peak_kw",
        "grid_peak_kw",
        "limit_overloads",
        "mean_g_per_kwh",
        "co2_kg",
        "cost_per_kwh",
        "total_cost",
        "site_cost",
    ),
)
_TEXT_KEYS = ("policy", "scheduler", "link", "seed")
# A mean that misses its bound by no more than a rounding error is taken to be on it.
_ROUNDING = 1e-9


class Requirement(NamedTuple):
    """A bound on one measure, in the unit in which the comparison shows it: a share is in percent."""

    key: str
    relation: str
    bound: float

    @property
    def is_upper(self) -> bool:
        """Whether lower values meet it."""
        return self.relation.startswith("<")

    def is_met_by(self, value: float) -> bool:
        """Return whether the value keeps to the bound."""
        on_it = math.isclose(value, self.bound, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
        return bool(_RELATIONS[self.relation][1](self.bound if on_it else value, self.bound))

    def check_applies_to(self, scenario: Scenario) -> None:
        """Raise `InputError` if the scenario's runs lack the measure, or have it only as a formal 0."""
        fleet, has_batteries = scenario.fleet, scenario.fleet and scenario.fleet.battery != "none"
        for keys, applies, lack in (
            (("unmet_",), has_batteries or not fleet, "a fleet without batteries wants no amount of energy"),
            (("stranded_", "driving_"), has_batteries, "there is no [fleet] with batteries"),
            (("turned_away",), not fleet, "a fleet's cars are never turned away"),
            (("limit_",), scenario.site.nominal_kw or scenario.feeders, "there is no limit"),
            (
                ("cost", "total_cost", "site_cost"),
                scenario.price or scenario.costs or _prices_ports(scenario),
                "there is no [price] and no [costs]",
            ),
        ):
            if self.key.startswith(keys) and not applies:
                raise InputError(f"--require: {self.key} cannot be judged, because {lack}.")

    def __str__(self) -> str:
        label, unit, _ = names_of([self.key])[self.key]
        amount = f"{_RELATIONS[self.relation][0]} {self.bound:,.10g}{' ' * (unit != '%')}{unit}".strip()
        if self.key == "unmet_share":
            return f"{amount} of the wanted energy unmet"
        return f"{label if label.startswith('CO') else label[0].lower() + label[1:]} {amount}"


def _prices_ports(scenario: Scenario) -> bool:
    return any(group.cost_per_year is not None for group in scenario.ports)


def parse_requirement(text: str) -> Requirement:
    """Parse one `--require`. Raises `InputError` if it is malformed or ambiguous, or names no measure."""

    def refusal(reason: str) -> InputError:
        return InputError(f"--require {text:.60}: {reason}")

    match = _FORM.fullmatch(text.replace("≤", "<=").replace("≥", ">="))
    if not match or not math.isfinite(bound := float(match[3])):
        raise refusal('write a measure, <= or >=, and a number, all in quotes, as in --require "unmet<=1%".')
    key, unit = match[1].lower(), match[4].lower()
    if key == "unmet":
        if unit not in ("%", "kwh") and bound:
            raise refusal(f"give the unit: {bound:g}% of the wanted energy, or {bound:g}kWh.")
        key = "unmet_kwh" if unit == "kwh" else "unmet_share"
    name = names_of([key]).get(key)
    if name is None or name.label == key or key in _TEXT_KEYS:
        raise refusal(f"'{key}' is not a measure that a sweep compares. {suggestion(key, _USUAL_KEYS)}")
    if unit not in ("", name.unit.lower()):
        raise refusal(f"{key} is {f'in {name.unit}' if name.unit else 'a plain number'}, not in {match[4]}.")
    if name.unit == "%" and not unit:
        if bound >= 1:
            raise refusal(f"{key} is a share. Write {bound:g}%, or a fraction below 1.")
        bound *= 100
    return Requirement(key, match[2], bound)
