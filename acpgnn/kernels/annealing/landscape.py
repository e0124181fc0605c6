"""The undecided core of the clauses, laid out compactly for the sweeps."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from acpgnn.kernels.annealing.clauses import (
    UNDECIDED,
    Clauses,
    clause_columns,
    decide,
    mend,
    read_clauses,
    reprice,
)
from acpgnn.kernels.model import Model
from acpgnn.model.arrays import Flags, Floats, Ints

_LEAST_FREE_SHARE = 0.5
_LEAST_SOFT_SHARE = 0.9
_ROUNDS = 30


class Energy(NamedTuple):
    """Costs in integer units, so that incremental updates never drift.

    Clauses of two literals are couplings between variables; longer ones are kept as clauses.
    """

    field: Ints
    pair_start: Ints
    pair: Ints  # neighbour, coupling, neighbour, coupling, ...
    member_start: Ints
    member: Ints  # for each variable, 2 * clause + the value that satisfies it
    clause_start: Ints
    literal: Ints
    weight: Ints


@dataclass(frozen=True)
class Landscape:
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
        mend(self.clauses, self.repair_order, value)
        return value[self.columns].astype(float)


def build_landscape(model: Model, x: Floats, stop: threading.Event) -> Landscape | None:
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
    energy, unit = _energy(clauses, undecided)
    return Landscape(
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


def _energy(clauses: Clauses, undecided: Flags) -> tuple[Energy, float]:
    count = int(undecided.sum())
    owner, literal = open_literals(clauses)
    variable, wanted = literal >> 1, literal & 1
    length = np.bincount(owner, minlength=len(clauses.weight))

    mean = float(clauses.weight[clauses.alive].mean()) if clauses.alive.any() else 0.0
    cost = clauses.cost[undecided]
    reach = np.abs(cost) + 2 * np.bincount(variable, clauses.weight[owner], count)
    scale = min(2**16 / max(mean, 1e-30), 2**30 / max(reach.max(initial=0), 1e-30))
    weight = np.rint(clauses.weight * clauses.alive * scale).astype(np.int32)

    # A literal is false by x if it wants 0 and by 1 - x if it wants 1; multiply the two out.
    in_pair = length[owner] == 2
    ends, wants = variable[in_pair].reshape(-1, 2), wanted[in_pair].reshape(-1, 2)
    slopes, pair_weight = 1 - 2 * wants, weight[length == 2, None]
    linear = np.bincount(ends.ravel(), (pair_weight * slopes * wants[:, ::-1]).ravel(), count)
    coupling = np.repeat(pair_weight[:, 0] * slopes[:, 0] * slopes[:, 1], 2)
    pairs = sp.csr_array((coupling, (ends.ravel(), ends[:, ::-1].ravel())), shape=(count, count))

    variable, wanted = variable[~in_pair], wanted[~in_pair]
    lengths = length[length > 2]
    clause = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    members = sp.csr_array((wanted + 1, (variable, clause)), shape=(count, len(lengths)))
    arrays = (
        np.rint(cost * scale) + linear,
        pairs.indptr,
        np.column_stack([pairs.indices, pairs.data]).ravel(),
        members.indptr,
        2 * members.indices + members.data - 1,
        np.concatenate([[0], np.cumsum(lengths)]),
        2 * variable + wanted,
        weight[length > 2],
    )
    return Energy(*(np.ascontiguousarray(array, np.int32) for array in arrays)), mean * scale
