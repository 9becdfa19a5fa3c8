import json
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, signal

from fadegym.analytic import video
from fadegym.errors import InputError

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())


def magnitudes(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["call"])
def test_reference_values(case):
    result, expected = getattr(video, case["call"])(**case["args"]), case["expect"]
    if isinstance(expected, dict):
        result = {name: getattr(result, name) for name in expected}
    assert result == pytest.approx(expected, rel=case["rtol"], abs=case["atol"])


@pytest.mark.parametrize("bitrate", [0, 3.75, 5, 5.5, 9])
def test_starvation_integrates_the_first_passage_density(bitrate):
    def density(t):
        gap = 40 + (5 - bitrate) * t
        return 40 / (6 * math.sqrt(2 * math.pi * t**3)) * math.exp(-(gap**2) / (72 * t))

    expected = integrate.quad(density, 0, 180, epsabs=0, epsrel=1e-11)[0]
    assert video.starvation_probability(40, bitrate, 5, 6, 180) == pytest.approx(expected, 1e-9)


@given(magnitudes(-3, 6), magnitudes(-3, 3), magnitudes(-2, 6), st.floats(-35, 35))
def test_starvation_keeps_its_digits_where_the_exponential_overflows(buffer, sigma, seconds, score):
    spread = sigma * math.sqrt(seconds)
    drift = (score * spread - buffer) / seconds
    mean, bitrate = max(drift, 0), max(-drift, 0)
    with mpmath.workdps(60):
        b, d, s = mpmath.mpf(buffer), mpmath.mpf(drift), mpmath.mpf(sigma)
        scale = s * mpmath.sqrt(seconds)
        mirrored = mpmath.exp(-2 * b * d / s**2) * mpmath.ncdf((d * seconds - b) / scale)
        expected = float(mpmath.ncdf((-b - d * seconds) / scale) + mirrored)
    result = video.starvation_probability(buffer, bitrate, mean, sigma, seconds)
    assert result == pytest.approx(expected, rel=1e-4 if buffer > 1e6 * spread else 1e-7, abs=0)


def test_the_limits_of_an_empty_buffer_a_steady_link_and_an_endless_video():
    assert video.starvation_probability(0, 1, 5, 2, 10) == pytest.approx(1)
    assert video.starvation_probability(40, [5.2, 5.3], 5, 0, 180).tolist() == [0, 1]
    assert video.son_bitrate(40, 5, 0, 180, 0.05) == pytest.approx(5 + 40 / 180)
    assert video.starvation_probability(40, 4, 5, 6, 1e12) == pytest.approx(math.exp(-80 / 36))


@settings(max_examples=60)
@given(magnitudes(0, 4), magnitudes(-1, 3), magnitudes(-1, 2), magnitudes(0, 5), magnitudes(-12, 0))
def test_the_son_bitrate_meets_its_target_or_none_does(buffer, mean, sigma, seconds, target):
    target *= 0.999
    bitrate = video.son_bitrate(buffer, mean, sigma, seconds, target, fallback=-1)
    risk = video.starvation_probability(buffer, max(bitrate, 0), mean, sigma, seconds)
    assert risk > target if bitrate < 0 else risk == pytest.approx(target, rel=1e-5, abs=0)


def test_arrays_broadcast():
    bitrates = video.son_bitrate([[40], [120]], 5, 5.773503, 180, [0.01, 0.05, 0.5])
    np.testing.assert_allclose(bitrates[0], [3.081, 3.753, 4.856], atol=5e-4)
    assert bitrates[1, 1] == pytest.approx(4.778, abs=5e-4)


@pytest.mark.parametrize("seconds", [1e-7, 2, 50])
def test_the_variance_of_the_data_integrates_the_autocovariance(seconds):
    def weighted(lag):
        return 2 * (seconds - lag) * (video.aimd_autocorrelation(2.5, 0.5, 1, lag) - 25)

    expected = integrate.quad(weighted, 0, seconds)[0]
    assert video.aimd_received_variance(2.5, 0.5, 1, seconds) == pytest.approx(
        expected, abs=0, rel=1e-6
    )


def test_cubic_moments_are_those_of_a_frozen_peak():
    growth, kept, losses = 0.4, 0.7, 2.0

    def moment(peak, power):
        def weighted(t):
            rate = peak + growth * (t - math.cbrt(peak * (1 - kept) / growth)) ** 3
            return rate**power * losses * math.exp(-losses * t)

        return integrate.quad(weighted, 0, np.inf)[0]

    peak = optimize.brentq(lambda peak: moment(peak, 1) - peak, 1e-3, 1e3)
    assert video.cubic_moments(growth, kept, losses) == pytest.approx((peak, moment(peak, 2)))


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_the_estimator_finds_the_long_run_variance_of_an_autoregression(memory):
    noise = np.random.default_rng(0).normal(size=(40, 5000))
    found = video.estimate_moments(7 + signal.lfilter([1], [1, -memory], noise), 0.5)
    assert found.mean.mean() == pytest.approx(7, abs=0.1)
    assert found.diffusion_variance.mean() == pytest.approx(0.5 / (1 - memory) ** 2, rel=0.08)


def test_the_estimator_weighs_unequal_intervals_and_skips_padding():
    rng = np.random.default_rng(1)
    lengths = rng.uniform(0.1, 5, (40, 2500))
    found = video.estimate_moments(3 + 2 * rng.normal(size=lengths.shape) / lengths**0.5, lengths)
    assert found.diffusion_variance.mean() / 4 - 1 == pytest.approx(3 / 2500**0.5, abs=0.03)
    padded = video.estimate_moments([9, 1, 2, 4, 9], [0, 1, 2, 1, 0])
    assert padded == pytest.approx(video.estimate_moments([1, 2, 4], [1, 2, 1]))
    assert video.estimate_moments(3, 1) == (3, 0)


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        ("aimd_moments", (2.5, 1, 1), "decrease_factor"),
        ("aimd_moments", (2.5, 0.5, 0), "loss_rate"),
        ("cubic_moments", (-1, 0.5, 1), "growth"),
        ("aimd_received_variance", (2.5, 0.5, 1, -1), "duration"),
        ("starvation_probability", (40, math.nan, 5, 5, 180), "bitrate"),
        ("starvation_probability", (40, 4, 5, -1, 180), "sigma"),
        ("starvation_probability", (40, [1, 2], [1, 2, 3], 5, 180), "do not broadcast"),
        ("son_bitrate", (40, 5, 5, 180, 1), "target"),
        ("son_bitrate", ("40", 5, 5, 180, 0.1), "buffer"),
        ("son_bitrate", (1, 5, 6, 180, 0.05), "no bitrate meets the target 0.05"),
        ("estimate_moments", ([], 1), "throughput"),
        ("estimate_moments", ([1, 2], 0), "interval"),
    ],
)
def test_bad_arguments_are_named(call, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(video, call)(*arguments)
