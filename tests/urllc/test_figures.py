"""Something true of each figure."""

import numpy as np
import pytest

from fadegym.envs.urllc import UrllcConfig
from fadegym.reproduce.urllc import FIGURES, scenario_plots


def curves(number, panel=0, axis="y"):
    figure = next(figure for figure in FIGURES if figure.name == f"urllc-{number}")
    plot = figure.compute(0, True)[panel]
    return {series.label: np.asarray(getattr(series, axis)) for series in plot.series}


def test_simulation_lies_about_one_slot_under_the_bound():
    drawn = curves(1)
    bound, simulated = drawn["M = 1, bound"], drawn["M = 1, simulated"]
    assert (simulated < bound[:2]).all()
    assert simulated == pytest.approx(bound[1:3], rel=0.5)
    assert 0 < drawn["M = 2, simulated"][0] < drawn["M = 2, bound"][0]


def test_an_antenna_gains_three_decades_and_short_codes_lose():
    drawn = curves(2, 1)
    at_one_slot = [drawn[f"M = {antennas}"][0] for antennas in (1, 2, 3)]
    assert at_one_slot == pytest.approx([1.3e-2, 1.3e-5, 7.6e-9], rel=0.04)
    assert (drawn["M = 2, ε = 0.0001"] > 10 * drawn["M = 2"]).all()


def test_poor_estimates_put_beamforming_behind():
    drawn = curves(3)
    order = ["MRT, CSI error 0", "TAS", "MRT, CSI error 0.2", "OSTBC", "MRT, CSI error 0.5"]
    assert sorted(drawn, key=lambda label: drawn[label][1]) == order


def test_best_error_target_falls_with_the_antennas():
    drawn = curves(4, axis="x")
    best = [drawn[f"M = {antennas}, best"][0] for antennas in (1, 2, 3)]
    assert best == pytest.approx([7e-3, 3e-4, 1.3e-5], rel=0.1)


def test_power_wins_at_low_snr_and_an_antenna_at_high():
    drawn = curves(5)
    assert drawn["3 dB"][2] < drawn["0 dB"][3]
    assert drawn["5 dB"][3] < drawn["8 dB"][2]


def test_gaussian_form_improves_with_the_antennas_but_not_far_out():
    few, many = (abs(np.log(c["Gaussian"] / c["exact"])) for c in (curves(6), curves(7)))
    assert many[0] < 1e-3
    assert many[-1] < few[-1] > 1


def test_low_snr_form_is_optimistic_and_high_snr_form_tightens():
    drawn = curves(8)
    assert (drawn["low-SNR approximation"] <= drawn["bound"]).all()
    ratio = drawn["high-SNR approximation"] / drawn["bound"]
    assert 1 < ratio[-1] < ratio[-2] < ratio[-3]


def test_the_marked_blocklength_is_the_best():
    drawn = curves(9)
    assert drawn["M = 2, best"][0] <= drawn["M = 2, ε = 0.0001"].min() < 1e-3


def test_a_report_shows_the_scenarios_own_bound():
    by_delay, by_error = scenario_plots(UrllcConfig(), 0)
    assert by_delay.series[1].y[2] == by_error.series[1].y[0] < 0.207
