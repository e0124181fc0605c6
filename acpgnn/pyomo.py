"""Importing this module gives Pyomo `SolverFactory("acpgnn")`."""

from pathlib import Path
from typing import Any

import numpy as np

from acpgnn.display import sentence
from acpgnn.errors import AcpgnnError, InputError, missing_library
from acpgnn.interop.converted import Converted, bounds_from, warn_of_ignored
from acpgnn.io import write_solution
from acpgnn.io.atomic import require_writable
from acpgnn.io.recognition import require_replaceable
from acpgnn.plug_ins import solve_with_options
from acpgnn.search.reporting.result import Result
from acpgnn.version import __version__

try:
    import pyomo.environ as pyo
    from pyomo.core.base.PyomoModel import Model
    from pyomo.core.expr.symbol_map import SymbolMap
    from pyomo.core.staleflag import StaleFlagManager
    from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus
    from pyomo.opt import TerminationCondition as Condition

    from acpgnn.interop.from_pyomo import convert
except ModuleNotFoundError as error:
    raise missing_library("pyomo") from error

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
# Pyomo's scripts pass these to any solver. They concern a solver's program and its files.
_HARMLESS = {
    "available", "executable", "export_nonlinear_variables", "file_determinism", "io_options",
    "keepfiles", "output_fixed_variable_bounds", "report_timing", "save_results", "select",
    "skip_trivial_constraints", "solver_io", "symbolic_solver_labels", "use_signal_handling",
    "validate", "working_dir", "writer_config",
}  # fmt: skip
# Keywords of `solve` in Pyomo's newer interfaces, which are options to acpgnn.
_AS_OPTIONS = ("time_limit", "threads", "rel_gap", "abs_gap", "logfile")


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
        solver_options: dict[str, Any] | None = None,
        solnfile: str | None = None,
        raise_exception_on_nonoptimal_result: bool = False,
        **others: Any,
    ) -> Any:
        """Solve a model and return Pyomo's `SolverResults`. The keywords are Pyomo's usual ones.

        Raises:
            InputError: If the model is not linear, or a keyword or an option is unknown.
        """
        keywords = {name: others.pop(name, None) for name in _AS_OPTIONS}
        for name in ("suffixes", "warmstart_file"):
            if others.pop(name, None):
                warn_of_ignored(f"the keyword {name}")
        if unknown := others.keys() - _HARMLESS:
            raise InputError(f"solve has no keyword {min(unknown)!r}; acpgnn's go in `options`")
        given, variables = convert(model)
        if solnfile:
            require_writable(Path(solnfile))
            require_replaceable(Path(solnfile), "solution", given.problem)
        start = bounds_from((variable.value for variable in variables), np.nan)
        if warmstart and not np.isnan(start).all():
            keywords["start"] = start
        self.result = result = solve_with_options(
            given,
            {"verbose": tee},
            self.options,
            options or {},
            solver_options or {},
            self._options_string_to_dict(options_string),
            keywords | {"timelimit": timelimit},
        )
        if solnfile and result.x is not None:
            write_solution(given.problem, result.x, solnfile)
        if raise_exception_on_nonoptimal_result and result.status != "optimal":
            error = AcpgnnError(f"the result is not optimal: {sentence(result)}")
            error.result = result
            raise error
        results = _results(result, given)
        if result.x is not None and load_solutions and isinstance(model, Model):
            _attach(results, result, variables)
            model.solutions.load_from(results)  # which keeps it for `store_to`
            results.solution.clear()
        elif result.x is not None and load_solutions:  # a block, or a model of `pyomo.kernel`
            StaleFlagManager.mark_all_as_stale()
            for variable, value in zip(variables, result.x.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
            StaleFlagManager.mark_all_as_stale(delayed=True)
        elif result.x is not None:
            _attach(results, result, variables)
        return results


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
    solver.name, solver.error_rc, solver.return_code = "acpgnn", 0, 0
    solver.time = solver.wallclock_time = result.seconds
    solver.message = solver.termination_message = sentence(result)
    summary = results.problem
    summary.name, summary.sense = problem.name, pyo.maximize if problem.maximize else pyo.minimize
    summary.number_of_variables = problem.num_columns
    summary.number_of_constraints = problem.num_rows
    summary.number_of_nonzeros = problem.matrix.nnz
    summary.number_of_objectives = 1
    if overview := result.overview:
        summary.number_of_binary_variables = overview.binaries
        summary.number_of_integer_variables = overview.binaries + overview.integers
        summary.number_of_continuous_variables = overview.continuous
    ends = (
        (result.objective, result.bound) if problem.maximize else (result.bound, result.objective)
    )
    summary.lower_bound = -np.inf if ends[0] is None else ends[0]
    summary.upper_bound = np.inf if ends[1] is None else ends[1]
    return results


def _attach(results: Any, result: Result, variables: list[Any]) -> None:
    """For a later `model.solutions.load_from(results)`, or a kernel block's `load_solution`."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = (
        SolutionStatus.optimal if result.status == "optimal" else SolutionStatus.feasible
    )
    solution.gap = result.gap
    assert result.values is not None
    for variable, (name, value) in zip(variables, result.values.items(), strict=True):
        symbols.addSymbol(variable, name)
        solution.variable[name] = {"Value": value}
    results.solution.insert(solution)
    solution.symbol_map, solution.default_variable_value = symbols, None
    results._smap = symbols
