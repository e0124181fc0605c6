"""Sub-problems in which broken rows may stay broken, at a price."""

from dataclasses import replace

import numpy as np

from acpgnn.kernels.model import Model
from acpgnn.kernels.point import Point
from acpgnn.kernels.subproblem import Subproblem
from acpgnn.model.arrays import Floats, Ints
from acpgnn.solvers.base import Milp


def excess(model: Model, point: Point, rows: Ints) -> Floats:
    """How far each row's activity has to move, with its sign."""
    activity = point.activity[rows]
    return np.clip(activity, model.row_lower[rows], model.row_upper[rows]) - activity


def elastic(sub: Subproblem, model: Model, point: Point, broken: Ints) -> tuple[Milp, Floats]:
    """Add a slack column to each broken row, and make the slacks the whole objective.

    Each slack is 1 at the point, so a nearly repaired row is worth as much as any other.
    """
    milp = sub.milp
    rows = np.flatnonzero(np.isin(sub.rows, broken)).astype(np.int32)
    missing = excess(model, point, sub.rows[rows])
    count = len(rows)
    ends = milp.column_start[-1] + np.arange(1, count + 1, dtype=np.int32)
    widened = replace(
        milp,
        cost=np.concatenate([np.zeros_like(milp.cost), np.ones(count)]),
        lower=np.concatenate([milp.lower, np.zeros(count)]),
        upper=np.concatenate([milp.upper, np.full(count, np.inf)]),
        kind=np.concatenate([milp.kind, np.zeros(count, np.uint8)]),
        column_start=np.concatenate([milp.column_start, ends]),
        entry_row=np.concatenate([milp.entry_row, rows]),
        entry_value=np.concatenate([milp.entry_value, missing]),
    )
    start = np.concatenate([point.x[sub.columns], np.ones(count)])
    # Rows that hold only within the rule's allowance would make it infeasible for a solver.
    activity = widened.row_sums(widened.entry_value * start[widened.entry_column])
    lower, upper = np.minimum(milp.row_lower, activity), np.maximum(milp.row_upper, activity)
    return replace(widened, row_lower=lower, row_upper=upper), start
