import threading

import numpy as np
import pytest
import scipy.sparse as sp

import acpgnn
from acpgnn.kernels.point import point_at
from acpgnn.search.operators.priced import PricedSweeps
from acpgnn.search.operators.priced_jobs import completion_job, priced_job, unit_job
from acpgnn.search.priced.relaxed import RelaxedModel
from acpgnn.search.priced.run import PricedRuns
from acpgnn.search.scheduling.operator import Approach
from acpgnn.search.state import State
from acpgnn.search.state.clock import COUNTED
from acpgnn.solvers import load_solver
from acpgnn.solvers.driver import solve_task
from tests.helpers import run_here, shuffled


def state_of(problem):
    return State(problem, 1e6, mode=COUNTED, block_solver="auto")


def runs_of(state, length):
    runs = PricedRuns(RelaxedModel(state.model, state.profile.units), state.model.lower, 0)
    runs.begin(length)
    return runs


def sweep_until(state, runs, condition):
    while not condition() and not runs.is_overdue:
        priced_job(state, runs, lambda: 0.0, False).run(threading.Event())


def lp_bound(problem):
    sides = problem.row_lower, problem.row_upper
    relaxed = acpgnn.Problem(problem.cost, problem.matrix, *sides, upper=problem.upper)
    return acpgnn.solve(relaxed, method="solver").objective


@pytest.mark.parametrize(("family", "gap"), [("roster", 0.2), ("agents", 0.03), ("sites", 0.1)])
def test_a_run_from_nothing_ends_feasible_and_near_the_lp(family, gap):
    state = state_of(problem := shuffled(acpgnn.generate(family, size=3000)))
    runs = runs_of(state, 120)
    assert not runs.is_feasible
    sweep_until(state, runs, lambda: runs.progress >= 1 and runs.is_feasible)
    verdict = acpgnn.check(problem, runs.point())
    assert verdict.feasible and verdict.objective < (1 + gap) * lp_bound(problem)


def test_a_copy_closes_in_the_middle_of_a_run_and_leaves_the_walk_alone():
    state = state_of(problem := acpgnn.generate("lots", size=8000))
    runs = runs_of(state, 40)
    sweep_until(state, runs, lambda: runs.progress > 0.4)
    before, twin = runs.point(), runs.closing_copy(2.0)
    sweep_until(state, twin, lambda: twin.is_feasible)
    verdict = acpgnn.check(problem, twin.point())
    assert not runs.is_feasible and np.array_equal(runs.point(), before)
    assert verdict.feasible and verdict.objective == pytest.approx(runs.estimate, rel=0.05)


def test_penalty_columns_become_limits_on_the_prices():
    hard = acpgnn.generate("roster", size=3000)
    needs = state_of(hard).profile.units.linking
    short = sp.csr_array(
        (np.ones(len(needs)), (needs, range(len(needs)))), (hard.num_rows, len(needs))
    )
    soft = acpgnn.Problem(
        np.append(hard.cost, np.full(len(needs), 50)), sp.hstack([hard.matrix, short]),
        hard.row_lower, hard.row_upper, upper=np.append(hard.upper, np.full(len(needs), 99)),
        integrality=1,
    )  # fmt: skip
    state = state_of(soft)
    relaxed = RelaxedModel(state.model, state.profile.units)
    assert set(relaxed.least_price) == {-50} and set(relaxed.most_price) == {0}
    point = point_at(relaxed.model, np.zeros(soft.num_columns))
    assert not relaxed.is_violated(relaxed.excess(point)).any()
    np.testing.assert_array_equal(
        relaxed.completed(point)[hard.num_columns :], hard.row_lower[needs]
    )


@pytest.mark.parametrize(
    ("family", "size", "more"), [("roster", 200_000, True), ("sites", 1_200_000, False)]
)
def test_long_rows_of_a_large_unit_get_prices_unless_it_is_a_star(family, size, more):
    state = state_of(acpgnn.generate(family, size=size))
    units = state.profile.units
    assert len(RelaxedModel(state.model, units).rows) == len(units.linking) + more * units.number


def test_the_external_solver_mends_stuck_units_and_completes_a_point():
    state = state_of(problem := acpgnn.generate("design", size=3000))
    runs = runs_of(state, 50)
    runs._are_stuck = True
    assert len(runs.stuck_rows)
    job = unit_job(state, runs, 1.0)
    runs.move(job.columns, solve_task(load_solver("highs"), job.task).x)
    assert not len(runs.stuck_rows) and not runs.is_feasible  # no arc is open yet
    job = completion_job(state, np.where(state.columns.integer, 1.0, runs.point()), 60)
    job.base[job.columns] = solve_task(load_solver("highs"), job.task).x
    assert acpgnn.check(problem, job.base).feasible


@pytest.mark.parametrize("is_behind", [False, True])
def test_it_stays_an_approach_of_its_own_only_while_it_leads(is_behind):
    problem = acpgnn.generate("agents", size=3000)
    state, priced = state_of(problem), PricedSweeps()
    if is_behind:
        state.incumbent.offer(acpgnn.solve(problem, 600, gap=0.005).x)
    while min(priced._values, default=np.inf) == np.inf:
        run_here(priced, state)
    priced._values.append(priced._values[-1])  # another run that does no better
    priced._judge(state)
    assert priced.approach is (Approach.SEARCH if is_behind else Approach.PRICES)
    assert priced.untried(state) != is_behind


def test_a_first_run_that_does_not_close_is_given_a_second():
    state, priced = state_of(acpgnn.generate("agents", size=3000)), PricedSweeps()
    run_here(priced, state)
    priced._end_run(state, priced._runs)
    assert priced._values == [np.inf] and priced.untried(state)
    priced._end_run(state, priced._runs)
    assert not priced.untried(state)


def test_the_method_repeats_and_logs_the_units(capsys):
    problem = acpgnn.generate("roster", size=3000)
    options = {"method": "priced", "workers": 1, "iterations": 8, "verbose": True}
    first, again = (acpgnn.solve(problem, 600, **options) for _ in range(2))
    assert np.array_equal(first.x, again.x) and {step.operator for step in first.trace} == {
        "priced"
    }
    assert f"units:    {first.overview.units}, tied by 126 linking" in capsys.readouterr().out


def test_without_units_the_method_is_lp_guided():
    result = acpgnn.solve(acpgnn.generate("is", size=500), method="priced", iterations=3, workers=1)
    assert {step.operator for step in result.trace} == {"lp-guided"} and not result.overview.units


def test_the_partition_gives_whole_units_to_the_papers_loop():
    method = acpgnn.Method(partition="units", k_rule="fixed")
    options = {"method": method, "k": 10, "iterations": 3, "workers": 1, "trace_blocks": True}
    result = acpgnn.solve(acpgnn.generate("agents", size=2500), 600, **options)
    for step in result.trace:
        assert set(np.bincount(step.block % 250)) - {0} == {10} and step.block_size == 250
    with pytest.raises(acpgnn.InputError, match="needs a model of units"):
        acpgnn.solve(acpgnn.generate("is", size=500), **options)
