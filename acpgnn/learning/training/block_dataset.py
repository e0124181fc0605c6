"""Recorded episodes as a torch-geometric dataset: each state, with the blocks solved from it."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch_geometric.data import Dataset, HeteroData

from acpgnn.kernels.model import build_model
from acpgnn.learning.backends.devices import CPU
from acpgnn.learning.backends.torch_arrays import TorchArrays
from acpgnn.learning.data.episode_log import EpisodeLog, Trial
from acpgnn.learning.data.observation import (
    INCUMBENTS,
    NEVER,
    RECENT_STEPS,
    Progress,
    StaticGraph,
    StepSummary,
)
from acpgnn.learning.data.observed_data import MEMBERS, ObservedData
from acpgnn.legacy.datasets import load_episodes

_COVERINGS = 2  # of the model, by the steps whose changes make a state's label
_KEPT_NONZEROS = 20_000_000  # of the episodes that stay in memory; about 2 GB


_HORIZONS = (1 / 8, 1 / 4, 1 / 2, 1.0)  # of a rollout's length: each stands for a budget


class StateSummary(NamedTuple):
    """What a sampler needs to know of an item."""

    episode: tuple[Path, int]  # its file, and its number there
    step: int
    blocks: int
    gain: float  # of those blocks together
    gains_later: bool
    has_rollouts: bool
    variables: int


class BlockDataset(Dataset):
    """Each state is rebuilt from its file when it is asked for, so nothing is ever pickled."""

    def __init__(self, files: list[Path], horizon: int | None = None) -> None:
        """Files that hold no episode are left out of `files`."""
        super().__init__()
        self.files: list[Path] = []
        self.summaries: list[StateSummary] = []  # for each item
        self._horizon = horizon
        self._replays: dict[tuple[Path, int], _Replay] = {}
        for file in files:
            self.files += [file] * bool(logs := load_episodes(file))
            for number, log in enumerate(logs):
                self.summaries += _summaries((file, number), log)

    def len(self) -> int:
        return len(self.summaries)

    def get(self, index: int) -> HeteroData:
        episode, step, *_ = self.summaries[index]
        if episode not in self._replays:
            while sum(replay.nonzeros for replay in self._replays.values()) > _KEPT_NONZEROS:
                self._replays.popitem()
            self._replays[episode] = _Replay(load_episodes(episode[0])[episode[1]])
        # A replay's states share tensors, which a transform may change in place.
        return self._replays[episode].state_at(step, self._horizon).clone()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_replays": {}}  # a loader's process reads the files itself


def _summaries(episode: tuple[Path, int], log: EpisodeLog) -> list[StateSummary]:
    gains = defaultdict(list)
    for trial in log.trials:
        gains[trial.step].append(trial.gain)
    last_gain = max((t.step for t in log.trials if t.taken and t.gain > 0), default=-1)
    rolled, size = {rollout.step for rollout in log.rollouts}, log.problem.num_columns
    return [
        StateSummary(episode, step, len(each), sum(each), step <= last_gain, step in rolled, size)
        for step, each in gains.items()
    ]


class _Replay:
    def __init__(self, log: EpisodeLog) -> None:
        self._start, self.nonzeros = log.start, log.problem.matrix.nnz
        self._static = StaticGraph(build_model(log.problem), log.lp, TorchArrays(CPU))
        self._make_data, self._rollouts = ObservedData(self._static), log.rollouts
        self._last_position = torch.tensor(self._static.positions_of(log.last_incumbent()))
        self._taken = [trial for trial in log.trials if trial.taken]
        self._by_step: defaultdict[int, list[Trial]] = defaultdict(list)
        for trial in log.trials:
            self._by_step[trial.step].append(trial)

    def state_at(self, step: int, horizon: int | None) -> HeteroData:
        past, trials, x = self._taken[:step], self._by_step[step], self._start.copy()
        last_freed, last_changed = np.full((2, len(x)), NEVER, np.int32)
        recent_changes = [each.step for each in past if len(each.changed)][1 - INCUMBENTS :]
        earlier: list[np.ndarray] = []
        for each in past:
            if each.step in recent_changes:
                earlier.insert(0, x.copy())
            x[each.changed] = each.values
            last_freed[each.block], last_changed[each.changed] = each.step, each.step
        recent = [
            StepSummary(len(t.block), t.seconds, t.gain, t.solved) for t in past[-RECENT_STEPS:]
        ]
        last = trials[-1]
        data = self._make_data(
            self._static.features_at([x, *earlier], last_freed, last_changed),
            Progress(
                step, last.state_k, last.remaining, tuple(reversed(recent)), last.seconds_left
            ),
            [trial.block for trial in trials],
        )
        for name in ("k", "gain", "seconds", "solved", "taken"):
            dtype = torch.bool if name in ("solved", "taken") else torch.float32
            data["block"][name] = torch.tensor([getattr(t, name) for t in trials], dtype=dtype)
        changed = np.concatenate([np.isin(trial.block, trial.changed) for trial in trials])
        data[MEMBERS].changed = torch.tensor(changed)
        differs = ~np.isclose(self._later(x, step, horizon), x, rtol=1e-7, atol=1e-7)
        data["variable"].y = torch.tensor(differs, dtype=torch.float32)
        data["variable"].last_position = self._last_position
        self._add_rollouts(data, step)
        return data

    def _add_rollouts(self, data: HeteroData, step: int) -> None:
        rollouts = [each for each in self._rollouts if each.step == step]
        seconds = np.array(_HORIZONS) * min((each.times[-1] for each in rollouts), default=0)
        gains = [np.interp(seconds, [0, *each.times], [0, *each.gains]) for each in rollouts]
        store, shape = data["rollout"], (len(rollouts), len(_HORIZONS))
        store.num_nodes, store.k = len(rollouts), torch.tensor([float(each.k) for each in rollouts])
        store.seconds = torch.tensor(np.broadcast_to(seconds, shape), dtype=torch.float32)
        store.gain = torch.tensor(np.reshape(gains, shape), dtype=torch.float32)

    def _later(self, x: np.ndarray, step: int, horizon: int | None) -> np.ndarray:
        x, freed = x.copy(), 0
        for each in self._taken[step:][:horizon]:
            x[each.changed] = each.values
            freed += len(each.block)
            if horizon is None and freed >= _COVERINGS * len(x):
                break
        return x
