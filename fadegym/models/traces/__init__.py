"""Throughput traces: readers for users' files, and a generator that needs none."""

from fadegym.models.traces._chunks import read_chunk_sizes
from fadegym.models.traces._readers import read_traces
from fadegym.models.traces._synthetic import MAX_SYNTHETIC_TRACES, synthetic_traces
from fadegym.models.traces._trace import Trace
from fadegym.models.traces._units import RATE_UNITS, TIME_UNITS

__all__ = [
    "MAX_SYNTHETIC_TRACES",
    "RATE_UNITS",
    "TIME_UNITS",
    "Trace",
    "read_chunk_sizes",
    "read_traces",
    "synthetic_traces",
]
