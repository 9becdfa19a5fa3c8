"""Time the alpha-fair allocation from 100 to 100,000 beams, with three flows a beam.

The time per beam stays level on every shape of tree, so the cost is linear. Each time includes
checking the tree and drawing one slot's beams.
"""

import time
import timeit

import numpy as np

from fadegym.analytic.beams import alpha_fair

SIZES = (100, 1_000, 10_000, 30_000, 100_000)
FITTED = slice(1, None)  # Below this, the fixed cost of a call hides the growth.
ALPHAS = (0, 1, 2, np.inf)
FLOWS_PER_BEAM = 3
SHAPES = {
    "line": lambda beams, rng: beams - 1,
    "binary": lambda beams, rng: (beams - 1) // 2,
    "star": lambda beams, rng: np.minimum(beams - 1, 0),
    "random": lambda beams, rng: np.where(beams > 0, rng.integers(np.maximum(beams, 1)), -1),
}


def seconds(shape, size, alpha):
    rng = np.random.default_rng(0)
    parents = SHAPES[shape](np.arange(size), rng)
    flows = FLOWS_PER_BEAM * size
    beams, rates = rng.integers(size, size=flows), rng.uniform(1e6, 1e8, flows)
    calls = max(1, 10_000 // size)
    timer = timeit.Timer(
        lambda: alpha_fair(parents, beams, rates, alpha).draw(1, rng), timer=time.process_time
    )
    return min(timer.repeat(5, calls)) / calls


if __name__ == "__main__":
    # After freeing a large block the allocator reuses its memory, so no size pays for page faults.
    np.ones(4_000_000)
    print("CPU nanoseconds per beam, by the number of beams")
    print("tree    alpha" + "".join(f"{size:9,}" for size in SIZES) + "  time grows as")
    for shape in SHAPES:
        for alpha in ALPHAS:
            times = np.array([seconds(shape, size, alpha) for size in SIZES])
            power = np.polyfit(np.log(SIZES[FITTED]), np.log(times[FITTED]), 1)[0]
            cells = "".join(f"{value:9.0f}" for value in 1e9 * times / SIZES)
            print(f"{shape:7} {alpha:5g}{cells}  beams^{power:.2f}", flush=True)
