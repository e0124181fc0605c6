"""Models of gurobipy, PySCIPOpt and highspy, with the real libraries."""

import gurobipy as gp
import highspy
import numpy as np
import pulp
import pyscipopt
import pytest

import acpgnn
from acpgnn import InputError
from acpgnn.interop import convert
from tests.helpers import mixed_problem, python, random_problem


def in_gurobi(path=None):
    environment = gp.Env(params={"OutputFlag": 0})
    return gp.read(str(path), environment) if path else gp.Model(env=environment)


def in_scip(path=None):
    model = pyscipopt.Model()
    model.hideOutput()
    if path:
        model.readProblem(str(path))
    return model


def in_highs(path=None):
    model = highspy.Highs()
    model.silent()
    if path:
        model.readModel(str(path))
    return model


@pytest.mark.parametrize("load", [in_gurobi, in_scip, in_highs])
@pytest.mark.parametrize("seed", range(8))
def test_a_model_arrives_whole(load, seed, tmp_path):
    given, _ = random_problem(seed)
    problem = acpgnn.Problem(
        given.cost, given.matrix, np.where(np.arange(6) % 2, given.row_lower.clip(-50), -np.inf),
        np.where(np.arange(6) % 2, np.inf, given.row_upper.clip(None, 50)), lower=given.lower,
        upper=given.upper, integrality=given.integrality & (1 if load is in_scip else 3),
        maximize=given.maximize, offset=given.offset,
    )  # fmt: skip
    acpgnn.write(problem, tmp_path / "m.mps")
    arrived = convert(load(tmp_path / "m.mps")).problem
    order = [arrived.column_names.index(name) for name in problem.column_names]
    for field in ("cost", "lower", "upper", "integrality"):
        np.testing.assert_array_equal(getattr(arrived, field)[order], getattr(problem, field))
    np.testing.assert_array_equal(arrived.matrix.toarray()[:, order], problem.matrix.toarray())
    np.testing.assert_array_equal(arrived.row_lower, problem.row_lower)
    np.testing.assert_array_equal(arrived.row_upper, problem.row_upper)
    assert (arrived.maximize, arrived.offset) == (problem.maximize, problem.offset)


def test_a_path_and_a_start_by_name(mixed_file):
    result = acpgnn.solve(mixed_file, 10, start={"pick": 1, "batch": 2})
    assert (result.objective, result.values["x[0,1]"]) == (24.5, result.x[1])
    assert list(result.values) == list(mixed_problem().column_names)
    with pytest.raises(InputError, match="no variable of the model: 'pik'"):
        acpgnn.solve(str(mixed_file), start={"pik": 1})


def test_a_solved_model_keeps_its_solution_and_is_read_as_stated():
    gurobi, scip, highs = in_gurobi(), in_scip(), in_highs()
    x = gurobi.addVar(ub=3.5, obj=-1, vtype="I")
    y = scip.addVar("y", "I", obj=-1)
    scip.addCons(2 * y <= 7)
    highs.addIntegral(ub=3.5, obj=-1)
    for solve in (gurobi.optimize, scip.optimize, highs.run):
        solve()
    assert [acpgnn.solve(model).objective for model in (gurobi, scip, highs)] == [-3] * 3
    assert (x.X, scip.getVal(y), highs.getObjectiveValue()) == (3, 3, -3)


def test_any_names_and_gurobis_own_start(caplog):
    model = in_gurobi()
    for name in ("x", "x", "x#2", " padded ", "two\nlines"):
        model.addVar(ub=1, obj=-1, name=name).Start = 1
    given = convert(model)
    assert given.names == ("x", "x#3", "x#2", " padded ", "two\nlines")
    assert given.starts[0].tolist() == [1] * 5 and "several variables are named 'x'" in caplog.text
    model.addVars(["São Paulo"], lb=2, ub=2, name="ship")
    values = acpgnn.solve(model).values
    assert (values[" padded "], values["ship[São Paulo]"]) == (1, 2)


@pytest.mark.parametrize("make", [in_gurobi, in_scip, in_highs])
def test_an_empty_model(make):
    result = acpgnn.solve(make())
    assert (result.status, result.values) == ("optimal", {})


@pytest.mark.parametrize(
    ("make", "spoil", "cause"),
    [
        (in_gurobi, lambda m, x, y: m.setObjective(x * y), "quadratic objectives"),
        (in_gurobi, lambda m, x, y: m.addQConstr(x * y <= 1, "q"), "'q': quadratic"),
        (in_gurobi, lambda m, x, y: m.addConstr((x == 1) >> (y <= 0), "i"), "'i': indicator"),
        (in_gurobi, lambda m, x, y: m.addGenConstrAbs(x, y, "a"), "'a': general"),
        (in_gurobi, lambda m, x, y: m.addSOS(1, [x, y]), "SOS"),
        (in_gurobi, lambda m, x, y: m.setPWLObj(x, [0, 1, 2], [0, 1, 0]), "piecewise"),
        (in_gurobi, lambda m, x, y: m.setObjectiveN(x + y, 1), "multiple objectives"),
        (in_scip, lambda m, x, y: m.addCons(x * y <= 1, "q"), "'q': SCIP's nonlinear"),
        (in_scip, lambda m, x, y: m.addConsSOS1([x, y], name="s"), "'s': SCIP's SOS1"),
        (in_scip, lambda m, x, y: m.addConsIndicator(y <= 0, x), "indicator"),
        (in_highs, lambda m, x, y: m.passHessian(2, 1, 1, [0, 1], [0], [1.0]), "quadratic"),
    ],
)
def test_what_is_not_linear_is_refused_by_name(make, spoil, cause):
    model = make()
    add = model.addBinary if make is in_highs else lambda: model.addVar(vtype="B")
    spoil(model, add(), add())
    with pytest.raises(InputError, match=cause):
        acpgnn.solve(model)


@pytest.mark.parametrize(("given", "cause"), [([1], "not list"), (pulp.LpProblem(), "ACPGNN")])
def test_what_is_no_model(given, cause):
    with pytest.raises(InputError, match=cause):
        acpgnn.solve(given)


def test_no_library_is_imported_unless_its_model_is_passed():
    code = """
import sys, highspy, acpgnn
acpgnn.solve(highspy.Highs())
from acpgnn import *
print({"gurobipy", "pyscipopt", "pulp", "pyomo", "matplotlib", "torch"} & set(sys.modules))
"""
    assert python(code).stdout.endswith("set()\n")


@pytest.mark.parametrize("make", [in_gurobi, in_scip, in_highs])
@pytest.mark.parametrize("lower", [0.1 + 0.2, 0.4])
def test_bounds_that_cross(make, lower):
    model = make()
    add = model.addVariable if make is in_highs else model.addVar
    add(lb=lower, ub=0.3, obj=1, name="stock")
    result = acpgnn.solve(model)
    if lower == 0.4:
        assert result.status == "infeasible" and "'stock'" in result.reason
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(0.3))


def test_scips_other_linear_kinds():
    model = in_scip()
    items = [model.addVar(vtype="B", obj=worth) for worth in (4, 5, 7)]
    model.addConsKnapsack(items, [2, 3, 4], 5)
    model.setMaximize()
    assert acpgnn.solve(model).objective == 9


def test_scips_plug_ins_are_refused():
    model = in_scip()
    model.includeSepa(pyscipopt.Sepa(), "mine", "")
    with pytest.raises(InputError, match="'mine': separators"):
        convert(model)
    model.includePricer(pyscipopt.Pricer(), "columns", "")
    with pytest.raises(InputError, match="'columns': pricers"):
        convert(model)
    model.includeConshdlr(pyscipopt.Conshdlr(), "tours", "", needscons=False)
    with pytest.raises(InputError, match="'tours': constraint handlers"):
        convert(model)


@pytest.mark.parametrize("weight", [1, -1])
def test_one_added_objective_is_read_as_its_own_solver_reads_it(weight):
    gurobi, highs, added = in_gurobi(), in_highs(), highspy.HighsLinearObjective()
    x = gurobi.addVar(lb=-1, ub=3)
    gurobi.setObjectiveN(2 * x + 1, 0, weight=weight)
    highs.addVariable(lb=-1, ub=3, obj=-weight)
    added.coefficients, added.offset, added.weight = [2], 1, weight
    highs.addLinearObjective(added)
    ours = [acpgnn.solve(model).x[0] for model in (gurobi, highs)]
    gurobi.optimize()
    highs.run()
    assert ours == [x.X, highs.getSolution().col_value[0]] == [1 - 2 * weight] * 2


def test_lazy_constraints_are_refused():
    gurobi = in_gurobi()
    gurobi.Params.LazyConstraints = 1
    with pytest.raises(InputError, match="without its lazy constraints"):
        convert(gurobi)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(("shortfall", "status"), [(0.5, "optimal"), (-0.5, "infeasible")])
@pytest.mark.parametrize("make", [in_gurobi, in_scip, in_highs])
def test_a_limit_on_the_objective_is_obeyed(tmp_path, make, maximize, shortfall, status):
    sign = -1 if maximize else 1
    problem = acpgnn.Problem(
        [2 * sign, 3 * sign], [[2, 3]], 5, upper=9, integrality=1, maximize=maximize, offset=100
    )
    acpgnn.write(problem, tmp_path / "m.mps")
    model, limit = make(tmp_path / "m.mps"), 100 + sign * (5 + shortfall)
    if make is in_gurobi:
        model.Params.Cutoff = limit
    elif make is in_scip:
        model.setObjlimit(limit)
    else:
        model.setOptionValue("objective_bound", sign * limit)
    result = acpgnn.solve(model, workers=1)
    assert result.status == status and result.objective in (None, 100 + 5 * sign)


def test_an_unchecked_constraint_and_a_relaxation_are_obeyed():
    scip, highs = in_scip(), in_highs()
    scip.addCons(scip.addVar(obj=1) >= 1, "cut", check=False)
    highs.addConstr(2 * highs.addIntegral(obj=1) >= 1)
    highs.setOptionValue("solve_relaxation", True)
    assert [acpgnn.solve(model).objective for model in (scip, highs)] == [1, 0.5]


@pytest.mark.parametrize("library", ["pulp", "pyomo"])
def test_a_missing_library_is_named_with_its_install_command(library):
    ended = python(f"import sys; sys.modules[{library!r}] = None; import acpgnn.{library}")
    assert ended.stderr.endswith(f"pip install {library}\n")
