"""The dataset: a versioned file for each labelled instance."""

from dataclasses import dataclass, fields
from pathlib import Path

from acpgnn.io.npz import opened_arrays, problem_arrays, problem_from, save_arrays
from acpgnn.model.arrays import Floats, Ints, Singles
from acpgnn.model.problem import Problem
from acpgnn.training.dataset import KIND

_VERSION = 1


@dataclass(frozen=True)
class Labels:
    """Snapshots of a search on one instance, and what solvers measured from each."""

    snapshots: Floats  # snapshot by variable
    better: Floats  # a better solution for each snapshot
    block_snapshot: Ints
    block_start: Ints
    block_columns: Ints
    block_gain: Floats
    block_seconds: Floats
    k_snapshot: Ints
    k_history: Singles  # case by feature
    k_rates: Floats  # case by (fewer, same, more): the measured gain per second


def save_labels(path: Path, problem: Problem, labels: Labels) -> None:
    save_arrays(path, KIND, _VERSION, problem_arrays(problem) | vars(labels))


def load_labels(path: Path) -> tuple[Problem, Labels]:
    with opened_arrays(path, KIND, _VERSION) as arrays:
        return problem_from(arrays), Labels(**{f.name: arrays[f.name] for f in fields(Labels)})
