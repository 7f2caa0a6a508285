"""Flags for rows that are doubtful and used all the same."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from scenarios.records import Flag

_MOST_OF_A_KIND = 1000


def flag_rows(
    kind: str,
    chosen: NDArray[np.bool_],
    time_ms: NDArray[np.int64] | NDArray[np.float64],
    detail: Callable[[int], str],
) -> list[Flag]:
    """One flag a row; past a thousand, one more that counts the rest."""
    rows = np.flatnonzero(chosen)
    flags = [Flag(int(time_ms[row]), kind, detail(row)) for row in rows[:_MOST_OF_A_KIND].tolist()]
    if len(rest := rows[_MOST_OF_A_KIND:]):
        flags.append(Flag(int(time_ms[rest[0]]), kind, f"and {len(rest):,} more rows like these"))
    return flags
