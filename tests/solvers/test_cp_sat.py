"""CP-SAT cannot be loaded beside HiGHS, so it is tested through its workers."""

import sys

import numpy as np
import pytest
from hypothesis import given

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.model import build_model
from acpgnn.search.execution.jobs import SolverJob
from acpgnn.search.execution.pool import Pool
from acpgnn.solvers.base import Task
from acpgnn.solvers.numerics.whole_numbers import in_whole_numbers
from tests.helpers import brute_force, market_split, mixed_problem, seeds, wait_for


@pytest.fixture(scope="module")
def solve():
    def ask(problem, **options):
        task = Task(build_model(problem).as_milp(), 30, **options)
        pool.submit(SolverJob(task=task, solver="cp-sat"))
        while True:
            for _, outcome in pool.events(0.1):
                if outcome.status != "running":
                    return outcome

    with Pool("cp-sat") as pool:
        yield ask


def decimal_problem(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-40, 41, (4, 5)) / 10.0 ** rng.integers(0, 4, (4, 1))
    activity = matrix @ rng.integers(-1, 3, 5)
    return Problem(
        rng.normal(size=5), matrix, activity - rng.choice([0, 0.55, np.inf], 4),
        activity + rng.choice([0, 1.234], 4), lower=-1, upper=2, integrality=1,
    )  # fmt: skip


@given(seed=seeds)
def test_decimal_rows_and_any_costs(solve, seed):
    problem = decimal_problem(seed)
    outcome, best = solve(problem, proving=seed % 2 == 0), brute_force(problem)
    assert (outcome.solver, outcome.status) == ("cp-sat", "optimal")
    assert acpgnn.check(problem, outcome.x).feasible
    assert (
        best - 1e-6 < outcome.bound <= best + 1e-12 and problem.objective(outcome.x) < best + 1e-6
    )


def test_infeasible(solve):
    for matrix, side in (([[2, 2]], 3), ([[1, 1]], 0.5), ([[1, 1]], 99)):
        problem = Problem([1, 1], matrix, side, side, upper=5, integrality=1)
        assert solve(problem).status == "infeasible"


@pytest.mark.parametrize(
    "problem",
    [
        mixed_problem(),
        Problem([-1, -1], [[np.pi, 1]], row_upper=7, upper=3, integrality=1),
        Problem([1, 1], [[1, -1]], 2, integrality=1),
        Problem([1, 1], [[1e15, 1]], 2, upper=99, integrality=1),
    ],
    ids=["continuous", "no short decimals", "no bounds", "too large"],
)
def test_what_has_no_exact_form_goes_to_highs(solve, problem):
    assert in_whole_numbers(build_model(problem).as_milp()) is None
    assert solve(problem).solver == "highs"


def test_bounds_may_follow_from_the_rows(solve):
    outcome = solve(Problem([-3, -2], [[2, 1]], row_upper=7, integrality=1))
    assert (outcome.solver, outcome.x.tolist()) == ("cp-sat", [0, 7])


def test_as_the_users_solver(caplog):
    problem = acpgnn.generate("is", size=2000)
    result = acpgnn.solve(problem, method="acp", solver="cp-sat", iterations=3, k=20)
    assert result.objective > result.history[0][1] and caplog.messages == []
    result = acpgnn.solve(mixed_problem(), solver="cp-sat")
    assert (result.status, result.objective) == ("optimal", pytest.approx(24.5))
    assert ["HiGHS solves what it cannot" in message for message in caplog.messages] == [True]


def test_a_missing_ortools_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "ortools", None)
    with pytest.raises(acpgnn.AcpgnnError, match=r"\[cp-sat\]"):
        acpgnn.solve(mixed_problem(), solver="cp-sat")


def test_it_restarts_from_a_solution_that_it_is_told():
    problem, x = market_split(6, 60)
    task = Task(build_model(problem).as_milp(), 600, proving=True)
    with Pool("cp-sat") as pool:
        pool.submit(job := SolverJob(task=task, solver="cp-sat", listens=True))
        pool.send_point(job, x)
        found = wait_for(
            lambda: [update.x for _, update in pool.events(0.1) if update.x is not None]
        )
    assert found[0].tolist() == x.tolist()


def test_its_presolve_is_doubted_where_it_is_known_to_lose_solutions(solve):
    """In version 9.15 it misses this model's optimum, and says that it has it."""
    rows = [
        [656609483, 480914503, 230642726, 604006826, 214020710, 393603035, 787448807, 525138197,
         611000133, 3299127327, 0],
        [792547452, 726254590, 465995101, 384584538, 391668514, 493984536, 647497673, 515721970,
         303051860, 0, 2513762714],
        [0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0],
        [1, 0, 0, 1, 1, 0, 0, 0, 0, 0, 1],
        [0, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0],
    ]  # fmt: skip
    worth, sides = [9, 10, 16, 18, 19, 12, 14, 18, 18, 19, 1], [4503384420, 4721306234, 1, 1, 1]
    problem = Problem(worth, rows, row_upper=sides, upper=1, integrality=1, maximize=True)
    assert "presolve" in solve(problem, proving=True).risk.cause
    plain = solve(problem, proving=True, presolve=False)
    assert plain.risk is None and problem.objective(plain.x) == brute_force(problem)
