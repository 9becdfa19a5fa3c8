import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from fadegym.analytic.beams import alpha_fair
from fadegym.errors import InputError
from fadegym.models.beams import regular_tree

EXAMPLE = [-1, 0, 0], [0, 0, 1, 2, 2], np.array([2.0, 5.0, 8.0, 3.0, 6.0])


def random_flows(random_tree, seed):
    rng = np.random.default_rng(seed)
    size, flows = rng.integers(1, 8, 2)
    return random_tree(rng, size), rng.integers(size, size=flows), rng.uniform(1, 9, flows)


@settings(max_examples=60)
@given(st.integers(0, 9999), st.sampled_from([0, 0.1, 0.5, 1, 1 + 1e-12, 2, 7]))
def test_no_schedule_improves_on_the_allocation(ancestry, random_tree, seed, alpha):
    parents, beams, rates = random_flows(random_tree, seed)
    paths = ancestry(parents)[:, beams]
    throughputs = alpha_fair(parents, beams, rates, alpha).throughputs
    assert (paths @ (throughputs / rates)).max() <= 1 + 1e-12
    served = np.array(list(itertools.product((0, 1), repeat=len(beams))))
    schedules = rates * served[(served @ paths.T).max(axis=1) <= 1]
    gradient = throughputs**-alpha
    assert (schedules @ gradient).max() == pytest.approx(throughputs @ gradient, rel=1e-9)


@settings(max_examples=15)
@given(st.integers(0, 9999))
def test_max_min_raises_no_flow_without_lowering_a_slower_one(ancestry, random_tree, seed):
    parents, beams, rates = random_flows(random_tree, seed)
    air_time = ancestry(parents)[:, beams] / rates
    throughputs = alpha_fair(parents, beams, rates, np.inf).throughputs
    for flow, own in enumerate(throughputs):
        kept = [(other * (other <= own + 1e-9), None) for other in throughputs]
        best = optimize.linprog(
            -np.eye(len(beams))[flow], air_time, np.ones(len(parents)), bounds=kept
        )
        assert -best.fun == pytest.approx(own, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e8, 1e200])
@pytest.mark.parametrize(("alpha", "limit"), [(2e-3, 0), (1e-300, 0), (1e9, "inf"), (1e308, "inf")])
def test_extreme_alphas_tend_to_their_limits_in_any_unit(alpha, limit, unit):
    parents, beams, rates = EXAMPLE
    found = alpha_fair(parents, beams, unit * rates, alpha).throughputs / unit
    np.testing.assert_allclose(found, alpha_fair(*EXAMPLE, limit).throughputs, atol=1e-6)


def test_the_greatest_total_is_not_always_the_deepest_beam():
    assert alpha_fair([-1, 0], [0, 1], [10, 4], 0).throughputs.tolist() == [10, 0]


@pytest.mark.parametrize("degree", [1, 99_999])
def test_100_000_beams_in_a_line_or_a_star(degree):
    size = 100_000
    parents = regular_tree(degree, (size - 1) // degree)
    allocation = alpha_fair(parents, np.arange(size), np.ones(size), 1)
    expected = np.full(size, 1 / size if degree == 1 else 1 - 1 / size)
    expected[0] = 1 / size
    np.testing.assert_allclose(allocation.throughputs, expected, rtol=1e-7)
    assert allocation.draw(3, seed=0).sum(axis=1).tolist() == [degree] * 3


def test_slots_are_admissible_and_realise_the_shares(ancestry):
    parents = regular_tree(2, 2)
    allocation = alpha_fair(parents, [0, 1, 1, 3, 4, 5, 6], [1, 2, 3, 4, 5, 6, 7], 2)
    slots = allocation.draw(100_000, seed=0)
    assert (slots @ ancestry(parents).T.astype(int)).max() == 1
    np.testing.assert_allclose(slots.mean(axis=0), allocation.beam_shares, atol=0.006)


def test_no_flows_turn_no_beam_on():
    allocation = alpha_fair([-1, 0], [], [], 2)
    assert allocation.throughputs.size == 0
    assert not allocation.draw(10, seed=0).any()


@pytest.mark.parametrize(
    ("beams", "rates", "alpha", "cause"),
    [
        ([2], [1], 1, "flow_beams"),
        (np.array(0), [1], 1, "flow_beams"),
        ([0], [0], 1, "flow_rates"),
        ([0, 1], [1], 1, "lists 2 flows"),
        *(([0], [1], alpha, "alpha") for alpha in (-1, np.nan, -np.inf, "fair", None)),
    ],
)
def test_bad_input_is_refused(beams, rates, alpha, cause):
    with pytest.raises(InputError, match=cause):
        alpha_fair([-1, 0], beams, rates, alpha)
