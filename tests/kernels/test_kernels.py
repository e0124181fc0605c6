import threading

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.clusters import grow_clusters
from acpgnn.kernels.model import build_model
from acpgnn.kernels.point import kept_changes
from acpgnn.kernels.propagation import fix, new_domain
from acpgnn.kernels.subproblem import extract
from acpgnn.search.lp.pdhg import HostBackend, Pdhg
from acpgnn.search.parts.k_rules import PaperK
from acpgnn.search.parts.partitions import Connected, RandomConstraints, RandomVariables
from acpgnn.search.reporting.result import Step
from acpgnn.solvers import load_solver
from acpgnn.solvers.base import Task
from acpgnn.solvers.driver import solve_task
from tests.helpers import brute_force, random_problem, seeds, started


def columns(*indices):
    return np.array(indices, np.int32)


def optimise(state, block):
    sub = extract(state.model, state.incumbent.point, state.scratch, block)
    return sub.columns, solve_task(load_solver("highs"), Task(sub.milp, 30)).x


@given(seeds)
def test_a_subproblems_optimum_agrees_with_brute_force(seed):
    problem, x = random_problem(seed, columns=9, rows=8)
    state = started(problem, x)
    block = np.random.default_rng(seed).choice(9, 4, replace=False).astype(np.int32)
    expected = brute_force(problem, state.x, set(block))
    state.incumbent.offer_block(*optimise(state, block))
    assert state.objective == pytest.approx(expected, abs=1e-5)
    assert (state.scratch.row_mark == -1).all()


@given(seeds)
def test_blocks_solved_from_one_incumbent_merge_safely(seed):
    problem, x = random_problem(seed, columns=20, rows=12)
    state, rng = started(problem, x), np.random.default_rng(seed)
    blocks = [rng.choice(20, 8, replace=False).astype(np.int32) for _ in range(4)]
    for answer in [optimise(state, block) for block in blocks]:
        before = state.incumbent.value
        state.incumbent.offer_block(*answer)
        verdict = acpgnn.check(problem, state.x)
        assert verdict.feasible and state.incumbent.value <= before
        assert verdict.objective == pytest.approx(state.objective)


def test_two_blocks_cannot_spend_the_same_slack():
    problem = Problem([-1, -1, 0], [[1, 1, 1e8]], -np.inf, 1e8 + 1, upper=1, integrality=1)
    state = started(problem, [0, 0, 1])
    state.incumbent.offer_block(columns(0), np.ones(1))
    state.incumbent.offer_block(columns(1), np.ones(1))
    assert state.x.tolist() == [1, 0, 1]


def test_the_good_part_of_a_worse_answer_is_kept():
    state = started(Problem([-1, 5], np.eye(2), -np.inf, 1), [0, 0])
    state.incumbent.offer_block(columns(0, 1), np.ones(2))
    assert state.x.tolist() == [1, 0]


def test_rounding_never_accumulates():
    problem = Problem([0, 0, 0], [[1e9, -1e9, 1e-6]], -np.inf, 0.05, upper=1e5)
    state, rng = started(problem, [0, 0, 0]), np.random.default_rng(0)
    accepted = 0
    for _ in range(5000):
        large, small = rng.random(2) * 1e5
        for x in ([large + 1e-9 * rng.random(), large + 1e-9, 0], [0, 0, small]):
            state.incumbent.offer_block(columns(0, 1, 2), np.array(x, float))
        assert (state.x[2] == small) == (small <= 5e4) or abs(small - 5e4) < 1
        accepted += state.x[2] == small
        state.incumbent.offer_block(columns(0, 1, 2), np.zeros(3))
    assert accepted > 2000
    assert abs(state.incumbent.point.activity[0]) < 1e-12


def test_a_variable_in_no_row_is_settled():
    assert started(Problem([1, 1, -1], [[1, 0, 0]], 1, upper=4), [1, 3, 0]).x.tolist() == [1, 0, 4]


def test_random_partitions_cover_the_model():
    state = started(acpgnn.generate("is", size=200))
    movable = np.flatnonzero(state.columns.movable).tolist()
    assert sorted(np.concatenate(list(RandomVariables().split(state, 7)))) == movable
    assert np.unique(np.concatenate(list(RandomConstraints().split(state, 7)))).tolist() == movable


def test_grown_blocks_keep_their_size_beside_dense_rows():
    state = started(acpgnn.generate("allocation", size=20_000))
    for block in Connected().split(state, 100)[:5]:
        assert len(set(block)) == len(block) == 200


@pytest.mark.parametrize("seed", range(5))
def test_a_cluster_finishes_one_unit_before_it_crosses_a_link(seed):
    """Ten units of eight variables each, and a budget over all of them."""
    rows = np.vstack([np.kron(np.eye(10), np.ones(8)), np.ones(80)])
    problem = Problem(np.ones(80), rows, [1] * 10 + [0], [1] * 10 + [30], upper=1, integrality=1)
    state = started(problem, np.tile(np.eye(8)[0], 10))
    block = grow_clusters(
        state.model,
        state.scratch,
        state.incumbent.point.x,
        columns(27),
        state.columns.movable,
        8,
        0.5,
        seed,
    )
    assert sorted(block) == list(range(24, 32))
    assert (state.scratch.row_mark == -1).all() and (state.scratch.column_mark == -1).all()


@pytest.mark.parametrize("objective", [-100.0, 0.0, 100.0])
def test_the_papers_rule_counts_stalls_in_a_row(objective):
    state, rule, k, seen = started(Problem([1], upper=1)), PaperK(0.01, 2), 5, []
    for gain in (0, 50, 0, 0, 0, 0):
        k = rule.next_k(state, k, Step(0, objective, k, 1, "optimal", "acp", gain, 0, 0, 0))
        seen.append(k)
    assert seen == [5, 5, 5, 4, 4, 3]


def test_the_lp_bound_is_valid_at_every_stage_and_converges():
    problem = acpgnn.generate("sc", size=300)
    optimum = linprog(problem.cost, -problem.matrix, -problem.row_lower, bounds=(0, 1)).fun
    solver = Pdhg(build_model(problem), HostBackend())
    for iterations in (1, 10, 100, 3000):
        solver.advance(iterations, threading.Event())
        assert solver.estimate()[2] <= optimum + 1e-9
    assert solver.estimate()[2] == pytest.approx(optimum, rel=1e-3)


def dive(model, order, wanted, budget, stop):
    dead_ends, entries = fix(model, domain := new_domain(model), order, wanted, budget, stop)
    return np.clip(wanted, domain.lower, domain.upper), dead_ends, entries


def test_a_dive_propagates_its_way_to_a_permutation():
    size = 12
    rows = np.vstack([np.kron(np.eye(size), np.ones(size)), np.tile(np.eye(size), size)])
    problem = Problem(np.ones(size**2), rows, 1, 1, upper=1, integrality=1)
    order = np.random.default_rng(0).permutation(size**2).astype(np.int32)
    x, dead_ends, _ = dive(build_model(problem), order, np.ones(size**2), 1e9, threading.Event())
    assert dead_ends == 0 and acpgnn.check(problem, x).feasible


def test_a_dive_tries_the_other_value_at_a_contradiction():
    """x implies both y and not y."""
    problem = Problem([0, 0], [[1, -1], [1, 1]], -np.inf, [0, 1], upper=1, integrality=1)
    x, dead_ends, _ = dive(build_model(problem), columns(0, 1), np.ones(2), 1e9, threading.Event())
    assert (x.tolist(), dead_ends) == ([0, 1], 0)


def test_a_dive_over_start_times_builds_a_schedule():
    """Two jobs of length 3 share a machine; a binary says which goes first."""
    rows = [[1, -1, 20], [-1, 1, -20]]
    problem = Problem([1, 1, 0], rows, -np.inf, [17, -3], upper=[10, 10, 1], integrality=[0, 0, 1])
    x, dead_ends, _ = dive(
        build_model(problem), columns(0, 1, 2), np.zeros(3), 1e9, threading.Event()
    )
    assert dead_ends == 0 and acpgnn.check(problem, x).feasible
    assert x[0] == 0 and 3 <= x[1] < 5


def test_of_a_moved_point_only_the_changes_that_hold_and_gain_are_kept():
    pairs = np.kron(np.eye(3), [1, 1])  # at most one of each two
    model = build_model(Problem([-1, -2, -2, -1, -1, -1], pairs, row_upper=1, upper=1))
    x, moved = np.array([1.0, 0, 1, 0, 1, 0]), np.array([0.0, 1, 0, 1, 1, 1])
    columns, values = kept_changes(model, x, moved)
    assert columns.tolist() == [0, 1] and values.tolist() == [0, 1]
