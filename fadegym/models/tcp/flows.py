"""Checked descriptions of a flow. The kernels that run one are in `dynamics`."""

from typing import NamedTuple

from fadegym import _checks

AIMD, CUBIC, VEGAS, BROWNIAN = range(4)
PACKET = 1500 * 8e-6  # Mbit

# Limits shared with the environment's config.
POSITIVE = {"low": 1e-6, "high": 1e9}
KEPT = {"low": 0.0, "high": 0.99}
LOSS_RATE = {"low": 1e-4, "high": 1e4}
LOSS_SPREAD = {"low": 1.0, "high": 10.0}
CHANGE_RATE = {"low": 0.0, "high": 1e4}
ROUND_TRIP = {"low": 1e-4, "high": 10.0}
BACKLOG = {"low": 0.0, "high": 1e4}


class Flow(NamedTuple):
    """One type for every protocol, so that a kernel is compiled once."""

    protocol: int
    gain: float = 0.0  # Mbit/s^2, or Mbit/s^4 for CUBIC.
    kept: float = 0.0
    loss_rate: float = 1.0
    loss_spread: float = 1.0
    change_rate: float = 0.0
    capacity: float = 0.0  # Vegas.
    ceiling: float = 0.0  # Vegas's largest window, over the empty round trip.
    mean: float = 0.0  # Brownian.
    sigma: float = 0.0  # Brownian.

    @property
    def event_rate(self) -> float:
        """The most events a second that a simulation handles."""
        losses = 0.0 if self.protocol == BROWNIAN else self.loss_rate * self.loss_spread
        return losses + self.change_rate


def aimd(increase: float, decrease_factor: float, loss_rate: float) -> Flow:
    """The rate gains `increase` Mbit/s each second. A loss keeps the fraction `decrease_factor`."""
    return _lossy(
        AIMD, _checks.number("increase", increase, **POSITIVE), decrease_factor, loss_rate
    )


def cubic(growth: float, decrease_factor: float, loss_rate: float) -> Flow:
    """After a loss at the rate w, the rate is w + growth (t - K)^3, from decrease_factor * w."""
    return _lossy(CUBIC, _checks.number("growth", growth, **POSITIVE), decrease_factor, loss_rate)


def vegas(
    capacity: float, round_trip: float, backlog: float, decrease_factor: float, loss_rate: float
) -> Flow:
    """Vegas alone on a bottleneck of `capacity` Mbit/s, whose empty round trip is `round_trip` s.

    The window gains a 1500-byte packet each round trip until `backlog` packets wait at the
    bottleneck, and then holds. A loss keeps the fraction `decrease_factor` of the window.
    """
    capacity = _checks.number("capacity", capacity, **POSITIVE)
    round_trip = _checks.number("round_trip", round_trip, **ROUND_TRIP)
    ceiling = capacity + _checks.number("backlog", backlog, **BACKLOG) * PACKET / round_trip
    flow = _lossy(VEGAS, PACKET / round_trip**2, decrease_factor, loss_rate)
    return flow._replace(capacity=capacity, ceiling=ceiling)


def brownian(mean: float, sigma: float) -> Flow:
    """The diffusion model itself: mean t + sigma W(t) Mbit have arrived by time t."""
    return Flow(
        BROWNIAN,
        mean=_checks.number("mean", mean, **POSITIVE),
        sigma=_checks.number("sigma", sigma, low=0, high=POSITIVE["high"]),
    )


def vary_losses(flow: Flow, spread: float, change_rate: float = 0.0) -> Flow:
    """The same flow with a random loss rate, log-uniform within a factor `spread` of its own.

    The rate is drawn at the start, and again at Poisson times, `change_rate` times a second.
    A Brownian flow follows AIMD: at twice the losses it has half the mean and an eighth of sigma^2.
    """
    return flow._replace(
        loss_spread=_checks.number("spread", spread, **LOSS_SPREAD),
        change_rate=_checks.number("change_rate", change_rate, **CHANGE_RATE),
    )


def _lossy(protocol: int, gain: float, decrease_factor: float, loss_rate: float) -> Flow:
    kept = _checks.number("decrease_factor", decrease_factor, **KEPT)
    return Flow(protocol, gain, kept, _checks.number("loss_rate", loss_rate, **LOSS_RATE))
