"""The check that every reported solution passes. It shares only the rule with the search."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from acpgnn.arrays import INTEGER, SEMI_CONTINUOUS
from acpgnn.errors import InputError
from acpgnn.problem import Problem
from acpgnn.tolerance import ABSOLUTE, allowance


@dataclass(frozen=True)
class Verdict:
    feasible: bool
    objective: float
    violations: tuple[str, ...]  # the worst of each kind, in words


def check(problem: Problem, x: ArrayLike) -> Verdict:
    """Rows and bounds may be off by 1e-6 plus 1e-12 of their terms' sizes, integers by 1e-6."""
    point = np.asarray(x, dtype=float)
    if point.shape != (problem.num_columns,) or not np.isfinite(point).all():
        raise InputError(f"a solution must be {problem.num_columns} finite numbers")
    activity = problem.matrix @ point
    rows = np.maximum(problem.row_lower - activity, activity - problem.row_upper)
    suspects = np.flatnonzero(rows > ABSOLUTE)
    sizes = abs(problem.matrix[suspects]) @ np.abs(point)
    rows[suspects[rows[suspects] <= allowance(sizes)]] = 0
    rows[~np.isfinite(activity)] = np.inf  # the sum overflowed
    bounds = np.maximum(problem.lower - point, point - problem.upper)
    bounds[(problem.integrality >= SEMI_CONTINUOUS) & (np.abs(point) <= ABSOLUTE)] = 0
    fractions = np.abs(point - np.rint(point)) * (problem.integrality & INTEGER)

    violations = []
    for amounts, allowed, what, name_of in (
        (rows, ABSOLUTE, "constraint", problem.row_name),
        (bounds, allowance(np.abs(point)), "the bound of", problem.column_name),
        (fractions, ABSOLUTE, "the integrality of", problem.column_name),
    ):
        broken = np.flatnonzero(amounts > allowed)
        if len(broken):
            worst = int(broken[amounts[broken].argmax()])
            more = f" (and {len(broken) - 1} more)" if len(broken) > 1 else ""
            violations.append(
                f"{what} {name_of(worst)!r} is violated by {amounts[worst]:.6g}{more}"
            )
    return Verdict(not violations, problem.objective(point), tuple(violations))
