"""What goes wrong in a scenario, and how an outside controller is judged."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from scenarios.errors import suggestion
from scenarios.fields import Duration, Positive, PositiveDuration, Section, Share
from scenarios.ports import PortNames


class FaultKind(NamedTuple):
    """What a kind of fault acts on (its group), and which settings it takes."""

    group: str
    lasts: bool  # False: it happens once and has no end
    settings: tuple[str, ...] = ()


_OCPP_MISBEHAVIOURS = (
    *("measurand-reboot", "top-level-refused", "backlog", "unit-hz", "availability-unanswered"),
    *("truncated-json", "local-time", "repeated-begin", "watts-only", "start-blocked", "slow-samples"),
    *("kwh-as-wh", "long-serial", "early-calls-ignored", "no-boot", "no-meter-values", "levels-refused"),
    *("stop-skipped", "stop-unknown-id", "start-repeated"),
)
FAULT_KINDS = {
    "state-f": FaultKind("charger", True),
    "reboot": FaultKind("charger", True),
    "setpoint-ignored": FaultKind("charger", True),
    "setpoint-expires": FaultKind("charger", True, ("after",)),
    "phase-switch-ignored": FaultKind("charger", True),
    "phase-switch-slow": FaultKind("charger", True, ("delay", "after")),
    "locked": FaultKind("charger", True),
    "slow-release": FaultKind("charger", True, ("delay",)),
    "state-b-while-charging": FaultKind("charger", True),
    "meter-rollback": FaultKind("meter", False, ("kwh",)),
    "meter-reset": FaultKind("meter", False),
    "meter-wrap": FaultKind("meter", False, ("kwh",)),
    "meter-spike": FaultKind("meter", True, ("kwh",)),
    "meter-freeze": FaultKind("meter", True),
    "meter-nan": FaultKind("meter", True),
    "meter-scale": FaultKind("meter", True, ("scale",)),
    "meter-swapped-words": FaultKind("meter", True),
    "meter-absent": FaultKind("meter", True),
    "standby-draw": FaultKind("meter", True, ("watts",)),
    "charge-counter-stale": FaultKind("meter", True),
    "charge-counter-cleared": FaultKind("meter", False),
    "car-asleep": FaultKind("car", True, ("state",)),
    "car-min-current": FaultKind("car", True, ("amps", "state")),
    "car-power-factor": FaultKind("car", True, ("amps",)),
    "car-single-phase": FaultKind("car", True),
    "car-stays-in-c": FaultKind("car", True),
    "car-overdraw": FaultKind("car", True, ("amps",)),
    "car-ventilation": FaultKind("car", True),
    "car-unplugged": FaultKind("car", False),
    "delay": FaultKind("wire", True, ("delay", "jitter")),
    "no-reply": FaultKind("wire", True),
    "late-reply": FaultKind("wire", True, ("delay",)),
    "one-behind": FaultKind("wire", True),
    "short-reply": FaultKind("wire", True),
    "busy": FaultKind("wire", True),
    "connection-reset": FaultKind("wire", True),
    "refusal": FaultKind("wire", True),
    "second-connection-hang": FaultKind("wire", True),
    "unknown-register-reset": FaultKind("wire", True),
    "register-missing": FaultKind("wire", True, ("registers",)),
    "site-meter-lost": FaultKind("site meter", True),
    "site-meter-frozen": FaultKind("site meter", True),
    "site-meter-lagging": FaultKind("site meter", True, ("delay",)),
    "ct-reversed": FaultKind("site meter", True, ("phase",)),
    "ct-wrong-phase": FaultKind("site meter", True),
    **{f"ocpp-{name}": FaultKind("ocpp", True) for name in _OCPP_MISBEHAVIOURS},
}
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
        if self.per_day and FAULT_KINDS[self.kind].lasts and not self.duration and self.kind != "reboot":
            raise ValueError("a fault that comes at a rate needs a duration")
        return self


class OutageSpec(Section):
    """One of `[[outages]]`: ports that go out of service at a time after the start."""

    ports: PortNames
    at: Duration = 0
    duration: PositiveDuration | None = None


class VerdictSpec(Section):
    """The scenario's `[verdict]`: what an outside controller is allowed.

    docs/verdict.md explains each key.
    """

    reaction: Duration = 30_000
    charged_share: Share = 0.9
    limit_violations: Annotated[int, Field(ge=0)] = 0
    watchdog_expiries: Annotated[int, Field(ge=0)] = 0
    cars_uncharged: Annotated[int, Field(ge=0)] = 0
