"""Files that other libraries really write, and their reading of ours."""

import gurobipy as gp
import highspy
import pulp
import pyomo.environ as pyomo
import pyscipopt
import pytest

import acpgnn
from tests.helpers import mixed_problem

# Each writer builds: max 3 a + 2 b - c + 10, 1 <= a + b <= 4.5, a - c == 1, a and b integer.
OPTIMUM = 19


def with_gurobi(model_path, solution_path=None):
    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        x = model.addVars([(0, 1), (0, 2)], vtype="I", name="x")
        c = model.addVar(-gp.GRB.INFINITY, 1, name="c")
        model.addRange(x.sum(), 1, 4.5, "band[0]")
        model.addConstr(x[0, 1] - c == 1)
        model.setObjective(3 * x[0, 1] + 2 * x[0, 2] - c + 10, gp.GRB.MAXIMIZE)
        model.optimize()
        for path in filter(None, (model_path, solution_path)):
            model.write(str(path))


def with_scip(model_path, solution_path=None):
    model = pyscipopt.Model()
    model.hideOutput()
    a, b, c = model.addVar("x[0,1]", "I"), model.addVar("b", "I"), model.addVar("c", lb=None, ub=1)
    model.addCons(1 <= (a + b <= 4.5))  # noqa: SIM300
    model.addCons(a - c == 1)
    model.setObjective(3 * a + 2 * b - c + 10, "maximize")
    model.writeProblem(str(model_path), verbose=False)
    if solution_path:
        model.optimize()
        model.writeBestSol(str(solution_path))


def with_highs(model_path, solution_path=None, style=0):
    model = highspy.Highs()
    model.silent()
    a, b = model.addIntegral(name="a"), model.addIntegral(name="b")
    c = model.addVariable(-highspy.kHighsInf, 1, name="c")
    model.addConstr(1 <= a + b <= 4.5)
    model.addConstr(a - c == 1)
    model.maximize(3 * a + 2 * b - c + 10)
    model.writeModel(str(model_path))
    if solution_path:
        model.writeSolution(str(solution_path), style)


def with_pulp(path):
    model = pulp.LpProblem("model", pulp.LpMaximize)
    a, b = (model.add_variable(name, 0, cat="Integer") for name in ("x_(0,1)", "b"))
    c, ten = model.add_variable("c", upBound=1), model.add_variable("ten", 10, 10)
    model += 3 * a + 2 * b - c + ten  # PuLP does not write a constant
    for constraint in (a + b >= 1, a + b <= 4.5, a - c == 1):
        model += constraint
    (model.writeLP if path.suffix == ".lp" else model.writeMPS)(str(path))


def with_pyomo(path):
    model = pyomo.ConcreteModel()
    x = model.x = pyomo.Var([0], [1, 2], domain=pyomo.NonNegativeIntegers)
    model.c = pyomo.Var(bounds=(None, 1))
    model.band = pyomo.Constraint(expr=(1, x[0, 1] + x[0, 2], 4.5))
    model.link = pyomo.Constraint(expr=x[0, 1] - model.c == 1)
    model.goal = pyomo.Objective(expr=3 * x[0, 1] + 2 * x[0, 2] - model.c + 10, sense="maximize")
    model.write(str(path), io_options={"symbolic_solver_labels": True})


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize("writer", [with_gurobi, with_scip, with_highs, with_pulp, with_pyomo])
def test_their_models(tmp_path, writer, suffix):
    writer(tmp_path / f"m{suffix}")
    result = acpgnn.solve(acpgnn.read(tmp_path / f"m{suffix}"), 30, method="solver")
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMUM))


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize(
    ("writer", "style"),
    [(with_gurobi, ()), (with_scip, ()), *((with_highs, (style,)) for style in (0, 1, 4))],
)
def test_their_solutions(cli, tmp_path, writer, style, suffix):
    model, solution = tmp_path / f"m{suffix}", tmp_path / "m.sol"
    writer(model, solution, *style)
    checked = cli("check", model, solution, "--json").json
    assert (checked["feasible"], checked["objective"]) == (True, pytest.approx(OPTIMUM))
    started = cli("solve", model, "--start", solution, "--iterations", 0, "--json")
    assert started.json["objective"] == pytest.approx(OPTIMUM)
    assert "warning" not in started.err


def test_gurobi_reads_our_mps(mixed_file):
    with gp.Env(params={"OutputFlag": 0}) as env, gp.read(str(mixed_file), env) as model:
        model.optimize()
        assert model.ObjVal == pytest.approx(24.5)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_scip_reads_our_files(tmp_path, suffix):
    path = tmp_path / f"m{suffix}"
    acpgnn.write(mixed_problem(), path)
    path.write_text(path.read_text().replace("x[0,1]", "x"))  # SCIP takes no brackets in LP
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    assert model.getObjVal() == pytest.approx(24.5)
