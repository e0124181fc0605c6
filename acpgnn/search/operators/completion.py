"""Operators that have a solver complete a point, which need not be feasible."""

import numpy as np

from acpgnn.kernels.elastic import elastic
from acpgnn.kernels.point import point_at, violated_rows
from acpgnn.kernels.subproblem import extract
from acpgnn.model.arrays import Floats
from acpgnn.search.execution.jobs import Job, SolverJob
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import Approach, OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.stores import LpAccuracy, Relaxation
from acpgnn.solvers.base import Outcome, Task

_MOST_FRACTIONAL = 20_000
_PROMISING_FRACTIONAL = 3000  # about what a solver settles in seconds
_MOST_SHARE = 0.25  # of the time limit, for one solve


class Completion(SearchOperator):
    kind = OperatorKind.FIRST_SOLUTION

    def __init__(self, step_seconds: float) -> None:
        self._step_seconds = step_seconds
        self._base = np.zeros(0)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if job.columns is None:
            super().absorb(state, job, outcome)
        elif (x := self._whole_point(job, outcome)) is not None:
            state.incumbent.offer(x)

    def _whole_point(self, job: Job, outcome: Outcome) -> Floats | None:
        if job.columns is None or outcome.x is None:
            return outcome.x
        x = self._base.copy()
        x[job.columns] = outcome.x[: len(job.columns)]
        return x

    def _completing(
        self, state: State, x: Floats, block: np.ndarray, may_break: bool = False
    ) -> SolverJob:
        """With `may_break`, the objective is the violation of the rows that `x` breaks."""
        point, lp = point_at(state.model, x), state.stores.relaxation
        sub = extract(state.model, point, state.scratch, block.astype(np.int32), feasible=False)
        self._base = point.x
        # Where it holds most of the LP's columns, it may take as long as that did.
        like_lp = 2 * len(block) / len(x) * lp.seconds if lp else 0.0
        like_lp = min(like_lp, _MOST_SHARE * state.clock.time_limit)
        seconds = 2 * self._step_seconds
        if state.columns.integer[block].any():  # an LP that is cut short gives nothing
            seconds = state.clock.patience(seconds)
        seconds = state.clock.within_time(max(seconds, like_lp))
        milp = sub.milp
        if may_break:
            milp, _ = elastic(sub, state.model, point, violated_rows(state.model, point))
        task = Task(milp, seconds, seed=state.draw_seed())
        return SolverJob(task=task, solver=state.solver, columns=sub.columns, block_size=len(block))


class Rens(Completion):
    """Fix and solve: the integers that the LP leaves integral stay, bar the cheapest to move.

    After Berthold (2014).
    """

    name = "rens"
    approach = Approach.LP
    _extra = 0.5  # further integers to free, for each fractional one
    _tries = 0.0  # on `_lp`
    _lp: Relaxation | None = None

    def ready(self, state: State) -> bool:
        lp = state.stores.relaxation
        if lp is None or self.running or state.columns.movable_count == 0:
            return False
        return not state.incumbent.found or (
            lp.accuracy >= LpAccuracy.FINAL and len(lp.fractional) < _MOST_FRACTIONAL
        )

    def untried(self, state: State) -> bool:
        lp = state.stores.relaxation
        if (
            lp is None
            or lp.accuracy < LpAccuracy.FINAL
            or len(lp.fractional) > _PROMISING_FRACTIONAL
        ):
            return False
        return lp is not self._lp or self._tries < 2

    def propose(self, state: State) -> Job:
        lp, decisions = state.stores.relaxation, state.columns.decisions
        assert lp is not None
        if lp is not self._lp:
            self._lp, self._tries = lp, 0.0
            self._extra = 0.5 if lp.accuracy is LpAccuracy.EXACT else self._extra
        distance = np.abs(lp.x - np.rint(lp.x))[decisions]
        price = np.abs(lp.reduced_cost[decisions]) + 1e-9
        noise = state.rng.uniform(0.5, 1.5, len(decisions))
        order = np.argsort(np.where(np.isin(decisions, lp.fractional), -distance, price) * noise)
        count = int((1 + self._extra) * max(20, len(lp.fractional)))
        block = np.union1d(decisions[order[:count]], np.flatnonzero(state.columns.continuous))
        return self._completing(state, lp.x, block)

    def learn(self, state: State, step: Step) -> None:
        self._tries += {"infeasible": 0.4, "optimal": 1}.get(step.status, 2)  # by their cost
        finished = step.status in ("optimal", "infeasible")
        self._extra = min((1 + self._extra) * (1.8 if finished else 0.7), 1e6) - 1
