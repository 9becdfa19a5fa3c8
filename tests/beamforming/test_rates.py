"""The reported rate is the one that the weights achieve, by a linear program written out here."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linprog

from fadegym.models.beamforming import MAX_STREAMS, SCHEMES, solve
from fadegym.models.beamforming._rates import achieved
from fadegym.models.beamforming.kernel import user_rate


def capacity(sinr):
    return np.log1p(sinr) / np.log(2)


def limits(channels, wants, scheme, weights, common):
    """(subset, capacity) for every user, and the capacity of the common beam."""
    served = wants.any(axis=0)
    powers = np.abs(channels[served].conj() @ weights.T) ** 2
    found = []
    for power, wanted in zip(powers, wants.T[served] | (scheme == "mmf-sic"), strict=True):
        noise = 1 + power[~wanted].sum()
        for size in range(1, wanted.sum() + 1):
            for subset in itertools.combinations(np.flatnonzero(wanted), size):
                found.append((list(subset), capacity(power[list(subset)].sum() / noise)))
    shared = np.abs(channels[served].conj() @ common) ** 2 / (1 + powers.sum(axis=1))
    return found, capacity(shared.min())


def best_rate(channels, wants, scheme, weights, common):
    private, shared = limits(channels, wants, scheme, weights, common)
    streams = len(wants)
    if scheme == "mmf":
        return min(limit / len(subset) for subset, limit in private)
    members = np.array([np.isin(np.arange(streams), subset) for subset, _ in private], float)
    bounds = [limit for _, limit in private]
    if scheme == "mmf-sic":
        return -linprog(-np.ones(streams), members, bounds).fun / streams
    # The variables are the rate, and each file's part of the common rate.
    rows = np.block([[members.sum(axis=1, keepdims=True), -members], [0, np.ones(streams)]])
    return -linprog(-np.eye(streams + 1)[0], rows, [*bounds, shared]).fun


@st.composite
def services(draw):
    """Small whole numbers make zero, equal, opposite and orthogonal channels common."""
    users, antennas = draw(st.integers(1, 20)), draw(st.sampled_from([1, 2, 3, 16, 17]))
    streams = draw(st.integers(1, MAX_STREAMS))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    if draw(st.booleans()):
        parts = draw(arrays(np.int8, (users, 2 * antennas), elements=st.integers(-1, 1)))
    else:
        parts = rng.standard_normal((users, 2 * antennas)) * 10 ** rng.uniform(-1, 1, (users, 1))
    wants = draw(arrays(bool, (streams, users)))
    wants[np.arange(streams), rng.integers(users, size=streams)] = True
    return parts.astype(float).view(complex), wants


@settings(max_examples=200)
@given(services(), st.sampled_from([0.01, 10, 1e4]), st.sampled_from(SCHEMES))
def test_the_weights_achieve_the_rate_with_the_whole_power(service, power, scheme):
    channels, wants = service
    found = solve(channels, wants, power, scheme)
    beams = found.weights, found.common
    assert sum(np.vdot(beam, beam).real for beam in beams) == pytest.approx(power, rel=1e-12)
    assert found.rate == pytest.approx(best_rate(channels, wants, scheme, *beams), abs=1e-7)
    assert (found.rate > 0) == channels[wants.any(axis=0)].any(axis=1).all()
    assert scheme == "mmf-rs" or not found.common.any()

    private, shared = limits(channels, wants, scheme, *beams)
    carried = found.stream_rates
    assert (carried >= 0).all()
    assert all(carried[subset].sum() <= limit + 1e-12 for subset, limit in private)
    assert len(wants) * found.rate <= carried.sum() + shared + 1e-12
    assert scheme == "mmf-sic" or (carried <= found.rate + 1e-12).all()


@settings(max_examples=100)
@given(services(), st.sampled_from(SCHEMES))
def test_any_beams_are_given_their_best_rate(service, scheme):
    channels, wants = service
    rng = np.random.default_rng(len(channels))
    beams = rng.standard_normal((len(wants) + 1, 2 * channels.shape[1])).view(complex)
    beams[-1] *= 5 * (scheme == "mmf-rs")
    rate, _ = achieved(channels, wants, SCHEMES.index(scheme), beams)
    assert rate == pytest.approx(
        best_rate(channels, wants, scheme, beams[:-1], beams[-1]), abs=1e-7
    )


@settings(max_examples=50)
@given(services())
def test_each_user_has_its_own_rate(service):
    channels, wants = service
    found = solve(channels, wants, 10)
    beams = np.vstack([found.weights, found.common])
    rates = [user_rate(channels, wants, beams, user) for user in range(len(channels))]
    assert min(rates) == pytest.approx(found.rate, abs=1e-12)
    for user, rate in enumerate(rates):
        alone = channels[[user]], wants[:, [user]], "mmf", found.weights, found.common
        assert rate == pytest.approx(best_rate(*alone) if wants[:, user].any() else np.inf)


def test_sic_adds_powers_not_amplitudes():
    # Beams in opposite phase: the sum of h^H w that (8) prints is 0, yet each beam is heard.
    beams = np.array([[2], [-2], [0]], complex)
    rate, _ = achieved(np.ones((1, 1), complex), np.ones((2, 1), bool), 1, beams)
    assert 2 * rate == pytest.approx(np.log2(1 + 4 + 4))
