"""Operators that have a solver complete a point, which need not be feasible."""

from dataclasses import replace

import numpy as np

from acpgnn.kernels.point import point_at, violated_rows
from acpgnn.kernels.subproblem import extract
from acpgnn.model.arrays import Floats
from acpgnn.search.execution.jobs import Job, SolverJob
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.stores import LpAccuracy, Relaxation
from acpgnn.solvers.base import Outcome, Task
from acpgnn.solvers.problems import with_row

_MOST_FRACTIONAL = 20_000
_PROMISING_FRACTIONAL = 3000  # about what a solver settles in seconds
_MOST_SHARE = 0.25  # of the time limit, for one solve
_TRUSTED_DECISIONS = 30_000  # with more, the few hundred that a solver can settle are no start
_BLAME = 0.1  # added to the disagreement of a broken row's variables
_NEAR, _RADIUS = 3, 0.05  # for each free integer: all that may move, and how many others may


class _Completion(SearchOperator):
    kind = OperatorKind.FIRST_SOLUTION

    def __init__(self, step_seconds: float) -> None:
        self._step_seconds = step_seconds
        self._base = np.zeros(0)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is not None:
            x = self._base.copy()
            x[job.columns] = outcome.x
            state.incumbent.offer(x)

    def _completing(self, state: State, x: Floats, block: np.ndarray) -> SolverJob:
        point, lp = point_at(state.model, x), state.stores.relaxation
        sub = extract(state.model, point, state.scratch, block.astype(np.int32), feasible=False)
        self._base = point.x
        # It holds all the continuous columns, and so may take as long as the LP did.
        like_lp = min(lp.seconds if lp else 0.0, _MOST_SHARE * state.clock.time_limit)
        seconds = state.clock.within_time(max(2 * self._step_seconds, like_lp))
        task = Task(sub.milp, seconds, seed=state.draw_seed())
        return SolverJob(task=task, solver=state.solver, columns=sub.columns, block_size=len(block))


class Polish(_Completion):
    """An LP for the continuous columns, under the integers that a dive has fixed."""

    name = "polish"
    counted = False

    def ready(self, state: State) -> bool:
        return not self.running and state.stores.unpolished is not None

    def untried(self, state: State) -> bool:
        return len(self._base) == 0

    def propose(self, state: State) -> Job:
        x, state.stores.unpolished = state.stores.unpolished, None
        assert x is not None
        return self._completing(state, x, np.flatnonzero(state.columns.continuous))


class Rens(_Completion):
    """Fix and solve: the integers that the LP leaves integral stay, bar the cheapest to move.

    After Berthold (2014).
    """

    name = "rens"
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


class TrustRegion(_Completion):
    """Solve near the network's answer, where it could not be made feasible or is nearly certain.

    The least certain integers are free, the next may differ in a few places, and the rest stay.
    """

    name = "trust-region"
    _free = 300.0  # integers
    _tries = 0

    def ready(self, state: State) -> bool:
        prediction = state.stores.prediction
        if self.running or prediction is None or prediction.decoded is None:
            return False
        # Around a losing answer it took a tenth of a short run, and gained on one model of eleven.
        trusted = prediction.convincing and len(state.columns.decisions) < _TRUSTED_DECISIONS
        return not state.incumbent.found or trusted

    def untried(self, state: State) -> bool:
        return self._tries < 2

    def propose(self, state: State) -> Job:
        prediction, decisions = state.stores.prediction, state.columns.decisions
        assert prediction is not None and prediction.decoded is not None
        centre = point_at(state.model, prediction.decoded)
        disagreement = prediction.disagreement(centre.x) * state.rng.uniform(
            0.5, 1.5, len(centre.x)
        )
        disagreement[state.model.matrix[violated_rows(state.model, centre)].indices] += _BLAME
        ranked = decisions[np.argsort(-disagreement[decisions])]
        free, near = np.split(ranked[: int(_NEAR * self._free)], [int(self._free)])
        near = near[state.profile.binary[near]]
        block = np.sort(np.concatenate([free, near, np.flatnonzero(state.columns.continuous)]))
        job = self._completing(state, centre.x, block)
        assert job.columns is not None
        at_top = centre.x[job.columns] == state.model.upper[job.columns]
        distance = np.where(np.isin(job.columns, near), 1.0 - 2.0 * at_top, 0.0)
        radius = _RADIUS * self._free + float(distance @ centre.x[job.columns])
        job.task = replace(job.task, milp=with_row(job.task.milp, distance, radius))
        return job

    def learn(self, state: State, step: Step) -> None:
        self._tries += step.status != "infeasible"
        finished = step.status in ("optimal", "infeasible")
        self._free = min(self._free * (2.5 if finished else 0.6) + 1, len(state.columns.decisions))
