import math

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse import linalg

from fadegym.analytic import beams
from fadegym.envs.beams import BeamScheduleConfig
from fadegym.errors import InputError, TooLargeError

FORK, LINE = [-1, 0, 0], [1, 2, -1]
RATES = np.array([1.0, 2.0, 3.0])


def solve_chain(arrivals, rates, shares, cap=13):
    """The states and their law, for a rule from the flows to each beam's share of the time."""
    flows = np.indices((cap + 1,) * 3).reshape(3, -1).T
    ups, downs = arrivals * (flows < cap), rates * shares(flows) * (flows > 0)
    strides = [(cap + 1) ** power for power in (2, 1, 0)]
    bands = [ups[:-step, beam] for beam, step in enumerate(strides)]
    bands += [downs[step:, beam] for beam, step in enumerate(strides)]
    offsets = [*strides, *(-step for step in strides), 0]
    balance = sparse.diags([*bands, -(ups + downs).sum(axis=1)], offsets).T.tocsc()
    law = np.append(1, linalg.spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    return flows, law / law.sum()


def test_proportional_fairness_against_its_markov_chain():
    def shares(flows):
        root = flows[:, 0] / np.maximum(flows.sum(axis=1), 1)
        return np.column_stack([root, 1 - root, 1 - root])

    loads = np.array([0.1, 0.15, 0.2])
    flows, law = solve_chain(loads * RATES, RATES, shares)
    np.testing.assert_allclose(beams.pf_mean_flows(FORK, loads), law @ flows, rtol=1e-6)
    np.testing.assert_allclose(beams.pf_flow_throughput(FORK, loads), loads / (law @ flows), 1e-6)
    for state in range(0, len(law), 211):
        assert beams.pf_probability(FORK, loads, flows[state]) == pytest.approx(law[state], 1e-5)


def test_deepest_first_is_exact_on_a_line():
    def shares(flows):
        return flows.cumsum(axis=1) == flows

    arrivals = np.array([0.05, 0.08, 0.06])
    flows, law = solve_chain(arrivals, RATES, shares)
    np.testing.assert_allclose(beams.mt_mean_flows(LINE, arrivals, RATES), law @ flows, rtol=1e-5)
    throughputs = beams.mt_flow_throughput(LINE, arrivals, RATES)
    np.testing.assert_allclose(throughputs * RATES, arrivals / (law @ flows), rtol=1e-5)


@pytest.mark.parametrize(("load", "error"), [(0.1, -0.01), (0.2, -0.04)])
def test_deepest_first_on_a_tree_is_exact_at_the_leaves_and_low_at_the_root(load, error):
    def shares(flows):
        return np.column_stack([flows[:, 1:].sum(axis=1) == 0, flows[:, 1:] > 0])

    flows, law = solve_chain(load * RATES, RATES, shares)
    errors = beams.mt_mean_flows(FORK, load * RATES, RATES) / (law @ flows) - 1
    assert errors[0] == pytest.approx(error, abs=0.005)
    np.testing.assert_allclose(errors[1:], 0, atol=1e-6)
    assert law[0] == pytest.approx((1 - load) ** 2 - load, abs=1e-4)


def test_the_default_scenario():
    traffic = BeamScheduleConfig(load=1).traffic()
    parents, loads = traffic.tree.parents, traffic.loads
    assert beams.path_load(parents, loads) == pytest.approx(1)
    assert beams.pf_mean_flows(parents, 0.5 * loads).sum() == pytest.approx(3.573, abs=5e-4)
    assert beams.pf_mean_flows(parents, 0.8 * loads).sum() == pytest.approx(13.30, abs=5e-3)
    limit = optimize.bisect(lambda load: beams.mt_is_stable(parents, load * loads) - 0.5, 0, 1)
    assert limit == pytest.approx(0.5685, abs=1e-4)


def test_overload_is_explained():
    with pytest.raises(InputError, match=r"unstable.*beam 2 sum to 1\.1"):
        beams.pf_mean_flows(FORK, [0.5, 0.1, 0.6])
    with pytest.raises(InputError, match="deepest-first is unstable: beam 0"):
        beams.mt_mean_flows(FORK, [0.3, 0.5, 0.5], 1)
    assert beams.mt_flow_throughput(FORK, [0.3, 0.5, 0.5], 1).tolist() == [0, 0.5, 0.5]


def test_zero_loads_leave_single_queues():
    for loads in ([0.5, 0, 0], [0, 0.5, 0.5], [0, 0, 0]):
        np.testing.assert_allclose(beams.pf_mean_flows(FORK, loads), np.multiply(loads, 2))
        np.testing.assert_allclose(beams.mt_mean_flows(FORK, loads, 1), np.multiply(loads, 2))
    assert beams.pf_probability(FORK, 0, 0) == 1
    assert beams.pf_probability(FORK, 0, [0, 1, 0]) == 0


def test_a_long_line_is_one_queue():
    size = 20_000
    parents, load = np.arange(size) - 1, 0.9 / size
    assert beams.pf_mean_flows(parents, load).sum() == pytest.approx(9)
    assert beams.mt_mean_flows(parents, load, 1).sum() == pytest.approx(9)
    assert beams.pf_probability([-1, 0], 0.45, [500, 500]) == pytest.approx(
        0.1 * math.comb(1000, 500) / 2**1000 * 0.9**1000, rel=1e-9, abs=0
    )


def test_the_optimum_on_a_line_serves_the_fastest_beam_first():
    optimum = beams.optimal_schedule([-1, 0], [0.9, 0.3], [3, 1])
    priority = beams.mt_mean_flows([1, -1], [0.9, 0.3], [3, 1]).sum()
    assert 0 <= priority - optimum.mean_flows <= optimum.truncation_error < 1e-2
    assert optimum.active[2, 2].tolist() == [True, False]


def test_the_optimum_against_value_iteration():
    optimum = beams.optimal_schedule(FORK, [0.25, 0.5, 0.5], [1, 2, 2])
    assert optimum.mean_flows == pytest.approx(1.602, abs=1e-3)
    assert beams.optimal_schedule(FORK, 0, 1).mean_flows == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("parents", "load"), [([-1, 0, 0, 0, 0], 0.1), (FORK, 0.49), (FORK, 2)])
def test_an_optimum_out_of_reach_is_refused(parents, load):
    with pytest.raises(TooLargeError):
        beams.optimal_schedule(parents, load, 1)
