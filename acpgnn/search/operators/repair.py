"""Block search on the violated rows of an infeasible point."""

import numpy as np

from acpgnn.kernels.clusters import grow_clusters
from acpgnn.kernels.elastic import elastic, excess
from acpgnn.kernels.growth import columns_of, spread
from acpgnn.kernels.point import Point, point_at, violated_rows
from acpgnn.kernels.subproblem import extract
from acpgnn.kernels.weighted_growth import grow_weighted
from acpgnn.model.arrays import Floats, Ints
from acpgnn.search.execution.jobs import UNFINISHED, Job, SolverJob
from acpgnn.search.parts.weighted import lp_chances
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.solvers.base import Outcome, Task

_FIRST_SIZE, _LEAST_PER_ROW, _MOST_ROWS = 200, 10, 1000  # variables, variables, rows; estimates
_OVERLAP = 10  # the rows' parts of a block overlap, so they may add up to several models
_QUICK_SECONDS = 0.15  # a block that mends nothing in so little time is far too small
_COMPLETION_FACTOR = 8  # times a block's time limit, to solve for a start's missing values
_PATIENCE = 3  # times a block's time limit; not tuned


class Repair(SearchOperator):
    """Minimise the violation of the broken rows, block by block, keeping the others whole.

    Blocks grow along the LP's chances or as clusters, and keep to one way while that gets anywhere.
    """

    name = "repair"
    kind = OperatorKind.FIRST_SOLUTION
    counted = False

    def __init__(self) -> None:
        self._point: Point | None = None
        self._seen: Point | None = None  # the least violated point, when it last looked
        self._restarts, self._stuck_seconds = 0, 0.0
        self._clusters = False
        self._sizes = [float(_FIRST_SIZE)] * 2  # along chances, and as clusters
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
        return self._block_job(state)

    def _block_job(self, state: State) -> SolverJob:
        model, point = state.model, self._base(state)
        seconds = state.clock.within_time(self._seconds(state))
        self._progressed = False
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
        size = self._sizes[self._clusters]
        if step.status == "optimal":
            size *= 1.2 if self._progressed else 3.0 if step.effort < _QUICK_SECONDS else 1.7
        elif not self._progressed:
            size *= 0.7
        self._sizes[self._clusters] = min(max(size, 20), _OVERLAP * state.columns.movable_count)
        self._clusters ^= not self._progressed
        self._stuck_seconds = 0.0 if self._progressed else self._stuck_seconds + step.effort

    def _seconds(self, state: State) -> float:
        return max(0.5, 0.01 * state.clock.time_limit) * (1 + (self._restarts + 1) // 2)

    def _base(self, state: State) -> Point:
        """Its own point or a new least violated one; when stuck, it starts again with more time.

        Every other start is from some operator's last attempt, since few broken rows need not mean
        an easy repair.
        """
        least, attempts = state.incumbent.least_violated, state.incumbent.attempts
        others = [name for name in attempts if name != self.name]
        if self._stuck_seconds > _PATIENCE * self._seconds(state):
            self._restarts, self._stuck_seconds = self._restarts + 1, 0.0
            elsewhere = others and self._restarts % 2 == 0
            self._point = point_at(state.model, attempts.pop(others[0])) if elsewhere else least
        elif least is not self._seen:
            points = [point for point in (self._point, least) if point is not None]
            self._point = min(points, key=lambda point: _badness(state, point))
        self._seen = least
        assert self._point is not None
        return self._point

    def _block(self, state: State, point: Point, broken: Ints) -> Ints:
        model, scratch, movable = state.model, state.scratch, state.columns.movable
        size = max(1, int(self._sizes[self._clusters]))
        # A stubborn row needs the whole block to itself, and easy ones can share it.
        most = min(len(broken), size // _LEAST_PER_ROW + 1, _MOST_ROWS)
        count = round(most ** state.rng.random())
        lengths = (1 / lp_chances(state, point.x)).astype(np.float32)
        parts, each = [], min(size // count + 1, state.columns.movable_count)
        for at in range(count):
            seeds = state.rng.permutation(columns_of(model, scratch, broken[at : at + 1], size))
            seeds = seeds[movable[seeds]]
            seeds, seed = seeds[np.argsort(lengths[seeds], kind="stable")], state.draw_seed()
            parts += [
                seeds[: each // 3 + 1],
                grow_clusters(model, scratch, point.x, seeds, movable, each, 0.5, seed)
                if self._clusters
                else grow_weighted(model, scratch, lengths, seeds, movable, each, seed, False),
            ]
        block = np.unique(np.concatenate(parts))
        return spread(model, scratch, block, state.columns.continuous, 20 * size)


class StartRepair(Repair):
    """Repairs a user's start, whatever others find meanwhile, for a share of the time limit.

    Its first job solves for the values that the start leaves out.
    """

    name = "start"

    def __init__(self, start: Floats, share: float) -> None:
        super().__init__()
        self._start, self._share, self._spent = start, share, 0.0
        self._is_feasible = False
        self._job: SolverJob | None = None

    def ready(self, state: State) -> bool:
        return not self.running and not self.retired(state)

    def untried(self, state: State) -> bool:
        return True

    def retired(self, state: State) -> bool:
        return self._is_feasible or self._spent > self._share * state.clock.time_limit

    def propose(self, state: State) -> Job:
        """Its jobs are paused to take turns, so that none holds up the usual search."""
        self._job = self._job or self._new_job(state)
        if state.clock.mode.by_clock:
            self._job.time_slice = state.clock.turn_seconds
        return self._job

    def _new_job(self, state: State) -> SolverJob:
        missing = np.isnan(self._start) if self._point is None else np.zeros(0, bool)
        if not missing.any():
            return self._block_job(state)
        block = np.flatnonzero(missing).astype(np.int32)
        subproblem = extract(state.model, self._base(state), state.scratch, block, feasible=False)
        seconds = state.clock.within_time(_COMPLETION_FACTOR * self._seconds(state))
        task = Task(subproblem.milp, seconds, seed=state.draw_seed())
        return SolverJob(task=task, solver=state.solver, columns=subproblem.columns)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        super().absorb(state, job, outcome)
        if outcome.status != "running":
            self._is_feasible = not len(violated_rows(state.model, self._base(state)))

    def learn(self, state: State, step: Step) -> None:
        self._spent += step.effort
        if step.status not in UNFINISHED:
            self._job = None
            super().learn(state, step)

    def _base(self, state: State) -> Point:
        self._point = self._point or point_at(state.model, np.nan_to_num(self._start))
        return self._point


def _badness(state: State, point: Point) -> tuple[int, float]:
    """How many rows are violated, and by how much in all."""
    broken = violated_rows(state.model, point)
    return len(broken), float(
        np.sum(np.abs(excess(state.model, point, broken)) / state.profile.row_scale[broken])
    )
