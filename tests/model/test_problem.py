import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import acpgnn
from acpgnn import InputError, Problem
from acpgnn.instances import FAMILIES
from tests.helpers import assert_same_model, mixed_problem


@pytest.mark.parametrize(
    "constraints",
    [
        LinearConstraint([[-1, 1], [3, 2], [2, 3]], ub=[1, 12, 12]),
        ([[-1, 1], [3, 2], [2, 3]], -np.inf, [1, 12, 12]),
        [LinearConstraint([-1, 1], ub=1), LinearConstraint([[3, 2], [2, 3]], ub=12)],
    ],
)
def test_from_milp_agrees_with_scipy(constraints):
    arguments = {"integrality": 1, "bounds": Bounds(0, 9), "constraints": constraints}
    result = acpgnn.solve(Problem.from_milp([0, -1], **arguments), 30)
    assert (result.status, result.objective) == ("optimal", milp([0, -1], **arguments).fun)


def test_arrays_are_copied_and_read_only():
    cost = np.ones(2)
    problem = Problem(cost, [[1, 1]], 1)
    cost[0] = 5
    assert problem.cost[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        problem.matrix.data[0] = 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"cost": [1, np.nan]}, "NaN"),
        ({"matrix": [[1, 2, 3]]}, "shape"),
        ({"matrix": [[1, np.inf]]}, "infinite"),
        ({"lower": 2, "upper": 1}, "crossed"),
        ({"integrality": 4}, "integrality"),
        ({"column_names": ["a", "a"]}, "duplicate"),
    ],
)
def test_bad_arrays_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Problem(**({"cost": [1, 1]} | arguments))


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        ([1, 5, 0, 2, 2], "'budget' is violated by 0.5"),
        ([0, 1.5, 0, 0, 2], "integrality of 'x[0,1]'"),
        ([0, 1, 0, 1, 2], "bound of 'batch'"),
    ],
)
def test_check_names_what_is_violated(x, cause):
    (violation,) = acpgnn.check(mixed_problem(), x).violations
    assert cause in violation


@pytest.mark.parametrize("family", FAMILIES)
def test_generators_follow_their_seed(family):
    first, again, other = (acpgnn.generate(family, size=200, seed=seed) for seed in (1, 1, 2))
    assert_same_model(first, again)
    assert (first.cost != other.cost).any()


@pytest.mark.parametrize(
    ("family", "shape", "nonzeros"),
    [
        ("is", (30_000, 10_000), 60_000),
        ("maxcut", (60_000, 40_000), 180_000),
        ("sc", (20_000, 20_000), 80_000),
    ],
)
def test_small_scale_has_the_papers_size(family, shape, nonzeros):
    matrix = acpgnn.generate(family).matrix
    assert (matrix.shape, matrix.nnz) == (shape, nonzeros)


def test_a_size_past_the_limit_is_refused():
    with pytest.raises(InputError, match="limit"):
        acpgnn.generate("is", size=10**10)
