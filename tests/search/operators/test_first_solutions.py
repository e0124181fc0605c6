"""The searches that need no incumbent."""

import numpy as np
import pytest

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.point import violated_rows
from acpgnn.search.operators.dives import PlainDive
from acpgnn.search.operators.exact_lp import ExactLp
from acpgnn.search.operators.jump import Jump
from acpgnn.search.operators.repair import Repair
from acpgnn.search.state import State
from tests.helpers import run_here, step_of


def without_solution(problem, x):
    state = State(problem, 60)
    state.incumbent.offer(np.array(x, float))
    assert not state.incumbent.found
    return state


def test_a_dive_that_breaks_only_continuous_rows_is_completed_by_its_lp():
    # Propagation cannot see the one point at which three equalities meet.
    rows = [[0, 1, 1, 0], [0, 0, 1, 1], [0, 1, 0, 1], [-1, 1, 0, 0]]
    sides = [1, 1, 1, -np.inf], [1, 1, 1, 0.6]
    problem = Problem([1, 1, 1, 1], rows, *sides, upper=1, integrality=[1, 0, 0, 0])
    state, dive = State(problem, 60), PlainDive(5)
    run_here(dive, state)
    assert not state.incumbent.found and dive.untried(state)
    run_here(dive, state)
    assert state.x[1:] == pytest.approx(0.5) and not dive.untried(state)


def test_a_row_that_holds_only_within_the_rule_does_not_stop_a_repair():
    rows = [[1, 1, 0], [0, 1, 1], [0, 1, 0]]
    sides = [1, -np.inf, 0.5], [np.inf, 0.5 - 5e-7, np.inf]
    problem = Problem([1, 1, 1], rows, *sides, upper=1, integrality=[1, 0, 0])
    state = without_solution(problem, [0, 0.5, 0])
    run_here(Repair(), state)
    assert state.incumbent.found


def test_a_stuck_repair_takes_more_time_and_then_another_operators_attempt():
    problem = Problem(np.ones(4), np.eye(4), 1, upper=1, integrality=1)
    state, repair = without_solution(problem, [1, 1, 1, 0]), Repair()
    state.incumbent.offer(np.zeros(4))
    jobs = []
    for _ in range(3):
        jobs.append((repair.propose(state), len(violated_rows(state.model, repair._point))))
        repair.learn(state, step_of("limit", seconds=10))
    assert [broken for _, broken in jobs] == [1, 1, 4]
    assert jobs[1][0].task.time_limit == 2 * jobs[0][0].task.time_limit


def test_jump_starts_again_from_a_new_lp():
    problem = acpgnn.generate("item_placement", size=20)
    state, jump = without_solution(problem, np.zeros(problem.num_columns)), Jump()
    for _ in range(3):
        assert jump.untried(state)
        jump.propose(state)
    assert not jump.untried(state)
    state.incumbent.offer = lambda _: None  # the LP's rounding is not to end the search
    run_here(ExactLp("simplex"), state)
    assert jump.untried(state)
    jump.propose(state)
    integer = state.columns.integer
    assert np.array_equal(jump._walk.x[integer], state.stores.relaxation.x[integer].round())
