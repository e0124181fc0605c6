import numpy as np
import pytest

import acpgnn
from acpgnn.search.operators.whole import WholeSolver
from acpgnn.solvers.base import Outcome
from tests.helpers import job_shop, started, step_of


def test_on_one_core_the_solver_proves_a_small_model_before_any_other_solve_begins():
    result = acpgnn.solve(job_shop(4, 3), 60, workers=1)
    assert result.status == "optimal"
    assert not {row.name for row in result.operators} & {"clusters", "guided", "rens", "simplex"}


@pytest.mark.parametrize(("closed", "goes_on"), [(0.9, True), (0.01, False)])
def test_the_solver_makes_progress_only_while_its_bound_is_on_course(closed, goes_on):
    state, solver = started(acpgnn.generate("mvc", size=200)), WholeSolver("highs")
    for bound in (0.0, closed * state.incumbent.value):
        solver.absorb(state, solver.propose(state), Outcome("running", bound=bound))
    assert solver.progressed(state, step_of("paused", seconds=2.0)) == goes_on


def test_the_bound_is_never_below_what_the_variables_own_bounds_give():
    problem = acpgnn.generate("facility", size=6000)
    least = np.minimum(problem.cost * problem.lower, problem.cost * problem.upper).sum()
    result = acpgnn.solve(problem, only_operators="clusters", workers=1, iterations=1)
    assert result.bound == pytest.approx(least)
