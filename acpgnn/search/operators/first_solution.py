"""Stages that run until there is a solution."""

from collections.abc import Sequence

import numpy as np

from acpgnn.model.arrays import Floats
from acpgnn.search.operators.jump import Jump
from acpgnn.search.operators.repair import Repair
from acpgnn.search.operators.whole import WholeSolver, usable_solver
from acpgnn.search.scheduling.specs import Condition, OperatorSpec, has_solution
from acpgnn.search.state import State

_REPAIR_TIME_SHARE = 0.2  # of the time limit, for a user's start


def first_solution_stage(state: State) -> list[OperatorSpec]:
    repair = [OperatorSpec(Repair())] * state.clock.mode.by_clock
    return [OperatorSpec(Jump(), until=has_solution), *repair, first_solver(state)]


def first_solver(state: State) -> OperatorSpec:
    solver = WholeSolver(usable_solver(state), emphasis="first")
    return OperatorSpec(solver, (Jump.name,), has_solution)


def start_repair(state: State, starts: Sequence[Floats]) -> list[list[OperatorSpec]]:
    """Stages that repair infeasible starts: blocks near each in turn, then jumps as well."""
    seconds = _REPAIR_TIME_SHARE * state.clock.time_limit
    stages = [
        [OperatorSpec(Repair(start), until=_solved_or_past(part * seconds / 2))]
        for start, part in zip(starts, np.linspace(0, 1, len(starts) + 1)[1:], strict=True)
    ]
    until = _solved_or_past(seconds)
    both = [OperatorSpec(Jump(), until=until), OperatorSpec(Repair(), until=until)]
    return [*stages, both] if stages else []


def _solved_or_past(clock: float) -> Condition:
    return lambda state: has_solution(state) or state.clock.now > clock
