"""A recorded episode as a file: version 3 of the datasets, or 4 with the record of a search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from acpgnn.errors import InputError
from acpgnn.io.npz import opened_arrays, problem_arrays, problem_from, save_arrays, vector_in
from acpgnn.kernels.scores import LOGGED
from acpgnn.learning.data.search_features import SOLVERS, Pace
from acpgnn.model.arrays import Floats, Ints
from acpgnn.model.problem import Problem
from acpgnn.search.state.prediction import LpView

DATASET_KIND, EPISODE_VERSION, _RECORD_VERSION = "acpgnn-labels", 3, 4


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


class SearchRecord(NamedTuple):
    blocks: np.ndarray  # rows of `LOGGED` and a weight, with the labels over their rivals' means
    paces: np.ndarray  # rows of `Pace`, from before a pair of rollouts
    directions: np.ndarray  # in the column of its solver: 1 if the larger blocks won, else -1
    solved: int  # how many blocks the sample is of


_WIDTHS = {"blocks": len(LOGGED) + 1, "paces": len(Pace._fields), "directions": len(SOLVERS)}
_RAGGED = {"block": np.int32, "changed": np.int32} | dict.fromkeys(
    ("values", "times", "gains"), np.float64
)
_WHOLE = (".step", ".block", ".changed", "_count")


@dataclass(frozen=True)
class EpisodeLog:
    problem: Problem
    start: Floats
    lp: LpView | None
    trials: list[Trial]
    rollouts: list[RolloutLog]
    record: SearchRecord | None = None  # `load_search_record` reads it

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
    if (record := log.record) is not None:
        halved = record._replace(blocks=record.blocks.clip(-6e4, 6e4).astype(np.float16))
        arrays |= {f"search.{name}": np.ravel(each) for name, each in halved._asdict().items()}
    save_arrays(path, DATASET_KIND, _RECORD_VERSION if record else EPISODE_VERSION, arrays)


def load_search_record(path: Path) -> SearchRecord | None:
    with opened_arrays(path, DATASET_KIND, _RECORD_VERSION) as arrays:
        if arrays["version"] < _RECORD_VERSION:
            return None
        blocks, paces, directions = (
            _finite(arrays, f"search.{name}").reshape(-1, width) for name, width in _WIDTHS.items()
        )
        if len(paces) != len(directions):
            raise InputError("its rollouts do not fit their outcomes")
        solved = int(_finite(arrays, "search.solved", 1)[0])
        return SearchRecord(blocks.astype("e"), paces.astype("f"), directions.astype("f"), solved)


def load_episode_log(path: Path) -> EpisodeLog | None:
    """None for a dataset file of an earlier version, which holds no episode."""
    with opened_arrays(path, DATASET_KIND, _RECORD_VERSION) as arrays:
        if arrays["version"] < EPISODE_VERSION:
            return None
        problem = problem_from(arrays)
        columns, rows = problem.num_columns, problem.num_rows
        trials = [Trial(*row) for row in _as_rows("trial", Trial._fields, arrays)]
        rollouts = [RolloutLog(*row) for row in _as_rows("rollout", RolloutLog._fields, arrays)]
        check_steps(trials, rollouts, columns)
        lengths = zip(LpView._fields, (columns, columns, rows), strict=True)
        lp = [_finite(arrays, f"lp0.{name}", n) for name, n in lengths if "lp0.x" in arrays]
        start = _finite(arrays, "start", columns)
        return EpisodeLog(problem, start, LpView(*lp) if lp else None, trials, rollouts)


def lp_views_in(arrays: Any) -> list[LpView]:
    count = sum(name.startswith("lp") and name.endswith(".x") for name in arrays)
    return [LpView(*(arrays[f"lp{n}.{name}"] for name in LpView._fields)) for n in range(count)]


def check_steps(trials: list[Trial], rollouts: list[RolloutLog], columns: int) -> None:
    steps = 0
    for number, trial in enumerate(trials):
        indices = np.concatenate([trial.block, trial.changed])
        faults = {
            "a variable that the model lacks": ((indices < 0) | (indices >= columns)).any(),
            "a value too many or too few": len(trial.changed) != len(trial.values),
            f"the step {trial.step} after {steps} steps": trial.step != steps,
            "a k below 1": min(trial.k, trial.state_k) < 1,
            "a negative gain or time": min(trial.gain, trial.seconds, trial.seconds_left) < 0,
        }
        for fault in filter(faults.get, faults):
            raise InputError(f"its episode does not fit its model: block {number} has {fault}")
        steps += trial.taken
    for each in rollouts:
        if not (0 <= each.step <= steps and each.k >= 1 and len(each.times) == len(each.gains) > 0):
            raise InputError("a rollout does not fit its episode")


def _finite(arrays: Any, name: str, length: int | None = None) -> np.ndarray:
    array = vector_in(arrays, name, length, whole=name.endswith(_WHOLE))
    unlimited = (array == np.inf) & (name == "trial.seconds_left")
    if not (np.isfinite(array) | unlimited).all():
        raise InputError(f"{name} holds NaN or an infinite value")
    return array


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
    count = len(_finite(arrays, f"{prefix}.step"))

    def column(name: str) -> list:
        if name not in _RAGGED:
            return list(_finite(arrays, f"{prefix}.{name}", count).tolist())
        lengths = _finite(arrays, f"{prefix}.{name}_count", count)
        if (lengths < 0).any():
            raise InputError(f"{prefix}.{name}_count holds a negative length")
        values = _finite(arrays, f"{prefix}.{name}", int(lengths.sum()))
        return np.split(values, np.cumsum(lengths))[:-1]

    return zip(*map(column, names), strict=True)
