import pickle

import pytest

import acpgnn
from acpgnn.search.reporting.statistics import RunStatistics
from tests.helpers import AfterSteps, mixed_problem


def test_the_overview_counts_the_model_and_says_what_was_left_out():
    result = acpgnn.solve(mixed_problem(), workers=1, solver="scip")
    run = result.overview
    assert (run.variables, run.binaries, run.integers, run.continuous) == (5, 1, 1, 3)
    assert (run.semi_continuous, run.constraints, run.equalities, run.nonzeros) == (1, 4, 1, 8)
    assert (run.cores, run.solver, run.device, run.gnn_used) == (1, "scip", "cpu", False)
    assert "small" in run.why_no_gnn and "small" in run.presolve
    assert pickle.loads(pickle.dumps(result)).values == result.values


def test_gains_add_up_through_presolve(presolving, monkeypatch):
    def has_gained_on_the_presolved_model(state):
        return state.original_columns is not None and len(state.incumbent.history) > 2

    stop = AfterSteps(monkeypatch, 5, has_gained_on_the_presolved_model)
    problem = acpgnn.generate("load_balancing", size=200)
    result = acpgnn.solve(problem, 100, method="auto-no-gnn", stop=stop)
    assert result.overview.presolve == "done" and result.overview.removed_variables > 0
    way = result.history[0][1] - result.objective
    assert way > 0 and sum(row.gain for row in result.operators) == pytest.approx(way)
    assert (
        0 < sum(row.seconds for row in result.operators) <= result.seconds * result.overview.cores
    )
    assert result.bounds[-1][1] == result.bound


def test_a_solver_that_is_cut_off_has_its_time_and_one_call():
    result = acpgnn.solve(acpgnn.generate("is", size=3000), 1, method="solver")
    row = next(row for row in result.operators if row.name == "highs")
    assert row.calls == 1 and row.seconds > 0.5 * result.seconds


def test_what_was_lost_or_withdrawn_does_not_count():
    statistics = RunStatistics()
    for name, value in (("first", 10), ("a", 8), ("echo", 8), ("b", 5), ("lost", 1)):
        statistics.reached(name, value, 0)
    rows = [(row.name, row.improvements, row.gain) for row in statistics.contributions(6)]
    assert rows == [("a", 1, 2), ("b", 1, 2), ("first", 1, 0)]
    for time, bound in enumerate((1, 3, 9, 4)):
        statistics.bounded(bound, time)
    assert statistics.bounds == [(0, 1), (1, 3), (3, 4)]
