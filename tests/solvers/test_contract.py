"""What every solver must do."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.model import build_model
from acpgnn.solvers import MIP_SOLVERS, load_solver
from acpgnn.solvers.base import Task
from acpgnn.solvers.driver import solve_task
from tests.helpers import brute_force, market_split, mixed_problem, random_problem


@pytest.fixture(params=MIP_SOLVERS, scope="module")
def solver(request):
    return load_solver(request.param)


def task_for(problem, **options):
    return Task(build_model(problem).as_milp(), **({"time_limit": 30} | options))


@pytest.mark.parametrize("emphasis", ["default", "quick"])
def test_optimum_and_bound(solver, emphasis):
    for problem in [random_problem(seed)[0] for seed in range(6)]:
        task = task_for(problem, emphasis=emphasis)
        outcome = solve_task(solver, task)
        assert outcome.status == "optimal"
        assert problem.objective(outcome.x) == pytest.approx(brute_force(problem), abs=1e-5)
        assert outcome.bound == pytest.approx(task.milp.cost @ outcome.x, abs=1e-5)


@pytest.mark.parametrize("kind", [0, 1])
def test_infeasible_and_unbounded(solver, kind):
    rows = [[1, -1, 0], [0, 0, 1], [0, 0, 1]]
    for floor, status in ((3, "infeasible"), (1, "unbounded")):
        problem = Problem([-1, 0, 0], rows, [-9, floor, -9], [0, 9, 2], integrality=kind)
        assert solve_task(solver, task_for(problem)).status == status


def test_a_search_by_conflicts_finds_a_solution_and_claims_nothing_of_its_cost():
    for problem in [random_problem(seed)[0] for seed in range(3)]:
        outcome = solve_task(load_solver("scip"), task_for(problem, emphasis="conflicts"))
        assert (outcome.status, outcome.bound) == ("limit", -np.inf)
        assert acpgnn.check(problem, outcome.x).feasible


def test_a_search_by_conflicts_still_finds_a_model_infeasible():
    problem = Problem([-1, 1], [[2, 2]], 3, 3, upper=5, integrality=1)
    outcome = solve_task(load_solver("scip"), task_for(problem, emphasis="conflicts"))
    assert outcome.status == "infeasible"


@pytest.mark.parametrize("upper", [1e7, np.inf])
def test_semi_continuous_with_a_wide_range(solver, upper):
    problem = Problem([1, 5], [[1, 1]], 1, lower=[3, 0], upper=[upper, 1], integrality=[2, 0])
    assert solve_task(solver, task_for(problem)).x == pytest.approx([3, 0])


def test_time_limit_and_warm_start(solver):
    problem, x = market_split()
    task = task_for(problem, time_limit=0.3)
    assert (solve_task(solver, task).status, solve_task(solver, task).x) == ("limit", None)
    np.testing.assert_allclose(solve_task(solver, replace(task, start=x)).x, x, atol=1e-6)


def test_a_running_solver_takes_a_solution_that_it_is_told(solver):
    problem, x = market_split()
    told = iter([None, x])
    task = task_for(problem, time_limit=2.0, incumbent=lambda: next(told, None))
    np.testing.assert_allclose(solve_task(solver, task).x, x, atol=1e-6)


def test_a_seed_repeats_and_solutions_are_reported(solver):
    task, reported = task_for(acpgnn.generate("is", size=150), seed=7), []
    first, second = solve_task(solver, task, reported.append), solve_task(solver, task, print)
    assert first.work == second.work
    best = [update.x for update in reported if update.x is not None][-1]
    assert task.milp.cost @ best == pytest.approx(task.milp.cost @ first.x)


@pytest.mark.parametrize("name", MIP_SOLVERS)
def test_through_the_loop(name):
    result = acpgnn.solve(mixed_problem(), 30, solver=name)
    assert (result.status, result.objective) == ("optimal", pytest.approx(24.5))


def test_a_small_gurobi_licence_is_explained():
    problem = acpgnn.generate("is", size=2100)
    if solve_task(load_solver("gurobi"), task_for(problem, time_limit=0.1)).status != "refused":
        pytest.skip("this Gurobi licence is not limited")
    with pytest.raises(acpgnn.AcpgnnError, match=r"licence.*--solver highs"):
        acpgnn.solve(problem, 30, solver="gurobi", method="solver")


def test_a_missing_gurobi_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(acpgnn.AcpgnnError, match=r"\[gurobi\]"):
        acpgnn.solve(mixed_problem(), solver="gurobi")
