import collections
import functools
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadegym.analytic import amc
from fadegym.envs.amc import AmcBufferConfig
from fadegym.errors import InputError, TooLargeError

pytestmark = pytest.mark.filterwarnings("error")

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())
SMALL = CASES[2]["args"]
ONE = [[1.0]]


def link_of(**fields):
    config = AmcBufferConfig.build(**fields)
    return config.arrivals(), config.channel(), config.capacity


def plain_queue(source, arrivals, channel, services, capacity):
    """The law of the backlog and the drop probability, state by state."""
    states = list(itertools.product(range(capacity + 1), range(len(source)), range(len(channel))))
    chain, drops = np.zeros((len(states), capacity + 1, len(source), len(channel))), []
    for row, (backlog, a, s) in enumerate(states):
        wanting = max(0, backlog - services[s]) + arrivals[a]
        chain[row, min(wanting, capacity)] = np.outer(source[a], channel[s])
        drops.append(max(0, wanting - capacity))
    lazy = (np.eye(len(states)) + chain.reshape(len(states), -1)) / 2
    law = np.linalg.matrix_power(lazy, 2**22)[0]
    offered = law @ [arrivals[a] for _, a, _ in states]
    return law.reshape(capacity + 1, -1).sum(axis=1), law @ drops / offered


@pytest.mark.parametrize("case", CASES)
def test_reference(case):
    result, expected = getattr(amc, case["call"])(**case["args"]), case["expect"]
    if isinstance(expected, dict):
        result = {name: getattr(result, name) for name in expected}
    assert result == pytest.approx(expected, rel=case["rtol"], abs=case["atol"])


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    arrivals=st.lists(st.integers(0, 9), min_size=1, max_size=3).filter(any),
    services=st.lists(st.integers(0, 9), min_size=1, max_size=3).filter(any),
    capacity=st.integers(1, 8),
)
def test_agrees_with_a_plain_dense_chain(seed, arrivals, services, capacity):
    rng = np.random.default_rng(seed)
    source, channel = (rng.dirichlet([3] * len(x), len(x)) for x in (arrivals, services))
    system = source, arrivals, channel, services, capacity
    result, (law, drop) = amc.queue_metrics(*system), plain_queue(*system)
    assert result.queue_law == pytest.approx(law, abs=1e-7)
    assert result.drop_probability == pytest.approx(drop, abs=1e-7)


def test_delay_and_loss_against_time_stamped_packets():
    rng, queue, delays = np.random.default_rng(0), collections.deque(), []
    on = good = offered = delivered = 0
    for frame, (switch, fade, error) in enumerate(rng.random((200_000, 3)).tolist()):
        if good and queue:
            delays.append(frame - queue.popleft())
            delivered += error > 0.1
        offered += 2 * on
        queue.extend([frame] * min(2 * on, 3 - len(queue)))
        on, good = switch < (0.6 if on else 0.2), fade < (0.9 if good else 0.3)
    result = amc.queue_metrics(**SMALL, error_rates=0.1)
    assert result.mean_delay == pytest.approx(np.mean(delays), rel=0.02)
    assert result.packet_loss == pytest.approx(1 - delivered / offered, rel=0.02)
    assert result.throughput == pytest.approx(delivered / 200_000, rel=0.02)


def test_a_drop_probability_of_1e_minus_60_keeps_its_digits():
    # Two packets or none against one served: a random walk with the odds 1 to 4.
    result = amc.queue_metrics([[0.8, 0.2]] * 2, [0, 2], ONE, [1], 100)
    full = 0.75 * 0.25**99
    assert result.queue_law[-1] == pytest.approx(full, rel=1e-8, abs=0)
    assert result.drop_probability == pytest.approx(full * 0.2 / 0.4, rel=1e-8, abs=0)


def test_periodic_and_transient_states():
    result = amc.queue_metrics([[0, 1], [1, 0]], [0, 4], ONE, [2], 6)
    assert result.queue_law == pytest.approx([0, 0, 0.5, 0, 0.5, 0, 0])
    even = amc.queue_metrics([[0.7, 0.3], [0.4, 0.6]], [0, 4], ONE, [2], 10).queue_law
    assert not even[1::2].any()


def test_no_traffic_and_no_service():
    idle, stuck = amc.queue_metrics(ONE, [0], ONE, [1], 5), amc.queue_metrics(ONE, [1], ONE, [0], 5)
    assert (idle.packet_loss, idle.mean_queue, math.isnan(idle.mean_delay)) == (0, 0, True)
    assert (stuck.drop_probability, stuck.mean_queue, stuck.mean_delay) == (1, 5, math.inf)


def test_like_sources_share_a_count_and_lose_nothing_by_it():
    burst, off, on = [2, 1, 2, 2], [0.9, 0.7, 0.9, 0.9], [0.8, 0.95, 0.8, 0.8]
    matrices = [[[p, 1 - p], [1 - q, q]] for p, q in zip(off, on, strict=True)]
    batches = [np.dot(state, burst) for state in itertools.product((0, 1), repeat=4)]
    rest = SMALL["service_transition"], [1, 5], 20
    counted = amc.on_off_arrivals(burst, off, on)
    assert len(counted.packets) == 8
    expected = amc.queue_metrics(functools.reduce(np.kron, matrices), batches, *rest).queue_law
    assert amc.queue_metrics(*counted, *rest).queue_law == pytest.approx(expected)


@pytest.mark.parametrize(
    ("traffic", "drop", "queue", "delay", "fast_drop"),
    [
        ("on-off", 2.762e-2, 9.797, 5.854, 5.2e-4),
        ("independent", 1.426e-3, 5.027, 2.925, 4.4e-10),
        ("poisson", 1.145e-3, 4.710, 2.739, 1.3e-11),
    ],
)
def test_independent_frames_erase_the_bursts(traffic, drop, queue, delay, fast_drop):
    slow = amc.policy_metrics(*link_of(traffic=traffic), range(6))
    fast = amc.policy_metrics(*link_of(traffic=traffic, doppler=300), range(6))
    found = [slow.drop_probability, slow.mean_queue, slow.mean_delay]
    assert found == pytest.approx([drop, queue, delay], rel=5e-4)
    assert fast.drop_probability == pytest.approx(fast_drop, rel=0.04, abs=0)


@pytest.mark.parametrize(("preset", "loss"), [(None, 0.01400), ("fine", 0.02145)])
def test_optimum(preset, loss):
    link = link_of(preset=preset)
    best = amc.optimal_policy(*link)
    assert best.cost == pytest.approx(loss, abs=5e-6)
    assert best.lower <= amc.policy_metrics(*link, best.policy).packet_loss <= best.upper
    assert best.upper - best.lower < 1e-9


def test_optimum_is_the_best_of_all_tables():
    link = link_of(capacity=1, burst=1, stay_on=0.6, modes=[[1, 3, 0.01]])
    tables = np.reshape(list(itertools.product((0, 1), repeat=4)), (16, 1, 2, 2))
    least = min(amc.policy_metrics(*link, table).packet_loss for table in tables)
    assert amc.optimal_policy(*link).cost == pytest.approx(least)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"arrival_transition": [[0.32, 0.25], [0.25, 0.18]]}, "must sum to 1"),
        ({"service_transition": [[1.1, -0.1], [0, 1]]}, "at least 0"),
        ({"service_transition": [[1, 0]]}, "square"),
        ({"arrivals": [0, 1.5]}, "whole"),
        ({"arrivals": [0]}, "each of the 2 states"),
        ({"services": [0, 1, 2]}, "each of the 2 service states"),
        ({"error_rates": 2}, "at most 1"),
        ({"capacity": 0}, "capacity"),
    ],
)
def test_bad_input_names_its_cause(change, words):
    with pytest.raises(InputError, match=words):
        amc.queue_metrics(**SMALL | change)


def test_large_buffers_are_refused():
    with pytest.raises(TooLargeError, match="states"):
        amc.queue_metrics(**SMALL | {"capacity": 10**12})
    with pytest.raises(TooLargeError, match="transitions"):
        amc.optimal_policy(*link_of(burst=range(1, 9)))
    with pytest.raises(TooLargeError, match="joint states"):
        amc.on_off_arrivals(range(1, 100))
