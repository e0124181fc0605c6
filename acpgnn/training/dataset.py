"""The dataset: a versioned file for each labelled instance."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from acpgnn.gnn.episode_log import DATASET_KIND, load_episode_log
from acpgnn.io.npz import opened_arrays, problem_arrays, problem_from, save_arrays
from acpgnn.model.arrays import Flags, Floats, Ints
from acpgnn.model.problem import Problem
from acpgnn.search.state.prediction import LpView

KIND, _VERSION = DATASET_KIND, 2


@dataclass(frozen=True)
class Recording:
    """A run of the block search. Its steps' blocks, and their changes, lie end to end."""

    start: Floats
    k: Ints
    freed: Ints  # the block's size with any continuous columns that were freed beside it
    gain: Floats
    seconds: Floats
    solved: Flags
    block_size: Ints
    block: Ints
    change_count: Ints
    changed: Ints
    values: Floats

    def replay(self) -> Iterator[tuple[Floats, Ints]]:
        """Each step's incumbent and block. The incumbent is one array, which changes in place."""
        x, cuts = self.start.copy(), np.cumsum(self.change_count)
        blocks = np.split(self.block, np.cumsum(self.block_size))[:-1]
        changes = zip(np.split(self.changed, cuts), np.split(self.values, cuts), strict=True)
        for block, (changed, values) in zip(blocks, changes, strict=False):
            yield x, block
            x[changed] = values


@dataclass(frozen=True)
class Labelled:
    problem: Problem
    solution: Floats
    lp_views: list[LpView]  # from rough to moderately accurate
    recordings: list[Recording]

    @property
    def best_lp(self) -> LpView | None:
        return self.lp_views[-1] if self.lp_views else None


def save_labelled(path: Path, labelled: Labelled) -> None:
    arrays = problem_arrays(labelled.problem) | {"solution": labelled.solution}
    for number, view in enumerate(labelled.lp_views):
        arrays |= {f"lp{number}.{name}": array for name, array in view._asdict().items()}
    for number, recording in enumerate(labelled.recordings):
        arrays |= {f"run{number}.{name}": array for name, array in vars(recording).items()}
    save_arrays(path, KIND, _VERSION, arrays)


def load_labelled(path: Path) -> Labelled:
    """Of a version 1 file this gives the best solution, and of an episode its last."""
    if (log := load_episode_log(path)) is not None:
        return Labelled(log.problem, log.last_incumbent(), [log.lp] if log.lp else [], [])
    with opened_arrays(path, KIND, _VERSION) as arrays:
        problem = problem_from(arrays)
        if arrays["version"] == 1:
            best = (max if problem.maximize else min)(arrays["better"], key=problem.objective)
            return Labelled(problem, best, [], [])

        def groups(prefix: str, names: list[str]) -> Iterator[list[np.ndarray]]:
            count = sum(key.startswith(prefix) and key.endswith(f".{names[0]}") for key in arrays)
            return ([arrays[f"{prefix}{i}.{name}"] for name in names] for i in range(count))

        views = [LpView(*each) for each in groups("lp", list(LpView._fields))]
        runs = [Recording(*each) for each in groups("run", [f.name for f in fields(Recording)])]
        return Labelled(problem, arrays["solution"], views, runs)
