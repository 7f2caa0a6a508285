"""Energy in each step, or a meter's running total, as the mean power over each step."""

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.local_times import MS_PER_HOUR
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table


def is_running_total(table: Table, column: Column, kwh: Floats, given: bool | None) -> bool:
    """Whether these energies, in order of time, are a meter's readings. `given` is the user's word."""
    rises = np.diff(kwh)
    if given is not None:
        return given
    is_named = column.matches(terms.METER, terms.RUNNING_TOTAL)
    # A counter may start again, each day or when the meter is changed.
    if (rises > 0).sum() < max(len(rises) / 5, 3) or (rises < 0).sum() > (rises > 0).sum() / 6:
        return False
    if is_named and rises.min() >= 0:
        return True
    if is_named or (kwh[1:][rises < 0] < kwh[:-1][rises < 0] / 5).all():
        option = table.options.name("cumulative")
        table.doubt(
            "energy",
            f"{column} keeps rising, as a meter's reading does, but each value is taken as the energy of its "
            f"step. Settle it with {option} = true or {option} = false.",
        )
    return False


def kw_between_readings(table: Table, column: Column, rows: Ints, time_ms: Ints, kwh: Floats) -> Floats:
    """The mean power from each reading to the next. `rows` are the readings' places in the table."""
    if (falls := np.diff(kwh) < 0).any():
        cause = f"the reading in {column} is lower than the one before; give the energy of each step instead"
        raise table.error(cause, rows[np.argmax(falls) + 1])
    table.findings.append(f"readings: {column} is a running total, so its differences are taken")
    return np.diff(kwh) * MS_PER_HOUR / np.diff(time_ms)


def kw_of_steps(starts_ms: Ints, ends_ms: Ints, kwh: Floats) -> Floats:
    """The mean power over each step."""
    return kwh * MS_PER_HOUR / (ends_ms - starts_ms)
