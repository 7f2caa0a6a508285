"""Array types and time constants. Time is whole milliseconds since the Unix epoch, in UTC."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

MS_PER_HOUR = 3_600_000
# Later than any real instant, with room left to add a duration.
NEVER_MS = 2**62


# A run calls these hundreds of thousands of times on small arrays, where `any` and `flatnonzero`
# spend three times as long in their Python wrappers as on the work.
def any_of(values: NDArray[np.generic]) -> bool:
    return bool(np.count_nonzero(values))


def indices_of(chosen: NDArray[np.generic]) -> Ints:
    return chosen.nonzero()[0]
