import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import acpgnn
from acpgnn import InputError, Problem
from tests.helpers import mixed_problem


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
