"""A fleet that shares a station's ports, period by period, under a policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from emulator.allocation.exchange import Exchange
from emulator.allocation.paper import FLEET_GAIN
from emulator.allocation.policy import Settings
from emulator.allocation.population import Population
from emulator.allocation.round import Round
from emulator.allocation.routine import Routine
from emulator.allocation.tally import OptimumCache, Tally
from emulator.allocation.trace import Tracer, TraceRow
from emulator.visits import UNKNOWN_VEHICLE, Visits
from scenarios.errors import InputError
from scenarios.fleet import FleetSpec, PolicySpec
from stations.arrays import MS_PER_HOUR, Floats, Ints


@dataclass(frozen=True)
class FleetRound(Round):
    """A round, with what only the cars know of it."""

    visits: Visits  # the granted cars, level by level
    trace: list[TraceRow]


class FleetAllocation:
    """A fleet, its policy, and the tally that measures it. Vehicles are numbered from 1."""

    saved_state = "tally routine exchange"

    def __init__(
        self,
        fleet: FleetSpec,
        control: PolicySpec,
        capacity: Mapping[int, int],
        *,
        seed: int,
        start_ms: int,
        end_ms: int,
        zone: ZoneInfo,
        folder: Path,
    ) -> None:
        self.levels = tuple(sorted(capacity))
        self._as_published = control.policy == "paper"
        _check_station(capacity, fleet.count, self._as_published)
        self._start_ms, self._end_ms, self._period_ms = start_ms, end_ms, control.period
        rows = np.array(self.levels) - 1
        settings = Settings(
            ports=np.array([capacity[level] for level in self.levels]),
            cars=fleet.count,
            period_ms=control.period,
            gamma=np.array(control.gamma)[rows],
            tau=np.array(control.tau or np.divide(FLEET_GAIN, fleet.count))[rows],
            omega=np.array(control.omega)[rows],
        )
        self.population = Population.draw(fleet, self.levels, seed)
        self.tally = Tally(settings.ports, fleet.count, one_inlet=not self._as_published)
        self._routine = Routine(fleet, zone, seed, start_ms)
        self.exchange = Exchange(control.policy, folder, self.population.costs, settings, seed)
        self._optimum_cache = OptimumCache(self.population.costs)
        self._tracer = Tracer.plan(self.population, self.levels, -((start_ms - end_ms) // control.period))

    def allocate(self, now_ms: int, working: Ints) -> FleetRound:
        """Run the period that starts now, with this many working ports of each level."""
        tally, period, working = self.tally, self.tally.periods, np.array(working, dtype=np.int64)
        until_ms = min(now_ms + self._period_ms, self._end_ms)
        member = self.population.members(now_ms - self._start_ms)
        ready = self._routine.advance(now_ms, member)
        tally.open_period(member, ready, working, last=until_ms == self._end_ms)
        requests, grants = self.exchange.run(working, ready, member)
        tally.close_period(requests, grants)
        return FleetRound(
            period,
            self.exchange.signal,
            requests.sum(axis=1),
            grants.sum(axis=1),
            self._routine.visits(np.flatnonzero(grants) % len(member), now_ms, until_ms),
            self._tracer.rows(period, tally, tally.asked if self._as_published else tally.granted),
        )

    def charged(self, vehicle: Ints, metered_kwh: Floats) -> None:
        """Add the metered energy of sessions that have ended to the batteries of these vehicles."""
        if self._routine.has_batteries:
            known = vehicle != UNKNOWN_VEHICLE
            self._routine.charged(vehicle[known] - 1, metered_kwh[known])

    def fleet_columns(self) -> dict[str, NDArray[Any]]:
        """The columns of `fleet_rows`, with NaN where a value does not apply."""
        population, tally = self.population, self.tally
        cars = len(population.car_class)
        columns: dict[str, NDArray[Any]] = {
            "vehicle": np.arange(1, cars + 1),
            "class": np.array(population.class_names, dtype=object)[population.car_class],
            "f1": population.factors[0],
            "f2": population.factors[1],
        }
        for name, values in self._shares().items():
            by_level = dict(zip(self.levels, values, strict=True))
            columns |= {f"{name}_l{level}": by_level.get(level, np.full(cars, np.nan)) for level in (1, 2)}
        return columns | {
            "denied": tally.denied.copy(),
            "longest_wait_h": tally.longest_wait * self._period_ms / MS_PER_HOUR,
        }

    def facts(self) -> dict[str, float]:
        """Return the fleet's figures for the summary. One that does not apply is left out, so none is NaN."""
        facts = {
            "fairness": self.tally.fairness(),
            "longest_wait_h": self.tally.longest_wait.max() * self._period_ms / MS_PER_HOUR,
        }
        by_level = {
            "signal": self.exchange.signal,
            "optimum_signal": self._optimum_cache.optimum(self.tally).prices,
        }
        if self.tally.member.any():
            shares = self._shares()
            for name in ("demand", "share"):
                errors = np.abs(shares[name] - shares["optimum"])
                by_level[f"{name}_error"] = errors.mean(axis=1, where=self.tally.member)
            facts["share_error"] = by_level["share_error"].mean()
        for name, values in by_level.items():
            facts |= {f"{name}_l{level}": value for level, value in zip(self.levels, values, strict=True)}
        if self._routine.has_batteries:
            facts["driving_unmet_kwh"] = self._routine.driving_unmet_kwh
        return {name: float(value) for name, value in facts.items() if np.isfinite(value)}

    def _shares(self) -> dict[str, Floats]:
        return {
            "demand": self.tally.per_period(self.tally.asked),
            "share": self.tally.per_period(self.tally.granted),
            "optimum": self._optimum_cache.optimum(self.tally).shares,
        }


def _check_station(capacity: Mapping[int, int], cars: int, as_published: bool) -> None:
    if not capacity or not set(capacity) <= {1, 2}:
        raise InputError("ports: a fleet needs ports of level 1, level 2 or both, and of no other level.")
    for level, ports in capacity.items():
        if as_published and ports > cars:
            raise InputError(
                f"control.policy: 'paper' cannot fill {ports:,} level-{level} ports with {cars:,} cars, "
                "so its signal would rise without end. "
                "Use fewer ports, a larger fleet.count, or the policy 'steady'."
            )
