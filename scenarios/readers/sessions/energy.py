"""Which column holds each session's energy, or which two hold the meter's readings at its start and end."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.inputs import SessionFile
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns, matching
from scenarios.readers.layouts.schema import SessionLayout
from scenarios.readers.sessions.energy_cells import USUAL_KWH, Energy, read_kwh
from scenarios.readers.sessions.energy_checks import check_energy, has_plain_name
from scenarios.readers.sessions.evidence import (
    Evidence,
    agreement,
    is_energy,
    is_other_quantity,
    is_reading,
    rounding_step,
    stated_unit,
)
from scenarios.readers.sessions.layout import layout_column
from scenarios.readers.values import units
from scenarios.readers.values.numbers import holds_numbers


def read_energy(
    table: Table, spec: SessionFile, layout: SessionLayout, evidence: Evidence, is_data: Bools, port: Ints
) -> Energy:
    """Read the columns that were named, or else those that the evidence supports, and check the result."""
    name = spec.energy_column
    given = units.ENERGY.named(spec.energy_unit) if spec.energy_unit else None
    if name:
        if not (columns := table.named("energy_column", name)):
            raise table.cannot_find("the energy", "energy_column")
        unit_column = None
        if columns[0] is layout_column(table, layout.energy_column):
            unit_column = layout_column(table, layout.energy_unit_column)
            given = given or _unit_of_layout(layout)
        energy = read_kwh(table, columns, spec.decimal, given, is_data, unit_column)
    else:

        def read(*columns: Column) -> Energy:
            return read_kwh(table, list(columns), spec.decimal, given, is_data)

        energy = _choose(table, evidence, read, port)
        if len(energy.columns) == 1 and (finer := evidence.unrounded(energy.columns[0], energy.kwh)):
            exact = read_kwh(table, [finer[0]], spec.decimal, finer[1], is_data)
            finding = f"{exact.finding}, of which {energy.columns[0]} is the rounded form"
            kwh = np.where(np.isnan(exact.kwh), energy.kwh, exact.kwh)
            energy = energy._replace(kwh=kwh, finding=finding)
    return energy._replace(finding=check_energy(table, energy, evidence, port, is_guess=not name))


def _unit_of_layout(layout: SessionLayout) -> units.Unit | None:
    if layout.energy_unit is None:
        return None
    unit, scale = units.ENERGY.named(layout.energy_unit), layout.energy_scale
    return unit if scale == 1 else units.Unit(f"units of {scale:g} {unit.name}", scale * unit.factor)


def _choose(table: Table, evidence: Evidence, read: Callable[..., Energy], port: Ints) -> Energy:
    meter = evidence.meter
    numeric = [c for c in evidence.numeric if not is_other_quantity(c) and not (meter and c in meter)]
    readings = list(filter(is_reading, numeric))
    named, errors = {}, []
    for column in numeric:
        try:
            if column not in readings and is_energy(column):
                named[column] = read(column)
        except InputError as error:  # Its unit is unknown, which matters only if no other column fits.
            if stated_unit(column):
                raise
            errors.append(error)
    totals = _running_totals(named, evidence, port)
    own = {column: energy for column, energy in named.items() if column not in totals}
    best = _best_of(table, own, evidence)
    if not meter and not (best and (has_plain_name(best.columns[0]) or evidence.support(best.kwh))):
        # A column that power and time confirm is better than one that only has a likely name.
        for column in evidence.unexplained(list(named)):
            with suppress(InputError):
                if evidence.support((energy := read(column)).kwh):
                    return energy
    if best:
        return best
    if meter:
        metered = read(meter.start, meter.end)
        for column in filter(has_plain_name, own):
            if agreement(own[column].kwh, metered.kwh) < 0.8:
                option = table.options.name("energy_column")
                table.doubt(
                    "energy", f"{meter} is taken as the energy, but {column} differs. Choose with {option}."
                )
        return metered
    raise errors[0] if errors else _no_energy(table, evidence, totals, readings)


def _best_of(table: Table, read: dict[Column, Energy], evidence: Evidence) -> Energy | None:
    """The best of the columns named like an energy, or None if the meter's readings are better."""
    meter = evidence.meter
    metered = min(meter.start.filled, meter.end.filled) if meter else 0
    # What the file confirms comes first, then a unit, and then the meter if it fills as many rows.
    fullest = max((column.filled for column in read), default=0)
    own = [c for c in read if c.filled >= max(metered, 0.9 * fullest) and evidence.support(read[c].kwh)]
    own = own or [column for column in read if stated_unit(column)]
    if meter and meter.is_named and not any(evidence.support(read[column].kwh) for column in own):
        own = list(filter(has_plain_name, own))
    own = own or [column for column in read if column.filled > metered]
    own = [column for column in own if np.nansum(read[column].kwh)] or own
    own = [column for column in own if not evidence.contradiction(read[column].kwh)] or own
    own = rivals = _sum_of_the_rest(own, read) or own
    if len(own) > 1:  # Only their names are left to go by.
        own = [column for column in own if not column.matches(terms.METER)] or own
        own = [c for c in own if c.matches(terms.DELIVERED) or not c.matches(terms.POWER)] or own
        own = list(filter(has_plain_name, matching(own, terms.DELIVERED))) or own
        plain = [read[column].kwh for column in own if has_plain_name(column)]
        own = [c for c in own if has_plain_name(c) or not any(_is_patchy_copy(read[c].kwh, p) for p in plain)]
    if not own:
        return None
    finest = min(own, key=lambda c: (rounding_step(read[c].kwh), -len(set(c.wide_sample))))
    for column in own:
        leeway = max(0.06, rounding_step(read[column].kwh) - rounding_step(read[finest].kwh))
        if not np.allclose(read[column].kwh, read[finest].kwh, atol=leeway, equal_nan=True):
            raise table.cannot_choose("the energy", "energy_column", own)
    differing = [column for column in rivals if agreement(read[finest].kwh, read[column].kwh) < 0.8]
    if differing and (not has_plain_name(finest) or any(map(has_plain_name, differing))):
        table.doubt(
            "energy",
            f"{finest} is taken as the energy by its name alone, and {list_columns(differing[:3])} differs "
            f"from it. Choose with {table.options.name('energy_column')}.",
        )
    return read[finest]


def _is_patchy_copy(kwh: Floats, fuller_kwh: Floats) -> bool:
    """Whether it repeats the other energy but has none in some rows, as a meter that some chargers lack."""
    has, fuller_has = kwh > 0, fuller_kwh > 0
    is_patchy = (fuller_has & ~has).any() and not (has & ~fuller_has).any()
    return bool(is_patchy and agreement(fuller_kwh, kwh) >= 0.95)


def _running_totals(read: dict[Column, Energy], evidence: Evidence, port: Ints) -> list[Column]:
    """The columns that count on from session to session. Rising above one that does not is enough."""
    kwh = {column: energy.kwh[evidence.rows] for column, energy in read.items()}
    rises = {column: _rises(evidence.steps(energy.kwh, port)) for column, energy in read.items()}
    varying = [np.nanmax(kwh[c], initial=0) for c in read if rises[c] < 3 and stated_unit(c)]
    some_vary, largest_varying = any(varying), max(varying, default=0)
    return [
        column
        for column, energy in read.items()
        if _is_running_total(energy, rises[column])
        or (some_vary and rises[column] >= 3 and np.nanmedian(kwh[column]) > largest_varying)
        or evidence.added_up(energy.kwh, port) in read
    ]


def _no_energy(table: Table, evidence: Evidence, totals: list[Column], readings: list[Column]) -> InputError:
    option = table.options.name("energy_column")
    if counters := totals + [c for c in readings if c.matches(terms.METER) or is_energy(c)]:
        return table.error(
            f"{list_columns(counters)} looks like a meter reading or a running total, "
            f"not each session's energy; name the energy, or the readings at the start and end as A+B, "
            f"with {option}"
        )
    if empty := [column for column in table.columns if has_plain_name(column) and not column.sample]:
        other = f"; if another holds the energy, name it with {option}" if evidence.numeric else ""
        return table.error(f"the column {empty[0]} is empty{other}")
    for column in filter(is_energy, table.columns):
        if (
            column.sample
            and not holds_numbers(column)
            and not is_other_quantity(column)
            and re.search(r"\d", column.sample[0])
        ):
            return table.cannot_read(column, "a number", "number_format")
    error = table.cannot_find("the energy", "energy_column", evidence.numeric)
    likely = evidence.unexplained([])
    return (
        InputError(f"{error} By their values, it could be {list_columns(likely[:3])}.") if likely else error
    )


def _sum_of_the_rest(columns: list[Column], read: dict[Column, Energy]) -> list[Column]:
    """The total beside its parts, such as peak and off-peak energy."""
    half = np.nansum([read[column].kwh for column in columns], axis=0) / 2
    parts = columns if len(columns) > 2 else []
    return [column for column in parts if np.allclose(np.nan_to_num(read[column].kwh), half, atol=0.06)]


def _rises(steps: Floats) -> int:
    """How many steps go up; zero if they go down more than rarely."""
    rises = int((steps > 0).sum())
    return rises if (steps < 0).sum() * 20 <= rises else 0


def _is_running_total(energy: Energy, rises: int) -> bool:
    """Whether it is a counter. With few rising steps as evidence, its values must also be large or close."""
    if not rises:
        return False
    low, median, high = np.nanpercentile(energy.kwh, [0, 50, 100])
    leeway = 0.1 if low > USUAL_KWH[1] else 0.05 if energy.unit_is_inferred and rises >= 2 else 0
    barely_varies = high - low < leeway * high
    return bool(
        barely_varies or low > 1000 or (rises >= 3 and median > USUAL_KWH[1]) or (rises >= 8 and high > 100)
    )
