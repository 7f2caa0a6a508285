"""Samples of a fleet's convergence, few enough to plot."""

from dataclasses import dataclass

import numpy as np

from emulator.allocation.population import Population
from emulator.allocation.routine import Routine
from emulator.allocation.tally import Tally
from stations.arrays import Floats, Ints

# period, level, measure, vehicle (0 for the whole fleet), value
TraceRow = tuple[int, int, str, int, float]

# The level of a row that concerns no level.
WHOLE_STATION = 0

_SAMPLE_CARS = 8
_EARLY_PERIODS = 60
_LATER_PERIODS = 120
_QUANTILES = {"min": 0, "p10": 0.1, "median": 0.5, "p90": 0.9, "max": 1}


@dataclass(frozen=True)
class Tracer:
    """Samples a few cars, and the spread of marginal costs and of range, for the report's charts."""

    population: Population
    levels: tuple[int, ...]
    periods: frozenset[int]
    cars: Ints

    @classmethod
    def plan(cls, population: Population, levels: tuple[int, ...], period_count: int) -> "Tracer":
        """Choose the periods and the cars to sample in a run of `period_count` periods."""
        later = np.linspace(_EARLY_PERIODS, period_count - 1, _LATER_PERIODS).round().astype(np.int64)
        # The first car of every class, then the second of every class, and so on.
        car_class = population.car_class
        place_in_class = np.arange(len(car_class)) - np.searchsorted(car_class, car_class)
        cars = np.sort(np.argsort(place_in_class, kind="stable")[:_SAMPLE_CARS])
        return cls(population, levels, frozenset([*range(_EARLY_PERIODS), *later.tolist()]), cars)

    def rows(self, period: int, tally: Tally, steered: Floats, routine: Routine) -> list[TraceRow]:
        """Return the period's rows for the ledger, or none if it is not sampled.

        Marginal costs are taken at `steered`, the counts that the policy brings to the optimum.
        """
        if period not in self.periods or not tally.member.any():
            return []
        marginal = self.population.costs.marginal(tally.per_period(steered))[:, tally.member]
        measures = {"demand": tally.per_period(tally.asked), "share": tally.per_period(tally.granted)}
        cars = self.cars[tally.member[self.cars]].tolist()
        rows: list[TraceRow] = []
        for row, level in enumerate(self.levels):
            rows += _spread(period, level, "marginal", marginal[row])
            for name, values in measures.items():
                rows.append((period, level, f"{name}_sum", 0, float(values[row, tally.member].sum())))
                rows += [(period, level, name, car + 1, float(values[row, car])) for car in cars]
        if len(range_days := routine.range_days(tally.member)):
            rows += _spread(period, WHOLE_STATION, "range", range_days)
            rows.append((period, WHOLE_STATION, "driving_unmet_kwh", 0, routine.driving_unmet_kwh))
        return rows


def _spread(period: int, level: int, measure: str, values: Floats) -> list[TraceRow]:
    ordered = np.sort(values)
    return [
        (period, level, f"{measure}_{name}", 0, ordered.item(round(part * (len(values) - 1))))
        for name, part in _QUANTILES.items()
    ]
