"""From the search's last state to what may be reported."""

import logging

import numpy as np

from acpgnn.model.feasibility import check
from acpgnn.search.reporting.result import Ending, Result, Status
from acpgnn.search.state import State

_log = logging.getLogger("acpgnn")


def final_result(state: State, ending: Ending) -> Result:
    if state.proof.awaits_review:
        state.proof.claims.withhold(state.proof.claimants)
    status: Status = "infeasible" if state.proof.bound == np.inf else "unknown"
    x, objective, reason = None, None, None
    if state.incumbent.found:
        verdict = check(state.problem, state.incumbent.point.x)
        if not verdict.feasible:
            reason = f"the best point fails the final check: {verdict.violations[0]}"
        elif state.proof.is_unbounded:
            status = "unbounded"
        else:
            x, objective = state.incumbent.point.x, verdict.objective
            x = x if x.flags.owndata else x.copy()  # or it would keep the shared memory alive
            status = "optimal" if state.proof.is_optimal else "feasible"
    if status in ("feasible", "unknown") and (reason := reason or _why_unproved(state)):
        _log.warning("%s", reason)
    if status == "infeasible" and len(at := np.flatnonzero(state.model.lower > state.model.upper)):
        reason = f"variable {state.problem.column_name(int(at[0]))!r} has no integer in its bounds"
    # What is left above the solution is within the optimality gap; more was withdrawn.
    bound = min(state.proof.bound, state.incumbent.value)
    has_bound = (
        np.isfinite(bound) and np.isfinite(state.proof.bound) and not state.proof.claims.unbounded
    )
    statistics = state.statistics
    statistics.bounded(bound if has_bound else -np.inf, state.elapsed)
    return Result(
        status,
        x,
        objective,
        state.incumbent.in_model_sense(bound) if has_bound else None,
        state.elapsed,
        tuple(state.trace),
        tuple(state.incumbent.history),
        reason=reason,
        stopped_by=ending,
        overview=statistics.overview,
        operators=statistics.contributions(state.incumbent.value),
        bounds=tuple(
            (time, state.incumbent.in_model_sense(value)) for time, value in statistics.bounds
        ),
    )


def _why_unproved(state: State) -> str | None:
    claims = state.proof.claims
    risk = next((claim.risk for claim in claims.by_source.values() if claim.risk), None)
    if claims.withheld:
        return "a solver calls this solution optimal, but no second opinion on that finished"
    if state.proof.is_claimed:
        verdict = "the model infeasible" if not state.incumbent.found else "this solution optimal"
        why = f": {risk.cause}" if risk else ""
        return f"a solver calls {verdict}, but that could not be confirmed{why}"
    if risk:
        return f"a solver's bound is not reported: {risk.cause}"
    if claims.contradicted:
        return "a verdict or bound was withdrawn, since a checked solution contradicts it"
    if claims.solver_ended:
        return "a solver ended with a verdict that does not hold up against the model"
    return None
