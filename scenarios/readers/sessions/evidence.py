"""What a log's other columns say about each session's energy: meter readings, power and time."""

import re
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.local_times import MS_PER_HOUR
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, matching
from scenarios.readers.sessions.stays import Stays
from scenarios.readers.values import units
from scenarios.readers.values.numbers import holds_numbers, read_numbers

MOST_KW = 400.0
# The kWh in each unit that a meter counts in: kWh, Wh, tenths of a Wh, and MWh.
_METER_FACTORS = (1.0, 1e-3, 1e-4, 1e3)
_MOST_COLUMNS = 60
_IN_KW = re.compile(r"\bk ?w\b")


class Meter(NamedTuple):
    """The columns of a meter's readings at the start and the end of each session."""

    start: Column
    end: Column
    is_named: bool  # the headers say so; otherwise only the values do

    def __str__(self) -> str:
        return f"{self.end} minus {self.start}"


def stated_unit(column: Column) -> units.Unit | None:
    """The unit of energy in its header or its cells."""
    return units.ENERGY.find(column.key) or units.ENERGY.find(column.sample[0] if column.sample else "")


def is_other_quantity(column: Column) -> bool:
    """Whether its name or unit says that it is a power, money, a distance or the like."""
    is_power = column.matches(terms.POWER) and not stated_unit(column)  # "power used (kWh)" is an energy
    return is_power or "%" in column.name or column.matches(terms.MONEY, terms.OTHER_ENERGY, terms.OTHER_UNIT)


def is_energy(column: Column) -> bool:
    """Whether its name or unit suggests an energy."""
    return column.matches(terms.ENERGY) or stated_unit(column) is not None


def is_reading(column: Column) -> bool:
    """Whether it is named like a meter's reading or a running total."""
    if column.matches(terms.DIFFERENCE):
        return False
    if column.matches(terms.METER, terms.RUNNING_TOTAL):
        return True
    name = terms.FROM_OR_TO.sub("", column.key)  # "Energy from the grid" is not a reading.
    return bool(terms.START.search(name) or terms.END.search(name))


def rounding_step(values: Floats) -> float:
    """The step to which the values were rounded: 1, 0.1 or 0.01, or else 0."""
    known = values[~np.isnan(values)][:5000]
    fits = (step for step in (1, 0.1, 0.01) if np.allclose(known / step, np.round(known / step), 0, 1e-6))
    return next(fits, 0)


def differs(kwh: Floats, other_kwh: Floats, share: float = 0.03) -> Bools:
    """Where two measures of an energy are further apart than their rounding and this share of them."""
    leeway = max(rounding_step(kwh), rounding_step(other_kwh), 0.1) + 0.01
    apart: Bools = np.abs(kwh - other_kwh) > leeway + share * np.abs(other_kwh)
    return apart


def agreement(kwh: Floats, other_kwh: Floats, share: float = 0.03) -> float:
    """The share of rows in which two measures agree, of those with energy in both. NaN without any."""
    both = ~np.isnan(kwh) & (other_kwh > 0)
    return float(np.mean(~differs(kwh[both], other_kwh[both], share))) if both.any() else np.nan


class Evidence:
    """A few thousand rows from all over a log, so that weighing them costs the same for any size of file.

    Methods take an energy for every row of the whole table.
    """

    def __init__(self, table: Table, decimal: str | None, stays: Stays) -> None:
        self._excerpt, self.rows = table.excerpt()
        self._copies = dict(zip(table.columns, self._excerpt.columns, strict=True))
        self._decimal = decimal
        self._numbers: dict[Column, Floats] = {}
        self._start_ms = stays.start_ms[self.rows]
        self._stay_h = (stays.end_ms[self.rows] - self._start_ms) / MS_PER_HOUR
        self._charging_h = (stays.charge_end_ms[self.rows] - stays.charge_start_ms[self.rows]) / MS_PER_HOUR
        self.numeric = [c for c in table.columns if c not in stays.columns and holds_numbers(c)]

    def numbers(self, column: Column) -> Floats:
        """A column's values in the sampled rows. They are all NaN if its decimal mark is unclear."""
        if column not in self._numbers:
            try:
                values = read_numbers(self._excerpt, self._copies[column], self._decimal).values
            except InputError:
                values = np.full(len(self.rows), np.nan)
            self._numbers[column] = values
        return self._numbers[column]

    @cached_property
    def meter(self) -> Meter | None:
        """The readings at the start and the end, found by their names or else by their values."""
        possible = [column for column in self.numeric if not is_other_quantity(column)]
        readings = [
            column
            for column in filter(is_reading, possible)
            if column.matches(terms.METER) or is_energy(column) or "value" in column.key.split()
        ]
        ends = matching(readings, terms.END)
        starts = [column for column in readings if column.matches(terms.START) and column not in ends]
        if len(starts) == len(ends) == 1:
            return Meter(starts[0], ends[0], is_named=True)
        possible = [c for c in possible if not c.matches(terms.TIME_WORD)][:_MOST_COLUMNS]
        pairs = [pair for pair in permutations(possible, 2) if self._counts_on(*pair)]
        return Meter(*pairs[0], is_named=False) if len(pairs) == 1 else None

    def _counts_on(self, first: Column, second: Column) -> bool:
        """Whether later sessions begin in the first column where earlier ones ended in the second."""
        before, after = self.numbers(first), self.numbers(second)
        rose = after > before
        if rose.sum() < 3 or (after < before).sum() * 20 > rose.sum():
            return False
        before, after, start_ms = before[rose], after[rose], self._start_ms[rose]
        _, earlier, later = np.intersect1d(after, before, return_indices=True)
        links = (start_ms[later] > start_ms[earlier]).sum()
        return bool(links >= max(2, len(before) / 2) and np.ptp(after - before) > 0 and after.max() > 100)

    def meter_factor(self, kwh: Floats) -> tuple[float, float]:
        """The kWh in the meter's unit, and the share of rows in which it then agrees; NaN for no meter."""
        if self.meter is None:
            return 1.0, np.nan
        counted = self.numbers(self.meter.end) - self.numbers(self.meter.start)
        unit = stated_unit(self.meter.end)
        shares = {
            factor: agreement(kwh[self.rows], counted * factor)
            for factor in ([unit.factor] if unit else _METER_FACTORS)
        }
        factor = max(shares, key=shares.__getitem__)
        return factor, shares[factor]

    @cached_property
    def _powers(self) -> dict[Column, Floats]:
        """The columns of power, in kW."""
        powers = {}
        for column in matching(self.numeric, terms.POWER):
            if not stated_unit(column) and (positive := self.numbers(column) > 0).any():
                values = self.numbers(column)
                is_large = np.median(values[positive]) > MOST_KW
                in_w = not _IN_KW.search(column.key) and ("w" in column.key.split() or is_large)
                powers[column] = np.where(positive, values, np.nan) / (1000 if in_w else 1)
        return powers

    def _by_power(self, column: Column, kwh: Floats, share: float) -> float:
        """The share of rows in which this power over the charging time or the stay gives the energy."""
        while_charging, over_stay = (
            agreement(kwh[self.rows], self._powers[column] * length_h, share)
            for length_h in (self._charging_h, self._stay_h)
        )
        return float(np.fmax(while_charging, over_stay))

    def support(self, kwh: Floats) -> str | None:
        """What in the file confirms this energy, if anything does."""
        if self.meter_factor(kwh)[1] >= 0.8:
            return str(self.meter)
        varies = len(np.unique(kwh[self.rows])) > 2
        confirming = (
            column for column in self._powers if varies and self._by_power(column, kwh, 0.05) >= 0.8
        )
        return next((f"{column} × time" for column in confirming), None)

    def contradiction(self, kwh: Floats) -> str | None:
        """What in the file speaks against this energy, if anything does."""
        share = self.meter_factor(kwh)[1]
        if self.meter and self.meter.is_named and share < 0.8:
            return f"differs from {self.meter} in {1 - share:.0%} of the rows"
        sampled = kwh[self.rows]
        charged = sampled > 0
        if not charged.any():
            return None
        longest_h = np.fmax(self._stay_h, self._charging_h) + 1 / 60
        typical = np.median(sampled[charged])
        if np.mean((sampled > MOST_KW * longest_h)[charged]) > 0.5:
            return f"means more than {MOST_KW:g} kW in most rows, which no charger gives"
        if typical > 1000 or (sampled[charged].max() < 0.2 and charged.sum() > 2):
            return f"is typically {typical:,.6g} kWh, which is unlike a vehicle's charge"
        for column, power_kw in self._powers.items() if not share >= 0.8 else ():
            if column.matches(terms.AVERAGE) and self._by_power(column, kwh, 0.25) < 0.5:
                # Without a charging time, a mean while charging only bounds the energy.
                is_more = np.mean((sampled > 1.25 * power_kw * longest_h + 0.1)[charged]) > 0.5
                if is_more or not np.isnan(self._charging_h).all():
                    return f"differs from {column} × time in most rows"
            too_much = sampled > 1.15 * power_kw * longest_h + 0.1
            if column.matches(terms.PEAK) and np.mean(too_much[charged]) > 0.3:
                return f"is often more than {column} could deliver in the time"
        return None

    def unrounded(self, column: Column, kwh: Floats) -> tuple[Column, units.Unit] | None:
        """Another column of which this energy is the rounded form, and its unit."""
        sampled = kwh[self.rows]
        known, step = ~np.isnan(sampled), rounding_step(sampled)
        if step < 0.1 or len(np.unique(sampled[known])) < 3:
            return None
        for other in self.numeric:
            if other is column or other.matches(terms.MONEY, terms.OTHER_ENERGY, terms.OTHER_UNIT):
                continue
            stated = stated_unit(other)
            for unit in [stated] if stated else map(units.ENERGY.named, ("kWh", "Wh")):
                finer = self.numbers(other)[known] * unit.factor
                above = finer - sampled[known]
                is_rounded = np.mean(np.abs(above) <= step / 2 + 1e-9) > 0.98
                is_cut = np.mean((above > -1e-9) & (above < step)) > 0.98
                if (is_rounded or is_cut) and rounding_step(finer) < step and not _IN_KW.search(other.key):
                    return other, unit
        return None

    def steps(self, kwh: Floats, port: Ints) -> Floats:
        """Each sampled row's value less that of the session before it at its port, or else NaN."""
        rows = pd.DataFrame({"kwh": kwh[self.rows], "port": port[self.rows], "start": self._start_ms})
        steps = rows.dropna().sort_values("start", kind="stable").groupby("port")["kwh"].diff()
        return steps.reindex(rows.index).to_numpy()

    def added_up(self, kwh: Floats, port: Ints) -> Column | None:
        """A column of which this energy is the running total, over the whole log or at each port."""
        for steps in (self.steps(kwh, port * 0), self.steps(kwh, port)):
            rises = (steps > 0.1) & (kwh[self.rows] > steps + 0.1)
            for column in self.numeric if rises.sum() > 20 * (steps < 0).sum() else ():
                parts = self.numbers(column)[rises]
                is_sure = is_energy(column) or (len(parts) > 2 and np.ptp(parts) > 0)
                if is_sure and any(np.mean(np.abs(steps[rises] - parts * f) < 0.06) > 0.8 for f in (1, 1e-3)):
                    return column
        return None

    def unexplained(self, besides: list[Column]) -> list[Column]:
        """The columns whose names say nothing known, and whose values could be each session's energy."""
        known = (terms.IDENTIFIER, terms.PROPERTY, terms.DURATION, terms.SESSION, terms.CONNECTOR)
        rivals = []
        for column in self.numeric:
            if column in besides or is_other_quantity(column) or column.matches(*known, *terms.STATIONS):
                continue
            values = self.numbers(column)[self.numbers(column) > 0]
            if len(np.unique(values)) > 1 and not is_reading(column) and (np.diff(values) != 1).any():
                typical = np.median(values)
                rivals += [column] if 1 <= typical <= 150 or 1000 <= typical <= 150_000 else []
        return rivals
