"""The LP relaxation: a bound, a guide for neighbourhoods, and points to round."""

import threading
from collections.abc import Callable

import numpy as np

from acpgnn.search.construct import rounded
from acpgnn.search.jobs import Job, Operator, SolverJob, ThreadJob
from acpgnn.search.pdhg import Backend, HostBackend, Pdhg
from acpgnn.search.point import point_at
from acpgnn.search.state import Relaxation, State, Step
from acpgnn.search.subproblem import extract
from acpgnn.solvers.base import Outcome, Task

_SECONDS_PER_ENTRY = 3e-9
_JOB_SECONDS = 0.4
_CONVERGED = 1e-4
_TIME_SHARE = 0.12


class LinearRelaxation(Operator):
    """`accelerator` gives a GPU backend, once one is known."""

    name = "lp"
    counted = False
    share = 3.0

    def __init__(self, accelerator: Callable[[], Backend | None] = lambda: None) -> None:
        self._accelerator = accelerator
        self._backend: Backend | None = None
        self._solver: Pdhg | None = None
        self._result: Relaxation | None = None
        self._error = np.inf
        self._spent = 0.0

    def ready(self, state: State) -> bool:
        affordable = self._spent < _TIME_SHARE * state.time_limit
        return not self.running and affordable and self._error > _CONVERGED

    def propose(self, state: State) -> Job:
        model, accelerator = state.model, self._accelerator()
        size = 2 * len(model.row_value) + 6 * (len(model.cost) + len(model.row_lower))
        iteration_seconds = 4e-5 + _SECONDS_PER_ENTRY * size / (30 if accelerator else 1)
        iterations = max(40, int(_JOB_SECONDS / iteration_seconds))

        def run(stop: threading.Event) -> Outcome:
            if self._solver is None or accelerator is not self._backend:
                self._solver, self._backend = Pdhg(model, accelerator or HostBackend()), accelerator
            with np.errstate(all="ignore"):  # an infeasible or unbounded LP diverges
                self._solver.advance(iterations, stop)
                if stop.is_set():
                    return Outcome("limit")
                x, reduced, bound, self._error = self._solver.estimate()
            if not np.isfinite(self._error):
                self._error = 0.0
                return Outcome("limit")
            self._result = Relaxation(x, reduced)
            return Outcome("limit", rounded(model, x), bound, iterations * iteration_seconds)

        return ThreadJob(run=run)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        state.relaxation = self._result
        super().absorb(state, job, outcome)
        state.offer_bound(outcome.bound)

    def learn(self, state: State, step: Step) -> None:
        self._spent += step.effort


class Rens(Operator):
    """Fix the integers that the LP leaves integral, bar the cheapest to move; needs no solution."""

    name = "rens"

    def __init__(self, step_seconds: Callable[[State], float]) -> None:
        self._step_seconds = step_seconds
        self._extra = 0.5  # further integers to free, for each fractional one
        self._base = np.zeros(0)

    def ready(self, state: State) -> bool:
        self.counted = state.point is not None
        return state.relaxation is not None and not self.running and state.integer.any().item()

    def propose(self, state: State) -> Job:
        assert state.relaxation is not None
        lp, decisions = state.relaxation, state.decisions
        distance = np.abs(lp.x - np.rint(lp.x))[decisions]
        price = np.abs(lp.reduced_cost[decisions]) + 1e-9
        noise = state.rng.uniform(0.5, 1.5, len(decisions))
        order = np.argsort(np.where(distance > 0.01, -distance, price) * noise)
        count = int((1 + self._extra) * max(20, (distance > 0.01).sum()))
        block = np.union1d(decisions[order[:count]], np.flatnonzero(state.continuous))
        point = point_at(state.model, lp.x)
        sub = extract(state.model, point, state.scratch, block.astype(np.int32), feasible=False)
        self._base = point.x
        seconds = max(min(2 * self._step_seconds(state), state.remaining), 1e-3)
        task = Task(sub.milp, seconds, seed=state.draw_seed())
        return SolverJob(task=task, solver=state.solver, columns=sub.columns, block_size=len(block))

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is not None:
            x = self._base.copy()
            x[job.columns] = outcome.x
            state.offer(x)

    def learn(self, state: State, step: Step) -> None:
        finished = step.status in ("optimal", "infeasible")
        self._extra = min((1 + self._extra) * (1.8 if finished else 0.7), 1e6) - 1
        self.share = min(1.0, 2 * self.share) if step.gain > 0 else max(0.05, 0.6 * self.share)
