"""What every solver shares: the schemes, and the rates that given beams achieve."""

import math

import numpy as np
from numpy.typing import NDArray

from fadegym._jit import compiled

SCHEMES = ("mmf", "mmf-sic", "mmf-rs")
MMF, SIC, RS = range(3)
MAX_STREAMS = 4

Complexes = NDArray[np.complex128]
Flags = NDArray[np.bool_]
PerStream = tuple[float, float, float, float]


@compiled(fastmath={"reassoc", "contract"})
def received(channels: Complexes, user: int, weights: Complexes, beam: int) -> float:
    """The power |h^H w|^2 that a user receives from a beam."""
    real = imag = 0.0
    for antenna in range(channels.shape[1]):
        h, w = channels[user, antenna], weights[beam, antenna]
        real += h.real * w.real + h.imag * w.imag
        imag += h.real * w.imag - h.imag * w.real
    return real * real + imag * imag


@compiled
def user_rate(channels: Complexes, wants: Flags, weights: Complexes, user: int) -> float:
    """The highest rate per file at which a user decodes all that it wants, under `mmf`.

    Infinite for a user who wants nothing.
    """
    streams = len(wants)
    noise = 1.0
    for stream in range(streams):
        if not wants[stream, user]:
            noise += received(channels, user, weights, stream)
    rate = math.inf
    for subset in range(1, 1 << streams):
        signal, size, wanted = 0.0, 0, True
        for stream in range(streams):
            if subset >> stream & 1:
                wanted &= wants[stream, user]
                if wanted:
                    signal += received(channels, user, weights, stream)
                    size += 1
        if wanted:
            rate = min(rate, math.log1p(signal / noise) / (size * math.log(2)))
    return rate
