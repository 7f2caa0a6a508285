"""Testing the energy that was read against the rest of the file, whoever chose its column."""

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, list_columns
from scenarios.readers.sessions.energy_cells import Energy
from scenarios.readers.sessions.evidence import Evidence, differs, stated_unit
from scenarios.readers.values.numbers import read_numbers


def has_plain_name(column: Column) -> bool:
    """Whether its name says "energy", and nothing that could make it some other energy than a session's."""
    says_energy = column.matches(terms.SURELY_ENERGY) or stated_unit(column) is not None
    return says_energy and bool(terms.PLAIN_ENERGY.search(column.own_key))


def check_energy(table: Table, energy: Energy, evidence: Evidence, port: Ints, *, is_guess: bool) -> str:
    """Raise a doubt where the file contradicts the energy or leaves a guess open. Returns the finding."""
    what = " minus ".join(map(str, reversed(energy.columns)))
    name = table.options.name
    remedy = f"Name the right column with {name('energy_column')}, or its unit with {name('energy_unit')}."
    is_meter = len(energy.columns) > 1
    support = None if is_meter else evidence.support(energy.kwh)
    if cause := evidence.contradiction(energy.kwh):
        table.doubt("energy", f"the energy in {what} {cause}. {remedy}")
    elif not support and (part := evidence.added_up(energy.kwh, port)):
        table.doubt("energy", f"the energy in {what} looks like a running total of {part}. {remedy}")
    elif is_guess and not support and (cause := _weakness(energy, evidence)):
        guess = f"{what} is taken as the energy, but {cause}, and nothing else in the file confirms it"
        table.doubt_guess("energy", guess, "energy_column")
    return energy.finding + (f"; it agrees with {support}" if support else "")


def _weakness(energy: Energy, evidence: Evidence) -> str | None:
    if len(energy.columns) > 1:
        return None if evidence.meter and evidence.meter.is_named else "only the values suggest a meter"
    column, kwh = energy.columns[0], energy.kwh[evidence.rows]
    if has_plain_name(column):
        steps = np.diff(kwh[~np.isnan(kwh)])
        only_grows = len(steps) > 4 and ((steps > 0).all() or (steps < 0).all()) and np.nanmax(kwh) > 60
        return "it only ever grows, as a running total does" if only_grows else None
    if energy.unit_is_inferred:
        return "neither its name nor a unit says so"
    plain = [other for other in evidence.numeric if other is not column and has_plain_name(other)]
    rivals = [other for other in plain if not stated_unit(other)] + evidence.unexplained([column, *plain])
    if rivals:
        return f"it could also be {list_columns(rivals[:3])}"
    if len(kwh) > 3 and len(np.unique(kwh)) * 2 <= len(kwh) and len(np.unique(kwh)) < 20:
        return "its few values recur as a battery's size does"
    return None


def metered_kwh(table: Table, energy: Energy, evidence: Evidence, decimal: str | None) -> Floats | None:
    """What the meter counted in the rows where it departs from an energy that it mostly confirms."""
    factor, share = evidence.meter_factor(energy.kwh)
    if evidence.meter is None or not share >= 0.8 or len(energy.columns) > 1:
        return None
    start, end = (read_numbers(table, column, decimal).values for column in evidence.meter[:2])
    counted_kwh = (end - start) * factor
    return np.where((end > 0) & differs(energy.kwh, counted_kwh), counted_kwh, np.nan)


def check_parts(table: Table, energy: Energy, parts: Energy) -> None:
    """Raise a doubt unless the sessions have the energy that the file's intervals add up to."""
    whole_kwh, parts_kwh = np.nansum(energy.kwh), np.nansum(parts.kwh)
    if abs(whole_kwh - parts_kwh) > 0.01 * whole_kwh + 0.05:
        table.doubt(
            "energy",
            f"the sessions have {whole_kwh:,.3f} kWh, but the intervals in {parts.columns[0]} add up to "
            f"{parts_kwh:,.3f} kWh. The export may be cut off, or lack some sessions' summaries.",
        )
