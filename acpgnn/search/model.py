"""The problem as the search sees it: minimised, stored by row and by column."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from acpgnn.arrays import INTEGER, SEMI_CONTINUOUS, Bytes, Floats, Ints
from acpgnn.problem import Problem
from acpgnn.search.compiled import helper
from acpgnn.solvers.base import Milp


class Model(NamedTuple):
    cost: Floats
    lower: Floats  # zero for a semi-continuous column
    upper: Floats
    threshold: Floats  # the least nonzero value of a semi-continuous column
    kind: Bytes
    row_lower: Floats
    row_upper: Floats
    row_start: Ints
    row_column: Ints
    row_value: Floats
    column_start: Ints
    column_row: Ints
    column_value: Floats

    def freeze(self) -> Self:
        for array in self:
            array.flags.writeable = False
        return self

    @property
    def matrix(self) -> sp.csr_array:
        entries = (self.row_value, self.row_column, self.row_start)
        return sp.csr_array(entries, shape=(len(self.row_lower), len(self.cost)))

    @property
    def transpose(self) -> sp.csr_array:
        entries = (self.column_value, self.column_row, self.column_start)
        return sp.csr_array(entries, shape=(len(self.cost), len(self.row_lower)))

    def as_milp(self) -> Milp:
        return Milp(
            self.cost,
            np.where(self.kind >= SEMI_CONTINUOUS, self.threshold, self.lower),
            self.upper,
            self.kind,
            self.column_start,
            self.column_row,
            self.column_value,
            self.row_lower,
            self.row_upper,
        )


def build_model(problem: Problem) -> Model:
    """Round the bounds of integers, and fix each column in no row at its best value."""
    by_row, by_column = problem.matrix, problem.matrix.tocsc()
    cost = -problem.cost if problem.maximize else problem.cost
    integer = (problem.integrality & INTEGER).astype(bool)
    threshold = np.where(integer, np.ceil(problem.lower - 1e-9), problem.lower) + 0.0
    upper = np.where(integer, np.floor(problem.upper + 1e-9), problem.upper)
    semi = problem.integrality >= SEMI_CONTINUOUS
    upper[semi & (threshold > upper)] = 0
    lower = np.where(semi, 0.0, threshold)
    kind = np.where(semi & (threshold > 0) & (upper > 0), problem.integrality, integer)

    lone = np.flatnonzero((np.diff(by_column.indptr) == 0) & (lower <= upper))
    neutral = np.clip(0, lower[lone], upper[lone])
    best = np.select([cost[lone] > 0, cost[lone] < 0], [lower[lone], upper[lone]], neutral)
    lone, best = lone[np.isfinite(best)], best[np.isfinite(best)]
    lower[lone] = upper[lone] = best
    kind[lone] &= INTEGER
    return Model(
        cost,
        lower,
        upper,
        threshold,
        kind.astype(np.uint8),
        problem.row_lower,
        problem.row_upper,
        by_row.indptr,
        by_row.indices,
        by_row.data,
        by_column.indptr.astype(np.int32, copy=False),
        by_column.indices.astype(np.int32, copy=False),
        by_column.data,
    ).freeze()


@helper
def snap(model: Model, column: int, value: float) -> float:
    """The nearest value that the column may take."""
    kind = model.kind[column]
    if kind & INTEGER:
        value = np.rint(value)
    value = min(max(value, model.lower[column]), model.upper[column])
    if kind >= SEMI_CONTINUOUS and value < model.threshold[column]:
        value = model.threshold[column] if 2 * value > model.threshold[column] else 0.0
    return value + 0.0


@helper
def violation(model: Model, row: int, activity: float) -> float:
    return max(model.row_lower[row] - activity, activity - model.row_upper[row], 0.0)
