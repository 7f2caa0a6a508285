"""The `[fleet]` section, and the keys of `[control]` that say who gets a port."""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.polynomial import Polynomial
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from scenarios.errors import suggestion
from scenarios.fields import (
    ClockTime,
    Duration,
    NonNegative,
    NonNegativeRange,
    Positive,
    PositiveDuration,
    PositiveRange,
    Section,
    Share,
    ShareRange,
)
from scenarios.weekdays import EVERY_DAY, Weekdays

MOST_CARS = 1_000_000
MOST_CLASSES = 100
HIGHEST_POWER = 12
POLICIES = ("steady", "need", "paper", "random", "round-robin", "first-come", "optimum")


class Term(Section):
    """One term of a cost: coefficient × share ^ power."""

    coefficient: Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
    power: Annotated[int, Field(strict=True, ge=1, le=HIGHEST_POWER)]


def coefficients(terms: tuple[Term, ...]) -> list[float]:
    """The polynomial's coefficients, for the powers 0 to HIGHEST_POWER."""
    return [sum(t.coefficient for t in terms if t.power == power) for power in range(HIGHEST_POWER + 1)]


def _increasing_and_convex(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    cost = Polynomial(coefficients(terms))
    if cost.coef[1] < 0:
        raise ValueError("the cost must be increasing, but its term of power 1 is negative")
    size = np.abs(cost.coef[2:]).max()
    if size < 1e-12:
        raise ValueError("the cost must be strictly convex: add a term of power 2 or more")
    curvature = cost.deriv(2).trim()
    shares = np.clip([0, 1, *curvature.deriv().roots().real], 0, 1)
    worst = shares[np.argmin(curvature(shares))]
    if curvature(worst) < -1e-12 * size:
        raise ValueError(f"the cost must be convex for shares from 0 to 1, but it bends down at {worst:.2f}")
    return terms


def _moderate(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] < 1e-6 or bounds[1] > 1e6:
        raise ValueError("must lie between 0.000001 and 1,000,000")
    return bounds


Cost = Annotated[tuple[Term, ...], AfterValidator(_increasing_and_convex)]
ModerateRange = Annotated[PositiveRange, AfterValidator(_moderate)]
Weight = Annotated[Positive, Field(le=1e9)]


class CostClass(Section):
    """One of `[[fleet.classes]]`: cars whose costs of their shares are the same polynomials."""

    name: Annotated[str, Field(min_length=1)]
    weight: Weight = 1.0
    cost_l1: Cost | None = None
    cost_l2: Cost | None = None
    # Each car draws a factor for its terms of power 2 and up.
    f1: ModerateRange = (1.0, 1.0)
    f2: ModerateRange = (1.0, 1.0)


def paper_classes() -> tuple[CostClass, ...]:
    """The four classes of Alam, Shorten, Wirth and Yu."""
    a, b = 2.9, 8.51
    further_terms = [
        ({2: a}, {4: b}),
        ({4: a / 2}, {2: b}),
        ({4: a / 3, 6: a}, {4: b}),
        ({2: a}, {6: b}),
    ]

    def cost(by_power: dict[int, float]) -> tuple[Term, ...]:
        return tuple(Term(coefficient=value, power=power) for power, value in by_power.items())

    return tuple(
        CostClass(
            name=str(number), cost_l1=cost({1: a} | l1), cost_l2=cost({1: b} | l2), f1=(1, 1.5), f2=(1, 2)
        )
        for number, (l1, l2) in enumerate(further_terms, start=1)
    )


class Presence(Section):
    """The local hours that a part of the fleet spends at the station, and on which days."""

    arrive: ClockTime
    leave: ClockTime
    weight: Weight = 1.0
    spread: Duration = 0  # each car's hours are shifted by up to this, either way
    days: Weekdays = EVERY_DAY  # those on which a stay begins
    other_days: Literal["away", "parked"] = "away"

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.arrive == self.leave:
            raise ValueError('arrive and leave are the same; for all day write "00:00" and "24:00"')
        return self


class Change(Section):
    """One of `[[fleet.changes]]`: fractions of `fleet.count` that join or leave at a time after the start."""

    at: PositiveDuration
    join: Share = 0.0
    leave: Share = 0.0


class FleetSpec(Section):
    """The scenario's `[fleet]`. docs/fleet.md explains each key."""

    count: Annotated[int, Field(strict=True, ge=1, le=MOST_CARS)]
    classes: Annotated[tuple[CostClass, ...], Field(min_length=1, max_length=MOST_CLASSES)] = Field(
        default_factory=paper_classes
    )
    battery: Literal["none", "ideal", "two-stage"] = "none"
    capacity_kwh: ModerateRange = (40.0, 80.0)
    initial_soc: ShareRange = (0.3, 0.9)
    ask_below_soc: Share = 0.8
    daily_kwh: NonNegativeRange = (5.0, 15.0)
    weekend_driving: Annotated[NonNegative, Field(le=100)] = 1.0  # as a multiple of daily_kwh
    efficiency: Annotated[Share, Field(ge=0.1)] = 0.9
    max_kw: ModerateRange | None = None
    phases: Annotated[int, Field(strict=True, ge=1, le=3)] = 3
    early_unplug: Share = 0.0
    presence: tuple[Presence, ...] = ()
    changes: tuple[Change, ...] = ()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        names = [cost_class.name for cost_class in self.classes]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two classes are named '{twice[0]}'")
        members = 1 - sum(change.join for change in self.changes)
        if members < -1e-9:
            raise ValueError(
                "the parts that join add up to more than 1; count includes the cars that join later"
            )
        for change in sorted(self.changes, key=lambda change: change.at):
            if change.leave > members + 1e-9:
                raise ValueError(
                    f"a change has {change.leave:g} of the fleet leave when {members:g} is there"
                )
            members += change.join - change.leave
        return self


def _known_policy(name: str) -> str:
    if name not in POLICIES and ":" not in name:
        raise ValueError(f"'{name}' is not a policy. {suggestion(name, POLICIES)} Your own is module:Class.")
    return name


def _for_both_levels(value: object) -> object:
    values = value if isinstance(value, list | tuple) else [value]
    if len(values) not in (1, 2):
        raise ValueError("write one number, or [level 1, level 2]")
    return (values[0], values[-1])


_Gamma = Annotated[Positive, Field(le=1)]
_Tau = Annotated[NonNegative, Field(le=1e15)]
_Omega = Annotated[Positive, Field(le=1e15)]


class PolicySpec(Section):
    """The keys of `[control]` that choose and tune the policy. Pairs are for levels 1 and 2."""

    policy: Annotated[str, AfterValidator(_known_policy)] = "steady"
    period: PositiveDuration = 4 * 3_600_000
    wait_for_clean: Annotated[bool, Field(strict=True)] = False
    fill_free_ports: Annotated[bool, Field(strict=True)] = False
    gamma: Annotated[tuple[_Gamma, _Gamma], BeforeValidator(_for_both_levels)] = (1.0, 1.0)
    # Left out: the paper's, scaled to the size of the fleet.
    tau: Annotated[tuple[_Tau, _Tau], BeforeValidator(_for_both_levels)] | None = None
    omega: Annotated[tuple[_Omega, _Omega], BeforeValidator(_for_both_levels)] = (0.328, 0.35)

    @property
    def hears_forecast(self) -> bool:
        """Whether the broadcast carries the carbon forecast. Of the bundled policies only `need` reads it."""
        return self.wait_for_clean and (self.policy == "need" or ":" in self.policy)
