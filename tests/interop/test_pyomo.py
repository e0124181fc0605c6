import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction

import acpgnn.pyomo  # noqa: F401
from acpgnn import InputError
from tests.helpers import market_split


def small(upper=3.5):
    model = pyo.ConcreteModel()
    model.x, model.fixed = pyo.Var(domain=pyo.PositiveIntegers), pyo.Var(initialize=2)
    model.unused, model.factor = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    model.fixed.fix()
    model.goal = pyo.Objective(expr=model.fixed * model.x + 1, sense=pyo.maximize)
    model.part = pyo.Block()
    model.part.most = pyo.Constraint(expr=(-5, model.factor * model.x + 1, upper and upper + 1))
    model.off = pyo.Constraint(expr=model.x <= 0)
    model.off.deactivate()
    return model


def solved(model, **keywords):
    return pyo.SolverFactory("acpgnn").solve(model, **keywords)


def test_an_optimum_is_loaded(capsys):
    model, solver = small(), pyo.SolverFactory("acpgnn", options={"seed": 1})
    solver.options["threads"] = 1
    results = solver.solve(model, tee=True, options={"mipgap": 0}, options_string="stall=9")
    pyo.assert_optimal_termination(results)
    assert (model.x.value, model.x.stale, model.unused.value) == (3, False, None)
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((7, 7))
    assert "cores 1" in capsys.readouterr().out and "stall" not in solver.options
    assert solver.available() and solver.warm_start_capable() and solver.version()


def test_loading_can_wait():
    model = small()
    results = solved(model, load_solutions=False)
    assert model.x.value is None
    model.solutions.load_from(results)
    assert model.x.value == 3


@pytest.mark.parametrize(("upper", "condition"), [(0.5, "infeasible"), (None, "unbounded")])
def test_other_proofs(upper, condition):
    model = small(upper)
    assert solved(model).solver.termination_condition == condition and model.x.value is None


def test_a_warm_start_is_a_solution_and_no_proof():
    problem, solution = market_split()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(solution)), domain=pyo.Binary, initialize=dict(enumerate(solution)))
    model.goal, model.rows = pyo.Objective(expr=sum(model.x.values())), pyo.ConstraintList()
    for row, side in zip(problem.matrix.toarray(), problem.row_upper, strict=True):
        model.rows.add(sum(value * model.x[j] for j, value in enumerate(row.tolist())) == side)
    warm, cold = solved(model, timelimit=0.5, warmstart=True), solved(model, timelimit=0.5)
    assert not pyo.check_optimal_termination(warm) and warm.problem.upper_bound == solution.sum()
    assert (warm.solver.status, warm.solver.termination_condition) == ("ok", "maxTimeLimit")
    assert (cold.solver.status, cold.problem.upper_bound) == ("aborted", float("inf"))


@pytest.mark.parametrize(
    ("component", "cause"),
    [
        (lambda m: pyo.Constraint(expr=m.x * m.unused <= 1), "quadratic"),
        (lambda m: pyo.Objective(expr=m.x), "multiple objectives"),
        (lambda m: pyo.SOSConstraint(var=m.pair, sos=1), "Pyomo's SOSConstraint"),
        (lambda m: Disjunction(expr=[[m.x <= 1], [m.x >= 3]]), "Pyomo's Disjunct"),
        (lambda m: pyo.LogicalConstraint(expr=m.flag), "Pyomo's LogicalConstraint"),
    ],
)
def test_what_is_not_linear_is_refused_by_name(component, cause):
    model = small()
    model.pair, model.flag = pyo.Var([0, 1], bounds=(0, 1)), pyo.BooleanVar()
    model.odd = component(model)
    with pytest.raises(InputError, match=f"'odd.*{cause}"):
        solved(model)


def test_without_the_import_the_command_says_what_is_missing(cli):
    assert "import acpgnn.pyomo" in cli("model.nl", "-AMPL").err


def test_crossed_bounds_are_infeasible():
    model = small()
    model.x.bounds = 3, 2
    verdict = solved(model).solver
    assert verdict.termination_condition == "infeasible" and "'x'" in verdict.termination_message


def test_the_standard_keywords(tmp_path):
    model, files = small(), {name: str(tmp_path / name) for name in ("logfile", "solnfile")}
    solved(model, keepfiles=True, io_options={}, threads=1, abs_gap=0, time_limit=9, **files)
    assert model.x.value == 3 and "cores 1" in (tmp_path / "logfile").read_text()
    assert "x 3" in (tmp_path / "solnfile").read_text()
    with pytest.raises(InputError, match="no keyword 'timelimt'"):
        solved(model, timelimt=1)


@pytest.mark.parametrize("load", [True, False])
def test_a_kernel_model(load):
    model = pmo.block()
    model.x = pmo.variable_list(pmo.variable(domain=pmo.NonNegativeIntegers) for _ in range(2))
    model.room, model.part = pmo.parameter(7), pmo.block()
    model.part.budget = pmo.constraint(2 * model.x[0] <= model.room)
    model.rows = pmo.matrix_constraint(np.ones((1, 2)), ub=5, x=model.x, sparse=False)
    model.off = pmo.constraint(model.x[0] <= 0)
    model.off.deactivate()
    model.goal = pmo.objective(2 * model.x[0] + model.x[1], sense=pmo.maximize)
    results = solved(model, load_solutions=load)
    if not load:
        model.load_solution(results.solution(0))
    assert [x.value for x in model.x] == [3, 2]
    model.one = pmo.sos1(model.x)
    with pytest.raises(InputError, match=r"'one'.*SOS"):
        solved(model)


def test_what_hides_in_variables_and_suffixes(caplog):
    model = small()
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.sosno[model.x] = 1
    with pytest.raises(InputError, match="'sosno': SOS"):
        solved(model)
    assert "'dual'" in caplog.text
    model.t = ContinuousSet(bounds=(0, 1))
    model.level = pyo.Var(model.t)
    model.rate = DerivativeVar(model.level)
    with pytest.raises(InputError, match="DerivativeVar"):
        solved(model)


@pytest.mark.parametrize("loaded_at_once", [True, False])
def test_a_stored_solution_comes_back_after_a_later_solve(loaded_at_once):
    model = pyo.ConcreteModel()
    model.x, model.room = (
        pyo.Var(domain=pyo.NonNegativeIntegers),
        pyo.Param(mutable=True, initialize=9),
    )
    model.fit = pyo.Constraint(expr=2 * model.x <= model.room)
    model.profit = pyo.Objective(expr=model.x, sense=pyo.maximize)
    solver = pyo.SolverFactory("acpgnn")
    first = solver.solve(model, load_solutions=loaded_at_once)
    if not loaded_at_once:
        model.solutions.load_from(first)
    model.solutions.store_to(first)
    model.room = 20
    solver.solve(model)
    assert model.x.value == 10
    model.solutions.load_from(first)
    assert model.x.value == 4


def test_the_results_have_the_fields_that_scripts_read():
    model = pyo.ConcreteModel()
    model.vans = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.carry = pyo.Constraint(expr=4 * model.vans >= 26)
    model.cost = pyo.Objective(expr=model.vans)
    solver = pyo.SolverFactory("acpgnn")
    results = solver.solve(model)
    assert (results.solver.time, results.solver.error_rc) == (solver.result.seconds, 0)
    assert results.problem.number_of_integer_variables == results.problem.number_of_objectives == 1
