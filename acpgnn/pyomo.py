"""Importing this module gives Pyomo `SolverFactory("acpgnn")`."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Condition
from pyomo.repn import generate_standard_repn

from acpgnn.display import sentence
from acpgnn.errors import InputError
from acpgnn.interop.converted import Converted, Rows, assembled, bounds_from, refusal
from acpgnn.interop.options import keywords_for
from acpgnn.search.result import Result
from acpgnn.solving import solve
from acpgnn.version import __version__

__all__ = ["ACPGNN"]

_PROOFS = {
    "optimal": (SolverStatus.ok, Condition.optimal),
    "infeasible": (SolverStatus.warning, Condition.infeasible),
    "unbounded": (SolverStatus.warning, Condition.unbounded),
}
_ENDINGS = {
    "time_limit": Condition.maxTimeLimit,
    "iterations": Condition.maxIterations,
    "target": Condition.minFunctionValue,
    "stop": Condition.userInterrupt,
    "signal": Condition.userInterrupt,
}
# Components that say nothing about which points are solutions, or that are read here.
_UNDERSTOOD = {
    pyo.Block, pyo.BuildAction, pyo.BuildCheck, pyo.Constraint, pyo.Objective, pyo.Suffix,
}  # fmt: skip
# Pyomo's scripts pass these to any solver. They concern files, and there are none.
_IGNORED = {
    "keepfiles",
    "symbolic_solver_labels",
    "report_timing",
    "logfile",
    "solnfile",
    "suffixes",
}


@pyo.SolverFactory.register("acpgnn", doc="Very good solutions to huge integer linear programs")
class ACPGNN(OptSolver):
    """`options` go to `acpgnn.solve`. After a solve, `result` holds acpgnn's own `Result`."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": "acpgnn"} | keywords)
        self._capabilities.linear = self._capabilities.integer = True
        self.result: Result | None = None

    def warm_start_capable(self) -> bool:
        return True

    def _get_version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdecimal())

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        warmstart: bool = False,
        load_solutions: bool = True,
        options: dict[str, Any] | None = None,
        options_string: str = "",
        **others: Any,
    ) -> Any:
        if unknown := others.keys() - _IGNORED:
            raise InputError(f"solve has no keyword {min(unknown)!r}; acpgnn's go in `options`")
        given, variables = _converted(model)
        chosen = {"verbose": tee, **self.options, **(options or {})}
        keywords = keywords_for(solve, chosen | self._options_string_to_dict(options_string))
        if timelimit is not None:
            keywords["time_limit"] = timelimit
        start = bounds_from((variable.value for variable in variables), np.nan)
        if warmstart and not np.isnan(start).all():
            keywords["start"] = start
        self.result = result = solve(given.problem, **keywords)
        results = _results(result, given)
        if result.x is not None and load_solutions:
            StaleFlagManager.mark_all_as_stale()
            for variable, value in zip(variables, result.x.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
            StaleFlagManager.mark_all_as_stale(delayed=True)
        elif result.x is not None:
            _attach(results, result, variables)
        return results


def _converted(model: Any) -> tuple[Converted, list[Any]]:
    """Its variables are those that are in use, and not fixed."""
    _require_readable(model)
    position, rows = ComponentMap(), Rows()

    def linear(expression: Any, owner: Any, feature: str) -> tuple[list[int], list[float], float]:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise refusal(feature, owner.name)
        columns = [position.setdefault(variable, len(position)) for variable in form.linear_vars]
        return columns, list(form.linear_coefs), float(form.constant)

    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise refusal("multiple objectives", objectives[1].name)
    feature = "quadratic and other nonlinear"
    costly, costs, offset = (
        linear(objectives[0].expr, objectives[0], f"{feature} objectives")
        if objectives
        else ([], [], 0.0)
    )
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        columns, values, constant = linear(constraint.body, constraint, f"{feature} constraints")
        sides = (
            None if side is None else side - constant for side in (constraint.lb, constraint.ub)
        )
        rows.add(constraint.name, columns, values, *sides)
    variables, cost = list(position), np.zeros(len(position))
    cost[costly] = costs
    for variable in variables:
        if not (variable.is_continuous() or variable.is_integer()):
            raise refusal("domains with gaps or uneven steps", variable.name)
    given = assembled(
        [variable.name for variable in variables],
        rows.names,
        cost,
        rows.matrix(len(variables)),
        rows.lower,
        rows.upper,
        lower=bounds_from((variable.lb for variable in variables), -np.inf),
        upper=bounds_from((variable.ub for variable in variables), np.inf),
        integrality=[variable.is_integer() for variable in variables],
        maximize=bool(objectives) and objectives[0].sense == pyo.maximize,
        offset=offset,
        name=model.name,
    )
    return given, variables


def _require_readable(model: Any) -> None:
    if not isinstance(model, BlockData):
        raise InputError(f"acpgnn takes a ConcreteModel or a Block, not {type(model).__name__}")
    if not model.is_constructed():
        raise InputError("the model is abstract: call its create_instance() first")
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        if issubclass(kind, ActiveComponent):
            for component in model.component_data_objects(kind, active=True):
                raise refusal(f"Pyomo's {kind.__name__} components", component.name)


def _results(result: Result, given: Converted) -> Any:
    """A solution without a proof is `ok`, so that it loads, and never `optimal`."""
    results, problem, found = SolverResults(), given.problem, result.x is not None
    otherwise = Condition.feasible if found else Condition.noSolution
    unproved = (
        SolverStatus.ok if found else SolverStatus.aborted,
        _ENDINGS.get(str(result.stopped_by), otherwise),
    )
    solver = results.solver
    solver.status, solver.termination_condition = _PROOFS.get(result.status, unproved)
    solver.name, solver.wallclock_time = "acpgnn", result.seconds
    solver.termination_message = sentence(result)
    summary = results.problem
    summary.name, summary.sense = problem.name, pyo.maximize if problem.maximize else pyo.minimize
    summary.number_of_variables = problem.num_columns
    summary.number_of_constraints = problem.num_rows
    summary.number_of_nonzeros = problem.matrix.nnz
    ends = (
        (result.objective, result.bound) if problem.maximize else (result.bound, result.objective)
    )
    summary.lower_bound = -np.inf if ends[0] is None else ends[0]
    summary.upper_bound = np.inf if ends[1] is None else ends[1]
    return results


def _attach(results: Any, result: Result, variables: list[Any]) -> None:
    """For a later `model.solutions.load_from(results)`."""
    assert result.x is not None
    solution, symbols = Solution(), SymbolMap()
    solution.status = (
        SolutionStatus.optimal if result.status == "optimal" else SolutionStatus.feasible
    )
    solution.gap = result.gap
    for variable, value in zip(variables, result.x.tolist(), strict=True):
        symbols.addSymbol(variable, variable.name)
        solution.variable[variable.name] = {"Value": value}
    results.solution.insert(solution)
    results._smap = symbols
