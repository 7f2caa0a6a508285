"""Whether the times of a series begin or end their steps, where neither a header nor a layout says."""

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.local_times import DAY_MS
from scenarios.readers.columns import Table
from scenarios.readers.values.instants import TimeColumns
from scenarios.readers.values.numbers import holds_numbers, read_numbers

TOPIC = "times"


def marks_ends_by_counter(table: Table, local_ms: Floats, values: Floats) -> bool | None:
    """What a meter's reading beside the values shows: it rises by each step's value, after it or before."""
    rows = np.flatnonzero(~np.isnan(local_ms + values))
    rows = rows[np.argsort(local_ms[rows], kind="stable")]
    for column in filter(holds_numbers, table.columns if len(rows) > 3 else ()):
        try:
            rises = np.diff(read_numbers(table, column, None).values[rows])
        except InputError:  # Its decimal mark is unclear, which is no reason to refuse the file.
            continue
        if not (rises >= 0).all() or not rises.any() or np.array_equal(rises, np.diff(values[rows])):
            continue
        as_starts, as_ends = (
            np.abs(rises / rises.sum() - each / (each.sum() or 1)).sum()
            for each in (values[rows[:-1]], values[rows[1:]])
        )
        if min(as_starts, as_ends) < min(0.1, max(as_starts, as_ends) / 2 - 1e-6):
            table.findings.append(
                f"time marks: the {'end' if as_ends < as_starts else 'start'}, as {column} shows"
            )
            return bool(as_ends < as_starts)
    return None


def marks_ends_by_midnight(
    table: Table, columns: TimeColumns, clocks_ms: list[Floats], *, is_metered: bool
) -> bool:
    """An export begins with a whole day, so at midnight if its times are starts, and else a step later.

    `clocks_ms` are the times as written and on the local clock. Only a start at midnight leaves no doubt.
    """
    written_ms, local_ms = (np.unique(times_ms[~np.isnan(times_ms)]) for times_ms in clocks_ms)
    firsts_ms = [times_ms[0] % DAY_MS for times_ms in (written_ms, local_ms) if len(written_ms) > 1]
    if not firsts_ms or 0 in firsts_ms:
        return False
    look_like_ends = written_ms[1] - written_ms[0] in firsts_ms and (is_metered or len(written_ms) >= 24)
    is_plain = columns.date.name == "time"  # The manual says of this header that it gives starts.
    if look_like_ends and (not is_plain or written_ms[-1] % DAY_MS == 0):
        sign = "begin one step past midnight, as they do when each marks the end of its step"
    elif is_metered and not is_plain:
        sign = "may mark the start or the end of each step, and nothing in the file tells which"
    else:
        return False
    given, are_ends = (
        table.options.given,
        bool(look_like_ends and is_metered),
    )  # Meters usually stamp the end.
    table.doubt(
        TOPIC,
        f"the times in {columns} {sign}. They are taken as {'ends' if are_ends else 'starts'}; "
        f"settle it with {given('time_marks', 'end')} or {given('time_marks', 'start')}.",
    )
    return are_ends
