import math

import numpy as np

from fadegym._jit import compiled
from fadegym.models.beamforming._problem import Complexes, Flags, received


@compiled(allocates=True, fastmath={"reassoc", "contract"})
def one_beam(channels: Complexes, wants: Flags, power: float, weights: Complexes) -> float:
    antennas = channels.shape[1]
    users = np.empty(len(channels), np.int64)
    n = 0
    for user in range(len(channels)):
        if wants[0, user]:
            users[n] = user
            n += 1
    gram = np.empty((n + 4, n), np.complex128)
    for j in range(n):
        for k in range(j + 1):
            total = 0j
            for a in range(antennas):
                total += channels[users[k], a].conjugate() * channels[users[j], a]
            gram[j, k], gram[k, j] = total, total.conjugate()
    phase, mix, heard, dual = gram[n], gram[n + 1], gram[n + 2], gram[n + 3]
    for k in range(n):
        phase[k], mix[k], heard[k], dual[k] = 1, 0, 0, 1 / (gram[k, k].real + 1e-200)
    for turn in range(36):
        for sweep in range(2):
            for k in range(n):
                if turn >= 6 and sweep + turn > 6:
                    gap = 1 - (phase[k].conjugate() * heard[k]).real
                    dual[k] = max(0.0, dual[k].real + gap / (gram[k, k].real + 1e-200))
                change = dual[k] * phase[k] - mix[k]
                mix[k] += change
                for j in range(n):
                    heard[j] += change * gram[k, j]
        for k in range(n):
            if abs(heard[k]) > 0:
                phase[k] = heard[k] * (1 / abs(heard[k]))
        for k in range(n):
            change = dual[k] * phase[k] - mix[k]
            mix[k] += change
            for j in range(n):
                heard[j] += change * gram[k, j]
    norm = 1e-300
    for a in range(antennas):
        weights[0, a] = weights[1, a] = 0
        for k in range(n):
            weights[0, a] += mix[k] * channels[users[k], a]
        norm += abs(weights[0, a]) ** 2
    for a in range(antennas):
        weights[0, a] *= math.sqrt(power) / math.sqrt(norm)
    least = math.inf
    for k in range(n):
        least = min(least, received(channels, users[k], weights, 0))
    return math.log1p(least) / math.log(2)
