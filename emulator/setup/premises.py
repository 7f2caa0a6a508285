"""The building, the roof, the battery, the limit and the meters of a site, laid out over a run's time."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from emulator.core.randomness import stream
from emulator.setup.layout import Layout
from scenarios.errors import InputError, suggestion
from scenarios.readers.series import read_power
from scenarios.records import Rate
from scenarios.schema import Scenario
from scenarios.series import StepSeries
from scenarios.site import (
    STORAGE_EFFICIENCY,
    BuildingSpec,
    CloudsSpec,
    LoadStepsSpec,
    MeterSpec,
    PowerChangeSpec,
    SiteSpec,
    SolarSpec,
)
from stations.arrays import DAY_MS, NEVER_MS, Floats, Ints
from stations.point_flow import Scope
from stations.site import Site
from stations.storage import SELF_CONSUMPTION, Storage, StorageOrder

MOST_DISTURBANCES = 2_000_000


@dataclass(frozen=True)
class PowerSource:
    """A building or a roof. Row n of `kw` holds on the three phases from `starts_ms[n]` to the next start."""

    forecast: Rate  # without the random steps or clouds
    shares: Floats
    starts_ms: Ints
    kw: Floats

    def kw_at(self, time_ms: int) -> Floats:
        """The power on each phase."""
        kw: Floats = self.kw[max(int(self.starts_ms.searchsorted(time_ms, "right")) - 1, 0)]
        return kw

    def next_change_ms(self, after_ms: int) -> int:
        """The first step after this instant, or NEVER_MS."""
        index = self.starts_ms.searchsorted(after_ms, "right")
        return int(self.starts_ms[index]) if index < len(self.starts_ms) else NEVER_MS

    @cached_property
    def peak_kw(self) -> Floats:
        """The highest power on each phase."""
        peak_kw: Floats = self.kw.max(axis=0)
        return peak_kw


class SiteMeter(NamedTuple):
    """A meter of the site, and what flows through it."""

    spec: MeterSpec
    scope: Scope
    declared: bool  # False: the grid meter that our controller reads where the scenario names none


@dataclass(frozen=True)
class Premises:
    """All that a scenario has on its supply besides the ports."""

    volts: float
    building: PowerSource | None  # None also where a real meter stands in for it
    solar: PowerSource | None
    limit_kw: StepSeries | None  # with the curtailments
    meters: tuple[SiteMeter, ...]
    stated_peak_kw: float | None = None  # the user's figure for the building's highest load
    storage: Storage | None = None  # also a real one, as far as it is known
    storage_order: StorageOrder = SELF_CONSUMPTION  # of its mode

    @cached_property
    def stand_ins(self) -> dict[str, int]:
        """The numbers of the real meters, by what they measure."""
        return {meter.spec.measures: n for n, meter in enumerate(self.meters) if meter.spec.endpoint}

    @cached_property
    def has_building(self) -> bool:
        """Whether there is load other than the ports."""
        return self.building is not None or bool({"grid", "building"} & set(self.stand_ins))

    @cached_property
    def has_roof(self) -> bool:
        """Whether there may be generation."""
        return self.solar is not None or bool({"grid", "solar"} & set(self.stand_ins))

    @cached_property
    def has_flows(self) -> bool:
        """Whether the grid connection carries anything but the ports."""
        return self.has_building or self.has_roof or self.storage is not None

    @property
    def emulates_storage(self) -> bool:
        """Whether there is a battery that no real meter stands in for."""
        return self.storage is not None and "storage" not in self.stand_ins

    def phase_load(self, kw: Floats) -> Floats:
        """The phase load of this power on each phase, at a power factor of 1. Leading axes are kept."""
        return kw[..., None, :] * self._load_per_kw

    @cached_property
    def _load_per_kw(self) -> Floats:
        return np.array([[1.0], [1000 / self.volts]])

    def peak_base_load(self, site: Site) -> Floats:
        """The most that the building puts on each limit. It is NaN where a real one's peak is not known."""
        building, peak_kw = self.building, self.stated_peak_kw
        if peak_kw is not None:
            phases_kw = peak_kw * (building.shares if building else np.full(3, 1 / 3))
        elif building:
            phases_kw = building.peak_kw
        else:
            return np.where(self.has_building & site.has_building, np.nan, 0.0)
        load = site.base_load(self.phase_load(phases_kw), np.zeros((2, 3)))
        if building and peak_kw is None and site.limit_kw is not None:
            # The phases need not peak together.
            load[0] = building.kw.sum(axis=1).max()
        return load

    def emulated_meters(self, names: Sequence[str] | None, key: str) -> Ints:
        """The numbers of the emulated meters with these names, or of all of them."""
        numbers = {meter.spec.name: n for n, meter in enumerate(self.meters) if not meter.spec.endpoint}
        if not numbers:
            raise InputError(f"{key}: the site has no emulated meter. Add a [[meters]] section.")
        for name in names or ():
            if name not in numbers:
                raise InputError(f"{key}: there is no emulated meter '{name}'. {suggestion(name, numbers)}")
        return np.unique([numbers[name] for name in names or numbers])


def lay_out_premises(
    scenario: Scenario, layout: Layout, span_ms: tuple[int, int], zone: str, *, own_controller: bool
) -> Premises:
    """Read the series, draw the steps and the clouds, and place the meters."""
    real = {meter.measures for meter in scenario.meters if meter.endpoint}
    sources: dict[Literal["building", "solar"], BuildingSpec | SolarSpec | None] = {
        "building": None if real & {"grid", "building"} else scenario.building,
        "solar": None if real & {"grid", "solar"} else scenario.solar,
    }
    building, solar = (
        _source(spec, read_power(spec, *span_ms, zone, kind=kind), span_ms, scenario.seed) if spec else None
        for kind, spec in sources.items()
    )
    storage = _storage(scenario, is_real="storage" in real)
    meters = [SiteMeter(spec, _scope(spec, layout, real), declared=True) for spec in scenario.meters]
    has_grid_meter = any(spec.measures == "grid" and not spec.endpoint for spec in scenario.meters)
    if own_controller and (building or solar or storage or real) and not has_grid_meter:
        taken = {spec.name for spec in scenario.meters}
        spec = MeterSpec(
            name=next(name for n in range(len(taken) + 1) if (name := "grid" + "'" * n) not in taken)
        )
        meters.append(SiteMeter(spec, _scope(spec, layout, real), declared=False))
    ratings = layout.ratings
    volts = scenario.site.volts or float(np.median(ratings.volts[ratings.level == ratings.level.max()]))
    peak_kw = scenario.building.peak_kw if scenario.building else None
    limit_kw = _limit_kw(scenario.site, span_ms[0])
    return Premises(volts, building, solar, limit_kw, tuple(meters), peak_kw, storage)


def _storage(scenario: Scenario, *, is_real: bool) -> Storage | None:
    if spec := scenario.storage:
        return Storage(spec.capacity_kwh, spec.max_kw, spec.efficiency, spec.soc * spec.capacity_kwh)
    return Storage(np.inf, np.inf, STORAGE_EFFICIENCY, 0.0) if is_real else None


def _scope(spec: MeterSpec, layout: Layout, real: Collection[str]) -> Scope:
    nothing = np.zeros(0, dtype=np.int64)
    match spec.measures:
        case "grid":
            # Emulated cars and batteries draw nothing through a real meter.
            ports = np.flatnonzero(layout.real | (spec.endpoint is None))
            return Scope(ports, building=1, solar=-1, storage=int(not spec.endpoint or "storage" in real))
        case "storage":
            return Scope(nothing, building=0, solar=0, storage=-1)
        case "building":
            return Scope(nothing, building=1, solar=0)
        case "solar":
            return Scope(nothing, building=0, solar=1)
    feeder = next(each for each in layout.site.feeders if each.name == spec.measures)
    return Scope(feeder.ports, int(feeder.has_building), -int(feeder.has_roof), int(feeder.has_storage))


def _limit_kw(site: SiteSpec, start_ms: int) -> StepSeries | None:
    if site.nominal_kw is None:
        return None
    spans = [
        (start_ms + each.at, start_ms + each.at + each.duration if each.duration else NEVER_MS, each.limit_kw)
        for each in site.curtailments
    ]
    starts_ms = np.unique([start_ms, *(at_ms for span in spans for at_ms in span[:2] if at_ms < NEVER_MS)])
    limit_kw = np.full(len(starts_ms), site.nominal_kw)
    for from_ms, until_ms, lowered_kw in spans:
        during = slice(*starts_ms.searchsorted([from_ms, until_ms]))
        limit_kw[during] = np.minimum(limit_kw[during], lowered_kw)
    return StepSeries(starts_ms, limit_kw)


def _source(spec: BuildingSpec | SolarSpec, rate: Rate, span_ms: tuple[int, int], seed: int) -> PowerSource:
    shares = np.array(spec.phases) / sum(spec.phases)
    series = _with_changes(rate.series, spec.changes, span_ms)
    starts_ms = np.array([span_ms[0], *series.changes_between(*span_ms)])
    random = spec.steps if isinstance(spec, BuildingSpec) else spec.clouds
    if random is None:
        return PowerSource(rate, shares, starts_ms, np.outer(series.at(starts_ms), shares))
    key = "building.steps" if isinstance(random, LoadStepsSpec) else "solar.clouds"
    rng = stream(seed, key)
    from_ms, until_ms = _draw_times(random, span_ms, rng, key)
    starts_ms = np.unique(np.concatenate([starts_ms, from_ms, until_ms]))
    kw = np.outer(series.at(starts_ms), shares)
    if isinstance(random, LoadStepsSpec):
        single = rng.random(len(from_ms)) < random.single_phase_share
        on_phases = np.where(single[:, None], np.eye(3)[rng.integers(3, size=len(from_ms))], 1 / 3)
        kw += _sum_in_force(
            starts_ms, from_ms, until_ms, rng.uniform(*random.kw, (len(from_ms), 1)) * on_phases
        )
    else:
        # Clouds that overlap multiply, so their logarithms add.
        darkness = -np.log(np.maximum(1 - rng.uniform(*random.dimming, (len(from_ms), 1)), 1e-12))
        kw *= np.exp(-_sum_in_force(starts_ms, from_ms, until_ms, darkness)).round(9)
    changes = np.concatenate([[True], (np.diff(kw, axis=0) != 0).any(axis=1)])
    return PowerSource(rate, shares, starts_ms[changes], kw[changes])


def _with_changes(
    series: StepSeries, changes: Sequence[PowerChangeSpec], span_ms: tuple[int, int]
) -> StepSeries:
    """The series until the first of the changes, and these from then on."""
    if not changes:
        return series
    held_kw = {span_ms[0] + each.at: each.kw for each in changes}
    first_ms = min(held_kw)
    before_ms = [at_ms for at_ms in (span_ms[0], *series.changes_between(*span_ms)) if at_ms < first_ms]
    steps = sorted(({at_ms: float(series.at(at_ms)) for at_ms in before_ms} | held_kw).items())
    return StepSeries(*(np.array(column) for column in zip(*steps, strict=True)))


def _draw_times(
    spec: LoadStepsSpec | CloudsSpec, span_ms: tuple[int, int], rng: np.random.Generator, key: str
) -> tuple[Ints, Ints]:
    expected = spec.per_day * (span_ms[1] - span_ms[0]) / DAY_MS
    if expected > MOST_DISTURBANCES:
        raise InputError(
            f"{key}: this rate makes about {expected:,.0f}, and a run may have {MOST_DISTURBANCES:,}. "
            "Lower per_day, or give the run a shorter duration."
        )
    from_ms = rng.integers(*span_ms, rng.poisson(expected))
    return from_ms, from_ms + rng.integers(*spec.duration, len(from_ms), endpoint=True)


def _sum_in_force(starts_ms: Ints, from_ms: Ints, until_ms: Ints, amounts: Floats) -> Floats:
    """For each of `starts_ms`, the sum of the rows of `amounts` whose time has begun and not ended."""
    # In whole numbers, so that nothing is left over when all have ended.
    steps, whole = np.zeros((len(starts_ms), amounts.shape[1]), np.int64), (amounts * 1e9).astype(np.int64)
    np.add.at(steps, starts_ms.searchsorted(from_ms), whole)
    np.subtract.at(steps, starts_ms.searchsorted(until_ms), whole)
    total: Floats = steps.cumsum(axis=0) / 1e9
    return total
