"""A throughput trace."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from fadegym import _checks
from fadegym.errors import InputError

MAX_RATE = 1e6
MIN_MEAN_RATE = 1e-4
MAX_SECONDS = 1e8
MIN_SECONDS = 1e-3


@dataclasses.dataclass(frozen=True, eq=False)
class Trace:
    """A rate of `rates[i]` Mbit/s for `durations[i]` seconds, in order, repeated for ever."""

    name: str
    durations: NDArray[np.float64]
    rates: NDArray[np.float64]

    def __post_init__(self) -> None:
        for field, high in (("durations", MAX_SECONDS), ("rates", MAX_RATE)):
            values = _checks.array(f"{self.name}: {field}", getattr(self, field), low=0, high=high)
            values.flags.writeable = False
            object.__setattr__(self, field, values)
        if len(self.durations) != len(self.rates):
            raise InputError(f"{self.name}: needs as many rates as durations")
        _checks.number(
            f"{self.name}: the length in seconds", self.seconds, low=MIN_SECONDS, high=MAX_SECONDS
        )
        _checks.number(f"{self.name}: the mean rate in Mbit/s", self.mean_rate, low=MIN_MEAN_RATE)

    @property
    def seconds(self) -> float:
        return float(self.durations.sum())

    @property
    def mean_rate(self) -> float:
        return float(self.durations @ self.rates) / self.seconds
