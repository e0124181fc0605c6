"""The exact solver, and the reformulations, held against enumeration."""

import math
from dataclasses import replace

import numpy as np
import pytest

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.model import build_model
from acpgnn.solvers import EXACT, MIP_SOLVERS, load_solver
from acpgnn.solvers.base import Task
from acpgnn.solvers.driver import solve_task
from acpgnn.solvers.numerics import points
from acpgnn.solvers.numerics.lifting import with_switched_capacities
from acpgnn.solvers.numerics.scaling import scaled
from tests.hard_numbers import hard_problem, keeps_the_rule, true_minimum


def solved(problem, solver=EXACT):
    return solve_task(load_solver(solver), Task(build_model(problem).as_milp(), 30, proving=True))


def test_the_exact_solver_agrees_with_enumeration():
    seen = set()
    for seed in range(150):
        problem = hard_problem(seed)
        outcome, truth = solved(problem), true_minimum(problem)
        seen.add(outcome.status)
        if math.isinf(truth):
            assert outcome.status == ("infeasible" if truth > 0 else "unbounded"), seed
        else:
            constant = -problem.offset if problem.maximize else problem.offset
            assert outcome.bound + constant == pytest.approx(float(truth), rel=1e-9, abs=1e-14), (
                seed
            )
            assert keeps_the_rule(problem, outcome.x), seed
    assert seen == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize(
    ("problem", "x"),
    [
        (Problem([1], [[0.3333333]], 1, integrality=1), [3]),
        (Problem([1, 1], [[0.1, 0.2]], 0.1 + 0.2, 0.1 + 0.2, upper=1), [1, 1]),
        (Problem([1], [[1e-10]], 3e-10, integrality=1), [3]),
    ],
)
def test_the_exact_solver_reads_numbers_as_they_were_meant(problem, x):
    assert solved(problem).x == pytest.approx(x)


@pytest.mark.parametrize("solver", [*MIP_SOLVERS, EXACT])
@pytest.mark.parametrize(
    ("lower", "upper", "at_least", "best"),
    [(10, np.inf, 350_000, 350_000), (10, np.inf, 1, 10), (-8, -2, -1, 0), (-8, -2, -5.5, -5.5)],
)
def test_semi_continuous_columns_of_any_range(solver, lower, upper, at_least, best):
    problem = Problem([1], [[1]], at_least, lower=lower, upper=upper, integrality=2)
    outcome = solved(problem, solver)
    assert (outcome.status, *outcome.x) == ("optimal", pytest.approx(best))


def test_a_big_m_shrinks_to_a_bound_that_another_row_implies():
    problem = Problem(
        [-2, 5], [[1, -1e15], [1, 0]], -np.inf, [0, 9], upper=[np.inf, 1], integrality=[0, 1]
    )
    sizes = np.abs(scaled(build_model(problem).as_milp()).milp.entry_value)
    assert sizes.max() / sizes.min() < 100


def test_shifting_large_values_cuts_off_no_solution():
    problem = hard_problem(1591)
    outcome, exactly = solved(problem, "highs"), solved(problem)
    assert (outcome.status, outcome.bound) == (exactly.status, pytest.approx(exactly.bound))


def test_a_plain_model_reaches_the_solver_unchanged():
    milp = build_model(acpgnn.generate("sc", size=100)).as_milp()
    given = scaled(milp).milp
    assert given.entry_value is milp.entry_value and (given.cost == milp.cost).all()


def test_a_ray_that_leaks_is_no_proof():
    problem = Problem([-1, 0], [[1, -1], [0, 1e-9]], -np.inf, [0, 1])
    assert not points.is_ray(points.directions(build_model(problem).as_milp()), np.ones(2))
    assert solved(problem, "highs").x == pytest.approx([1e9, 1e9])


def test_lifting_keeps_the_optimum_and_tightens_the_lp():
    milp = build_model(acpgnn.generate("load_balancing", size=20)).as_milp()
    lifted = with_switched_capacities(milp)

    def value(model, relaxed):
        model = replace(model, kind=model.kind * (not relaxed))
        return solve_task(load_solver("highs"), Task(model, 30)).bound

    assert value(lifted, False) == pytest.approx(value(milp, False))
    assert value(lifted, True) > 1.05 * value(milp, True)


@pytest.mark.parametrize("second", [[0, 1, 0, -9], [0, 1, 0, 0]], ids=["another", "none"])
def test_a_row_is_not_lifted_unless_one_switch_opens_all_of_it(second):
    rows = [[1, 0, -9, 0], second, [1, 1, 0, 0]]
    problem = Problem(
        [-1, -1, 1, 1], rows, row_upper=[0, 0, 5], upper=[9, 9, 1, 1], integrality=[0, 0, 1, 1]
    )
    milp = build_model(problem).as_milp()
    assert with_switched_capacities(milp) is milp


@pytest.mark.parametrize(("small", "factor"), [(1, 4), (100, 2**18)])
def test_costs_are_scaled_no_further_than_needed_if_few_are_small(small, factor):
    cost = np.full(2000, 0.5)
    cost[:small] = 3e-6
    problem = acpgnn.Problem(cost, np.ones((1, len(cost))), [1], [np.inf])
    assert scaled(build_model(problem).as_milp()).cost_scale == factor
