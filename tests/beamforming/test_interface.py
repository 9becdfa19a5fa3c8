"""`solve` and the compiled entry: bad input, extremes, threads and what is loaded when."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fadegym.errors import InputError
from fadegym.models.beamforming import SCHEMES, solve
from fadegym.models.beamforming.kernel import beamform

CHANNELS = np.random.default_rng(0).standard_normal((6, 8)).view(complex)
GROUPS = {streams: np.arange(6) % streams == np.arange(streams)[:, None] for streams in (1, 2)}
every_solver = pytest.mark.parametrize(
    ("scheme", "streams"), [(scheme, streams) for scheme in SCHEMES for streams in GROUPS]
)


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channels": [1, 2]}, "a row for each user"),
        ({"channels": [[1, 2], [3]]}, "a row for each user"),
        ({"channels": [["a"]]}, "table of numbers"),
        ({"channels": np.empty((6, 0))}, "table of numbers"),
        ({"channels": CHANNELS * np.nan}, "finite"),
        ({"channels": CHANNELS * 1e200}, "at most 1e"),
        ({"channels": CHANNELS.T}, "each of the 4 rows of channels"),
        ({"wants": [True] * 6}, "a row for each stream"),
        ({"wants": [[0, 1, 2, 3, 4, 5]]}, "True and False"),
        ({"wants": None}, "True and False"),
        ({"wants": np.ones((5, 6))}, "at most 4 streams"),
        ({"wants": [[1] * 6, [0] * 6]}, "nobody wants stream 1"),
        ({"power": -1}, "power must be"),
        ({"power": np.inf}, "power must be"),
        ({"scheme": "mmf_rs"}, "did you mean 'mmf-rs'"),
        ({"method": "sdr"}, "allowed: fast, slsqp"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message) as error:
        solve(**{"channels": CHANNELS, "wants": GROUPS[2], "power": 10, **change})
    assert "\n" not in str(error.value)


@every_solver
@pytest.mark.parametrize("method", ["fast", "slsqp"])
def test_no_channel_or_no_power_gives_no_rate(scheme, streams, method):
    one_deaf = CHANNELS * (np.arange(6) > 0)[:, None]
    for channels, power in (0 * CHANNELS, 10), (one_deaf, 10), (CHANNELS, 0):
        found = solve(channels, GROUPS[streams], power, scheme, method=method)
        assert found.rate == 0
        assert np.linalg.norm([*found.weights, found.common]) ** 2 == pytest.approx(power)


@every_solver
def test_only_the_product_of_gain_and_power_matters(scheme, streams):
    expected = solve(CHANNELS, GROUPS[streams], 10, scheme).rate
    for scale in 2.0**-70, 2.0**130:
        found = solve(scale * CHANNELS, GROUPS[streams], 10 / scale**2, scheme)
        assert found.rate == pytest.approx(expected, rel=1e-9)


@every_solver
def test_extremes_give_a_finite_rate(scheme, streams):
    uneven = CHANNELS * np.geomspace(1e-40, 1e40, 6)[:, None]
    for channels, power in (1e49 * CHANNELS, 1e50), (1e-90 * CHANNELS, 1e-50), (uneven, 1):
        assert 0 < solve(channels, GROUPS[streams], power, scheme).rate < np.inf


def test_one_beam_points_the_same_way_at_any_power():
    low, high = (solve(CHANNELS, GROUPS[1], power).weights for power in (1, 100))
    assert high == pytest.approx(10 * low, rel=1e-12)


@every_solver
def test_the_kernel_ignores_other_users_and_old_weights(scheme, streams):
    channels = np.full((12, 4), np.nan, complex)
    wants = np.zeros((streams, 12), bool)
    channels[1::2], wants[:, 1::2] = CHANNELS, GROUPS[streams]
    weights = np.full((streams + 1, 4), np.nan, complex)
    expected = solve(CHANNELS, GROUPS[streams], 10, scheme)
    assert beamform(channels, wants, 10.0, SCHEMES.index(scheme), weights) == expected.rate
    assert np.array_equal(weights, [*expected.weights, expected.common])
    wants[:] = False
    assert beamform(channels, wants, 10.0, SCHEMES.index(scheme), weights) == np.inf


@pytest.mark.parametrize("scheme", ["mmf", "mmf-rs"])
def test_the_kernel_spends_nothing_on_a_file_that_nobody_wants(scheme):
    wants, weights = np.vstack([GROUPS[2], np.zeros(6, bool)]), np.empty((4, 4), complex)
    rate = beamform(CHANNELS, wants, 10.0, SCHEMES.index(scheme), weights)
    assert not weights[2].any()
    assert rate == pytest.approx(solve(CHANNELS, GROUPS[2], 10, scheme).rate, rel=0.02)


def test_threads_get_the_same_answers():
    def rate(job):
        streams = 1 + job % 2
        weights = np.empty((streams + 1, 4), complex)
        return beamform(CHANNELS + job / 100, GROUPS[streams], 10.0, job % 3, weights)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(rate, range(600))) == list(map(rate, range(600)))


def test_one_stream_loads_no_other_solver_and_survives_an_interrupted_load():
    run(
        """
import sys, numpy as np
from fadegym.models.beamforming import _one_beam, _several_beams
from fadegym.models.beamforming.kernel import beamform

def interrupt(_):
    raise KeyboardInterrupt

service = np.ones((1, 1), complex), np.ones((1, 1), bool), 3.0, 0, np.empty((2, 1), complex)
_one_beam.one_beam.compile = interrupt
try:
    sys.exit(f"returned {beamform(*service)}")
except KeyboardInterrupt:
    del _one_beam.one_beam.compile
assert abs(beamform(*service) - 2) < 1e-12
assert not _several_beams.several_beams.signatures
assert "scipy.optimize" not in sys.modules
"""
    )


def test_the_solvers_agree_with_their_uncompiled_selves():
    cases = [(4, 1, "mmf"), (6, 1, "mmf"), (6, 2, "mmf-sic"), (6, 2, "mmf-rs")]
    jobs = [(CHANNELS[:n].tolist(), GROUPS[s][:, :n].tolist(), 10, name) for n, s, name in cases]
    printed = run(
        f"from fadegym.models.beamforming import solve\nfor job in {jobs}: print(solve(*job).rate)",
        NUMBA_DISABLE_JIT="1",
    )
    expected = [solve(*job).rate for job in jobs]
    assert list(map(float, printed.split())) == pytest.approx(expected, rel=0.005)
