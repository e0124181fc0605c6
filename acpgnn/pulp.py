"""A solver for PuLP: `problem.solve(ACPGNN(timeLimit=60))`."""

from typing import Any

import numpy as np

from acpgnn.errors import AcpgnnError, missing_library
from acpgnn.interop.converted import Converted, RowCollector, assembled, bounds_from, refusal
from acpgnn.plug_ins import solve_with_options
from acpgnn.search.reporting.result import Result

try:
    import pulp
except ModuleNotFoundError as error:
    raise missing_library("pulp") from error

__all__ = ["ACPGNN"]

_SINCE_4 = hasattr(pulp, "LpSolveStatus")
# Up to PuLP 3: `status` and `sol_status`. As with CBC, only the second tells of a proof.
_STATUSES = {
    "optimal": ("LpStatusOptimal", "LpSolutionOptimal"),
    "feasible": ("LpStatusOptimal", "LpSolutionIntegerFeasible"),
    "infeasible": ("LpStatusInfeasible", "LpSolutionInfeasible"),
    "unbounded": ("LpStatusUnbounded", "LpSolutionUnbounded"),
    "unknown": ("LpStatusNotSolved", "LpSolutionNoSolutionFound"),
}
# From PuLP 4 on: one `LpSolveStatus`, which is a proof or the cause of an early end.
_PROOFS = {"optimal": "Optimal", "infeasible": "Infeasible", "unbounded": "Unbounded"}
_ENDINGS = {
    "time_limit": "TimeLimit",
    "gap": "GapLimit",
    "target": "GapLimit",
    "iterations": "IterationLimit",
    "stop": "Interrupted",
    "signal": "Interrupted",
}


class ACPGNN(pulp.LpSolver):
    """PuLP's standard keywords, such as `gapAbs` and `logPath`, mean what they do for CBC.

    Further keywords go to `acpgnn.solve`, as do `options` in the form "name=value".

    After a solve, `result` holds acpgnn's own `Result`.
    """

    name = "ACPGNN"

    def __init__(
        self,
        mip: bool = True,
        msg: bool = True,
        timeLimit: float | None = None,
        gapRel: float | None = None,
        threads: int | None = None,
        warmStart: bool = False,
        options: list[str] | None = None,
        **keywords: Any,
    ) -> None:
        keywords |= {"gapRel": gapRel, "threads": threads, "warmStart": warmStart}
        super().__init__(mip, msg, options, timeLimit, **keywords)
        self.result: Result | None = None

    def available(self) -> bool:
        return True

    def copy(self) -> "ACPGNN":
        copy: ACPGNN = super().copy()
        copy.timeLimit, copy.optionsDict = self.timeLimit, dict(self.optionsDict)
        return copy

    def actualSolve(self, lp: Any, **keywords: Any) -> Any:
        began = pulp.apis.core.clocks() if _SINCE_4 else None
        lp.checkDuplicateVars()
        variables = getattr(lp, "exported_variables", lp.variables)()
        options = {"time_limit": self.timeLimit, "verbose": bool(self.msg)}
        options |= self.optionsDict | dict(map(_name_and_value, self.options)) | keywords
        try:
            constraints = _constraints(lp)
            given = _converted(lp, variables, constraints, self.mip)
            if options.pop("warmStart", False):
                start = bounds_from((variable.varValue for variable in variables), np.nan)
                options["start"] = None if np.isnan(start).all() else start
            self.result = result = solve_with_options(given, options)
        except AcpgnnError as error:
            raise pulp.PulpSolverError(f"acpgnn: {error}") from error
        _load(result, given, variables, constraints)
        if _SINCE_4:
            name = _PROOFS.get(result.status) or _ENDINGS.get(str(result.stopped_by), "Stopped")
            status, found = pulp.LpSolveStatus[name], result.x is not None
            return self.buildStats(lp, status, found, start=began, best_bound=result.bound)
        lp.assignStatus(*(getattr(pulp, name) for name in _STATUSES[result.status]))
        return lp.status

    def actualResolve(self, lp: Any, **keywords: Any) -> Any:
        return self.actualSolve(lp, **keywords)


# For `getSolver` and `listSolvers`. PuLP has no public way to register a solver.
pulp.apis._all_solvers.append(ACPGNN)


def _name_and_value(option: str) -> tuple[str, str]:
    name, _, value = option.replace("=", " ", 1).strip().partition(" ")
    return name, value.strip()


def _constraints(lp: Any) -> list[Any]:
    """A mapping in older versions, and a method in newer ones."""
    return list(lp.constraints() if callable(lp.constraints) else lp.constraints.values())


def _converted(lp: Any, variables: list[Any], constraints: list[Any], mip: bool) -> Converted:
    if lp.has_sos() if hasattr(lp, "has_sos") else lp.sos1 or lp.sos2:
        raise refusal("SOS constraints")
    names = [variable.name for variable in variables]
    position, rows = {name: column for column, name in enumerate(names)}, RowCollector()
    for constraint in constraints:
        terms = list(constraint.items())
        columns = [position[variable.name] for variable, _ in terms]
        values = [value for _, value in terms]
        rows.add(constraint.name or "", columns, values, constraint.getLb(), constraint.getUb())
    cost = np.zeros(len(names))
    for variable, value in lp.objective.items() if lp.objective is not None else ():
        cost[position[variable.name]] = value
    return assembled(
        names,
        rows.names,
        cost,
        rows.matrix(len(names)),
        rows.lower,
        rows.upper,
        lower=bounds_from((variable.lowBound for variable in variables), -np.inf),
        upper=bounds_from((variable.upBound for variable in variables), np.inf),
        integrality=[bool(mip) and variable.cat == pulp.LpInteger for variable in variables],
        maximize=lp.sense == pulp.LpMaximize,
        offset=0.0 if lp.objective is None else lp.objective.constant,
        name=lp.name,
    )


def _load(result: Result, given: Converted, variables: list[Any], constraints: list[Any]) -> None:
    """Without a solution the variables keep their values, as with PuLP's other solvers."""
    if result.x is None:
        return
    for variable, value in zip(variables, result.x.tolist(), strict=True):
        variable.varValue = value
    activities = (given.problem.matrix @ result.x).tolist()
    for constraint, activity in zip(constraints, activities, strict=True):
        constraint.slack = -constraint.constant - activity
