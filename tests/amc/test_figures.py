import numpy as np
import pytest

from fadegym.envs.amc import AmcBufferConfig
from fadegym.reproduce.amc import FIGURES, scenario_plots


def plots_of(name):
    return next(figure for figure in FIGURES if figure.name == name).compute(0, True)


def test_drawn_snrs_lie_on_the_curve_of_their_stream():
    (plot,) = plots_of("amc-2")
    lines = {each.colour: each for each in plot.series if each.style == "line"}
    points = [each for each in plot.series if each.style == "points"]
    assert len(points) == 4
    for drawn in points:
        line = lines[drawn.colour]
        assert drawn.y == pytest.approx(np.interp(drawn.x, line.x, line.y), abs=0.044)


@pytest.mark.parametrize(
    ("name", "loads"), [("amc-3", ["0.7", "0.7"]), ("amc-4", ["0.374", "0.4082"])]
)
def test_simulated_backlogs_follow_the_exact_law(name, loads):
    for plot, load in zip(plots_of(name), loads, strict=True):
        exact, simulated = plot.series
        assert plot.title.endswith(f"load {load}")
        assert ((simulated.low <= exact.y) & (exact.y <= simulated.high)).mean() > 0.7
        assert np.cumsum(simulated.y) == pytest.approx(np.cumsum(exact.y), abs=0.06)


def test_bursts_are_worse_than_poisson_arrivals_at_every_load():
    for plot, sign in zip(plots_of("amc-5"), (1, 1, 1, -1), strict=True):
        for bursty, poisson in zip(plot.series[::2], plot.series[1::2], strict=True):
            assert (sign * np.subtract(bursty.y, poisson.y) > 0).all()


def test_the_optimum_is_full_less_often():
    thresholds, optimal = scenario_plots(AmcBufferConfig(), 0)[0].series
    assert optimal.y[-1] < thresholds.y[-1]
