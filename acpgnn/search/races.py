"""Stages that run until there is a solution."""

from acpgnn.model.arrays import Ints
from acpgnn.search.jobs import TURN_SECONDS
from acpgnn.search.operators.jump import Jump
from acpgnn.search.operators.repair import Repair
from acpgnn.search.operators.whole import WholeSolver, able_solver
from acpgnn.search.seats import Condition, Seat, Share, has_solution
from acpgnn.search.state import State

JUMP_SHARE = Share(fading=0.7, least=0.1)
REPAIR_SHARE = Share(10.0, fading=0.7, least=2.0)
SOLVER_SHARE = Share(3.0)
_MENDING_SHARE = 0.2  # of the time limit, for a user's start
_JUMP_EFFORT = 1.0


def first_solution_race(state: State) -> list[Seat]:
    if not state.pace.by_clock:  # there are no turns, so one comes after the other
        jump = Seat(Jump(), Share(1000.0), until=_solved_or_past(state.clock + _JUMP_EFFORT))
        return [jump, first_solver(state)]
    racers = [Seat(Jump(), JUMP_SHARE, until=has_solution), Seat(Repair(), REPAIR_SHARE)]
    return [*racers, first_solver(state)]


def first_solver(state: State) -> Seat:
    turn = TURN_SECONDS if state.pace.by_clock else None
    solver = WholeSolver(able_solver(state), turn=turn, emphasis="first")
    return Seat(solver, SOLVER_SHARE, until=has_solution)


def start_repair(state: State, unset: Ints | None) -> list[list[Seat]]:
    """Stages that mend an infeasible start: blocks near it first, then jumps as well."""
    first, second = (_solved_or_past(p * _MENDING_SHARE * state.time_limit) for p in (0.5, 1))
    return [
        [Seat(Repair(unset), REPAIR_SHARE, until=first)],
        [Seat(Jump(), JUMP_SHARE, until=second), Seat(Repair(), REPAIR_SHARE, until=second)],
    ]


def _solved_or_past(clock: float) -> Condition:
    return lambda state: has_solution(state) or state.clock > clock
