"""A recorded episode of the environment, as a file: version 3 of the datasets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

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
    seconds_left: float
    gain: float
    seconds: float
    solved: bool
    block: Ints
    changed: Ints
    values: Floats


class RolloutLog(NamedTuple):
    """A search that was run on from one state, with some first k."""

    step: int
    k: float
    times: Floats  # at which its steps ended, from its beginning
    gains: Floats  # so far, at those times


_RAGGED = {"block": np.int32, "changed": np.int32} | dict.fromkeys(
    ("values", "times", "gains"), np.float64
)


@dataclass(frozen=True)
class EpisodeLog:
    problem: Problem
    start: Floats
    lp: LpView | None
    trials: list[Trial]
    rollouts: list[RolloutLog]

    def last_incumbent(self) -> Floats:
        x = self.start.copy()
        for trial in self.trials:
            if trial.taken:
                x[trial.changed] = trial.values
        return x


def save_episode_log(path: Path, log: EpisodeLog) -> None:
    arrays = problem_arrays(log.problem) | {"start": log.start}
    arrays |= {f"lp0.{name}": array for name, array in (log.lp._asdict() if log.lp else {}).items()}
    arrays |= _as_columns("trial", Trial._fields, log.trials)
    arrays |= _as_columns("rollout", RolloutLog._fields, log.rollouts)
    save_arrays(path, DATASET_KIND, EPISODE_VERSION, arrays)


def load_episode_log(path: Path) -> EpisodeLog | None:
    """None for a dataset file of an earlier version, which holds no episode."""
    with opened_arrays(path, DATASET_KIND, EPISODE_VERSION) as arrays:
        if arrays["version"] < EPISODE_VERSION:
            return None
        trials = [Trial(*row) for row in _as_rows("trial", Trial._fields, arrays)]
        rollouts = [RolloutLog(*row) for row in _as_rows("rollout", RolloutLog._fields, arrays)]
        lp = LpView(*(arrays[f"lp0.{n}"] for n in LpView._fields)) if "lp0.x" in arrays else None
        problem = problem_from(arrays)
        indices = np.concatenate([arrays["trial.block"], arrays["trial.changed"]])
        inside = ((indices >= 0) & (indices < problem.num_columns)).all()
        if not inside or arrays["start"].shape != problem.cost.shape:
            raise InputError("its episode does not fit its model")
        return EpisodeLog(problem, arrays["start"], lp, trials, rollouts)


def _as_columns(prefix: str, names: Sequence[str], rows: Sequence[tuple]) -> dict[str, np.ndarray]:
    """A field that holds arrays is stored end to end, with their lengths beside it."""
    arrays = {}
    for name in names:
        column = [getattr(row, name) for row in rows]
        if name in _RAGGED:
            arrays[f"{prefix}.{name}_count"] = np.array([len(each) for each in column], np.int32)
            arrays[f"{prefix}.{name}"] = np.concatenate([np.zeros(0, _RAGGED[name]), *column])
        else:
            arrays[f"{prefix}.{name}"] = np.array(column)
    return arrays


def _as_rows(prefix: str, names: Sequence[str], arrays: Any) -> Iterator[tuple]:
    columns = [
        np.split(arrays[f"{prefix}.{name}"], np.cumsum(arrays[f"{prefix}.{name}_count"]))[:-1]
        if name in _RAGGED
        else arrays[f"{prefix}.{name}"].tolist()
        for name in names
    ]
    return zip(*columns, strict=True)
