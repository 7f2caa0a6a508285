"""The site around the ports: its connection, the building, the roof, the battery and the meters."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from scenarios.fields import (
    Duration,
    DurationRange,
    NonNegative,
    Positive,
    PositiveDuration,
    PositiveRange,
    Section,
    Share,
    ShareRange,
)
from scenarios.inputs import Intensity, Name
from scenarios.ports import ModbusDevice
from scenarios.power_series import Kilowatts, PowerSeriesSpec

MEASURING_POINTS = ("grid", "building", "solar", "storage")
MOST_METERS = 200
STORAGE_EFFICIENCY = 0.9


def _adding_up_to_one(shares: tuple[float, float, float]) -> tuple[float, float, float]:
    # Thirds are usually written as 0.33.
    if abs((total := sum(shares)) - 1) > 0.0101:
        raise ValueError(f"these are the shares of L1, L2 and L3, so they must add up to 1, not {total:g}")
    return shares


PhaseShares = Annotated[tuple[Share, Share, Share], AfterValidator(_adding_up_to_one)]
PerDay = Annotated[Positive, Field(le=10_000)]


class CurtailmentSpec(Section):
    """One of `[[site.curtailments]]`: a time in which the grid operator lowers the limit."""

    at: Duration = 0
    duration: PositiveDuration | None = None
    limit_kw: NonNegative


class SiteSpec(Section):
    """The scenario's `[site]`: the grid connection, and the limit on its net import."""

    limit_kw: Positive | None = None
    volts: Annotated[float, Field(ge=50, le=1000, strict=True)] | None = None  # by default the ports'
    curtailments: Annotated[tuple[CurtailmentSpec, ...], Field(max_length=100_000)] = ()

    @property
    def nominal_kw(self) -> float | None:
        """The limit outside curtailments: inf if only they limit the site, and None if nothing does."""
        return self.limit_kw or (math.inf if self.curtailments else None)


class LoadStepsSpec(Section):
    """`[building.steps]`: short loads that switch on at random times, such as a lift or an oven."""

    per_day: PerDay
    kw: PositiveRange
    duration: DurationRange = (60_000, 600_000)
    single_phase_share: Share = 0


class CloudsSpec(Section):
    """`[solar.clouds]`: clouds that pass at random times. Each takes away a share of the output."""

    per_day: PerDay
    dimming: ShareRange = (0.5, 0.9)
    duration: DurationRange = (30_000, 600_000)


class PowerChangeSpec(Section):
    """One of `changes`: from a time after the start, this power stands in for the series."""

    at: Duration
    kw: Kilowatts


class _Connected(PowerSeriesSpec):
    changes: Annotated[tuple[PowerChangeSpec, ...], Field(max_length=100_000)] = ()
    feeder: str | None = None  # None: at the grid connection, beside all feeders
    phases: PhaseShares = (1 / 3, 1 / 3, 1 / 3)

    @property
    def has_series(self) -> bool:
        """Whether the power is given. It need not be where a real meter stands in."""
        return any(each is not None for each in (self.kw, self.hourly, self.file))

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        return super()._one_source() if self.has_series else self  # type: ignore[operator]


class BuildingSpec(_Connected):
    """The scenario's `[building]`: all load that is not a port."""

    steps: LoadStepsSpec | None = None
    peak_kw: Kilowatts | None = None  # what our controller assumes while it cannot trust the meter


class SolarSpec(_Connected):
    """The scenario's `[solar]`: the roof, and the rule by which its energy is shared."""

    clouds: CloudsSpec | None = None
    g_per_kwh: Intensity = 0
    share: Literal["pro-rata", "surplus"] = "pro-rata"
    rated_kw: Kilowatts | None = None  # its size at a `scale` of 1; by default its highest output

    @model_validator(mode="after")
    def _nothing_from_no_roof(self) -> Self:
        if self.scale == 0 and self.fallback:
            vars(self)["fallback"] = 0.0
        return self


class StorageSpec(Section):
    """The scenario's `[storage]`: a stationary battery."""

    capacity_kwh: Annotated[Positive, Field(le=1e7)]
    max_kw: Annotated[Positive, Field(le=1e7)]
    efficiency: Annotated[float, Field(ge=0.1, le=1, strict=True)] = STORAGE_EFFICIENCY  # of the round trip
    soc: Share = 0  # at the start
    mode: Literal["self-consumption", "peak-shaving"] = "self-consumption"
    peak_kw: NonNegative | None = None  # the import that peak shaving keeps to
    feeder: str | None = None  # None: at the grid connection, beside all feeders


class MeterSpec(ModbusDevice):
    """One of `[[meters]]`. With an `endpoint` it is real, and stands in for what it measures."""

    name: Name
    measures: str = "grid"  # one of MEASURING_POINTS, or a feeder's name
    profile: str = "eastron-sdm630"

    @model_validator(mode="after")
    def _real_ones_stand_in(self) -> Self:
        if self.endpoint is not None and self.measures not in MEASURING_POINTS:
            raise ValueError('a real meter measures "grid", "building", "solar" or "storage", not a feeder')
        return self
