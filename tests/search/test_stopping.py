import threading

import pytest

import acpgnn
from acpgnn import InputError
from tests.helpers import market_split, mixed_problem

LONG = 100  # seconds; a rule that fails ends as "time_limit"


@pytest.mark.parametrize(("family", "sign"), [("is", 1), ("mvc", -1)])
def test_a_target_in_either_sense(family, sign):
    problem = acpgnn.generate(family, size=3000)
    first = acpgnn.solve(problem, LONG, method="acp", iterations=0)
    assert first.stopped_by == "iterations"
    target = first.objective + sign
    result = acpgnn.solve(problem, LONG, target=target, gap=1e-9, stall=LONG)
    assert (result.status, result.stopped_by, result.interrupted) == ("feasible", "target", False)
    assert sign * result.objective >= sign * target


def test_a_gap_needs_a_bound_and_is_no_proof():
    result = acpgnn.solve(acpgnn.generate("is", size=3000), LONG, gap=0.3)
    assert (result.status, result.stopped_by) == ("feasible", "gap") and 0 < result.gap <= 0.3


def test_a_stall_counts_from_the_last_gain_and_not_without_a_solution():
    problem, x = market_split()
    result = acpgnn.solve(problem, LONG, start=x, stall=0.3)
    assert result.stopped_by == "stall" and result.seconds >= result.history[-1][0] + 0.3
    assert acpgnn.solve(problem, 0.5, stall=0.01).stopped_by == "time_limit"


def test_a_stop_from_a_callback_from_a_thread_and_beforehand():
    problem, x = market_split()
    stop = threading.Event()
    result = acpgnn.solve(problem, LONG, start=x, stop=stop, callback=lambda _: stop.set())
    assert (result.status, result.stopped_by, result.interrupted) == ("feasible", "stop", False)
    assert acpgnn.solve(problem, LONG, start=x, stop=stop).objective == x.sum()
    stop.clear()
    threading.Timer(0.3, stop.set).start()
    assert acpgnn.solve(problem, LONG, stop=stop).stopped_by == "stop"


def test_what_a_callback_returns_stops_nothing():
    result = acpgnn.solve(mixed_problem(), LONG, callback=lambda _: True)
    assert (result.status, result.stopped_by) == ("optimal", "proof")


@pytest.mark.parametrize("rule", [{"gap": 5}, {"stall": 0}, {"target": float("nan")}, {"stop": 1}])
def test_bad_rules(rule):
    with pytest.raises(InputError, match=next(iter(rule))):
        acpgnn.solve(mixed_problem(), **rule)
