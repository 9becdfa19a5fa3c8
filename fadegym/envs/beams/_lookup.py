"""The choice of one of many outcomes, for the kernels."""

import numpy as np
from numpy.typing import NDArray

from fadegym._jit import compiled


@compiled
def interval_of(starts: NDArray[np.float64], point: float) -> int:
    """The last of the rising `starts` at or below a point: a bisection with no branch to miss."""
    first, count = np.uint64(0), np.uint64(len(starts))
    while count > 1:
        half = count >> np.uint64(1)
        first += half * np.uint64(starts[first + half] <= point)
        count -= half
    return np.int64(first)  # type: ignore[return-value]
