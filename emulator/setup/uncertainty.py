"""The errors of `[uncertainty]`: what drivers declare and what forecasts say, as opposed to what happens."""

from typing import NamedTuple

import numpy as np

from emulator.core.randomness import stream
from emulator.setup.premises import Premises
from scenarios.records import Rate
from scenarios.schema import Scenario
from scenarios.series import StepSeries
from scenarios.uncertainty import UncertaintySpec
from stations.arrays import MS_PER_HOUR, NEVER_MS, Floats, Ints

# A forecast's error fades to 1/e in this many hours, so that it does not average out within a stay.
_MEMORY_H = 6
_BEYOND_END_MS = 72 * MS_PER_HOUR
_SHORTEST_STAY_MS = 60_000
# Both are prime.
_DRAWS, _STRIDE = 65_521, 7919


class Forecasts(NamedTuple):
    """What policies and schedulers are told of each series that the scenario has."""

    carbon: StepSeries
    price: StepSeries | None
    building: StepSeries | None
    solar: StepSeries | None


def make_forecasts(
    scenario: Scenario, carbon: Rate, price: Rate | None, premises: Premises, span_ms: tuple[int, int]
) -> Forecasts:
    """Each series, times a factor for each hour."""

    def forecast(name: str, rate: Rate) -> StepSeries:
        if not (spread := getattr(scenario.uncertainty, name, 0)):
            return rate.series
        hours_ms = np.arange(span_ms[0] - span_ms[0] % MS_PER_HOUR, span_ms[1] + _BEYOND_END_MS, MS_PER_HOUR)
        fading = np.exp(-np.arange(8 * _MEMORY_H) / _MEMORY_H)
        noise = stream(scenario.seed, f"uncertainty.{name}").standard_normal(len(hours_ms) + len(fading) - 1)
        factors = _factors(np.convolve(noise, fading / np.linalg.norm(fading), "valid"), spread)
        starts_ms = np.union1d(hours_ms, rate.series.starts_ms)
        return StepSeries(starts_ms, rate.series.at(starts_ms) * StepSeries(hours_ms, factors).at(starts_ms))

    building, solar = premises.building, premises.solar
    return Forecasts(
        forecast("carbon", carbon),
        forecast("price", price) if price else None,
        forecast("building", building.forecast) if building else None,
        forecast("solar", solar.forecast) if solar else None,
    )


class DriverErrors:
    """A stay's errors follow from the stay and the seed, so that every variant of a sweep meets the same."""

    def __init__(self, spec: UncertaintySpec, seed: int) -> None:
        self._late_ms = (
            stream(seed, "uncertainty.departure").standard_normal(_DRAWS) * spec.departure
        ).astype(np.int64)
        self._need_factor = _factors(stream(seed, "uncertainty.need").standard_normal(_DRAWS), spec.need)

    def declare(
        self, vehicle: Ints, departure_ms: Ints, need_kwh: Floats, now_ms: int
    ) -> tuple[Ints, Floats]:
        """The departures that these drivers state, and by how many kWh they overstate their needs."""
        need_kwh = np.nan_to_num(need_kwh, posinf=0.0)
        draw = (vehicle * _STRIDE + departure_ms // 1000 + (need_kwh * 1000).astype(np.int64)) % _DRAWS
        earliest_ms = np.minimum(now_ms + _SHORTEST_STAY_MS, departure_ms)
        stated_ms = np.maximum(departure_ms + self._late_ms[draw] * (departure_ms < NEVER_MS), earliest_ms)
        return stated_ms, need_kwh * (self._need_factor[draw] - 1)


def driver_errors(scenario: Scenario) -> DriverErrors | None:
    """None where drivers declare the truth."""
    spec = scenario.uncertainty
    return DriverErrors(spec, scenario.seed) if spec and (spec.departure or spec.need) else None


def _factors(normal: Floats, spread: float) -> Floats:
    """Log-normal factors with a mean of 1 and this standard deviation."""
    variance = np.log1p(spread**2)
    factors: Floats = np.exp(np.sqrt(variance) * normal - variance / 2)
    return factors
