import gymnasium as gym
import numpy as np
import pytest

from fadegym.envs.beams import BeamAdmissionConfig, BeamScheduleConfig
from fadegym.reproduce.beams import FIGURES, scenario_plots


def theory_and_simulation(name):
    """For each kind of beam, the root first: the curve at the simulated load, and the point."""
    (plot,) = {figure.name: figure for figure in FIGURES}[name].compute(0, True)
    curves, points = plot.series[:6], plot.series[6:]
    assert all(point.low[0] <= point.y[0] <= point.high[0] for point in points)
    pairs = zip(curves, points, strict=True)
    return np.array([(np.interp(b.x[0], a.x, a.y), b.y[0]) for a, b in pairs]).T


def test_proportional_fairness_is_exact_and_slowest_at_the_root():
    theory, simulated = theory_and_simulation("beams-3.6")
    np.testing.assert_allclose(simulated, theory, rtol=0.06)
    assert theory.argmin() == 0


def test_deepest_first_is_exact_at_the_leaves_and_hopeful_above():
    theory, simulated = theory_and_simulation("beams-3.7")
    np.testing.assert_allclose(simulated[3:], theory[3:], rtol=0.06)
    assert simulated[0] / theory[0] == pytest.approx(0.61, abs=0.04)


def test_blocking_is_exact_and_worst_at_the_root():
    theory, simulated = theory_and_simulation("beams-3.8")
    np.testing.assert_allclose(simulated, theory, atol=0.015)
    assert theory.argmax() == 0


def test_plots_of_other_scenarios():
    for plot in scenario_plots(BeamScheduleConfig(parents=[-1]), 0):
        np.testing.assert_allclose(plot.series[0].y, 1 - plot.series[0].x)
    assert scenario_plots(BeamScheduleConfig(load=0), 0) == []
    (plot,) = scenario_plots(BeamAdmissionConfig(parents=[-1], loads=1, circuits=1), 0)
    np.testing.assert_allclose(plot.series[0].y, plot.series[0].x / (1 + plot.series[0].x))


@pytest.mark.parametrize(("name", "parents"), [("Schedule", [-1]), ("Admission", "regular:3,3")])
def test_any_tree_is_drawn(name, parents):
    env = gym.make(f"fadegym/Beam{name}-v0", parents=parents, render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    assert (env.render()[90:430, 20:430] < 250).any()
