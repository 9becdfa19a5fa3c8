"""A figure as data, so that one description gives both the picture and its CSV."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from fadegym.evaluation.intervals import Estimate


@dataclass(frozen=True)
class Series:
    """One curve. Theory is a line and simulation is points, with `low` and `high` as error bars."""

    label: str
    x: ArrayLike
    y: ArrayLike
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    style: Literal["line", "dashed", "points", "line-points", "bars"] = "line"
    colour: int | None = None  # Series of one number share a colour.

    @classmethod
    def measured(cls, label: str, x: ArrayLike, estimates: Sequence[Estimate], **look: Any) -> Self:
        """Simulated values with their intervals, by default as points."""
        ends = ([getattr(each, end) for each in estimates] for end in ("mean", "low", "high"))
        mean, low, high = map(np.array, ends)
        return cls(label, x, mean, low, high, **{"style": "points", **look})


@dataclass(frozen=True)
class Plot:
    """One pair of axes."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    y_limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Figure:
    """A figure of a source. `compute(seed, quick)` returns its panels; `quick` trades accuracy.

    If the user may change its scenario, `env` names the environment whose fields `compute` takes.
    """

    name: str
    caption: str
    compute: Callable[..., Sequence[Plot]]
    env: str | None = None
