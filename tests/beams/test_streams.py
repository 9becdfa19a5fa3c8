import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from fadegym.analytic.beams import blocking_probabilities, optimal_admission
from fadegym.errors import InputError, TooLargeError

FORK = [-1, 0, 0]


def erlang(load, circuits):
    blocking = 1.0
    for count in range(1, circuits + 1):
        blocking = load * blocking / (count + load * blocking)
    return blocking


@settings(max_examples=60)
@given(st.integers(1, 5), st.integers(0, 6), st.integers(0, 9999))
def test_blocking_against_every_state(ancestry, random_tree, size, circuits, seed):
    rng = np.random.default_rng(seed)
    parents, sizes = random_tree(rng, size), rng.integers(1, 4, size)
    loads = rng.choice([0, 0.3, 2, 40], size)
    use = (ancestry(parents) * sizes).T
    states = np.indices(circuits // sizes + 1).reshape(size, -1).T
    states = states[(states @ use).max(axis=1) <= circuits]
    law = (loads**states / special.factorial(states)).prod(axis=1)
    full = ((states @ use)[:, None] + use).max(axis=2) > circuits
    found = blocking_probabilities(parents, loads, sizes, circuits)
    np.testing.assert_allclose(found, law @ full / law.sum(), atol=1e-12)


def test_blocking_on_three_beams():
    found = blocking_probabilities(FORK, [1, 2, 3], [2, 1, 1], 7)
    np.testing.assert_allclose(found, [0.313, 0.048, 0.104], atol=5e-4)


@pytest.mark.parametrize(("load", "circuits"), [(1900, 2000), (1e9, 300), (1e-9, 300)])
def test_a_line_is_erlangs_loss_system_at_any_size(load, circuits):
    found = blocking_probabilities([-1, 0, 1], load * np.array([0.2, 0.3, 0.5]), 1, circuits)
    np.testing.assert_allclose(found, erlang(load, circuits), atol=1e-11)


def test_a_wide_tree_does_not_overflow():
    leaves = 2000
    found = blocking_probabilities([-1] + [0] * leaves, [0] + [30] * leaves, 1, 55)
    leaf = erlang(30, 55)
    np.testing.assert_allclose(found[1:], leaf, atol=1e-12)
    assert found[0] == pytest.approx(1 - (1 - leaf) ** leaves, abs=1e-10)


def test_bad_or_huge_input_is_refused():
    with pytest.raises(InputError, match="loads must have one value for each of the 3 beams"):
        blocking_probabilities(FORK, [1, 2], 1, 5)
    with pytest.raises(InputError, match="circuits_per_flow"):
        blocking_probabilities(FORK, 1, 0, 5)
    for function in (blocking_probabilities, optimal_admission):
        with pytest.raises(TooLargeError):
            function(FORK, 1, 1, 10**9)


def test_optimal_admission_against_every_policy():
    loads, weights, holding = np.array([1.5, 3.0]), np.array([6.0, 1.0]), np.array([1.0, 2.0])
    states = [state for state in itertools.product(range(3), repeat=2) if sum(state) <= 2]
    decisions = [(state, beam) for state in states if sum(state) < 2 for beam in range(2)]
    losses = []
    for policy in itertools.product((0, 1), repeat=len(decisions)):
        rates, blocked = np.zeros((6, 6)), np.ones((6, 2))
        for (state, beam), admit in zip(decisions, policy, strict=True):
            after = tuple(count + (place == beam) for place, count in enumerate(state))
            low, high = states.index(state), states.index(after)
            rates[low, high] = admit * loads[beam] / holding[beam]
            rates[high, low] = after[beam] / holding[beam]
            blocked[low, beam] = 1 - admit
        law = np.linalg.solve((rates - np.diag(rates.sum(axis=1)) + 1).T, np.ones(6))
        losses.append(law @ blocked @ (weights * loads / holding))
    optimum = optimal_admission([-1, 0], loads, 1, 2, weights, holding)
    assert optimum.weighted_loss == pytest.approx(min(losses))
    assert min(losses) < losses[-1]


@pytest.mark.parametrize(
    ("loads", "sizes", "circuits", "weight", "saving"),
    [
        ([1, 4, 4], 1, 10, 1, 0),
        ([1, 4, 4], 1, 10, 10, 0.20),
        ([4, 8, 8], 1, 10, 1, 0.046),
        ([4, 8, 8], 1, 10, 5, 0.22),
        ([4, 8, 8], 1, 10, 10, 0.46),
        ([2, 10, 10], [3, 1, 1], 15, 1, 0.23),
        ([2, 10, 10], [3, 1, 1], 15, 10, 0.10),
    ],
)
def test_savings_against_value_iteration(loads, sizes, circuits, weight, saving):
    weights = np.array([weight, 1, 1])
    plain = blocking_probabilities(FORK, loads, sizes, circuits) @ (weights * loads)
    best = optimal_admission(FORK, loads, sizes, circuits, weights).weighted_loss
    assert 1 - best / plain == pytest.approx(saving, abs=0.005)
