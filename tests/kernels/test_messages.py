import threading

import numpy as np
import pytest
from hypothesis import given

import acpgnn
from acpgnn import Problem
from acpgnn.kernels.annealing.core import build_clause_core
from acpgnn.kernels.annealing.messages import pass_messages
from acpgnn.runtime.sweep_schedule import StoppedError, SweepSchedule
from tests.helpers import complemented, optimum, random_cover, seeds, started

NEVER = threading.Event()


def landscape_of(problem):
    state = started(problem)
    return build_clause_core(state.model, state.incumbent.point.x, NEVER), state.x.copy()


def passed(problem, sweeps=300, seconds=np.inf):
    """The messages' own answer, before the merge could repair or refuse it."""
    clause_core, x = landscape_of(problem)
    x[clause_core.columns] = pass_messages(clause_core, SweepSchedule(sweeps, seconds, NEVER), 0)
    return acpgnn.check(problem, x)


def test_it_comes_within_a_percent_of_the_lp_bound_on_set_cover():
    problem = acpgnn.generate("sc", size=5000, seed=7)
    bound = optimum(Problem(problem.cost, problem.matrix, problem.row_lower, upper=1))
    for verdict in (passed(problem), passed(complemented(problem))):
        assert verdict.feasible and verdict.objective < 1.01 * bound


@given(seeds)
def test_its_answer_is_feasible_however_short_the_run(seed):
    problem = random_cover(seed)
    assert passed(problem, 30).feasible and passed(problem, seconds=1e-9).feasible


def test_it_gives_nothing_once_stopped():
    stop = threading.Event()
    stop.set()
    clause_core, _ = landscape_of(acpgnn.generate("sc", size=500))
    with pytest.raises(StoppedError):
        pass_messages(clause_core, SweepSchedule(300, np.inf, stop), 0)


@pytest.mark.parametrize(("family", "used"), [("sc", True), ("is", True), ("maxcut", False)])
def test_auto_passes_messages_on_long_clauses_and_packing_rows_only(family, used):
    problem = acpgnn.generate(family, size=3000)
    result = acpgnn.solve(problem, 600, method="auto-no-gnn", workers=1, iterations=12)
    assert any(step.operator == "messages" and step.gain > 0 for step in result.trace) == used
    assert "annealing" in {step.operator for step in result.trace}
