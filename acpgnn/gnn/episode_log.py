"""A recorded episode of the environment, as a file: version 3 of the datasets."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from acpgnn.errors import InputError
from acpgnn.io.npz import opened_arrays, problem_arrays, problem_from, save_arrays
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.problem import Problem
from acpgnn.search.state.prediction import LpView

DATASET_KIND, EPISODE_VERSION = "acpgnn-labels", 3


class Trial(NamedTuple):
    """One block that was solved."""

    step: int  # how many steps had been taken before it
    taken: bool  # or else it was only tried
    k: float  # that it was sized by
    state_k: float  # the search's own at the time
    remaining: float
    gain: float
    seconds: float
    solved: bool
    block: Ints
    changed: Ints
    values: Floats


_RAGGED = {"block": np.int32, "changed": np.int32, "values": np.float64}


@dataclass(frozen=True)
class EpisodeLog:
    problem: Problem
    start: Floats
    lp: LpView | None
    trials: list[Trial]

    def last_incumbent(self) -> Floats:
        x = self.start.copy()
        for trial in self.trials:
            if trial.taken:
                x[trial.changed] = trial.values
        return x


def save_episode_log(path: Path, log: EpisodeLog) -> None:
    arrays = problem_arrays(log.problem) | {"start": log.start}
    arrays |= {f"lp0.{name}": array for name, array in (log.lp._asdict() if log.lp else {}).items()}
    for name in Trial._fields:
        column = [getattr(trial, name) for trial in log.trials]
        if name in _RAGGED:
            arrays[f"trial.{name}_count"] = np.array([len(each) for each in column], np.int32)
            arrays[f"trial.{name}"] = np.concatenate([np.zeros(0, _RAGGED[name]), *column])
        else:
            arrays[f"trial.{name}"] = np.array(column)
    save_arrays(path, DATASET_KIND, EPISODE_VERSION, arrays)


def load_episode_log(path: Path) -> EpisodeLog | None:
    """None for a dataset file of an earlier version, which holds no episode."""
    with opened_arrays(path, DATASET_KIND, EPISODE_VERSION) as arrays:
        if arrays["version"] < EPISODE_VERSION:
            return None
        columns = [
            np.split(arrays[f"trial.{name}"], np.cumsum(arrays[f"trial.{name}_count"]))[:-1]
            if name in _RAGGED
            else arrays[f"trial.{name}"].tolist()
            for name in Trial._fields
        ]
        lp = LpView(*(arrays[f"lp0.{n}"] for n in LpView._fields)) if "lp0.x" in arrays else None
        problem, trials = problem_from(arrays), [Trial(*row) for row in zip(*columns, strict=True)]
        indices = np.concatenate([arrays["trial.block"], arrays["trial.changed"]])
        inside = ((indices >= 0) & (indices < problem.num_columns)).all()
        if not inside or arrays["start"].shape != problem.cost.shape:
            raise InputError("its episode does not fit its model")
        return EpisodeLog(problem, arrays["start"], lp, trials)
