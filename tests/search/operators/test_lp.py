import numpy as np
import pytest

import acpgnn
from acpgnn import Problem
from acpgnn.auto.factory import OperatorFactory, Options
from acpgnn.learning.serving import gpu_lp
from acpgnn.search.operators.completion import Rens
from acpgnn.search.operators.dives import GuidedDive
from acpgnn.search.operators.ejection_chains import EjectionChains
from acpgnn.search.operators.exact_lp import ExactLp
from acpgnn.search.operators.first_order import FirstOrderLp
from acpgnn.search.operators.lp_dives import LpDive
from acpgnn.search.parts.weighted import WeightedGrowth, excess_cost_weights
from acpgnn.solvers import load_solver
from acpgnn.solvers.base import Outcome, Task
from acpgnn.solvers.driver import solve_task
from tests.helpers import random_problem, run_here, started, with_lp


@pytest.mark.parametrize("method", ["simplex", "interior"])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_the_lp_optimum(method, seed):
    state = started(*random_problem(seed, columns=30, rows=20))
    run_here(ExactLp(method), state)
    exact = solve_task(load_solver("highs"), Task(state.model.as_lp(), 30)).bound
    assert exact - 1e-6 < state.proof.bound <= exact + 1e-9
    assert state.stores.relaxation.basis is not None
    assert not FirstOrderLp().ready(state) and ExactLp("simplex").retired(state)


def test_the_first_order_lp_goes_on_if_an_exact_one_fails():
    state, operator = started(*random_problem(0)), ExactLp("interior")
    operator.absorb(state, operator.propose(state), Outcome("crashed"))
    assert FirstOrderLp().ready(state)


@pytest.mark.parametrize(("family", "leads"), [("facility", True), ("is", False)])
def test_simplex_has_a_trial_unless_the_rows_are_pure(family, leads):
    assert ExactLp("simplex").untried(started(acpgnn.generate(family, size=400))) == leads


def test_an_unbounded_lp_is_no_verdict():
    problem = Problem([-1, 0], [[0, 2]], 1, 1, integrality=[0, 1])  # no solution at all
    outcome = run_here(ExactLp("simplex"), started(problem))
    assert (outcome.status, outcome.bound) == ("limit", -np.inf)


@pytest.mark.parametrize(
    ("family", "operator"),
    [
        ("facility", lambda: Rens(5)),
        ("facility", lambda: LpDive(["upward"], 5)),
        ("facility", lambda: LpDive(["nearest"], 5)),
        ("facility", lambda: LpDive(["guided"], 5)),
        ("network", lambda: LpDive(["slopes"], 5)),
    ],
)
def test_each_way_down_beats_a_plain_rounding_of_the_lp(family, operator):
    rounded = with_lp(acpgnn.generate(family, size=400, seed=2))
    state = started(rounded.problem)
    state.stores.relaxation = rounded.stores.relaxation
    run_here(operator(), state)
    assert state.incumbent.value < 0.9 * rounded.incumbent.value


@pytest.mark.parametrize("strategy", ["upward", "pump"])
def test_a_first_solution_of_a_partitioning_model(strategy):
    rng = np.random.default_rng(3)
    planted = np.repeat(np.eye(10), 3, axis=0)
    matrix = np.hstack([rng.random((30, 150)) < 0.1, planted, np.eye(30)])
    cost = np.concatenate([rng.uniform(1, 2, 160), np.full(30, 9)])
    state = with_lp(Problem(cost, matrix, 1, 1, upper=1, integrality=1))
    assert not state.incumbent.found
    run_here(LpDive([strategy], 5), state)
    assert state.incumbent.found


def test_a_dive_that_loses_to_the_incumbent_is_refined():
    state, chains = with_lp(acpgnn.generate("facility", size=3000, seed=1)), EjectionChains()
    trial = started(state.problem)
    trial.stores.relaxation = state.stores.relaxation
    run_here(GuidedDive(5), trial)
    for _ in range(3):
        run_here(chains, state)
    assert state.incumbent.value < trial.incumbent.value
    run_here(GuidedDive(5), state)
    assert state.stores.unrefined is not None and chains.untried(state)
    refined = run_here(chains, state)
    assert (
        state.stores.unrefined is None
        and state.model.cost @ refined.x < 0.95 * trial.incumbent.value
    )


def test_guided_blocks_often_begin_at_a_penalty_that_the_lp_avoids():
    matrix = np.hstack([np.eye(200), np.eye(200)])
    problem = Problem(np.r_[np.ones(399), 1e6], matrix, 1, 1, upper=1, integrality=1)
    state = started(problem, np.r_[np.ones(199), np.zeros(200), 1])
    state.stores.relaxation = with_lp(problem).stores.relaxation
    firsts = [WeightedGrowth(excess_cost_weights).split(state, 100)[0][0] for _ in range(100)]
    assert 30 < firsts.count(399) < 70


def test_with_or_without_the_gnn_a_large_lp_moves_to_a_gpu_if_there_is_one(monkeypatch):
    def moves(gpus, nonzeros):
        monkeypatch.setattr(gpu_lp, "usable_gpus", lambda: gpus)
        state = started(acpgnn.generate("is", size=50))
        state.profile.nonzeros = nonzeros
        return OperatorFactory(state, Options(device="auto")).first_order()._gpu_task is not None

    assert moves(["0"], 10**6) and not moves([], 10**6) and not moves(["0"], 10**4)
