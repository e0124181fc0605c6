"""What a solve does by default with odd limits, bad starts, tolerances and its own memory."""

import gc
import math

import numpy as np
import pytest

import acpgnn
from acpgnn.search.operators.first_solution import start_repairs
from acpgnn.search.polish import polish
from acpgnn.search.state import State
from tests.helpers import market_split, mixed_problem, started


@pytest.mark.parametrize("method", ["auto", "acp", "solver"])
def test_an_infinite_time_limit_is_none(method):
    assert acpgnn.solve(mixed_problem(), math.inf, method=method).objective == 24.5


def test_the_last_solution_gives_back_what_the_tolerance_lent_it():
    problem = acpgnn.Problem([9, 1], [[0, 0.1], [-100, 1]], [10, -np.inf], [np.inf, 0],
                             integrality=[1, 0])  # fmt: skip
    state = started(problem, np.array([1, 99.999991]))
    state.proof.offer_bound(state.incumbent.value)
    polish(state)
    assert state.x.tolist() == [1, 100] and state.proof.is_optimal
    assert [value for _, value in state.incumbent.history] == [109]


@pytest.mark.parametrize("method", ["auto-no-gnn", "acp"])
def test_an_infeasible_start_does_not_hold_up_the_first_solution(method):
    """No repair can mend the split's rows in time, but paying for their slack is trivial."""
    split, _ = market_split()
    paid = np.hstack([split.matrix.toarray(), split.row_lower[:, None]])
    problem = acpgnn.Problem(
        [*split.cost, 99], paid, split.row_lower, split.row_upper, upper=1, integrality=1
    )
    start = np.append(np.full(40, np.nan), 0)
    result = acpgnn.solve(problem, 3600, method=method, start=start, workers=1, target=99)
    assert result.objective == 99
    assert sum(row.seconds for row in result.operators if row.name == "start") < result.seconds


def test_a_start_is_still_repaired_once_there_is_another_solution():
    state = started(acpgnn.generate("mvc", size=50))
    (spec,) = start_repairs([np.zeros(50)])
    assert spec.operator.ready(state) and not spec.until(state)


@pytest.mark.parametrize("family", ["facility", "network", "auction", "load_balancing"])
def test_a_solve_leaves_no_state_or_array_for_the_garbage_collector(family):
    problem = acpgnn.generate(family, size=200 if family == "load_balancing" else 6000)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        acpgnn.solve(problem, 2, workers=2)
        gc.collect()
        held = [each for each in gc.get_referents(*gc.garbage) if isinstance(each, np.ndarray)]
        assert not [each for each in gc.garbage if isinstance(each, State)]
        assert not [each for each in held if each.size > 1000]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
