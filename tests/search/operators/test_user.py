import threading

import numpy as np
import pytest

import acpgnn
from acpgnn import InputError, Problem
from acpgnn.plans import Loaded, make_plan
from acpgnn.search.parts.partitions import Connected
from acpgnn.settings import Settings
from tests.helpers import market_split, mixed_problem, started


def needle():
    """Only one that knows the answer can switch the last variable off."""
    hard, x = market_split()
    matrix = np.column_stack([hard.matrix.toarray(), hard.row_upper])
    cost = np.append(np.zeros(len(x)), 1)
    return Problem(cost, matrix, hard.row_upper, hard.row_upper, upper=1, integrality=1), x, cost


class Oracle:
    name = "highs"  # taken

    def __init__(self, answer):
        self.answer = answer

    def improve(self, state):
        state.x[:] = 7  # its own copy
        return self.answer(state)


def test_an_operator_gets_its_turn_its_row_and_its_gain():
    problem, x, start = needle()
    wrong, right = Oracle(lambda _: np.zeros(len(start))), Oracle(lambda _: np.append(x, 0))
    result = acpgnn.solve(problem, 60, start=start, operators=[wrong, right], target=0)
    gains = {row.name: row.gain for row in result.operators}
    assert (result.objective, gains["highs 2"], gains["highs 3"]) == (0, 0, 1)


def test_a_neighbourhood_sees_the_users_variables_beside_presolve(presolving):
    problem, stop, seen = acpgnn.generate("load_balancing", size=200), threading.Event(), []

    class Tail:
        def free(self, state, size):
            seen.append(len(state.x))
            if state.statistics.overview.presolve == "done":
                stop.set()
            return np.arange(problem.num_columns)[-size:]

    result = acpgnn.solve(problem, 60, operators=Tail, stop=stop, method="auto-no-gnn")
    assert result.stopped_by == "stop" and set(seen) == {problem.num_columns}


def test_one_that_fails_or_hangs_does_not_end_or_hold_the_run(lenient, caplog):
    problem, _, start = needle()
    release = threading.Event()
    answers = (lambda _: 1 / 0, lambda _: [1, 2], lambda _: release.wait(100) and None)
    result = acpgnn.solve(
        problem, 1.5, start=start, workers=2, operators=list(map(Oracle, answers))
    )
    release.set()
    assert (result.objective, result.stopped_by) == (1, "time_limit")
    assert "ZeroDivisionError" in caplog.text and "must be 41 finite numbers" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"operators": [object()]}, "improve, free or split"),
        ({"operators": ["Window"]}, "FILE.py:CLASS"),
        ({"operators": [Oracle(None)], "method": "acp"}, "join only auto"),
    ],
)
def test_bad_operators(options, cause):
    with pytest.raises(InputError, match=cause):
        acpgnn.solve(mixed_problem(), **options)


def test_a_users_partition_gets_the_same_solver_settings_as_ours():
    def task(partition, **options):
        state, method = (
            started(acpgnn.generate("is", size=3000)),
            acpgnn.Method(partition=partition),
        )
        plan = make_plan(state, Settings(method=method, **options), Loaded(method))
        proposed = plan.stages[-1][0].operator.propose(state).task
        return proposed.emphasis, proposed.time_limit

    assert task(Connected()) == task("connected") != task("constraints")
    assert task("constraints", emphasis="quick")[0] == "quick"
