"""The operators that go by a prediction, here one that is made from the optimum."""

import numpy as np
import pytest

import acpgnn
from acpgnn.search.operators.completion import TrustRegion
from acpgnn.search.operators.lp_dives import PredictedDive
from acpgnn.search.state import State
from acpgnn.search.state.prediction import Prediction, spans
from tests.helpers import run_here, started


def with_prediction(state, expected, decoded=None):
    span = spans(state.model.lower, state.model.upper)
    state.stores.prediction = Prediction(expected, span, decoded)
    return state


@pytest.fixture(scope="module")
def solved():
    problem = acpgnn.generate("network", size=220, seed=2)
    return problem, acpgnn.solve(problem, method="solver")


def test_a_dive_follows_a_good_prediction(solved):
    problem, best = solved
    state = with_prediction(started(problem), best.x)
    run_here(PredictedDive(), state)
    assert state.objective == pytest.approx(best.objective, rel=0.02)


def test_the_trust_region_mends_an_infeasible_answer_within_its_radius(solved):
    problem, best = solved
    decoded, operator = best.x.copy(), TrustRegion(60)
    decoded[np.flatnonzero(decoded * problem.integrality)[:2]] = 0  # their flows are still there
    state = with_prediction(State(problem, 60), best.x, decoded)
    operator._free = 20.0
    milp = operator.propose(state).task.milp
    assert milp.integer.sum() == 60 and (milp.entry_row == len(milp.row_lower) - 1).sum() == 40
    run_here(operator, state)
    assert state.objective == pytest.approx(best.objective)


def test_a_prediction_that_has_not_convinced_gets_one_dive_and_no_trust_region(solved):
    problem, best = solved
    state, dive, region = started(problem), PredictedDive(), TrustRegion(60)
    state.incumbent.offer(best.x)
    run_here(dive, with_prediction(state, best.x, best.x))
    assert not dive.ready(state) and not region.ready(state)
    state.stores.prediction.convincing = True
    assert dive.ready(state) and region.ready(state)
