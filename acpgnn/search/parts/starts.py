"""Ways to a first solution."""

import contextlib
from collections.abc import Callable

from acpgnn.kernels.construct import at_bounds, greedy
from acpgnn.kernels.point import violated_rows
from acpgnn.model.arrays import Floats, Ints
from acpgnn.runtime.waiting import OutOfTimeError
from acpgnn.search.jobs import Operator
from acpgnn.search.operators.jump import Jump
from acpgnn.search.operators.repair import Repair
from acpgnn.search.operators.whole import WholeSolver
from acpgnn.search.state import State

TURN_SECONDS = 0.5
_REPAIR_SHARE = 0.2
_REPEATABLE_JUMP_EFFORT = 1.0


class Constructed:
    """A trivial point, improved by one greedy pass if it is feasible."""

    def first_solution(self, state: State) -> Floats:
        model = state.model
        point = state.in_time(lambda: at_bounds(model))
        with contextlib.suppress(OutOfTimeError):
            if len(violated_rows(model, point)) == 0:
                return state.in_time(lambda: greedy(model, point))
        return point.x


def has_solution(state: State) -> bool:
    return state.point is not None


def first_solution_race(state: State, with_solver: bool = True) -> list[Operator]:
    """Operators that run until any of them has a solution."""
    if state.repeatable:  # turns depend on the clock, so one comes after the other
        limit = state.effort + _REPEATABLE_JUMP_EFFORT
        jump = Jump(lambda s: has_solution(s) or s.effort >= limit)
        return [jump, WholeSolver(state.solver, profile="first", until=has_solution)]
    racers: list[Operator] = [Jump(has_solution), Repair()]
    if with_solver:
        racers.append(
            WholeSolver(state.solver, turn=TURN_SECONDS, profile="first", until=has_solution)
        )
    return racers


def start_repair(state: State, unset: Ints | None) -> list[list[Operator]]:
    """Stages that mend an infeasible start: blocks near it first, then jumps as well."""

    def after(share: float) -> Callable[[State], bool]:
        return lambda s: has_solution(s) or s.clock > share * s.time_limit

    first, second = after(_REPAIR_SHARE / 2), after(_REPAIR_SHARE)
    return [[Repair(unset, first)], [Jump(second), Repair(None, second)]]
