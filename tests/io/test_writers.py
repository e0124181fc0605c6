"""What we write means the same to HiGHS, SCIP and Gurobi, or comes with a warning."""

import gurobipy as gp
import highspy
import numpy as np
import pyscipopt
import pytest

import acpgnn
from acpgnn import Problem
from tests.helpers import brute_force, random_problem


def optima(path):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    with gp.Env(params={"OutputFlag": 0}) as env, gp.read(str(path), env) as gurobi:
        gurobi.optimize()
        return [highs.getObjectiveValue(), scip.getObjVal(), gurobi.ObjVal]


def at_least(floor, cost=1, **options):
    return Problem([cost], [[1]], floor, **options)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_random_models(tmp_path, caplog, suffix):
    for seed in range(25):
        drawn, _ = random_problem(seed, columns=5, rows=4)
        problem = Problem(
            drawn.cost, drawn.matrix, drawn.row_lower - 0.5, drawn.row_upper + 0.5,
            lower=drawn.lower, upper=drawn.upper, integrality=drawn.integrality,
            maximize=drawn.maximize, offset=drawn.offset * (suffix == ".mps"),
        )  # fmt: skip
        acpgnn.write(problem, tmp_path / f"m{suffix}")
        assert (
            optima(tmp_path / f"m{suffix}") == [pytest.approx(brute_force(problem), abs=1e-4)] * 3
        )
    assert not caplog.messages


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize(
    ("problem", "best"),
    [
        (at_least(2.5, lower=2, upper=9, integrality=3), 3),
        (at_least(2.5, lower=0, upper=9, integrality=3), 3),
        (at_least(2.5, integrality=1), 3),
        (at_least(-7.5, lower=-np.inf, integrality=1), -7),
        (at_least(-7.5, -1, lower=-np.inf, upper=-2), 2),
        (at_least(2.5, upper=9, integrality=1, column_names=["BOUND"], row_names=["RHS"]), 3),
        (at_least(2.5, integrality=1, column_names=["int"], row_names=["'MARKER'"]), 3),
    ],
)
def test_corners(tmp_path, problem, best, suffix):
    acpgnn.write(problem, tmp_path / f"m{suffix}")
    assert optima(tmp_path / f"m{suffix}") == [pytest.approx(best)] * 3


@pytest.mark.parametrize(
    ("suffix", "problem", "warning"),
    [
        (".lp", at_least(1, offset=7), "Gurobi takes the objective's constant"),
        (".lp", at_least(1, column_names=["x[0]"]), "names such as 'x[0]'"),
        (".mps", at_least(1, column_names=["name"]), "names such as 'name'"),
        (".mps", at_least(1, row_names=["$r"]), "names such as '$r'"),
        (".mps", at_least(-9, lower=-8, upper=-2, integrality=2), "negative bound"),
        (".lp", at_least(0, lower=8, upper=6, integrality=2), "crossed bounds"),
        (".mps", at_least(1, lower=2, integrality=2), "HiGHS may lower"),
        (".mps", Problem([1], [[1e-9]], 1), "for zero"),
        (".lp", Problem([1], [[1e15]], 1), "HiGHS refuses"),
    ],
)
def test_what_cannot_travel_is_warned_of_and_still_reads_back(
    tmp_path, caplog, suffix, problem, warning
):
    acpgnn.write(problem, tmp_path / f"m{suffix}")
    assert warning in caplog.text
    copy = acpgnn.read(tmp_path / f"m{suffix}")
    for field in ("lower", "upper", "integrality", "offset"):
        assert getattr(copy, field) == getattr(problem, field)
