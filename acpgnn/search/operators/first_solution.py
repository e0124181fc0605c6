"""Stages that run until there is a solution."""

from collections.abc import Sequence

from acpgnn.model.arrays import Floats
from acpgnn.search.operators.jump import Jump
from acpgnn.search.operators.repair import Repair, StartRepair
from acpgnn.search.operators.whole import WholeSolver, usable_solver
from acpgnn.search.scheduling.specs import OperatorSpec, has_solution
from acpgnn.search.state import State

_REPAIR_TIME_SHARE = 0.2  # of the time limit, for all of a user's starts


def first_solution_stage(state: State) -> list[OperatorSpec]:
    repair = [OperatorSpec(Repair())] * state.clock.mode.by_clock
    return [OperatorSpec(Jump(), until=has_solution), *repair, first_solver(state)]


def first_solver(state: State) -> OperatorSpec:
    solver = WholeSolver(usable_solver(state), emphasis="first")
    return OperatorSpec(solver, (Jump.name,), has_solution)


def start_repairs(starts: Sequence[Floats]) -> list[OperatorSpec]:
    """Operators that repair a user's infeasible starts, beside the usual search."""
    return [
        OperatorSpec(StartRepair(start, _REPAIR_TIME_SHARE / len(starts)), beside_presolved=True)
        for start in starts
    ]
