"""Block search on the violated rows of an infeasible point."""

import numpy as np

from acpgnn.kernels.elastic import elastic, excess
from acpgnn.kernels.growth import columns_of, grow, spread
from acpgnn.kernels.point import Point, point_at, violated_rows
from acpgnn.kernels.subproblem import extract
from acpgnn.model.arrays import Ints
from acpgnn.search.execution.jobs import Job, SolverJob
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome, Task

_FIRST_SIZE = 200


class Repair(SearchOperator):
    """Minimise the violation of the broken rows, block by block, keeping the others whole.

    If `unset` names columns that the user's start left out, the first job solves for those alone.
    """

    name = "repair"
    kind = OperatorKind.FIRST_SOLUTION
    counted = False

    def __init__(self, unset: Ints | None = None) -> None:
        self._unset = unset
        self._point: Point | None = None
        self._size = float(_FIRST_SIZE)
        self._progressed = False

    def ready(self, state: State) -> bool:
        return (
            state.incumbent.least_violated is not None
            and not self.running
            and not self.retired(state)
        )

    def progressed(self, state: State, step: Step) -> bool:
        return self._progressed

    def retired(self, state: State) -> bool:
        return state.incumbent.found

    def propose(self, state: State) -> Job:
        model, point = state.model, self._base(state)
        seconds = state.clock.within_time(max(0.5, 0.01 * state.clock.time_limit))
        self._progressed = False
        if self._unset is not None and len(self._unset):
            block, self._unset = self._unset, None
            subproblem = extract(model, point, state.scratch, block, feasible=False)
            task = Task(
                subproblem.milp, state.clock.within_time(8 * seconds), seed=state.draw_seed()
            )
        else:
            broken = state.rng.permutation(violated_rows(model, point))
            block = self._block(state, point, broken)
            subproblem = extract(model, point, state.scratch, block, feasible=False)
            milp, start = elastic(subproblem, model, point, broken)
            task = Task(milp, seconds, start, state.draw_seed(), tolerance=1e-8)
        return SolverJob(task=task, solver=state.solver, columns=subproblem.columns)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is None or job.columns is None or self._point is None:
            return
        x = self._point.x.copy()
        x[job.columns] = outcome.x[: len(job.columns)]
        moved = point_at(state.model, x)
        before, after = _badness(state, self._point), _badness(state, moved)
        if after <= before:
            self._point = moved
            self._progressed |= after[0] < before[0] or after[1] < 0.95 * before[1]
            state.incumbent.offer(moved.x)

    def learn(self, state: State, step: Step) -> None:
        if step.status == "optimal":
            self._size *= 1.1 if self._progressed else 1.6
        elif not self._progressed:
            self._size *= 0.6
        self._size = min(max(self._size, 20), state.columns.movable_count)

    def _base(self, state: State) -> Point:
        points = [
            point for point in (self._point, state.incumbent.least_violated) if point is not None
        ]
        self._point = min(points, key=lambda point: _badness(state, point))
        return self._point

    def _block(self, state: State, point: Point, broken: Ints) -> Ints:
        model, size = state.model, max(1, int(self._size))
        if state.rng.random() < 0.6:  # a stubborn row needs the whole block to itself
            broken = broken[: 1 + len(broken) // 20]
        seeds = columns_of(model, state.scratch, broken, size // 3 + 1)
        seeds = state.rng.permutation(seeds[state.columns.movable[seeds]])[: size // 2 + 1]
        near, _ = grow(
            model, state.scratch, point.x, seeds, state.columns.movable, size, size // 8 + 4,
            state.draw_seed(),
        )  # fmt: skip
        block = np.union1d(seeds, near).astype(np.int32)
        return spread(model, state.scratch, block, state.columns.continuous, 20 * size)


def _badness(state: State, point: Point) -> tuple[int, float]:
    """How many rows are violated, and by how much in all."""
    broken = violated_rows(state.model, point)
    return len(broken), float(
        np.sum(np.abs(excess(state.model, point, broken)) / state.profile.row_scale[broken])
    )
