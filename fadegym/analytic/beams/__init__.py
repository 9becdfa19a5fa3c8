"""Theory of a tree of beams: fair allocation, elastic flows, streams, and exact optima.

Every function takes the tree as `parents`, with -1 for the root. Where a value is wanted for each
beam, a single number holds for all.
"""

from fadegym.analytic.beams.admission import optimal_admission
from fadegym.analytic.beams.blocking import blocking_probabilities
from fadegym.analytic.beams.elastic import (
    mt_flow_throughput,
    mt_is_stable,
    mt_mean_flows,
    path_load,
    pf_flow_throughput,
    pf_mean_flows,
    pf_probability,
)
from fadegym.analytic.beams.fairness import alpha_fair
from fadegym.analytic.beams.scheduling import optimal_schedule

__all__ = [
    "alpha_fair",
    "blocking_probabilities",
    "mt_flow_throughput",
    "mt_is_stable",
    "mt_mean_flows",
    "optimal_admission",
    "optimal_schedule",
    "path_load",
    "pf_flow_throughput",
    "pf_mean_flows",
    "pf_probability",
]
