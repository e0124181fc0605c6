"""Branch and bound without tolerances, for models of a few dozen rows and columns."""

import heapq
import math
import time
from dataclasses import replace
from fractions import Fraction
from itertools import count

import numpy as np

from acpgnn.solvers.base import Milp, Outcome, OutcomeStatus, Report, Solver, Task
from acpgnn.solvers.exact.integral import Integral, integral
from acpgnn.solvers.exact.simplex import Tableau, UndecidedError

_MOST_STORED_ENTRIES = 5_000_000  # of the open nodes' tables: a few hundred megabytes


class Exact(Solver):
    exact = True

    def solve(self, task: Task, report: Report | None = None) -> Outcome:
        deadline = time.monotonic() + task.time_limit
        outcome = _solve(task.milp, False, deadline)
        if outcome.status == "infeasible" and not task.milp.integer.all():
            return _solve(task.milp, True, deadline)
        return outcome


def _solve(milp: Milp, lenient: bool, deadline: float) -> Outcome:
    most_nodes = _MOST_STORED_ENTRIES // (len(milp.cost) * (len(milp.row_lower) + 1))
    outcome = _branch_and_bound(integral(milp, lenient), deadline, most_nodes)
    if outcome.status != "unbounded":
        return outcome
    # With rational data, a ray of the relaxation and any solution make the model unbounded.
    point = _solve(replace(milp, cost=np.zeros_like(milp.cost)), lenient, deadline)
    return Outcome(point.status if point.x is None else "unbounded", point.x)


def _branch_and_bound(model: Integral, deadline: float, most_nodes: int) -> Outcome:
    """Best bound first, with a plunge from each node that is taken up."""
    best: list[Fraction] | None = None
    best_value: Fraction | float = math.inf
    order = count()
    waiting: list[tuple[Fraction | float, int, Tableau]] = [(-math.inf, next(order), model.tableau)]
    status: OutcomeStatus = "optimal"
    try:
        while waiting and waiting[0][0] < best_value:
            node = heapq.heappop(waiting)[2]
            # Among general integers a plunge could go on for ever.
            for left in reversed(range(2 * len(model.integers) + len(model.semis) + 1)):
                if (relaxation := node.optimise(deadline)) == "unbounded":
                    return Outcome("unbounded")
                if relaxation == "infeasible":
                    break
                x, value = node.solution()
                if value >= best_value:
                    break
                if not (children := _children(model, node, x)):
                    best, best_value = x, value
                    break
                node = children[0]
                for child in children[1:] if left else children:
                    heapq.heappush(waiting, (value, next(order), child))
            if len(waiting) > most_nodes:
                raise UndecidedError
    except UndecidedError:
        status = "limit"
    if best is None:
        return Outcome("infeasible" if status == "optimal" else status)
    point = np.array([float(value / model.unit) for value in best])
    bound = float(best_value * model.cost_unit) if status == "optimal" else -math.inf
    return Outcome(status, point, bound)


def _children(model: Integral, node: Tableau, x: list[Fraction]) -> list[Tableau]:
    """Two nodes that both cut `x` off, the nearer one first; none if `x` is a solution."""
    for j, (least, most) in model.semis.items():
        if (least is not None and 0 < x[j] < least) or (most is not None and most < x[j] < 0):
            lower, upper = node.lower[j], node.upper[j]
            on = node.narrowed(j, least, upper) if x[j] > 0 else node.narrowed(j, lower, most)
            return [on, node.narrowed(j, 0, 0)]

    def priority(j: int) -> tuple[float, Fraction]:
        lower, upper = node.lower[j], node.upper[j]
        width = math.inf if lower is None or upper is None else upper - lower
        return width, abs(2 * (x[j] % model.unit) - model.unit)

    fractional = [j for j in model.integers if x[j] % model.unit]
    if not fractional:
        return []
    j = min(fractional, key=priority)
    floor = x[j] // model.unit * model.unit
    down = node.narrowed(j, node.lower[j], floor)
    up = node.narrowed(j, floor + model.unit, node.upper[j])
    return [down, up] if 2 * (x[j] - floor) < model.unit else [up, down]
