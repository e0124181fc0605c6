"""Searching the presolved model, as a user sees it."""

import os
import signal

import numpy as np
import pytest

import acpgnn
from acpgnn import Problem
from acpgnn.search.operators.presolve import Presolve
from acpgnn.search.state.reduction import Reduction
from tests.helpers import optimum, padded

pytestmark = pytest.mark.usefixtures("presolving")


@pytest.fixture
def reductions(monkeypatch):
    """Each reduced model. Until there is one, nothing else may solve these small models."""
    made, build = [], Reduction.__init__
    monkeypatch.setattr(
        Reduction, "__init__", lambda self, *a: made.append(self) or build(self, *a)
    )
    monkeypatch.setattr(
        "acpgnn.search.operators.ejection_chains.EjectionChains.ready", lambda *_: False
    )
    monkeypatch.setattr(
        "acpgnn.search.operators.blocks.BlockSearch.ready", lambda _, s: s.incumbent.found and made
    )
    return made


@pytest.mark.parametrize("workers", [1, 2])
def test_users_see_only_the_original_variables(reductions, workers):
    problem, seen = padded(), []
    result = acpgnn.solve(problem, method="auto-no-gnn", workers=workers, callback=seen.append)
    (reduction,) = reductions
    assert reduction.state.problem.num_columns <= problem.num_columns / 3 and not reduction.failed
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum(problem)))
    assert reduction.state.objective == pytest.approx(11 - result.objective)
    for event in seen:
        verdict = acpgnn.check(problem, event.x)
        assert verdict.feasible and verdict.objective == pytest.approx(event.objective)


def test_a_start_is_carried_into_the_reduced_model(reductions):
    problem = padded()
    start = acpgnn.solve(problem, method="solver").x
    acpgnn.solve(problem, method="auto-no-gnn", start=start)
    first_value = reductions[0].state.incumbent.history[0][1]
    assert first_value == pytest.approx(11 - problem.objective(start))


def test_an_interrupted_run_reports_the_reduced_models_best(reductions, monkeypatch):
    exchange, problem = Reduction.exchange, padded("knapsacks", 3000)

    def only_at_the_end(self):
        if (
            self._value < self._original.incumbent.value - 1
            and not self._original.clock.stop.is_set()
        ):
            os.kill(os.getpid(), signal.SIGINT)
        return exchange(self) if self._original.clock.closing else None

    monkeypatch.setattr(Reduction, "exchange", only_at_the_end)
    result = acpgnn.solve(problem, method="auto-no-gnn")
    assert result.interrupted and acpgnn.check(problem, result.x).feasible
    assert result.objective >= 11 - reductions[0].state.objective - 1e-6
    assert result.objective > result.history[-2][1]


FAULTS = {
    "postsolve gives nonsense": "presolve._postsolved = lambda h, form, y: form.milp.cost * 0 + 1",
    "it removes the optimum": """
def halved(*arguments, plain=presolve._as_milp):
    milp = plain(*arguments)
    milp.upper[::2] = milp.lower[::2]
    return milp
presolve._as_milp = halved
""",
    "it removes every solution": """
def emptied(*arguments, plain=presolve._as_milp):
    milp = plain(*arguments)
    milp.row_lower[:] = milp.row_upper[:] = 1e6
    return milp
presolve._as_milp = emptied
""",
    "its worker dies": "import os; presolve.snapped = lambda *_: os._exit(3)",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_when_presolve_goes_wrong_the_original_is_searched(reductions, in_new_processes, fault):
    # The worker's package is set up after sitecustomize, so the fault waits for highspy's import.
    in_new_processes(f"""
import sys
def hook(event, arguments):
    if event == "import" and arguments[0] == "highspy":
        from acpgnn.solvers import presolve
        exec({FAULTS[fault]!r}, {{"presolve": presolve}})
sys.addaudithook(hook)
""")
    problem = padded()
    result = acpgnn.solve(problem, method="auto-no-gnn", workers=2)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum(problem)))
    assert not reductions[0].searchable or fault == "its worker dies"


def test_a_model_that_it_cannot_reduce_is_searched_as_it_is(reductions, monkeypatch):
    endings, ended = [], Presolve.ended
    monkeypatch.setattr(Presolve, "ended", lambda *a: endings.append(a[-1].status) or ended(*a))
    result = acpgnn.solve(acpgnn.generate("facility", size=200), method="auto-no-gnn")
    assert (result.status, endings, reductions) == ("optimal", ["skipped"], [])


def test_the_reduced_model_is_no_more_lenient_than_the_model(reductions):
    """HiGHS divides a row with continuous columns by its largest entry."""
    core = padded("network", 400)
    mixed = np.arange(core.num_columns) < core.num_columns / 3
    integer = np.tile(acpgnn.generate("network", size=400).integrality, 3) * mixed
    problem = Problem(
        core.cost, 4096 * core.matrix, 4096 * core.row_lower, 4096 * core.row_upper,
        upper=np.where(integer, 1, 1000), integrality=integer,
    )  # fmt: skip
    acpgnn.solve(problem, method="auto-no-gnn", time_limit=20, stall=2)
    largest = abs(reductions[0].state.problem.matrix).max(axis=1).toarray()
    assert np.median(largest) >= 4096
