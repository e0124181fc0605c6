"""Labelled snapshots, ready for the network."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from acpgnn.kernels.annealing.clauses import Clauses, clause_columns, read_clauses, reprice
from acpgnn.kernels.model import Model, build_model
from acpgnn.legacy.features import Layout, lay_out
from acpgnn.legacy.training.dataset import Labels, load_labels
from acpgnn.model.arrays import Floats, Ints

_PROBED_SHARE = 0.15


@dataclass(frozen=True)
class Sample:
    model: Model
    layout: Layout
    clauses: Clauses | None  # where the whole model reads as repairable clauses
    labels: Labels
    snapshot: int

    @property
    def x(self) -> Floats:
        x: Floats = self.labels.snapshots[self.snapshot]
        return x

    @property
    def better(self) -> Floats:
        better: Floats = self.labels.better[self.snapshot]
        return better

    @property
    def blocks(self) -> Ints:
        return np.flatnonzero(self.labels.block_snapshot == self.snapshot).astype(np.int32)


def load_samples(paths: list[Path]) -> list[Sample]:
    samples = []
    for path in paths:
        problem, labels = load_labels(path)
        model, x = build_model(problem), labels.snapshots[0]
        layout, clauses = lay_out(model, x), _all_clauses(model, x)
        samples += [Sample(model, layout, clauses, labels, i) for i in range(len(labels.snapshots))]
    return samples


def _all_clauses(model: Model, x: Floats) -> Clauses | None:
    free = clause_columns(model, x)
    if not np.array_equal(free, model.lower < model.upper):
        return None
    clauses = read_clauses(model, x, free)
    reprice(clauses, 0)
    return clauses if (clauses.repair[clauses.alive] >= 0).all() else None


class Batcher:
    """Draws batches. Probed instances tend to be large, so they get a fixed share of the draws."""

    def __init__(self, samples: list[Sample], variables: int) -> None:
        self._probed = [sample for sample in samples if len(sample.blocks)]
        plain = [sample for sample in samples if not len(sample.labels.block_gain)]
        self._plain = plain or samples
        self._variables = variables

    def draw(self, rng: Generator) -> list[Sample]:
        batch: list[Sample] = []
        while sum(len(sample.x) for sample in batch) < self._variables and len(batch) < 256:
            probed = self._probed and rng.random() < _PROBED_SHARE
            pool = self._probed if probed else self._plain
            batch.append(pool[rng.integers(len(pool))])
        return batch
