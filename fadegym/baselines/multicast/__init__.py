"""Baselines and analytic values of the multicast environments."""

from fadegym.baselines.multicast.policies import SUITES as SUITES
from fadegym.baselines.multicast.policies import budget_multiplier

__all__ = ["budget_multiplier"]
