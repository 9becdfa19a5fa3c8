"""The throughput of one long TCP flow under Poisson losses, in Mbit/s, with no time step."""

from fadegym.models.tcp.flows import aimd, brownian, cubic, vary_losses, vegas
from fadegym.models.tcp.sampling import safe_bitrate, starved, throughput

__all__ = [
    "aimd",
    "brownian",
    "cubic",
    "safe_bitrate",
    "starved",
    "throughput",
    "vary_losses",
    "vegas",
]
