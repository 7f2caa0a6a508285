"""One random stream for each purpose, so that changing a policy leaves the fleet as it was."""

from zlib import crc32

import numpy as np


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Return a generator that depends only on the seed and on the name of its purpose."""
    return np.random.default_rng([seed, crc32(purpose.encode())])
