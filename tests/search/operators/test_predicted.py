"""The operators that go by a prediction, here one that is made from the optimum."""

import pytest

import acpgnn
from acpgnn.search.operators.lp_dives import PredictedDive
from acpgnn.search.state.prediction import Prediction, spans
from tests.helpers import run_here, started


def with_prediction(state, expected):
    span = spans(state.model.lower, state.model.upper)
    state.stores.prediction = Prediction(expected, span)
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


def test_a_prediction_that_has_not_convinced_gets_one_dive(solved):
    problem, best = solved
    state, dive = started(problem), PredictedDive()
    state.incumbent.offer(best.x)
    run_here(dive, with_prediction(state, best.x))
    assert not dive.ready(state)
    state.stores.prediction.convincing = True
    assert dive.ready(state)
