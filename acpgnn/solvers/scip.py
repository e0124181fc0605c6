"""SCIP, through PySCIPOpt."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from acpgnn.model.arrays import INTEGER, Floats
from acpgnn.solvers.base import Milp, Outcome, OutcomeStatus, Report, Solver, Task
from acpgnn.solvers.options import apply_options

_STATUS: dict[Any, OutcomeStatus] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
}
_LISTENING = pyscipopt.SCIP_HEURTIMING.BEFORENODE | pyscipopt.SCIP_HEURTIMING.DURINGLPLOOP


class Scip(Solver):
    def solve(self, task: Task, report: Report | None = None) -> Outcome:
        if task.emphasis != "conflicts":
            return self._solve(task, report)
        # Presolve can fix far more without the costs, but of all claims only "infeasible" survives.
        costless = replace(task.milp, cost=np.zeros_like(task.milp.cost))
        outcome = self._solve(replace(task, milp=costless), report)
        status = "limit" if outcome.status in ("optimal", "unbounded") else outcome.status
        return replace(outcome, status=status, bound=-np.inf)

    def _solve(self, task: Task, report: Report | None) -> Outcome:
        began = time.monotonic()
        model = pyscipopt.Model()
        try:
            model.hideOutput()
            variables = _build(model, task.milp)
            _configure(model, task, task.time_limit - (time.monotonic() - began))
            if task.start is not None:
                start = model.createSol()
                for j in np.flatnonzero(task.start).tolist():
                    model.setSolVal(start, variables[j], task.start[j])
                model.addSol(start)
            if report is not None:
                model.attachEventHandlerCallback(
                    lambda *_: report(Outcome("running", _best(model, variables))),
                    [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND],
                )
            if task.incumbent is not None:
                listener = _Listener(variables, task.incumbent)
                model.includeHeur(listener, "incumbents", "", "Y", timingmask=_LISTENING)
            model.optimizeNogil()
            reason = model.getStatus()  # each of its many limits has a name of its own
            status = _STATUS.get(reason, "limit" if reason.endswith("limit") else "error")
            bound = model.getDualbound() if status in ("limit", "optimal") else -np.inf
            searched = model.getStage() >= pyscipopt.SCIP_STAGE.SOLVING
            return Outcome(
                status,
                _best(model, variables) if model.getNSols() else None,
                bound if abs(bound) < model.infinity() else -np.inf,
                work=model.getNLPIterations() if searched else 0,
                message=f"SCIP ended with {reason}",
            )
        except Exception as error:
            if not str(error).startswith("SCIP: "):  # its own errors have no class of their own
                raise
            return Outcome("error", message=str(error))
        finally:
            model.freeProb()  # event handlers keep the model in a reference cycle


class _Listener(pyscipopt.Heur):
    """SCIP takes solutions from outside only through a heuristic."""

    def __init__(self, variables: list[Any], incumbent: Callable[[], Floats | None]) -> None:
        self._variables, self._incumbent = variables, incumbent

    def heurexec(self, *_: object) -> dict[str, Any]:
        if (x := self._incumbent()) is None:
            return {"result": pyscipopt.SCIP_RESULT.DIDNOTRUN}
        solution = self.model.createOrigSol(self)
        for j in np.flatnonzero(x).tolist():
            self.model.setSolVal(solution, self._variables[j], x[j])
        taken = self.model.trySol(solution, printreason=False)
        results = pyscipopt.SCIP_RESULT
        return {"result": results.FOUNDSOL if taken else results.DIDNOTFIND}


def _configure(model: Any, task: Task, seconds: float) -> None:
    if task.emphasis == "quick":
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setParams({"misc/usesymmetry": 0, "presolving/maxrestarts": 0})
    if task.emphasis == "conflicts":
        model.setEmphasis(pyscipopt.SCIP_PARAMEMPHASIS.CPSOLVER)
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
        model.setParam("misc/usesymmetry", 0)
    if task.emphasis == "first":
        model.setParam("limits/solutions", 1)
    if not task.presolve:
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    if task.tolerance:
        model.setParam("numerics/feastol", task.tolerance)
    model.setParams(
        {
            "limits/time": min(max(seconds, 0.0), 1e20),
            "limits/nodes": -1 if task.node_limit is None else task.node_limit,
            "limits/gap": task.gap,
            "randomization/randomseedshift": task.seed,
            "misc/catchctrlc": False,
        }
    )
    apply_options(task, "SCIP", model.setParam)


def _build(model: Any, milp: Milp) -> list[Any]:
    variables = []
    columns = (milp.cost, milp.lower, milp.upper, milp.kind)
    for cost, lower, upper, kind in zip(*(array.tolist() for array in columns), strict=True):
        vtype = "I" if kind & INTEGER else "C"
        variables.append(model.addVar("", vtype, _side(lower), _side(upper), cost))

    order = np.argsort(milp.entry_row, kind="stable")
    terms = [Term(variable) for variable in variables]
    entry_terms = [terms[j] for j in milp.entry_column[order].tolist()]
    values = milp.entry_value[order].tolist()
    ends = np.cumsum(np.bincount(milp.entry_row, minlength=len(milp.row_lower))).tolist()
    begin = 0
    sides = zip(ends, milp.row_lower.tolist(), milp.row_upper.tolist(), strict=True)
    for end, lower, upper in sides:
        if lower > -np.inf or upper < np.inf:
            row = Expr(dict(zip(entry_terms[begin:end], values[begin:end], strict=True)))
            model.addCons(ExprCons(row, _side(lower), _side(upper)))
        begin = end
    return variables


def _side(value: float) -> float | None:
    return None if abs(value) == np.inf else value


def _best(model: Any, variables: list[Any]) -> Floats:
    solution = model.getBestSol()
    return np.array([model.getSolVal(solution, variable) for variable in variables])
