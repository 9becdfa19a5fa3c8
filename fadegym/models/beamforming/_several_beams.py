import math

from fadegym._jit import compiled
from fadegym.models.beamforming._one_beam import one_beam
from fadegym.models.beamforming._problem import Complexes, Flags, PerStream, user_rate


@compiled(allocates=True)
def several_beams(
    channels: Complexes, wants: Flags, power: float, scheme: int, weights: Complexes
) -> tuple[float, PerStream]:
    for stream in range(len(wants)):
        one_beam(channels, wants[stream:], power / len(wants), weights[stream:])
    rate = math.inf
    for user in range(len(channels)):
        rate = min(rate, user_rate(channels, wants, weights, user))
    return rate, (rate, rate, rate, rate)
