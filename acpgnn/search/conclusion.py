"""From the search's last state to what may be reported."""

import logging

import numpy as np

from acpgnn.model.feasibility import check
from acpgnn.search.result import Ending, Result, Status
from acpgnn.search.state import State

_log = logging.getLogger("acpgnn")


def conclude(state: State, ending: Ending) -> Result:
    if state.awaits_review:
        state.claims.withhold(state.claimants)
    status: Status = "infeasible" if state.bound == np.inf else "unknown"
    x, objective, reason = None, None, None
    if state.point is not None:
        verdict = check(state.problem, state.point.x)
        if not verdict.feasible:
            reason = f"the best point fails the final check: {verdict.violations[0]}"
        elif state.is_unbounded:
            status = "unbounded"
        else:
            x, objective = state.point.x, verdict.objective
            x = x if x.flags.owndata else x.copy()  # or it would keep the shared memory alive
            status = "optimal" if state.is_optimal else "feasible"
    if status in ("feasible", "unknown") and (reason := reason or _why_unproved(state)):
        _log.warning("%s", reason)
    if status == "infeasible" and len(at := np.flatnonzero(state.model.lower > state.model.upper)):
        reason = f"variable {state.problem.column_name(int(at[0]))!r} has no integer in its bounds"
    # What is left above the solution is within the optimality gap; more was withdrawn.
    bound = min(state.bound, state.value)
    has_bound = np.isfinite(bound) and np.isfinite(state.bound) and not state.claims.unbounded
    journal = state.journal
    journal.bounded(bound if has_bound else -np.inf, state.elapsed)
    return Result(
        status,
        x,
        objective,
        state.in_model_sense(bound) if has_bound else None,
        state.elapsed,
        tuple(state.trace),
        tuple(state.history),
        reason=reason,
        stopped_by=ending,
        overview=journal.overview,
        operators=journal.contributions(state.value),
        bounds=tuple((time, state.in_model_sense(value)) for time, value in journal.bounds),
    )


def _why_unproved(state: State) -> str | None:
    claims = state.claims
    doubt = next((claim.doubt for claim in claims.said.values() if claim.doubt), None)
    if claims.withheld:
        return "a solver calls this solution optimal, but no second opinion on that finished"
    if state.is_claimed:
        verdict = "the model infeasible" if state.point is None else "this solution optimal"
        why = f": {doubt.cause}" if doubt else ""
        return f"a solver calls {verdict}, but that could not be confirmed{why}"
    if doubt:
        return f"a solver's bound is not reported: {doubt.cause}"
    if claims.contradicted:
        return "a verdict or bound was withdrawn, since a checked solution contradicts it"
    if claims.solver_ended:
        return "a solver ended with a verdict that does not hold up against the model"
    return None
