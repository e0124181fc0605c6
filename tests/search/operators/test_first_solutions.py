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


def test_a_dive_learns_from_its_dead_ends_which_columns_go_first():
    # Each job takes its first free slot, and job j has only the slots up to 5 - j.
    allowed = np.flipud(np.tril(np.ones((6, 6)))).ravel()
    jobs, slots = np.kron(np.eye(6), np.ones(6)), np.tile(np.eye(6), 6)
    sides = np.r_[np.ones(6), np.zeros(6)], 1
    allowed[-5] = 1  # or propagation alone would place them all
    problem = Problem(np.zeros(36), np.vstack([jobs, slots]), *sides, upper=allowed, integrality=1)
    state, dive = State(problem, 60), PlainDive(5)
    dive.strategy = lambda _: (0, np.arange(36.0), np.ones(36))
    run_here(dive, state)
    assert not state.incumbent.found
    for _ in range(10):
        run_here(dive, state)
    assert state.incumbent.found


def test_one_jump_keeps_to_its_own_walk_and_the_other_starts_from_each_new_lp():
    problem = acpgnn.generate("item_placement", size=20)
    state, own, jump = without_solution(problem, np.zeros(problem.num_columns)), Jump(), Jump(True)
    assert own.untried(state)
    for _ in range(60):
        own.propose(state)
    assert not own.untried(state) and not jump.ready(state)
    state.incumbent.offer = lambda _: None  # the LP's rounding is not to end the search
    run_here(ExactLp("simplex"), state)
    assert jump.untried(state) and not own.untried(state)
    jump.propose(state)
    integer = state.columns.integer
    assert np.array_equal(jump._walk.x[integer], state.stores.relaxation.x[integer].round())
