"""Bitrate rules for `VideoTrace`, and the offline optimum as a bound on all of them."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadegym import _checks
from fadegym._jit import compiled
from fadegym.analytic.video import estimate_moments, starvation_probability
from fadegym.analytic.video_trace import RESOLUTION, OfflinePlan, offline_optimum
from fadegym.baselines.suite import Baseline, Policy, Suite
from fadegym.envs.video_trace import VideoTraceConfig
from fadegym.envs.video_trace.config import Scenario, load
from fadegym.envs.video_trace.observation import RATES_AVERAGED, Observations, read
from fadegym.errors import InputError, TooLargeError
from fadegym.models.video_trace import Player, qoe

__all__ = ["SUITES"]

_MAX_SEQUENCES = 2 * 10**6
_TIE = 1e-9

Levels = NDArray[np.int64]


def _bba(
    config: VideoTraceConfig, rng: Any, *, reservoir: float = 5.0, cushion: float = 10.0
) -> Policy:
    player = load(config).player
    top = len(player.ladder) - 1
    reservoir = _checks.number("reservoir", reservoir, low=0)
    cushion = _checks.number("cushion", cushion, above=0)

    def act(observations: Observations) -> Levels:
        filled = np.clip(read(player, observations).buffer - reservoir, 0, cushion)
        return np.floor(top * (filled / cushion)).astype(np.int64)

    return act


def _bola(
    config: VideoTraceConfig, rng: Any, *, min_buffer: float = 10.0, target_buffer: float = 30.0
) -> Policy:
    """BOLA-BASIC with logarithmic utility.

    Its two constants are set so that the lowest level's score falls to zero at `min_buffer`, and
    the highest level's at `target_buffer`.
    """
    player = load(config).player
    min_buffer = _checks.number("min_buffer", min_buffer, above=0)
    target_buffer = _checks.number("target_buffer", target_buffer, above=min_buffer)
    utility = np.log(player.ladder / player.ladder[0])
    worth = min_buffer + (target_buffer - min_buffer) * utility / utility[-1]

    def act(observations: Observations) -> Levels:
        buffer = read(player, observations).buffer
        return ((worth - buffer[:, None]) / player.ladder).argmax(axis=1)

    return act


def _robust_mpc(config: VideoTraceConfig, rng: Any, *, horizon: int = 5) -> Policy:
    player = load(config).player
    horizon = min(_checks.integer("horizon", horizon, low=1), config.chunks - 1)
    if len(player.ladder) ** horizon > _MAX_SEQUENCES:
        raise TooLargeError(
            f"robust-mpc is limited to levels^horizon = {_MAX_SEQUENCES:,}; "
            f"lower its horizon from {horizon} for {len(player.ladder)} levels"
        )

    def act(observations: Observations) -> Levels:
        seen = read(player, observations)
        chosen = seen.level.copy()
        rates = _cautious_rates(seen.rates)
        path, totals = np.empty(horizon + 1, np.int64), np.empty((horizon + 1, 2))
        _look_ahead(player, seen.chunk, seen.buffer, rates, path, totals, chosen)
        return chosen

    return act


def _cautious_rates(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """The harmonic mean of recent rates, over one plus its largest recent relative error."""
    windows = np.lib.stride_tricks.sliding_window_view(1 / rates, RATES_AVERAGED, axis=1)
    with np.errstate(invalid="ignore"):
        forecasts = np.isfinite(windows).sum(axis=2) / np.nansum(windows, axis=2)
    errors = np.abs(forecasts[:, 1:] / rates[:, :RATES_AVERAGED] - 1)
    return forecasts[:, 0] / (1 + np.nan_to_num(errors).max(axis=1))


@compiled
def _look_ahead(
    player: Player,
    chunks: Levels,
    buffers: NDArray[np.float64],
    rates: NDArray[np.float64],
    path: Levels,
    totals: NDArray[np.float64],
    levels: Levels,
) -> None:
    """Replace each last level by the first of the best sequence at a constant rate.

    A depth-first search: `path` holds the levels so far, `totals` the QoE and buffer after each.
    It starts from the top of the ladder, so that ties go to the higher level.
    """
    top = len(player.ladder) - 1
    for row in range(len(levels)):
        horizon = min(len(path) - 1, len(player.sizes) - chunks[row])
        path[0], totals[0, 0], totals[0, 1] = levels[row], 0.0, buffers[row]
        depth, path[1], best = 1, top + 1, -np.inf
        while depth > 0:
            path[depth] -= 1
            if path[depth] < 0:
                depth -= 1
                continue
            download = player.sizes[chunks[row] + depth - 1, path[depth]] / rates[row]
            slack = totals[depth - 1, 1] - download
            total = totals[depth - 1, 0] + qoe(player, path[depth - 1], path[depth], max(-slack, 0))
            if total + (horizon - depth) * player.ladder[top] <= best + _TIE:
                continue
            if depth == horizon:
                best, levels[row] = total, path[1]
            else:
                totals[depth, 0], totals[depth, 1] = total, max(slack, 0) + player.chunk_duration
                depth += 1
                path[depth] = top + 1


def _son(config: VideoTraceConfig, rng: Any, *, target: float = 0.05) -> Policy:
    """The highest level that, kept to the end, starves with at most the target probability.

    The buffer is in seconds here, so its worth in Mbit depends on the level, and the risk is not
    monotone in the bitrate. Each level is therefore tested, where SON would solve for a root.
    """
    player = load(config).player
    target = _checks.number("target", target, above=0, below=1)

    def act(observations: Observations) -> Levels:
        seen = read(player, observations)
        downloads = np.nan_to_num(seen.downloads)
        flow = estimate_moments(np.nan_to_num(seen.rates[:, : downloads.shape[1]]), downloads)
        left = (config.chunks - seen.chunk[:, None]) * config.chunk_duration
        risks = starvation_probability(
            seen.buffer[:, None] * player.ladder,
            player.ladder,
            flow.mean[:, None],
            flow.sigma[:, None],
            left,
        )
        return (np.arange(len(player.ladder)) * (risks <= target)).max(axis=1)

    return act


def _offline(config: VideoTraceConfig, rng: Any, *, resolution: float = RESOLUTION) -> Policy:
    player, plan = load(config).player, _plan(config, resolution)
    traces = np.arange(len(plan.qoe))

    def act(observations: Observations) -> Levels:
        seen = read(player, observations)
        if len(observations) != len(traces) or not np.allclose(
            seen.buffer, plan.buffers[traces, seen.chunk - 1], rtol=1e-5
        ):
            raise InputError(
                "offline-optimum plans each trace from its start, so only evaluate and bench "
                "can play it"
            )
        return plan.levels[traces, seen.chunk]

    return act


def _plan(config: VideoTraceConfig, resolution: float = RESOLUTION) -> OfflinePlan:
    return _solved(load(config), _checks.number("resolution", resolution, above=0))


@functools.lru_cache(maxsize=4)
def _solved(scenario: Scenario, resolution: float) -> OfflinePlan:
    return offline_optimum(scenario.player, scenario.links, resolution)


def _analyze(config: VideoTraceConfig) -> dict[str, float]:
    traces = load(config).traces
    return {
        "traces": len(traces),
        "mean_throughput": float(np.mean([trace.mean_rate for trace in traces])),
        "offline_qoe": float(_plan(config).qoe.mean()),
    }


SUITES = {
    "VideoTrace": Suite(
        baselines=(
            Baseline("bba", "the level rises linearly with the buffer", _bba),
            Baseline("bola", "Lyapunov control on the buffer alone", _bola),
            Baseline("robust-mpc", "the best few chunks ahead, at a cautious rate", _robust_mpc),
            Baseline("son", "the highest level within a risk of starving", _son),
            Baseline("offline-optimum", "the best plan for a known trace", _offline, bound=True),
        ),
        analyze=_analyze,
    )
}
