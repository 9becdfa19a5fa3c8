"""Measuring policies: intervals, single evaluations and comparisons."""
