"""Recorded episodes as a torch-geometric dataset: each state, with the blocks solved from it."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch_geometric.data import Dataset, HeteroData

from acpgnn.gnn.devices import CPU
from acpgnn.gnn.episode_log import EpisodeLog, Trial, load_episode_log
from acpgnn.gnn.observation import (
    INCUMBENTS,
    NEVER,
    RECENT_STEPS,
    Progress,
    StaticGraph,
    StepSummary,
)
from acpgnn.gnn.observed_data import MEMBERS, ObservedData
from acpgnn.gnn.torch_arrays import TorchArrays
from acpgnn.kernels.model import build_model

_COVERINGS = 2  # of the model, by the steps whose changes make a state's label
_KEPT_NONZEROS = 20_000_000  # of the episodes that stay in memory; about 2 GB


class BlockDataset(Dataset):
    """Each state is rebuilt from its file when it is asked for, so nothing is ever pickled."""

    def __init__(self, files: list[Path], horizon: int | None = None) -> None:
        """Files that hold no episode are left out of `files`."""
        super().__init__()
        self.files: list[Path] = []
        self.block_counts: list[int] = []  # for each item
        self._horizon = horizon
        self._items: list[tuple[Path, int]] = []
        self._replays: dict[Path, _Replay] = {}
        for file in files:
            if (log := load_episode_log(file)) is not None:
                steps, counts = np.unique([trial.step for trial in log.trials], return_counts=True)
                self.files.append(file)
                self._items += [(file, step) for step in steps.tolist()]
                self.block_counts += counts.tolist()

    def len(self) -> int:
        return len(self._items)

    def get(self, index: int) -> HeteroData:
        file, step = self._items[index]
        if file not in self._replays:
            while sum(replay.nonzeros for replay in self._replays.values()) > _KEPT_NONZEROS:
                self._replays.popitem()
            log = load_episode_log(file)
            assert log is not None
            self._replays[file] = _Replay(log)
        return self._replays[file].state_at(step, self._horizon)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_replays": {}}  # a loader's process reads the files itself


class _Replay:
    def __init__(self, log: EpisodeLog) -> None:
        self._start, self.nonzeros = log.start, log.problem.matrix.nnz
        self._static = StaticGraph(build_model(log.problem), log.lp, TorchArrays(CPU))
        self._make_data = ObservedData(self._static)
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
        data = self._make_data(
            self._static.features_at([x, *earlier], last_freed, last_changed),
            Progress(step, trials[-1].state_k, trials[-1].remaining, tuple(reversed(recent))),
            [trial.block for trial in trials],
        )
        for name in ("k", "gain", "seconds", "solved", "taken"):
            dtype = torch.bool if name in ("solved", "taken") else torch.float32
            data["block"][name] = torch.tensor([getattr(t, name) for t in trials], dtype=dtype)
        changed = np.concatenate([np.isin(trial.block, trial.changed) for trial in trials])
        data[MEMBERS].changed = torch.tensor(changed)
        data["variable"].y = torch.tensor(self._later(x, step, horizon) != x, dtype=torch.float32)
        return data

    def _later(self, x: np.ndarray, step: int, horizon: int | None) -> np.ndarray:
        x, freed = x.copy(), 0
        for each in self._taken[step:][:horizon]:
            x[each.changed] = each.values
            freed += len(each.block)
            if horizon is None and freed >= _COVERINGS * len(x):
                break
        return x
