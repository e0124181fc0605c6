"""Features of the bipartite graph, in a form that no rescaling or change of sense alters.

Each variable is mapped to [0, 1], from its dear end to its cheap end. Each finite side of a row
becomes one constraint `a @ u <= b` with a largest coefficient of 1. A variable has two ports,
for its positive and its negative coefficients, so one sparse product carries both signs.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from acpgnn.kernels.model import Model
from acpgnn.model.arrays import INTEGER, Floats, Singles

VARIABLE_FEATURES = 9
CONSTRAINT_FEATURES = 9
_SUMMED_ROW = 4.0  # beyond these sizes, sums over neighbours turn into means
_SUMMED_COLUMN = 16.0
_LONG_ROW = 2000  # longer rows look alike, which keeps features near their range in training


@dataclass(frozen=True)
class Layout:
    """What does not change with the incumbent."""

    origin: Floats  # x = origin + span * u
    span: Floats
    cost_unit: float
    ports: sp.csr_array  # constraints by 2 * variable + (coefficient < 0), absolute values
    ports_transposed: sp.csr_array
    capacity: Singles  # b, less the least activity
    constraint_damping: Singles
    variable_damping: Singles
    fixed_variable_features: Singles
    fixed_constraint_features: Singles

    def position(self, x: Floats) -> Singles:
        unit = (x - self.origin) / np.where(self.span == 0, 1, self.span)
        return np.clip(unit, 0, 1).astype(np.float32)

    def proposal(self, logits: Singles) -> Floats:
        """A fractional point. The gentle slope keeps sure variables in order for rounding."""
        point: Floats = self.origin + self.span * expit(logits.astype(float) / 3)
        return point

    def features(self, x: Floats) -> tuple[Singles, Singles]:
        position = self.position(x)
        load = self.ports @ np.column_stack([position, 1 - position]).ravel()
        slack = np.maximum(self.capacity - load, 0)
        dynamic = [np.log1p(slack), np.exp(-8 * slack)]
        return (
            np.column_stack([self.fixed_variable_features, 2 * position - 1]),
            np.column_stack([self.fixed_constraint_features, *dynamic]),
        )


def lay_out(model: Model, x: Floats) -> Layout:
    """A missing bound is replaced by one at a distance that follows the size of `x`."""
    reach = np.maximum(1, np.abs(x))
    low = np.where(np.isfinite(model.lower), model.lower, x - reach)
    high = np.where(np.isfinite(model.upper), model.upper, x + reach)
    origin = np.where(model.cost > 0, high, low)
    span = np.where(model.cost > 0, low - high, high - low)

    has_upper, has_lower = np.isfinite(model.row_upper), np.isfinite(model.row_lower)
    rows = np.concatenate([np.flatnonzero(has_upper), np.flatnonzero(has_lower)])
    signs = np.repeat([1.0, -1.0], [has_upper.sum(), has_lower.sum()])
    order = np.argsort(rows, kind="stable")
    rows, signs = rows[order], signs[order]
    sides = np.where(signs > 0, model.row_upper[rows], model.row_lower[rows])
    room = signs * (sides - (model.matrix @ origin)[rows])
    matrix = model.matrix[rows]
    matrix.data = matrix.data * span[matrix.indices] * np.repeat(signs, np.diff(matrix.indptr))
    matrix.eliminate_zeros()
    lengths = np.diff(matrix.indptr)
    owner = np.repeat(np.arange(len(rows), dtype=np.int32), lengths)
    largest = np.zeros(len(rows))
    np.maximum.at(largest, owner, np.abs(matrix.data))
    largest[largest == 0] = np.inf
    values = matrix.data / largest[owner]
    capacity = room / largest - np.bincount(owner, np.minimum(values, 0), len(rows))
    ports = sp.csr_array(
        (np.abs(values).astype(np.float32), 2 * matrix.indices + (values < 0), matrix.indptr),
        shape=(len(rows), 2 * len(x)),
    )
    transposed = ports.T.tocsr()

    total = ports.sum(axis=1)
    capacity = np.clip(capacity, 0, total)
    row_damping = 1 / np.maximum(1, total / _SUMMED_ROW)
    usage = transposed.sum(axis=1).reshape(-1, 2)
    worth = np.abs(model.cost * span)
    cost_unit = float(worth[worth > 0].mean()) if worth.any() else 1.0
    variable_features = [
        np.minimum(worth / cost_unit, 5),
        np.log(worth / cost_unit + 0.05) / 2,
        worth == 0,
        model.kind & INTEGER,
        (np.abs(span) != 1) | ~np.isfinite(model.upper - model.lower),
        span == 0,
        *np.minimum(np.log1p(usage.T) / 2, 3),
    ]
    constraint_features = [
        capacity * row_damping,
        capacity / np.maximum(total, 1),
        *(
            np.log1p(np.minimum(size, _LONG_ROW)) / 2
            for size in (capacity, total - capacity, lengths)
        ),
        total / np.maximum(lengths, 1),
        model.row_lower[rows] == model.row_upper[rows],
    ]
    return Layout(
        origin,
        span,
        cost_unit,
        ports,
        transposed,
        capacity.astype(np.float32),
        row_damping.astype(np.float32),
        (1 / np.maximum(1, usage.sum(axis=1) / _SUMMED_COLUMN)).astype(np.float32),
        np.stack(variable_features, axis=1, dtype=np.float32),
        np.stack(constraint_features, axis=1, dtype=np.float32),
    )
