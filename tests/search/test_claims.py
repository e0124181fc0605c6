from math import inf

import pytest

from acpgnn import Problem
from acpgnn.search.final_status import final_result
from acpgnn.search.reporting.claims import Claim, Claims, ClaimSource
from acpgnn.search.state import State
from acpgnn.solvers.base import NumericalRisk
from tests.helpers import started

HIGHS, PLAIN_HIGHS, SCIP = (
    ClaimSource("highs"),
    ClaimSource("highs", presolve=False),
    ClaimSource("scip"),
)
MILD, SEVERE = NumericalRisk("mild", False), NumericalRisk("severe", True)
PROBLEM = Problem([1], [[1]], 1, upper=9, integrality=1)


@pytest.mark.parametrize(
    ("by_source", "risk", "bound"),
    [
        ({HIGHS: 3}, None, 3),
        ({HIGHS: inf}, None, -inf),
        ({HIGHS: inf, PLAIN_HIGHS: inf}, None, inf),
        ({HIGHS: inf, SCIP: 2}, None, 2),
        ({HIGHS: 3}, MILD, -inf),
        ({HIGHS: 3, PLAIN_HIGHS: 3}, MILD, -inf),
        ({HIGHS: 3, SCIP: 2}, MILD, 2),
        ({HIGHS: 3, SCIP: 3}, SEVERE, -inf),
    ],
)
def test_what_may_be_reported(by_source, risk, bound):
    claims = Claims()
    for source, value in by_source.items():
        claims.add(source, Claim(value, risk))
    assert claims.bound == bound


def test_a_contradicted_bound_is_withdrawn_and_its_source_not_heard_again():
    state = started(PROBLEM, [8])
    state.proof.offer_claim(HIGHS, Claim(5))
    state.incumbent.offer([3])
    state.proof.offer_claim(HIGHS, Claim(3))
    result = final_result(state, "time_limit")
    assert (result.status, result.bound) == ("feasible", None) and "withdrawn" in result.reason
    state.proof.offer_claim(SCIP, Claim(1))
    assert final_result(state, "time_limit").bound == 1


def test_one_solvers_infeasible_is_unknown():
    state = State(PROBLEM, 60)
    state.proof.offer_claim(HIGHS, Claim(inf))
    result = final_result(state, "time_limit")
    assert result.status == "unknown" and "could not be confirmed" in result.reason


def test_the_optimality_gap_follows_tiny_costs():
    state = started(Problem([1e-10], [[1]], 1, upper=9, integrality=1), [2])
    state.proof.offer_bound(1e-10)
    assert (final_result(state, "time_limit").status, final_result(state, "time_limit").gap) == (
        "feasible",
        0.5,
    )


@pytest.mark.parametrize("ending", ["time_limit", "stop", "gap", "target", "error"])
def test_an_optimum_needs_a_second_opinion_that_finished(ending):
    def concluded(*reviewers):
        state = started(PROBLEM, [3])
        state.proof.offer_claim(HIGHS, Claim(3))
        state.proof.claims.reviewers.update(reviewers)
        return final_result(state, ending)

    cut_short = concluded()
    assert (cut_short.status, cut_short.bound) == ("feasible", None)
    assert "no second opinion" in cut_short.reason
    assert concluded(HIGHS).status == "feasible" and concluded(SCIP).status == "optimal"
