"""A scenario as a whole."""

from datetime import date, datetime, time
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from scenarios.arrivals import ArrivalsSpec
from scenarios.avoided import AvoidedSpec
from scenarios.cars import MOST_CARS, CarSpec
from scenarios.costs import CostsSpec
from scenarios.errors import suggestion
from scenarios.faults import FaultSpec, OutageSpec, VerdictSpec
from scenarios.fields import Duration, PositiveDuration, Section, Zone
from scenarios.fleet import FleetSpec, PolicySpec
from scenarios.inputs import CarbonSpec, PriceSpec, SessionFile
from scenarios.ocpp import OcppSpec
from scenarios.ports import FeederSpec, PortGroup, PortNames
from scenarios.scheduling import SchedulingSpec
from scenarios.site import (
    MEASURING_POINTS,
    MOST_METERS,
    BuildingSpec,
    MeterSpec,
    SiteSpec,
    SolarSpec,
    StorageSpec,
)
from scenarios.uncertainty import UncertaintySpec


def _at_most_a_minute(poll_ms: int) -> int:
    if not 100 <= poll_ms <= 60_000:
        raise ValueError("must lie between 100ms and 1m")
    return poll_ms


class ControlSpec(PolicySpec, SchedulingSpec):
    """The scenario's `[control]`: the policy, the scheduler and their timing. Durations are in ms."""

    scheduler: str = "uncontrolled"
    interval: PositiveDuration = 300_000
    settle: Duration | None = None
    meter_poll: Annotated[PositiveDuration, AfterValidator(_at_most_a_minute)] = 5000


class SessionsSpec(SessionFile):
    """The scenario's `[sessions]`: a session log to replay."""

    efficiency: Annotated[float, Field(gt=0, le=1, strict=True)] = 1.0
    strict: bool = True
    scale: Annotated[float, Field(gt=0, le=1000, strict=True)] | None = None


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
    record_power: Annotated[bool, Field(strict=True)] | None = None
    car_reaction: Duration | None = None

    ports: tuple[PortGroup, ...] = ()
    site: SiteSpec = Field(default_factory=SiteSpec)
    feeders: tuple[FeederSpec, ...] = ()
    building: BuildingSpec | None = None
    solar: SolarSpec | None = None
    storage: StorageSpec | None = None
    meters: Annotated[tuple[MeterSpec, ...], Field(max_length=MOST_METERS)] = ()

    fleet: FleetSpec | None = None
    sessions: SessionsSpec | None = None
    arrivals: ArrivalsSpec | None = None
    cars: Annotated[tuple[CarSpec, ...], Field(max_length=MOST_CARS)] = ()

    control: ControlSpec = Field(default_factory=ControlSpec)
    modbus: ModbusSpec = Field(default_factory=ModbusSpec)
    ocpp: OcppSpec = Field(default_factory=OcppSpec)
    phase_switches: tuple[PhaseSwitchSpec, ...] = ()

    carbon: CarbonSpec = Field(default_factory=CarbonSpec)
    price: PriceSpec | None = None
    costs: CostsSpec | None = None
    uncertainty: UncertaintySpec | None = None
    avoided: AvoidedSpec = Field(default_factory=AvoidedSpec)

    faults: tuple[FaultSpec, ...] = ()
    outages: tuple[OutageSpec, ...] = ()
    verdict: VerdictSpec | None = None

    @property
    def has_endpoints(self) -> bool:
        """Whether any charger or meter is real."""
        return any(group.is_real for group in self.ports) or any(meter.endpoint for meter in self.meters)

    @property
    def has_demand(self) -> bool:
        """Whether the scenario brings cars, from a fleet, a log, a generator or a list."""
        return bool(self.fleet or self.sessions or self.arrivals or self.cars)

    @model_validator(mode="after")
    def _with_safe_defaults(self) -> Self:
        """A limit is kept, and batteries are kept from running empty, unless the user asks otherwise."""
        control = self.control
        defaults = {}
        if self.site.nominal_kw is not None or self.feeders:
            defaults["scheduler"] = "fair"
        if self.fleet and self.fleet.battery != "none":
            defaults["policy"] = "need"
        # The section is frozen, and a default must not count as a key that the user has set.
        vars(control).update(
            {key: name for key, name in defaults.items() if key not in control.model_fields_set}
        )
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        sources = [f"[{name}]" for name in ("fleet", "sessions", "arrivals") if getattr(self, name)]
        sources += ["[[cars]]"] * bool(self.cars)
        if len(sources) > 1:
            raise ValueError(f"cars come from one source, but there are {' and '.join(sources)}")
        if not self.ports and not self.sessions:
            raise ValueError("there are no ports; add a [[ports]] section")
        if self.start and not 1971 <= self.start.year <= 2200:
            raise ValueError("start: the year must lie between 1971 and 2200")
        if self.control.scheduler == "optimal" and self.control.objective == "cost" and not self.price:
            raise ValueError('control.objective: "cost" needs a [price] section')
        self._check_storage()
        self._check_feeders()
        self._check_meters()
        return self

    def _check_storage(self) -> None:
        storage = self.storage
        if not storage or any(each.endpoint and each.measures == "storage" for each in self.meters):
            return
        has_level = storage.mode != "peak-shaving" or storage.peak_kw is not None or self.site.limit_kw
        if not has_level and (self.fleet or self.has_endpoints):
            raise ValueError(
                "storage.peak_kw: give the import that peak shaving is to keep to, or site.limit_kw, "
                "since the load of a fleet or of real devices is not known beforehand"
            )

    def _check_meters(self) -> None:
        if len({meter.name for meter in self.meters}) < len(self.meters):
            raise ValueError("meters: two of them have the same name")
        real = [meter.measures for meter in self.meters if meter.endpoint]
        if len(set(real)) < len(real) or {"grid", "building"} <= set(real):
            raise ValueError("meters: two real ones would stand in for the same thing; leave one out")
        for name in ("building", "solar"):
            if (section := getattr(self, name)) and not (section.has_series or {name, "grid"} & set(real)):
                raise ValueError(f"{name}: give a constant as kw, 24 values as hourly, or a file")
        present = {"grid", *real, *(feeder.name for feeder in self.feeders)}
        present |= {name for name in ("building", "solar") if getattr(self, name) or "grid" in real}
        present |= {"storage"} if self.storage else set()
        for number, meter in enumerate(self.meters):
            if (what := meter.measures) not in present:
                missing = f"there is no [{what}] section"
                unknown = f"'{what}' is nothing that can be measured. {suggestion(what, present)}"
                raise ValueError(
                    f"meters.{number}.measures: {missing if what in MEASURING_POINTS else unknown}"
                )

    def _check_feeders(self) -> None:
        parents = {feeder.name: feeder.parent for feeder in self.feeders}
        if len(parents) < len(self.feeders):
            raise ValueError("feeders: two of them have the same name")
        references = [(f"ports.{n}.feeder", group.feeder) for n, group in enumerate(self.ports)]
        references += [(f"feeders.{n}.parent", feeder.parent) for n, feeder in enumerate(self.feeders)]
        references += [
            (f"{key}.feeder", each.feeder) for key in MEASURING_POINTS[1:] if (each := getattr(self, key))
        ]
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
