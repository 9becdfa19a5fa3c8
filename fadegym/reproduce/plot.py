"""A figure as data, so that one description gives both the picture and its CSV."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike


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
    """A figure of a source. `compute(seed, quick)` returns its panels; `quick` trades accuracy."""

    name: str
    caption: str
    compute: Callable[[int, bool], Sequence[Plot]]
