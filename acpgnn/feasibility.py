"""The check that every reported solution passes. It shares nothing with the search."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.arrays import INTEGER, SEMI_CONTINUOUS
from acpgnn.errors import InputError
from acpgnn.problem import Problem

TOLERANCE = 1e-6


@dataclass(frozen=True)
class Verdict:
    feasible: bool
    objective: float
    violations: tuple[str, ...]  # the worst of each kind, in words


def check(problem: Problem, x: ArrayLike) -> Verdict:
    """Check rows relative to the size of their terms, bounds relative to the value."""
    point = np.asarray(x, dtype=float)
    if point.shape != (problem.num_columns,) or not np.isfinite(point).all():
        raise InputError(f"a solution must be {problem.num_columns} finite numbers")
    activity = problem.matrix @ point
    rows = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
    suspects = np.flatnonzero(rows > TOLERANCE)
    row_scale = np.ones(problem.num_rows)
    row_scale[suspects] = np.maximum(1, abs(problem.matrix[suspects]) @ np.abs(point))
    bounds = np.maximum(problem.lower - point, point - problem.upper)
    bounds[(problem.integrality >= SEMI_CONTINUOUS) & (np.abs(point) <= TOLERANCE)] = 0
    fractions = np.abs(point - np.rint(point)) * (problem.integrality & INTEGER)

    violations = []
    for amounts, scale, what, name_of in (
        (rows, row_scale, "constraint", problem.row_name),
        (bounds, np.maximum(1, np.abs(point)), "the bound of", problem.column_name),
        (fractions, 1.0, "the integrality of", problem.column_name),
    ):
        broken = np.flatnonzero(amounts > TOLERANCE * scale)
        if len(broken):
            worst = int(broken[amounts[broken].argmax()])
            more = f" (and {len(broken) - 1} more)" if len(broken) > 1 else ""
            violations.append(
                f"{what} {name_of(worst)!r} is violated by {amounts[worst]:.6g}{more}"
            )
    return Verdict(not violations, problem.objective(point), tuple(violations))
