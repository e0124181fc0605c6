"""Gurobi, through gurobipy."""

from typing import Any

import gurobipy as gp
import numpy as np
import scipy.sparse as sp
from gurobipy import GRB

from acpgnn.solvers.base import RELATIVE_GAP, Outcome, Report, Task

_STATUS = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.UNBOUNDED: "unbounded",
    GRB.INF_OR_UNBD: "unbounded",
    GRB.TIME_LIMIT: "limit",
    GRB.SOLUTION_LIMIT: "limit",
}
_LICENCE_ERRORS = (GRB.Error.NO_LICENSE, GRB.Error.SIZE_LIMIT_EXCEEDED)
_VARIABLE_TYPES = np.array(["C", "I", "S", "N"])


class Gurobi:
    def __init__(self) -> None:
        self._environment: Any = None  # one licence token a worker, held until it exits

    def solve(self, task: Task, report: Report | None = None) -> Outcome:
        try:
            if self._environment is None:
                self._environment = gp.Env(params={"OutputFlag": 0})
            with gp.Model(env=self._environment) as model:
                return _solve(model, task, report)
        except gp.GurobiError as error:
            if error.errno not in _LICENCE_ERRORS:
                return Outcome("error", message=f"Gurobi: {error}")
            return Outcome(
                "refused",
                message=f"Gurobi's licence does not cover this model ({error}). The licence "
                "that comes with pip allows 2,000 variables and rows: point GRB_LICENSE_FILE "
                "at a full one, or use --solver highs.",
            )


def _solve(model: Any, task: Task, report: Report | None) -> Outcome:
    milp = task.milp
    x = model.addMVar(len(milp.cost), milp.lower, milp.upper, milp.cost, _VARIABLE_TYPES[milp.kind])
    matrix = sp.csc_matrix(
        (milp.entry_value, milp.entry_row, milp.column_start),
        shape=(len(milp.row_lower), len(milp.cost)),
    ).tocsr()
    equal = milp.row_lower == milp.row_upper
    for rows, sense, side in (
        (equal, "=", milp.row_upper),
        (~equal & np.isfinite(milp.row_upper), "<", milp.row_upper),
        (~equal & np.isfinite(milp.row_lower), ">", milp.row_lower),
    ):
        if rows.any():
            model.addMConstr(matrix[rows], x, sense, side[rows])
    if task.start is not None:
        x.Start = task.start
    model.Params.TimeLimit = task.time_limit
    model.Params.Seed = task.seed
    model.Params.Threads = task.threads
    model.Params.MIPGap = RELATIVE_GAP
    if task.integer_tolerance:
        model.Params.IntFeasTol = task.integer_tolerance
    if task.profile == "first":
        model.Params.SolutionLimit = 1

    def on_event(_: Any, where: int) -> None:
        if report is not None and where == GRB.Callback.MIPSOL:
            report(Outcome("running", np.array(model.cbGetSolution(x))))

    model.optimize(on_event if report else None)
    status = _STATUS.get(model.Status, "error")
    has_bound = model.IsMIP and status == "limit" and abs(model.ObjBound) < GRB.INFINITY
    return Outcome(
        status,
        np.array(x.X) if model.SolCount else None,
        model.ObjBound if has_bound else -np.inf,
        work=model.IterCount,
        message=f"Gurobi ended with status {model.Status}",
    )
