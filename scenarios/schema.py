"""A scenario as a whole."""

from datetime import date, datetime, time
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from scenarios.arrivals import ArrivalsSpec
from scenarios.avoided import AvoidedSpec
from scenarios.errors import suggestion
from scenarios.faults import FaultSpec, OutageSpec, VerdictSpec
from scenarios.fields import Duration, PositiveDuration, Section, Zone
from scenarios.fleet import FleetSpec, PolicySpec
from scenarios.inputs import CarbonSpec, PriceSpec, SessionFile
from scenarios.ports import FeederSpec, PortGroup, PortNames, SiteSpec


class ControlSpec(PolicySpec):
    """The scenario's `[control]`: the policy, the scheduler and their timing. Durations are in ms."""

    scheduler: str = "uncontrolled"
    interval: PositiveDuration = 300_000
    settle: Duration | None = None


class SessionsSpec(SessionFile):
    """The scenario's `[sessions]`: a session log to replay."""

    efficiency: Annotated[float, Field(gt=0, le=1, strict=True)] = 1.0
    strict: bool = True


class ModbusSpec(Section):
    """The scenario's `[modbus]`: the timeout and poll interval in ms, and how watchdogs are emulated."""

    timeout: PositiveDuration = 1000
    poll: PositiveDuration = 5000
    watchdogs: Literal["auto", "simulated", "off"] = "auto"


class PhaseSwitchSpec(Section):
    """One of `[[phase_switches]]`: ports that switch to one or three phases at a time after the start."""

    ports: PortNames
    at: Duration = 0
    phases: Literal[1, 3]


def _as_instant(value: object) -> object:
    if isinstance(value, int | float):
        raise ValueError("write a date and time, as in 2026-01-05T00:00:00Z")
    return datetime.combine(value, time()) if type(value) is date else value


class Scenario(Section):
    """A whole scenario file. Durations are held in milliseconds. docs/scenarios.md explains each key."""

    start: Annotated[datetime, BeforeValidator(_as_instant)] | None = None
    duration: PositiveDuration | None = None
    timezone: Zone | None = None
    seed: Annotated[int, Field(ge=0, strict=True)] = 1
    meter_interval: PositiveDuration = 900_000
    car_reaction: Duration | None = None

    ports: tuple[PortGroup, ...] = ()
    site: SiteSpec = Field(default_factory=SiteSpec)
    feeders: tuple[FeederSpec, ...] = ()

    fleet: FleetSpec | None = None
    sessions: SessionsSpec | None = None
    arrivals: ArrivalsSpec | None = None

    control: ControlSpec = Field(default_factory=ControlSpec)
    modbus: ModbusSpec = Field(default_factory=ModbusSpec)
    phase_switches: tuple[PhaseSwitchSpec, ...] = ()

    carbon: CarbonSpec = Field(default_factory=CarbonSpec)
    price: PriceSpec | None = None
    avoided: AvoidedSpec = Field(default_factory=AvoidedSpec)

    faults: tuple[FaultSpec, ...] = ()
    outages: tuple[OutageSpec, ...] = ()
    verdict: VerdictSpec | None = None

    @property
    def has_endpoints(self) -> bool:
        """Whether any port is a real charger."""
        return any(group.is_real for group in self.ports)

    @property
    def has_demand(self) -> bool:
        """Whether the scenario brings cars, from a fleet, a log or a generator."""
        return bool(self.fleet or self.sessions or self.arrivals)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        sources = [f"[{name}]" for name in ("fleet", "sessions", "arrivals") if getattr(self, name)]
        if len(sources) > 1:
            raise ValueError(f"cars come from one source, but there are {' and '.join(sources)}")
        if not self.ports and not self.sessions:
            raise ValueError("there are no ports; add a [[ports]] section")
        if self.start and not 1971 <= self.start.year <= 2200:
            raise ValueError("start: the year must lie between 1971 and 2200")
        self._check_feeders()
        return self

    def _check_feeders(self) -> None:
        parents = {feeder.name: feeder.parent for feeder in self.feeders}
        if len(parents) < len(self.feeders):
            raise ValueError("feeders: two of them have the same name")
        references = [(f"ports.{n}.feeder", group.feeder) for n, group in enumerate(self.ports)]
        references += [(f"feeders.{n}.parent", feeder.parent) for n, feeder in enumerate(self.feeders)]
        for key, name in references:
            if name is not None and name not in parents:
                hint = suggestion(name, parents) if parents else "Add a [[feeders]] section."
                raise ValueError(f"{key}: there is no feeder '{name}'. {hint}")
        for name in parents:
            above = parents[name]
            for _ in parents:
                above = parents[above] if above is not None else None
            if above is not None:
                raise ValueError(f"feeders: the parents of '{name}' go round in a circle")
