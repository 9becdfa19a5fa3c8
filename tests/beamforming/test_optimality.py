"""The solvers against closed forms, SLSQP and the semidefinite bound."""

import cvxpy
import numpy as np
import pytest
from scipy.optimize import approx_fprime, brentq

from fadegym.models.beamforming import SCHEMES, solve
from fadegym.models.beamforming._rates import achieved
from fadegym.models.beamforming._slsqp import Program, slsqp


def rayleigh(rng, users, antennas=16, spread_db=0):
    """Every other user is weaker by `spread_db`."""
    gains = 10 ** (-spread_db / 10 * (np.arange(users) % 2))
    return np.sqrt(gains / 2)[:, None] * rng.standard_normal((users, 2 * antennas)).view(complex)


def groups(rng, streams, users):
    own = rng.permutation(users) % streams == np.arange(streams)[:, None]
    return own | (rng.random((streams, users)) < 0.15)


def everyone(channels, streams=1):
    return np.ones((streams, len(channels)), bool)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("streams", [1, 2, 3, 4])
def test_one_user_shares_its_capacity_among_its_files(scheme, streams):
    # So S files take S F / (B x the sum rate): the paper's F / (B r*) would pass capacity.
    channels = rayleigh(np.random.default_rng(0), 1)
    capacity = np.log2(1 + 10 * np.linalg.norm(channels) ** 2)
    found = solve(channels, everyone(channels, streams), 10, scheme)
    assert found.rate == pytest.approx(capacity / streams, rel=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_one_antenna_serves_at_the_rate_of_the_weakest(scheme):
    channels = rayleigh(np.random.default_rng(1), 30, antennas=1)
    expected = np.log2(1 + 10 * np.abs(channels).min() ** 2)
    assert solve(channels, everyone(channels), 10, scheme).rate == pytest.approx(expected, rel=1e-9)


def test_two_users_match_their_closed_form():
    rng = np.random.default_rng(2)
    for antennas, spread_db in [(2, 0), (2, 10), (4, 3), (16, 0), (16, 40), (70, 0)] * 10:
        channels = rayleigh(rng, 2, antennas, spread_db)
        weak, strong = sorted(np.linalg.norm(channels, axis=1) ** 2)
        overlap = abs(np.vdot(*channels))
        both_bind = (weak * strong - overlap**2) / (weak + strong - 2 * overlap)
        best = np.log2(1 + 10 * (weak if overlap >= weak else both_bind))
        assert 0.995 * best <= solve(channels, [[1, 1]], 10).rate <= best * (1 + 1e-12)


@pytest.mark.parametrize("streams", [1, 2, 4])
@pytest.mark.parametrize("power", [1e-9, 10, 1e6])
def test_orthogonal_users_get_power_in_inverse_proportion_to_gain(streams, power):
    gains = np.geomspace(1, 100, 8)
    wants = np.arange(8) % streams == np.arange(streams)[:, None]
    best = np.log1p(power / (1 / gains).sum()) / np.log(2)
    assert 0.99 * best <= solve(np.diag(np.sqrt(gains)), wants, power).rate <= best * (1 + 1e-12)


def test_real_channels_can_need_a_complex_beam():
    # (1, i) gives all four users half of the power; the best real beam gives one of them 15%.
    angles = np.pi / 4 * np.arange(4)
    channels = np.column_stack([np.cos(angles), np.sin(angles)])
    assert solve(channels, everyone(channels), 10).rate == pytest.approx(np.log2(6), rel=0.01)


def test_rate_splitting_reaches_the_capacity_of_the_scalar_broadcast_channel():
    strong, weak, power = 1.0, 0.1, 100.0

    def gap(private):
        common = np.log2(1 + weak * (power - private) / (1 + weak * private))
        return np.log2(1 + strong * private) - common

    best = np.log2(1 + strong * brentq(gap, 0, power))
    service = np.sqrt([[strong], [weak]]), np.eye(2), power
    assert 0.99 * best <= solve(*service, "mmf-rs").rate <= best * (1 + 1e-9)
    assert solve(*service, "mmf").rate < 1 < best / 2


@pytest.mark.parametrize(
    ("scheme", "streams", "users", "antennas", "spread_db", "count"),
    [
        ("mmf", 1, 5, 16, 0, 20),
        ("mmf", 1, 16, 16, 15, 20),
        ("mmf", 1, 40, 16, 0, 20),
        ("mmf", 1, 20, 16, 40, 20),
        ("mmf", 1, 24, 3, 0, 20),
        ("mmf", 1, 20, 33, 0, 10),
        ("mmf", 1, 400, 16, 0, 2),
        ("mmf", 2, 20, 16, 0, 10),
        ("mmf", 2, 12, 16, 40, 10),
        ("mmf", 2, 20, 20, 0, 10),
        ("mmf", 3, 12, 16, 15, 10),
        ("mmf", 4, 16, 8, 0, 10),
        ("mmf-sic", 2, 20, 8, 0, 10),
        ("mmf-sic", 4, 8, 4, 0, 6),
        ("mmf-rs", 1, 20, 16, 15, 10),
        ("mmf-rs", 3, 12, 4, 0, 10),
    ],
)
def test_the_mean_rate_is_within_a_hundredth_of_slsqp(
    scheme, streams, users, antennas, spread_db, count
):
    rng, index = np.random.default_rng(3), SCHEMES.index(scheme)
    fast = reference = 0
    for _ in range(count):
        channels, wants = rayleigh(rng, users, antennas, spread_db), groups(rng, streams, users)
        weights = np.empty((streams + 1, antennas), complex)
        slsqp(channels, wants, 10.0, index, weights, exact_jacobians=True)
        reference += achieved(channels, wants, index, weights)[0]
        fast += solve(channels, wants, 10, scheme).rate
    assert fast >= 0.99 * reference


@pytest.mark.parametrize("scheme", SCHEMES)
def test_slsqp_finds_a_known_optimum(scheme):
    found = solve(np.eye(2), np.eye(2), 10, scheme, method="slsqp")
    # Under SIC each user must decode both files, from the half of the power that reaches it.
    assert found.rate == pytest.approx(np.log2(6) / (2 if scheme == "mmf-sic" else 1), rel=1e-4)
    assert np.linalg.norm([*found.weights, found.common]) ** 2 == pytest.approx(10)


@pytest.mark.parametrize("scheme", range(len(SCHEMES)))
def test_the_exact_jacobian_matches_finite_differences(scheme):
    rng = np.random.default_rng(4)
    program = Program(rayleigh(rng, 7, 3), groups(rng, 3, 7), 10.0, scheme)
    point = rng.random(len(program.objective))
    assert program.jacobian(point) == pytest.approx(approx_fprime(point, program.slack), abs=1e-5)


def test_rate_splitting_is_never_worse_than_not_splitting():
    rng = np.random.default_rng(5)
    for streams in [1, 2, 3, 4] * 10:
        service = rayleigh(rng, 20, 8), groups(rng, streams, 20), 10
        assert solve(*service, "mmf-rs").rate >= solve(*service, "mmf").rate * (1 - 1e-12)


def test_rate_splitting_cannot_halve_the_service_time_of_one_stream():
    rng = np.random.default_rng(6)
    for users in 16, 40, 40:
        channels = rayleigh(rng, users, spread_db=15)
        covariance, snr = cvxpy.Variable((16, 16), hermitian=True), cvxpy.Variable()
        heard = cvxpy.real(
            cvxpy.sum(cvxpy.multiply(channels.conj() @ covariance, channels), axis=1)
        )
        limits = [covariance >> 0, cvxpy.real(cvxpy.trace(covariance)) <= 10, heard >= snr]
        bound = np.log2(1 + cvxpy.Problem(cvxpy.Maximize(snr), limits).solve(cvxpy.SCS, eps=1e-6))
        plain, split = (solve(channels, everyone(channels), 10, s).rate for s in ("mmf", "mmf-rs"))
        assert split <= bound * (1 + 1e-4)
        assert bound <= 1.25 * plain
