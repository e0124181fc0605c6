"""The undecided core of the clauses, laid out compactly for the sweeps."""

import threading
from dataclasses import dataclass

import numpy as np

from acpgnn.kernels.annealing.clauses import (
    UNDECIDED,
    Clauses,
    clause_columns,
    decide,
    read_clauses,
    repair,
    reprice,
)
from acpgnn.kernels.annealing.energy import Energy, energy_of
from acpgnn.kernels.model import Model
from acpgnn.model.arrays import Floats, Ints

_LEAST_FREE_SHARE = 0.5
_LEAST_SOFT_SHARE = 0.9
_ROUNDS = 30


@dataclass(frozen=True)
class ClauseCore:
    energy: Energy
    unit: float  # the mean clause weight, which temperatures are measured in
    core: Ints  # the model's column for each variable of the energy
    columns: Ints  # all that it sets, decided or not
    clauses: Clauses
    repair_order: Ints

    @property
    def mostly_pairs(self) -> bool:
        """Whether most literals are in clauses of two."""
        return bool(self.energy.pair_start[-1] >= len(self.energy.literal))

    def decode(self, core_values: np.ndarray) -> Floats:
        """Values for `columns`, with the violated clauses repaired."""
        value = self.clauses.value.copy()
        value[self.core] = core_values
        repair(self.clauses, self.repair_order, value)
        return value[self.columns].astype(float)


def build_clause_core(model: Model, x: Floats, stop: threading.Event) -> ClauseCore | None:
    """None where too little of the model reads as repairable clauses, or if stopped."""
    free = clause_columns(model, x)
    if free.sum() < max(1, _LEAST_FREE_SHARE * (model.lower < model.upper).sum()):
        return None
    clauses = read_clauses(model, x, free)
    reprice(clauses, 0)
    if (clauses.repair >= 0).sum() < _LEAST_SOFT_SHARE * clauses.alive.sum():
        return None
    for level in range(1, _ROUNDS):
        decided = decide(clauses)
        reprice(clauses, level)
        if stop.is_set():
            return None
        if decided <= 2e-3 * (clauses.value == UNDECIDED).sum():
            break
    undecided = clauses.value == UNDECIDED
    energy, unit = energy_of(clauses)
    return ClauseCore(
        energy,
        unit,
        np.flatnonzero(undecided).astype(np.int32),
        np.flatnonzero(free).astype(np.int32),
        clauses,
        np.argsort(-clauses.level.astype(np.int8), kind="stable").astype(np.int32),
    )


def open_literals(clauses: Clauses) -> tuple[Ints, Ints]:
    """For each undecided literal of a living clause: that clause, and the literal in the core."""
    undecided = clauses.value == UNDECIDED
    number = np.cumsum(undecided, dtype=np.int32) - 1
    owner = np.repeat(np.arange(len(clauses.weight), dtype=np.int32), np.diff(clauses.start))
    kept = clauses.alive[owner] & undecided[clauses.literal >> 1]
    literal = clauses.literal[kept]
    return owner[kept], 2 * number[literal >> 1] + (literal & 1)
