import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadegym.errors import InputError, TooLargeError
from fadegym.models.beams import BeamTree, regular_tree


@pytest.mark.parametrize(
    ("parents", "cause"),
    [
        ([], "must be a list"),
        ([-1, 0.5], "whole numbers"),
        ([[-1, 0]], "must be a list"),
        ("-1,0", "must be a list"),
        ([-1, 2], r"parents\[1\] is 2"),
        ([-1, -2], r"parents\[1\] is -2"),
        ([1, 0], "no beam has it"),
        ([-1, -1, 0], r"beams \[0, 1\] have it"),
        ([-1, 1], r"beams \[1\] lie on a cycle"),
        ([-1, 2, 3, 1, 3], r"beams \[1, 2, 3\] lie on a cycle"),
    ],
)
def test_a_malformed_tree_is_explained(parents, cause):
    with pytest.raises(InputError, match=cause):
        BeamTree(parents)


def test_regular_trees():
    assert regular_tree(2, 2) == (-1, 0, 0, 1, 1, 2, 2)
    assert regular_tree(1, 3) == (-1, 0, 1, 2)
    assert regular_tree(5, 0) == (-1,)
    with pytest.raises(TooLargeError):
        regular_tree(10, 10**9)


@settings(max_examples=30)
@given(st.integers(1, 12), st.integers(0, 999))
def test_sums_follow_the_ancestry(ancestry, random_tree, size, seed):
    rng = np.random.default_rng(seed)
    parents, values = random_tree(rng, size), rng.random(size)
    tree, above = BeamTree(parents), ancestry(parents)
    np.testing.assert_allclose(tree.path_sums(values), above @ values)
    np.testing.assert_allclose(tree.subtree_sums(values), values @ above)
    np.testing.assert_array_equal(tree.depths, above.sum(axis=1) - 1)


@settings(max_examples=20)
@given(st.integers(1, 8), st.integers(0, 999))
def test_requests_map_onto_exactly_the_admissible_sets(ancestry, random_tree, size, seed):
    parents = random_tree(np.random.default_rng(seed), size)
    requests = np.array(list(itertools.product((0, 1), repeat=size)))
    admissible = requests[(requests @ ancestry(parents).T).max(axis=1) <= 1]
    tree = BeamTree(parents)
    np.testing.assert_array_equal(np.unique(tree.activate(requests), axis=0), admissible)
    np.testing.assert_array_equal(tree.activate(admissible), admissible)


@pytest.mark.parametrize("requests", [[1, 0], [1, 0, 2], [1, 0, np.nan], "abc", [[1], [1, 0]]])
def test_bad_requests_are_refused(requests):
    with pytest.raises(InputError, match="requests"):
        BeamTree([-1, 0, 0]).activate(requests)
