import pyomo.environ as pyo
import pytest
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
