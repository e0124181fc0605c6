"""The last solution's continuous part, solved once more with its integers fixed.

The search keeps whatever gains, so its solution drifts to the edge of the feasibility tolerance,
as in 99.9999904 for 100. A vertex of the LP has the values that a user expects.
"""

import numpy as np

from acpgnn.kernels.point import Point, point_at, violated_rows
from acpgnn.search.execution.jobs import SolverJob
from acpgnn.search.execution.pool import Pool
from acpgnn.search.state import State
from acpgnn.solvers.base import TIGHTEST_TOLERANCE, Task
from acpgnn.solvers.numerics.points import continuous_part

# It may take as long as the run has, or the usual time. Past the time limit it gets the least.
_USUAL_SECONDS, _LEAST_SECONDS = 2.0, 0.2
_SECONDS_PER_NONZERO = 2e-6  # a larger model than the time allows is not begun
_MOST_LOSS = 1e-5  # of the objective's terms; the tolerance explains no more


def polish(state: State) -> None:
    """Move the incumbent to a vertex, if it is optimal or leans on the tolerance."""
    incumbent, model = state.incumbent, state.model
    if not incumbent.found or not state.profile.continuous or state.proof.claims.unbounded:
        return
    seconds = max(min(state.remaining, max(state.elapsed, _USUAL_SECONDS)), _LEAST_SECONDS)
    is_due = state.proof.is_optimal or _violation(state, incumbent.point) > TIGHTEST_TOLERANCE
    is_quick = _SECONDS_PER_NONZERO * state.profile.nonzeros < seconds
    if not (is_due and is_quick) or state.clock.stop.is_set():
        return
    lp = continuous_part(model.as_milp(), state.x)
    task = Task(lp, seconds, tolerance=TIGHTEST_TOLERANCE)
    with Pool("highs") as pool:
        outcome = pool.run_alone(SolverJob(task=task, solver="highs"), state.clock.stop)
    if outcome is None or outcome.status != "optimal" or outcome.x is None:
        return
    vertex = point_at(model, outcome.x)
    loss = incumbent.value_of(vertex.x) - incumbent.value
    allowed = _MOST_LOSS * (np.abs(model.cost * state.x).sum() + state.profile.least_cost)
    if loss <= allowed and not len(violated_rows(model, vertex)):
        incumbent.settle_at(vertex)


def _violation(state: State, point: Point) -> float:
    model, activity = state.model, point.activity
    return float(np.maximum(model.row_lower - activity, activity - model.row_upper).max(initial=0))
