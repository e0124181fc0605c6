"""Gurobi, through gurobipy."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import gurobipy as gp
import numpy as np
import scipy.sparse as sp
from gurobipy import GRB

from acpgnn.solvers.base import Outcome, OutcomeStatus, Report, Solver, Task
from acpgnn.solvers.options import apply_options

_STATUS: dict[Any, OutcomeStatus] = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.UNBOUNDED: "unbounded",
    GRB.INF_OR_UNBD: "unbounded",
    GRB.TIME_LIMIT: "limit",
    GRB.SOLUTION_LIMIT: "limit",
    GRB.NODE_LIMIT: "limit",
    GRB.INTERRUPTED: "limit",
    # These come from a user's own options.
    GRB.ITERATION_LIMIT: "limit",
    GRB.WORK_LIMIT: "limit",
    GRB.MEM_LIMIT: "limit",
    GRB.USER_OBJ_LIMIT: "limit",
    GRB.CUTOFF: "limit",
    GRB.SUBOPTIMAL: "limit",
}
_TOO_MANY_SESSIONS = 10030  # of a web licence, which may also say so when it renews a token
_SIZE_ADVICE = (
    "The licence that comes with pip allows 2,000 variables and rows: point GRB_LICENSE_FILE at a "
    "full one, or use --solver highs."
)
_SESSION_ADVICE = (
    "Each worker takes a session or token, and a killed program keeps its own for minutes. Check "
    "GRB_LICENSE_FILE, wait for a free one, or use --solver highs."
)


class Gurobi(Solver):
    def __init__(self) -> None:
        self._environment: Any = None  # one session or token a worker, held until `close`
        self._refusal: Outcome | None = None  # the licence server is asked only once
        self._model: Any = None
        self._interrupted = False
        self._model_lock = threading.Lock()

    def solve(self, task: Task, report: Report | None = None) -> Outcome:
        if self._environment is None and self._refusal is None:
            try:
                self._environment = gp.Env(params={"OutputFlag": 0})
            except gp.GurobiError as error:
                message = f"Gurobi's licence gave no session ({error}). {_SESSION_ADVICE}"
                self._refusal = Outcome("unlicensed", message=message)
        if self._refusal is not None:
            return self._refusal
        try:
            with gp.Model(env=self._environment) as model, self._interruptible(model):
                return Outcome("limit") if self._interrupted else _solve(model, task, report)
        except gp.GurobiError as error:
            message = f"Gurobi's licence does not cover this model ({error})."
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                return Outcome("refused", message=f"{message} {_SIZE_ADVICE}")
            if error.errno in (GRB.Error.NO_LICENSE, _TOO_MANY_SESSIONS):
                return Outcome("unlicensed", message=f"{message} {_SESSION_ADVICE}")
            return Outcome("error", message=f"Gurobi: {error}")

    def interrupt(self) -> None:
        with self._model_lock:
            self._interrupted = True
            if self._model is not None:
                self._model.terminate()

    def close(self) -> None:
        if self._environment is not None:
            self._environment.dispose()

    @contextmanager
    def _interruptible(self, model: Any) -> Iterator[None]:
        self._model = model
        try:
            yield
        finally:
            with self._model_lock:
                self._model = None


def _solve(model: Any, task: Task, report: Report | None) -> Outcome:
    milp = task.milp
    types = np.where(milp.integer, GRB.INTEGER, GRB.CONTINUOUS)
    x = model.addMVar(len(milp.cost), milp.lower, milp.upper, milp.cost, types)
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
    model.Params.MIPGap = task.gap
    if task.node_limit is not None:
        model.Params.NodeLimit = task.node_limit
    if task.tolerance:
        model.Params.IntFeasTol = model.Params.FeasibilityTol = task.tolerance
    if not task.presolve:
        model.Params.Presolve = 0
    if task.emphasis == "first":
        model.Params.SolutionLimit = 1
    apply_options(task, "Gurobi", partial(setattr, model.Params))

    def on_event(_: Any, where: int) -> None:
        if report is not None and where == GRB.Callback.MIPSOL:
            report(Outcome("running", np.array(model.cbGetSolution(x))))
        listens = task.incumbent if where == GRB.Callback.MIPNODE else None
        if listens and (found := listens()) is not None:
            model.cbSetSolution(x, found)

    model.optimize(on_event if report or task.incumbent else None)
    status = _STATUS.get(model.Status, "error")
    has_bound = model.IsMIP and status in ("limit", "optimal") and model.Status != GRB.CUTOFF
    has_bound = has_bound and abs(model.ObjBound) < GRB.INFINITY
    return Outcome(
        status,
        np.array(x.X) if model.SolCount else None,
        model.ObjBound if has_bound else -np.inf,
        work=model.IterCount,
        message=f"Gurobi ended with status {model.Status}",
    )
