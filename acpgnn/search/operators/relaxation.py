"""The LP relaxation: a bound, a guide for neighbourhoods, and points to round."""

import threading
from collections.abc import Callable

import numpy as np

from acpgnn.search.construct import rounded
from acpgnn.search.jobs import Job, Operator, ThreadJob
from acpgnn.search.pdhg import Backend, HostBackend, Pdhg
from acpgnn.search.state import Relaxation, State, Step
from acpgnn.solvers.base import Outcome

_SECONDS_PER_ENTRY = 3e-9
_JOB_SECONDS = 0.4
_CONVERGED = 1e-4
_TIME_SHARE = 0.12


class LinearRelaxation(Operator):
    """`accelerator` gives a GPU backend, once one is known."""

    name = "lp"
    counted = False
    share = 8.0  # early and quickly, since several neighbourhoods wait for it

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
        model, integer, accelerator = state.model, state.integer, self._accelerator()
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
            self._result = Relaxation(
                x, reduced, int((np.abs(x - np.rint(x))[integer] > 0.01).sum())
            )
            return Outcome("limit", rounded(model, x), bound, iterations * iteration_seconds)

        return ThreadJob(run=run)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        state.relaxation = self._result
        super().absorb(state, job, outcome)
        state.offer_bound(outcome.bound)

    def learn(self, state: State, step: Step) -> None:
        self._spent += step.effort
        if state.relaxation is not None:
            state.relaxation.final = not self.ready(state)
