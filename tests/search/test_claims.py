from math import inf

import pytest

from acpgnn import Problem
from acpgnn.search.claims import Claim, Claims, Witness
from acpgnn.search.conclusion import conclude
from acpgnn.search.state import State
from acpgnn.solvers.base import Doubt
from tests.helpers import started

HIGHS, PLAIN_HIGHS, SCIP = Witness("highs"), Witness("highs", presolve=False), Witness("scip")
MILD, GRAVE = Doubt("mild", False), Doubt("grave", True)
PROBLEM = Problem([1], [[1]], 1, upper=9, integrality=1)


@pytest.mark.parametrize(
    ("said", "doubt", "bound"),
    [
        ({HIGHS: 3}, None, 3),
        ({HIGHS: inf}, None, -inf),
        ({HIGHS: inf, PLAIN_HIGHS: inf}, None, inf),
        ({HIGHS: inf, SCIP: 2}, None, 2),
        ({HIGHS: 3}, MILD, -inf),
        ({HIGHS: 3, PLAIN_HIGHS: 3}, MILD, -inf),
        ({HIGHS: 3, SCIP: 2}, MILD, 2),
        ({HIGHS: 3, SCIP: 3}, GRAVE, -inf),
    ],
)
def test_what_may_be_reported(said, doubt, bound):
    claims = Claims()
    for witness, value in said.items():
        claims.hear(witness, Claim(value, doubt))
    assert claims.bound == bound


def test_a_contradicted_bound_is_withdrawn_and_its_witness_not_heard_again():
    state = started(PROBLEM, [8])
    state.offer_claim(HIGHS, Claim(5))
    state.offer([3])
    state.offer_claim(HIGHS, Claim(3))
    result = conclude(state, "time_limit")
    assert (result.status, result.bound) == ("feasible", None) and "withdrawn" in result.reason
    state.offer_claim(SCIP, Claim(1))
    assert conclude(state, "time_limit").bound == 1


def test_one_solvers_infeasible_is_unknown():
    state = State(PROBLEM, 60)
    state.offer_claim(HIGHS, Claim(inf))
    result = conclude(state, "time_limit")
    assert result.status == "unknown" and "could not be confirmed" in result.reason


def test_the_optimality_gap_follows_tiny_costs():
    state = started(Problem([1e-10], [[1]], 1, upper=9, integrality=1), [2])
    state.offer_bound(1e-10)
    assert (conclude(state, "time_limit").status, conclude(state, "time_limit").gap) == (
        "feasible",
        0.5,
    )


@pytest.mark.parametrize("ending", ["time_limit", "stop", "gap", "target", "error"])
def test_an_optimum_needs_a_second_opinion_that_finished(ending):
    def concluded(*reviewers):
        state = started(PROBLEM, [3])
        state.offer_claim(HIGHS, Claim(3))
        state.claims.reviewers.update(reviewers)
        return conclude(state, ending)

    cut_short = concluded()
    assert (cut_short.status, cut_short.bound) == ("feasible", None)
    assert "no second opinion" in cut_short.reason
    assert concluded(HIGHS).status == "feasible" and concluded(SCIP).status == "optimal"
