"""`FixedRateMulticast`: one antenna, a fixed rate, and the power that decides who decodes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from fadegym._jit import compiled
from fadegym.envs.config import setting
from fadegym.envs.metrics import SteadyState
from fadegym.envs.multicast import cell as cells
from fadegym.envs.multicast import config as shared
from fadegym.envs.multicast.cell import FADING, USER_FADING, CellParams, CellState, squash
from fadegym.envs.simulator import Batch, Rows
from fadegym.models.multicast.queue import FAILURE_RULES
from fadegym.models.streams import bits, branch, exponential

USERS_SCALE = 2.0
_REQUESTS_SCALE = 4.0


@dataclass(frozen=True, kw_only=True)
class FixedRateConfig(shared.QueueConfig):
    users: int = shared.users_field(10)
    arrival_rate: float = shared.arrival_rate_field(1.0)
    power: float = shared.power_field(7.0)
    bad_users: int | None = shared.bad_users_field(None)
    bad_gain_db: float = shared.bad_gain_field(-10.0)
    power_levels: tuple[float, ...] | None = shared.power_levels_field()
    fixed_rate: float = setting(1.0, "Rate of every service", unit="bit/s/Hz", low=1e-6, high=100)
    failures: str = setting("loopback", "What a failed request does", choices=FAILURE_RULES)
    reward: str = setting(
        "delay", "Minus the waiting, or the users served as in AC-DQN", choices=("delay", "served")
    )

    def check(self) -> None:
        super().check()
        self.levels()

    def levels(self) -> NDArray[np.float64]:
        return shared.power_levels(self.power_levels, self.power, usual=7.0)

    def longest_service(self) -> float:
        return self.file_time / self.fixed_rate

    def typical_service(self) -> float:
        return self.longest_service()

    def snr_needed(self) -> float:
        return math.expm1(self.fixed_rate * math.log(2))


class _Params(NamedTuple):
    cell: CellParams
    levels: NDArray[np.float64]
    snr_needed: float
    seconds: float
    reward_served: bool


class _State(NamedTuple):
    cell: CellState
    needed: NDArray[np.float64]  # (envs, users): least power that reaches each; inf if not asking.
    chosen: NDArray[np.int64]
    decoded: NDArray[np.bool_]


@compiled(forceinline=True)
def _observe(params: _Params, state: _State, batch: Batch, env: int) -> None:
    """Draw the gains of those who want the head file, and show what each power would deliver."""
    queues, levels = state.cell.queues, params.levels
    state.chosen[env, 0, 1] = file = queues.lines[env, 0]["head"]
    seen, count = batch.observations[env], len(levels)
    seen[:] = 0.0
    key = bits(batch.rng, env, FADING)
    asking = 0
    for user in range(len(params.cell.users)):
        requests = queues.waiting[env, file, user]["count"]
        needed = math.inf
        if requests:
            asking += 1
            branch(batch.rng, env, USER_FADING, key, user)
            gain = params.cell.users[user]["gain"] * exponential(batch.rng, env, USER_FADING)
            needed = params.snr_needed / gain
            for level in range(count):
                reached = np.float32(levels[level] >= needed)
                seen[level] += reached
                seen[count + level] += reached * np.float32(requests)
        state.needed[env, user] = needed
    for level in range(count):
        seen[level] = squash(seen[level], np.float32(USERS_SCALE))
        seen[count + level] = squash(seen[count + level], np.float32(_REQUESTS_SCALE))
    head = queues.entries[env, 0, file]
    seen[2 * count] = squash(asking, USERS_SCALE)
    seen[2 * count + 1] = squash(head["count"], _REQUESTS_SCALE)
    seen[2 * count + 2] = squash(head["burden"], params.cell.scales.entry_burden)
    cells.observe_totals(params.cell, state.cell, batch, env)


@compiled
def _reset(params: _Params, state: _State, batch: Batch, envs: Rows) -> None:
    for env in envs:
        cells.start(params.cell, state.cell, batch, env)
        _observe(params, state, batch, env)


@compiled
def _step(params: _Params, state: _State, batch: Batch, envs: Rows) -> None:
    for env in envs:
        power, decoded = params.levels[batch.actions[env, 0]], state.decoded[env]
        served = 0
        for user in range(len(decoded)):
            decoded[user] = power >= state.needed[env, user]
            served += decoded[user]
        chosen = state.chosen[env]
        cells.serve(params.cell, state.cell, batch, env, chosen, decoded, params.seconds, power)
        if params.reward_served:
            batch.rewards[env] = served
        _observe(params, state, batch, env)


class FixedRateMulticast(cells.MulticastSimulator):
    """A first-come multicast queue on a Rayleigh channel: a user decodes if its SNR is enough.

    Observation: for each power level the users who would decode; for each, their requests; the
    head entry's users, requests and burden; then two totals.
    Action: an index into `config.levels()`.
    Reward: minus the time that all requests waited during the step, scaled. Cost: the power.
    """

    config_type = FixedRateConfig
    reset_kernel = _reset
    step_kernel = _step
    envs_per_thread = 1024

    def __init__(self, config: FixedRateConfig, num_envs: int = 1) -> None:
        levels = config.levels()
        super().__init__(
            config,
            num_envs,
            features=2 * len(levels) + 5,
            action_space=spaces.Discrete(len(levels)),
            failures=config.failures,
            budgeted=True,
        )
        seconds, served = config.longest_service(), config.reward == "served"
        self.params = _Params(self.cell, levels, config.snr_needed(), seconds, served)
        self.state = _State(
            self.cell_state,
            np.zeros((self.num_envs, config.users)),
            np.zeros((self.num_envs, 1, 2), np.int64),
            np.zeros((self.num_envs, config.users), np.bool_),
        )

    def plan(self) -> SteadyState:
        # A weak user's request may go round the queue many times.
        return self.steady_state(2_000_000, rounds=80)
