"""Array types and time constants. Time is whole milliseconds since the Unix epoch, in UTC."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

MS_PER_HOUR = 3_600_000
QUARTER_MS, DAY_MS = MS_PER_HOUR // 4, 24 * MS_PER_HOUR
# Later than any real instant, with room left to add a duration.
NEVER_MS = 2**62


def constant(value: float) -> Floats:
    """A number for arithmetic on small arrays, where converting a Python float is a third of the work."""
    array = np.array(value, dtype=np.float64)
    array.flags.writeable = False
    return array


ZERO, ONE, KILO, HOUR_MS = map(constant, (0, 1, 1000, MS_PER_HOUR))


# A run calls these millions of times on small arrays, where NumPy's own `any`, `all`, `min` and `sum` spend
# several times as long in their wrappers as on the work.
def any_of(chosen: Bools) -> bool:
    """Whether any entry is true."""
    return 1 in chosen.tobytes()


def all_of(chosen: Bools) -> bool:
    """Whether every entry is true."""
    return 0 not in chosen.tobytes()


def any_nonzero(values: Floats | Ints) -> bool:
    """Whether any entry is not zero."""
    return 1 in values.astype(np.bool_).tobytes()


def identical(first: NDArray[np.generic], second: NDArray[np.generic]) -> bool:
    """Whether two arrays of one type are equal bit for bit."""
    return first.tobytes() == second.tobytes()


def finite(value: float) -> float | None:
    """Return the value, or None if it is NaN or infinite."""
    return value if math.isfinite(value) else None


def earliest_of(times_ms: Ints) -> int:
    """The least entry of an array that is not empty."""
    return times_ms.item(times_ms.argmin())


def sum_of(values: Floats) -> float:
    """The sum of all entries."""
    return float(np.add.reduce(values))


def indices_of(chosen: NDArray[np.generic]) -> Ints:
    """Where the true entries are."""
    return chosen.nonzero()[0]
