"""What goes wrong in a scenario, and how an outside controller is judged."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from scenarios.errors import suggestion
from scenarios.fault_kinds import FAULT_KINDS
from scenarios.fields import Duration, Positive, PositiveDuration, Section, Share
from scenarios.ports import PortNames

_SETTINGS = {name for kind in FAULT_KINDS.values() for name in kind.settings}


def is_wire_fault(kind: str) -> bool:
    """Return whether this kind of fault acts on a port's connection, or on the protocol spoken over it."""
    return kind in FAULT_KINDS and FAULT_KINDS[kind].group in ("wire", "ocpp")


def is_site_meter_fault(kind: str) -> bool:
    """Return whether this kind of fault acts on one of `[[meters]]`, and not on a port."""
    return kind in FAULT_KINDS and FAULT_KINDS[kind].group == "site meter"


def _known_kind(kind: str) -> str:
    if kind not in FAULT_KINDS:
        raise ValueError(f"'{kind}' is not a kind of fault. {suggestion(kind, FAULT_KINDS)}")
    return kind


class Fault(Section):
    """A fault and its settings, without a start time or ports. Durations are written as in "90s"."""

    kind: Annotated[str, AfterValidator(_known_kind)]
    duration: PositiveDuration | None = None
    kwh: Positive | None = None
    scale: Positive | None = None
    amps: Annotated[Positive, Field(le=80)] | None = None
    after: PositiveDuration | None = None
    delay: Duration | None = None
    jitter: Duration | None = None
    watts: Annotated[Positive, Field(le=1000)] | None = None
    state: Literal["B", "C"] | None = None
    registers: PortNames | None = None
    phase: Literal[1, 2, 3] | None = None

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        kind = FAULT_KINDS[self.kind]
        for name in sorted(_SETTINGS - set(kind.settings)):
            if getattr(self, name) is not None:
                raise ValueError(f"'{name}' does not apply to the fault '{self.kind}'")
        if "registers" in kind.settings and not self.registers:
            raise ValueError(
                f"the fault '{self.kind}' needs `registers`, as `chargeloop profiles NAME` lists them"
            )
        if self.duration and not kind.lasts:
            raise ValueError(f"the fault '{self.kind}' happens once and takes no duration")
        return self


class FaultSpec(Fault):
    """One of `[[faults]]`: a fault on some ports, at a time after the start or at a daily rate."""

    ports: PortNames | None = None  # every emulated port
    meters: PortNames | None = None  # for a fault of a site meter; by default every emulated one
    at: Duration | None = None
    per_day: Positive | None = None  # on each port

    @model_validator(mode="after")
    def _has_a_time(self) -> Self:
        wrong, right = ("ports", "meters") if is_site_meter_fault(self.kind) else ("meters", "ports")
        if getattr(self, wrong):
            raise ValueError(f"the fault '{self.kind}' takes `{right}`, not `{wrong}`")
        if (self.at is None) == (self.per_day is None):
            raise ValueError('give either a time after the start (at = "2h") or a rate (per_day = 0.5)')
        kind = FAULT_KINDS[self.kind]
        if self.per_day and kind.lasts and not (self.duration or kind.usual_ms):
            raise ValueError("a fault that comes at a rate needs a duration")
        return self


class OutageSpec(Section):
    """One of `[[outages]]`: ports that go out of service at a time after the start."""

    ports: PortNames
    at: Duration = 0
    duration: PositiveDuration | None = None


class RampSpec(Section):
    """`verdict.ramp`: a controller that raises a car's limit in steps, from its least current."""

    amps: Annotated[Positive, Field(ge=0.1, le=80)]
    every: Annotated[PositiveDuration, Field(ge=1000)]


_Count = Annotated[int, Field(ge=0)]


class VerdictSpec(Section):
    """The scenario's `[verdict]`: what an outside controller is allowed.

    docs/verdict.md explains each key.
    """

    reaction: Duration = 30_000
    own_excess: Duration = 500
    charged_share: Share = 0.9
    ramp: RampSpec | None = None
    controller_clock: Literal["wall", "station"] = "wall"
    breaker: Literal["B", "C", "D"] = "C"
    imbalance_a: Positive | None = None
    contactor_cycles_per_hour: _Count = 12
    answer_time: PositiveDuration = 10_000
    billing_tolerance: Share = 0.01

    # How many findings of each check may count.
    limit_violations: _Count = 0
    breaker_trips: _Count | None = None  # by default a trip is only reported
    imbalances: _Count = 0
    battery_drains: _Count | None = None  # by default the cars may have the battery
    watchdog_expiries: _Count = 0
    cars_uncharged: _Count = 0
    contactor_overuses: _Count = 0
    phase_switches_under_load: _Count = 0
    invalid_messages: _Count = 0
    calls_unanswered: _Count = 0
    transactions_lost: _Count = 0
    billing_errors: _Count = 0
