"""The plot by which the literature compares bitrate rules: QoE over the traces."""

import numpy as np

from fadegym.baselines.video_trace import SUITES
from fadegym.envs.rollout import play
from fadegym.envs.video_trace import VideoTrace, VideoTraceConfig
from fadegym.errors import TooLargeError
from fadegym.reproduce.plot import Figure, Plot, Series

__all__ = ["FIGURES", "scenario_plots"]

FIGURES: tuple[Figure, ...] = ()


def scenario_plots(config: VideoTraceConfig, seed: int) -> list[Plot]:
    """The distribution of each baseline's QoE."""
    series = []
    for baseline in SUITES["VideoTrace"].baselines:
        assert baseline.build is not None
        try:
            policy = baseline.build(config, np.random.default_rng(seed))
        except TooLargeError:
            continue
        totals = play(VideoTrace, config, lambda seen, _, act=policy: act(seen), seed=seed)
        scores = np.sort(totals.column("qoe") / totals.column("chunks"))
        shares = np.arange(len(scores) + 1).repeat(2)[1:-1] / len(scores)
        style = "dashed" if baseline.bound else "line"
        series.append(Series(baseline.name, scores.repeat(2), shares, style=style))
    return [Plot("QoE over the traces", "QoE of a trace", "Share of traces at or below", series)]
