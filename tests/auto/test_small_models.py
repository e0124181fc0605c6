import numpy as np
import pytest

import acpgnn
from acpgnn.search.execution.jobs import SolverJob
from acpgnn.search.operators.whole import WholeSolver
from acpgnn.solvers.base import Outcome
from tests.helpers import job_shop, started, step_of


def test_on_one_core_the_solver_proves_a_small_model_before_anything_else_runs():
    result = acpgnn.solve(job_shop(4, 3), 60, workers=1)
    assert result.status == "optimal"
    assert {row.name for row in result.operators} <= {"start", "highs", "verifier"}


@pytest.mark.parametrize(("closed", "goes_on"), [(0.9, True), (0.01, False)])
def test_the_solver_keeps_its_core_only_while_its_bound_is_on_course(closed, goes_on):
    state = started(acpgnn.generate("mvc", size=200))
    solver = WholeSolver("highs", time_slice=0.5, head_start=2.0)
    job = solver.propose(state)
    assert isinstance(job, SolverJob) and job.time_slice == 2.0
    for bound in (0.0, closed * state.incumbent.value):
        solver.absorb(state, job, Outcome("running", bound=bound))
        state.clock.began -= 1
    solver.learn(state, step_of("paused", seconds=2.0))
    assert solver.goes_first(state) == goes_on


def test_the_bound_is_never_below_what_the_variables_own_bounds_give():
    problem = acpgnn.generate("facility", size=6000)
    least = np.minimum(problem.cost * problem.lower, problem.cost * problem.upper).sum()
    result = acpgnn.solve(problem, only_operators="consecutive", workers=1, iterations=1)
    assert result.bound == pytest.approx(least)
