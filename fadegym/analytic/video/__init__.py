"""Video over TCP: moments of the throughput, the chance of starving, and the SON bitrate.

The source is chapter 4 of Floquet's thesis (2018). Data is in Mbit and time in seconds.
"""

from fadegym.analytic.video.estimation import estimate_moments
from fadegym.analytic.video.moments import (
    aimd_autocorrelation,
    aimd_moments,
    aimd_received_variance,
    cubic_moments,
)
from fadegym.analytic.video.starvation import son_bitrate, starvation_probability

__all__ = [
    "aimd_autocorrelation",
    "aimd_moments",
    "aimd_received_variance",
    "cubic_moments",
    "estimate_moments",
    "son_bitrate",
    "starvation_probability",
]
