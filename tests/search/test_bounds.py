"""Bounds from any duals, and the time that the solver gets for its own."""

import numpy as np
import pytest

from acpgnn import Problem
from acpgnn.kernels.model import build_model
from acpgnn.search.lp.dual_bounds import DualBounds
from acpgnn.solvers import load_solver
from acpgnn.solvers.base import Task
from acpgnn.solvers.driver import solve_task


@pytest.mark.parametrize(
    ("problem", "duals"),
    [
        (Problem([1], [[1]], 2), [1 + 1e-7]),  # a costly column without an upper bound
        (Problem([1, 0], [[1, -1], [0, 1]], [0, 2], [np.inf, 9]), [1, 1 + 1e-7]),  # a row has one
        (Problem([1], [[1], [1]], [2, 1]), [1, -1e-9]),  # a dual of the wrong sign
    ],
)
def test_nearly_optimal_duals_give_nearly_the_lps_bound(problem, duals):
    _, bound, _ = DualBounds(build_model(problem)).priced(np.array(duals, float))
    assert 2 - 1e-5 < bound <= 2


@pytest.mark.parametrize("seed", range(20))
def test_no_duals_give_more_than_the_optimum(seed):
    rng = np.random.default_rng(seed)
    matrix = np.vstack([rng.uniform(0, 1, (5, 8)), -np.eye(8)[:3]])
    cost = np.concatenate([rng.uniform(-1, 0, 3), rng.uniform(0.1, 1, 5)])
    model = build_model(Problem(cost, matrix, np.r_[rng.uniform(1, 9, 5), -np.ones(3)]))
    best = solve_task(load_solver("highs"), Task(model.as_lp(), 30)).bound
    for scale in (0.01, 1, 100):
        assert -np.inf < DualBounds(model).priced(scale * rng.normal(size=8))[1] <= best
