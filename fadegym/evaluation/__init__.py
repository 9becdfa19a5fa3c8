"""Measuring policies, with honest intervals. These are the results that come back."""

from fadegym.evaluation.comparison import Benchmark, Row
from fadegym.evaluation.intervals import Estimate
from fadegym.evaluation.measure import Evaluation

__all__ = ["Benchmark", "Estimate", "Evaluation", "Row"]
