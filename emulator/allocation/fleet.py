"""A fleet that shares a station's ports, period by period, under a policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from emulator.allocation.exchange import Exchange
from emulator.allocation.own_state import OwnState
from emulator.allocation.paper import FLEET_GAIN
from emulator.allocation.policy import FORECAST_HOURS, Policy, Settings
from emulator.allocation.population import Population
from emulator.allocation.round import Round
from emulator.allocation.routine import Routine
from emulator.allocation.tally import OptimumCache, Tally
from emulator.allocation.trace import Tracer, TraceRow
from emulator.core.vehicles import UNKNOWN_VEHICLE
from scenarios.errors import InputError
from scenarios.fleet import FleetSpec, PolicySpec
from scenarios.series import StepSeries
from stations.arrays import MS_PER_HOUR, NEVER_MS, Floats, Ints
from stations.visits import Visits


@dataclass(frozen=True)
class FleetRound(Round):
    """A round, with what only the cars know of it."""

    visits: Visits  # the granted cars, level by level
    trace: list[TraceRow]


class FleetAllocation:
    """A fleet, its policy, and the tally that measures it. Vehicles are numbered from 1."""

    saved_state = "tally routine exchange until_ms late_grants"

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
        policy: Policy | type[Policy],
        port_kw: Mapping[int, float],
        carbon: StepSeries,
    ) -> None:
        """`capacity` counts the ports of each level, and `port_kw` is the power that one gives these cars."""
        self.levels = tuple(sorted(capacity))
        self.fills_free_ports = control.fill_free_ports
        self._policy = control.policy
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
        own = OwnState(self._routine, np.array([port_kw[n] for n in self.levels]), start_ms, control.period)
        self.exchange = Exchange(control.policy, policy, self.population.costs, own, settings, seed)
        self._carbon = carbon if control.hears_forecast else None
        self._until_ms = start_ms  # the end of the present period
        self._late_grants = 0
        self._optimum_cache = OptimumCache(self.population.costs)
        self._tracer = Tracer.plan(self.population, self.levels, -((start_ms - end_ms) // control.period))

    def allocate(self, now_ms: int, working: Ints) -> FleetRound:
        """Run the period that starts now, with this many working ports of each level."""
        tally, period, working = self.tally, self.tally.periods, np.array(working, dtype=np.int64)
        self.exchange.close()
        until_ms = self._until_ms = min(now_ms + self._period_ms, self._end_ms)
        member = self.population.members(now_ms - self._start_ms)
        ready = self._routine.advance(now_ms, member)
        tally.open_period(member, ready, working, last=until_ms == self._end_ms)
        requests, grants = self.exchange.open(working, ready, member, self._forecast(now_ms))
        if not self.fills_free_ports:
            self.exchange.close()
        tally.close_period(requests, grants)
        return FleetRound(
            period,
            self.exchange.signal,
            working,
            requests.sum(axis=1),
            grants.sum(axis=1),
            self._routine.visits(np.flatnonzero(grants) % len(member), now_ms, until_ms),
            self._tracer.rows(
                period, tally, tally.asked if self._as_published else tally.granted, self._routine
            ),
        )

    def allocate_late(self, now_ms: int, free: Ints) -> tuple[Ints, Visits]:
        """Between broadcasts: return how many of the `free` ports of each level are granted, and to whom."""
        exchange, member = self.exchange, self.tally.member
        ready = self._routine.advance(now_ms, member, left_alone=np.asarray(exchange.grants.any(axis=0)))
        grants = exchange.serve_late(free, ready)
        self.tally.add_late(grants, exchange.ready, exchange.requests, self._to_come(now_ms))
        cars = np.flatnonzero(grants) % len(member)
        self._late_grants += len(cars)
        return grants.sum(axis=1), self._routine.visits(cars, now_ms, self._until_ms, late=True)

    def next_arrival_ms(self, now_ms: int) -> int:
        """When a car next comes to the station, or the period's end if that is sooner."""
        hours = self._routine.hours
        return int(hours.after_ms(now_ms, hours.until_arrival_ms(now_ms), self._until_ms).min())

    def charged(self, vehicle: Ints, metered_kwh: Floats) -> None:
        """Add the metered energy of sessions that have ended to the batteries of these vehicles."""
        if self._routine.has_batteries:
            known = vehicle != UNKNOWN_VEHICLE
            self._routine.charged(vehicle[known] - 1, metered_kwh[known])

    def fleet_columns(self, now_ms: int = NEVER_MS) -> dict[str, NDArray[Any]]:
        """The columns of `fleet_rows`, by default at the period's end, with NaN where nothing applies."""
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
            "longest_wait_h": self._longest_waits_h(now_ms),
        }

    @property
    def unmet_kwh(self) -> float:
        """The driving that was left undone so far."""
        return self._routine.driving_unmet_kwh

    def facts(self, now_ms: int = NEVER_MS) -> dict[str, float]:
        """Return the fleet's figures for the summary. One that does not apply is left out, so none is NaN."""
        facts = {
            "fairness": self.tally.fairness(),
            "longest_wait_h": self._longest_waits_h(now_ms).max(),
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
            facts["driving_kwh"] = self._routine.driving_kwh
            facts["driving_unmet_kwh"] = self._routine.driving_unmet_kwh
            facts["stranded_cars"] = self._routine.stranded.sum()
        if self.fills_free_ports:
            facts["late_grants"] = self._late_grants
        return {name: np.asarray(value).item() for name, value in facts.items() if np.isfinite(value)}

    def warnings(self) -> list[str]:
        """A sentence on the cars that have run out of charge so far, if any have."""
        routine = self._routine
        if not (stranded := routine.stranded.sum()):
            return []
        advice = (
            "The station may have too few ports or too little power for this fleet."
            if self._policy == "need"
            else "The policy 'need' serves the cars that are closest to running out: "
            "try --set control.policy=need."
        )
        return [
            f"Under the policy '{self._policy}', {stranded:,} of {len(routine.stranded):,} cars were "
            f"stranded with an empty battery, and {routine.driving_unmet_kwh:,.1f} kWh of driving was "
            f"unmet. {advice}"
        ]

    def _to_come(self, now_ms: int) -> float:
        """The share of the present period that lies ahead. The run's last may end with some of it left."""
        whole_until_ms = self._until_ms + (self._start_ms - self._until_ms) % self._period_ms
        return (whole_until_ms - min(now_ms, self._until_ms)) / self._period_ms

    def _longest_waits_h(self, now_ms: int) -> Floats:
        return self.tally.longest_waits(self._to_come(now_ms)) * self._period_ms / MS_PER_HOUR

    def _forecast(self, now_ms: int) -> Floats | None:
        if self._carbon is None:
            return None
        hours_ms = now_ms + MS_PER_HOUR * np.arange(FORECAST_HOURS)
        return self._carbon.mean(hours_ms, hours_ms + MS_PER_HOUR)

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
