"""What every solver needs around it to give answers that the search can trust. Runs in workers."""

import time
from dataclasses import replace
from itertools import product

import numpy as np

from acpgnn.model.arrays import Floats
from acpgnn.solvers import load_solver
from acpgnn.solvers.base import LP_METHODS, TIGHTEST_TOLERANCE, Outcome, Report, Solver, Task
from acpgnn.solvers.numerics import points
from acpgnn.solvers.numerics.risk import risk_of
from acpgnn.solvers.numerics.scaling import scaled
from acpgnn.solvers.numerics.switches import with_switches

_COMPLETION_SECONDS = 1.0
_COMPLETION_PAUSE = 4  # times the last one's length, so they take a fifth of a solve at most
_HARMLESS_LOSS = 1e-4  # of a block's objective, from repair: not worth a second solve


def solve_task(solver: Solver, task: Task, report: Report | None = None) -> Outcome:
    began = time.monotonic()
    if len(task.milp.cost) == 0:
        return Outcome("optimal", np.zeros(0), 0.0)
    if solver.exact:
        outcome = solver.solve(task, report)
    else:
        report = report and _Completing(task, report)
        outcome = _solve_scaled(solver, task, report)
        if outcome.status == "unbounded":
            outcome = _certify_unbounded(solver, _remainder(task, began), outcome)
        elif task.emphasis not in LP_METHODS:
            outcome = _repaired(solver, _remainder(task, began), outcome, report)
    return replace(outcome, seconds=time.monotonic() - began)


def _remainder(task: Task, began: float) -> Task:
    return replace(task, time_limit=max(task.time_limit - (time.monotonic() - began), 0.0))


def _solve_scaled(solver: Solver, task: Task, report: Report | None = None) -> Outcome:
    count, plain, task = len(task.milp.cost), task, with_switches(task)
    form = scaled(task.milp)
    risk = risk_of(form) if task.proving else None

    def restored(outcome: Outcome) -> Outcome:
        if outcome.status == "optimal" and outcome.x is not None:
            value = form.milp.value(outcome.x)  # an LP reports no bound apart from this
            bound = min(value, outcome.bound) if np.isfinite(outcome.bound) else value
            outcome = replace(outcome, bound=bound)
        outcome = form.restored(outcome)
        return replace(outcome, x=None if outcome.x is None else outcome.x[:count], risk=risk)

    def incumbent() -> Floats | None:
        x = plain.incumbent() if plain.incumbent else None
        return None if x is None else form.point(with_switches(replace(plain, start=x)).start)

    given = replace(task, milp=form.milp, start=form.point(task.start))
    given = replace(given, incumbent=task.incumbent and incumbent)
    return restored(solver.solve(given, report and (lambda update: report(restored(update)))))


def completed(task: Task, x: Floats | None, seconds: float = _COMPLETION_SECONDS) -> Floats | None:
    """`x` rounded, with its continuous part solved again if need be; None if that fails too."""
    if x is None:
        return None
    milp, x = task.milp, points.snapped(task.milp, x)
    if points.holds(milp, x):
        return x
    if milp.integer.all():
        return None
    rest = points.continuous_part(milp, x)
    lp = Task(rest, seconds, threads=task.threads, tolerance=TIGHTEST_TOLERANCE)
    # Always HiGHS: this also runs within a solver's callback, where Gurobi cannot be called.
    x = _solve_scaled(load_solver("highs"), lp).x
    x = None if x is None else points.snapped(rest, x)
    return x if x is not None and points.holds(milp, x) else None


def _repaired(
    solver: Solver, task: Task, outcome: Outcome, report: Report | None = None
) -> Outcome:
    """Solvers take a binary at 1e-7 for zero, which opens a big-M row by whole units.

    Where completing the point fails or costs much, solve again at the tightest tolerance, and
    then within a box. The box is also tried on any verdict in doubt, which it often refutes. A
    point that stays infeasible is passed on, for the search to repair.
    """
    began, milp = time.monotonic(), task.milp
    found = [completed(task, outcome.x)]

    def best() -> Floats | None:
        return min((x for x in found if x is not None), key=milp.value, default=None)

    def falls_short() -> bool:
        raw, repaired = outcome.x, best()
        if raw is None or repaired is None:
            return raw is not None
        harmless = (1e-7 if task.proving else _HARMLESS_LOSS) * np.abs(milp.cost * raw).sum()
        return bool(milp.value(repaired - raw) > harmless + 1e-9)

    def again() -> Task:
        return replace(_remainder(task, began), tolerance=TIGHTEST_TOLERANCE)

    if task.tolerance != TIGHTEST_TOLERANCE and falls_short() and again().time_limit > 0:
        retried = _solve_scaled(solver, again(), report)
        found.append(completed(task, retried.x))
        if retried.status == "optimal":
            outcome = replace(retried, work=outcome.work + retried.work)
    if (outcome.risk or falls_short()) and again().time_limit > 0:
        centre = points.snapped(milp, np.zeros(len(milp.cost)) if outcome.x is None else outcome.x)
        box = replace(again(), milp=points.boxed(milp, centre), start=None, incumbent=None)
        # It is another model, so only its points count.
        update = report and (lambda each: report(Outcome("running", each.x)))
        found.append(completed(task, _solve_scaled(solver, box, update).x))
    return outcome if (x := best()) is None else replace(outcome, x=x)


def _certify_unbounded(solver: Solver, task: Task, claim: Outcome) -> Outcome:
    """Solvers say "infeasible or unbounded". Unbounded takes a solution and a ray, both checked."""
    began, milp = time.monotonic(), task.milp
    costless = replace(task, milp=replace(milp, cost=np.zeros_like(milp.cost)))
    point = _solve_scaled(solver, costless)
    point = _repaired(solver, _remainder(costless, began), point)
    if point.x is None:
        return Outcome(point.status, message=point.message, risk=point.risk)
    cone = points.directions(milp)
    for tolerance, presolve in product((None, TIGHTEST_TOLERANCE), (False, True)):
        seconds = _remainder(task, began).time_limit
        lp = Task(cone, seconds, tolerance=tolerance, presolve=presolve)
        ray = _solve_scaled(solver, lp).x
        if ray is not None and points.is_ray(cone, ray):
            return Outcome("unbounded", point.x)
    message = "a solver calls the model unbounded, but its ray fails the check"
    return Outcome("error", point.x, message=message, risk=claim.risk)


class _Completing:
    """Passes a solver's reports on, with each nearly feasible point completed if time allows."""

    def __init__(self, task: Task, report: Report) -> None:
        self._task, self._report = task, report
        self._due = 0.0

    def __call__(self, update: Outcome) -> None:
        began = time.monotonic()
        if began >= self._due and (x := completed(self._task, update.x)) is not None:
            update = replace(update, x=x)
        self._due = max(self._due, began + (1 + _COMPLETION_PAUSE) * (time.monotonic() - began))
        self._report(update)
