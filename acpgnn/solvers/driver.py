"""What every solver needs around it to give answers that the search can trust."""

import time
from dataclasses import replace

import numpy as np

from acpgnn.arrays import INTEGER, SEMI_CONTINUOUS, Floats
from acpgnn.solvers.base import Milp, Outcome, Report, Solver, Task

_POLISH_SECONDS = 1.0


def solve_task(solver: Solver, task: Task, report: Report | None = None) -> Outcome:
    began = time.monotonic()
    count = len(task.milp.cost)
    if count == 0:
        return Outcome("optimal", np.zeros(0), 0.0)
    task = _with_switches(task)

    def trimmed(outcome: Outcome) -> Outcome:
        return outcome if outcome.x is None else replace(outcome, x=outcome.x[:count])

    outcome = solver.solve(task, (lambda news: report(trimmed(news))) if report else None)
    if outcome.status == "unbounded":
        outcome = _confirm_unbounded(solver, task)
    elif outcome.x is not None:
        if outcome.status == "optimal":
            outcome = replace(outcome, bound=float(np.sum(task.milp.cost * outcome.x)))
        outcome = _polished(solver, task, outcome)
    return replace(trimmed(outcome), seconds=time.monotonic() - began)


def _confirm_unbounded(solver: Solver, task: Task) -> Outcome:
    """Solvers say "infeasible or unbounded". Unbounded takes a solution and an improving ray."""
    milp = task.milp
    point = solver.solve(replace(task, milp=replace(milp, cost=np.zeros_like(milp.cost))))
    if point.x is None:
        return Outcome(point.status, message=point.message)
    directions = replace(
        milp,
        lower=np.where(np.isfinite(milp.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(milp.upper), 0.0, 1.0),
        kind=np.zeros_like(milp.kind),
        row_lower=np.where(np.isfinite(milp.row_lower), 0.0, -np.inf),
        row_upper=np.where(np.isfinite(milp.row_upper), 0.0, np.inf),
    )
    ray = solver.solve(replace(task, milp=directions, start=None, profile="default")).x
    if ray is not None and np.sum(milp.cost * ray) < -1e-9 * np.abs(milp.cost).max():
        return Outcome("unbounded")
    return Outcome("limit", point.x)


def _polished(solver: Solver, task: Task, outcome: Outcome) -> Outcome:
    """Re-solve the continuous part where rounding the integers breaks a big-M row."""
    milp = task.milp
    integer = (milp.kind & INTEGER).astype(bool)
    if outcome.x is None or integer.all() or not integer.any():
        return outcome
    rounded = np.where(integer, np.rint(outcome.x), outcome.x)
    if _largest_violation(milp, rounded) <= 5e-7:
        return outcome
    fixed = replace(
        milp,
        lower=np.where(integer, rounded, milp.lower),
        upper=np.where(integer, rounded, milp.upper),
        kind=np.where(integer, 0, milp.kind).astype(np.uint8),
    )
    repaired = solver.solve(Task(fixed, _POLISH_SECONDS, seed=task.seed, threads=task.threads))
    return replace(outcome, x=repaired.x) if repaired.status == "optimal" else outcome


def _largest_violation(milp: Milp, x: Floats) -> float:
    terms = milp.entry_value * x[milp.entry_column]
    activity = np.bincount(milp.entry_row, terms, len(milp.row_lower))
    return float(np.maximum(milp.row_lower - activity, activity - milp.row_upper).max(initial=0))


def _with_switches(task: Task) -> Task:
    """Give each bounded semi-continuous column a binary switch: HiGHS caps them at 1e5."""
    milp = task.milp
    semi = np.flatnonzero((milp.kind >= SEMI_CONTINUOUS) & np.isfinite(milp.upper))
    if len(semi) == 0:
        return task
    count, columns = len(semi), len(milp.cost)
    new_rows = len(milp.row_lower) + np.arange(2 * count)
    switches = columns + np.arange(count)
    entry_column = np.concatenate([milp.entry_column, semi, semi, switches, switches])
    entry_row = np.concatenate([milp.entry_row, new_rows, new_rows])
    entry_value = np.concatenate(
        [milp.entry_value, np.ones(2 * count), -milp.lower[semi], -milp.upper[semi]]
    )
    order = np.argsort(entry_column, kind="stable")
    lower = np.concatenate([milp.lower, np.zeros(count)])
    kind = np.concatenate([milp.kind, np.full(count, INTEGER, np.uint8)])
    lower[semi] = 0
    kind[semi] &= INTEGER
    expanded = Milp(
        np.concatenate([milp.cost, np.zeros(count)]),
        lower,
        np.concatenate([milp.upper, np.ones(count)]),
        kind,
        np.searchsorted(entry_column[order], np.arange(columns + count + 1)).astype(np.int32),
        entry_row[order].astype(np.int32),
        entry_value[order],
        np.concatenate([milp.row_lower, np.zeros(count), np.full(count, -np.inf)]),
        np.concatenate([milp.row_upper, np.full(count, np.inf), np.zeros(count)]),
    )
    start = None if task.start is None else np.concatenate([task.start, task.start[semi] != 0])
    tolerance = 1e-9 if milp.upper[semi].max() > 1e4 else None
    return replace(task, milp=expanded, start=start, integer_tolerance=tolerance)
