"""Baselines and analytic values of the multicast environments."""

from fadegym.baselines.multicast.policies import SUITES, budget_multiplier

__all__ = ["SUITES", "budget_multiplier"]
