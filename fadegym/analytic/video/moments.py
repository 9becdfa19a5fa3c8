"""Stationary moments of a TCP flow's rate X under Poisson losses."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fadegym import _checks
from fadegym.analytic.video._arrays import LARGEST, numbers, plain

# With Z exponential of mean 1: the root of E(Z - z)^3 = 0, and E(Z - z)^6 there.
_PLATEAU = 1 + math.cbrt(1 + math.sqrt(2)) + math.cbrt(1 - math.sqrt(2))
_SIXTH_MOMENT = sum(math.perm(6, k) * (-_PLATEAU) ** (6 - k) for k in range(7))


class AimdMoments(NamedTuple):
    mean: float  # Mbit/s
    second_moment: float  # (Mbit/s)^2
    variance: float  # (Mbit/s)^2
    diffusion_variance: float  # Mbit^2/s: the long-run variance of the data received, per second.
    correlation_time: float  # s

    @property
    def sigma(self) -> float:
        return math.sqrt(self.diffusion_variance)


class CubicMoments(NamedTuple):
    mean: float  # Mbit/s
    second_moment: float  # (Mbit/s)^2


def aimd_moments(increase: float, decrease_factor: float, loss_rate: float) -> AimdMoments:
    """Exact moments of a rate that gains `increase` Mbit/s each second, between losses.

    Losses come `loss_rate` times a second, and each keeps the fraction `decrease_factor`.
    """
    slope, kept, losses = _checked("increase", increase, decrease_factor, loss_rate)
    correlation_time = 1 / (losses * (1 - kept))
    mean = slope * correlation_time
    variance = mean**2 * (1 - kept) / (1 + kept)
    return AimdMoments(
        mean, mean**2 + variance, variance, 2 * variance * correlation_time, correlation_time
    )


def aimd_autocorrelation(
    increase: float, decrease_factor: float, loss_rate: float, lag: ArrayLike
) -> Any:
    """E[X(t) X(t + lag)], exactly, in (Mbit/s)^2. The mean is not taken out."""
    flow = aimd_moments(increase, decrease_factor, loss_rate)
    lags = np.abs(numbers("lag", lag, low=-LARGEST))
    return plain(flow.mean**2 + flow.variance * np.exp(-lags / flow.correlation_time))


def aimd_received_variance(
    increase: float, decrease_factor: float, loss_rate: float, duration: ArrayLike
) -> Any:
    """The exact variance of the Mbit received in `duration` seconds.

    It is below the Brownian model's sigma^2 t, and far below for a few correlation times.
    """
    flow = aimd_moments(increase, decrease_factor, loss_rate)
    x = numbers("duration", duration, low=0) / flow.correlation_time
    shape = np.where(x < 1e-5, x * x * (0.5 - x / 6), x + np.expm1(-x))  # The sum cancels near 0.
    return plain(flow.diffusion_variance * flow.correlation_time * shape)


def cubic_moments(growth: float, decrease_factor: float, loss_rate: float) -> CubicMoments:
    """Approximate moments of X = w + growth (t - K)^3, t seconds after a loss at the peak w.

    `growth` is in Mbit/s^4, and K is such that the loss keeps the fraction `decrease_factor`.
    The formulas freeze the random peak, so both are low. The error depends on `decrease_factor`
    alone: at 0.8, 0.7 and 0.5 the mean is 5%, 6% and 9% low, and the second moment nearly 60%.
    There is no formula for the diffusion variance: use `estimate_moments`.
    """
    growth, kept, losses = _checked("growth", growth, decrease_factor, loss_rate)
    unit = growth / losses**3
    peak = unit * _PLATEAU**3 / (1 - kept)
    return CubicMoments(peak, peak**2 + unit**2 * _SIXTH_MOMENT)


def _checked(name: str, gain: float, kept: float, losses: float) -> tuple[float, float, float]:
    return (
        _checks.number(name, gain, above=0, high=LARGEST),
        _checks.number("decrease_factor", kept, low=0, below=1),
        _checks.number("loss_rate", losses, low=1 / LARGEST, high=LARGEST),
    )
