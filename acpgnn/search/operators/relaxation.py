"""The LP relaxation: a bound, a guide for neighbourhoods, and points to round."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acpgnn.kernels.construct import rounded
from acpgnn.model.arrays import Flags, Floats
from acpgnn.search.jobs import Job, Operator, SolverJob, ThreadJob
from acpgnn.search.lp.pdhg import Accelerator, HostBackend, Pdhg, priced
from acpgnn.search.state import Relaxation, State, Step
from acpgnn.solvers.base import Outcome, Task

_SECONDS_PER_ENTRY = 3e-9
_JOB_SECONDS = 0.4
_CONVERGED = 1e-4
_TIME_SHARE = 0.12
_SLOW_AFTER = 0.015  # of the time limit
_SLOW_ERROR = 1e-3
_INTERIOR_SHARE = 0.4


class LinearRelaxation(Operator):
    """`accelerator` gives a GPU backend, once one is known."""

    name = "lp"
    counted = False

    def __init__(self, accelerator: Callable[[], Accelerator | None] = lambda: None) -> None:
        self._accelerator = accelerator
        self._backend: Accelerator | None = None
        self._solver: Pdhg | None = None
        self._result: Relaxation | None = None
        self._error = np.inf
        self._spent = 0.0
        self.superseded = False

    def claim(self, state: State) -> float:
        """Early and quickly, since several neighbourhoods wait for it."""
        return 30.0 if self._spent <= _SLOW_AFTER * state.time_limit else 8.0

    def slow(self, state: State) -> bool:
        return self._spent > _SLOW_AFTER * state.time_limit and self._error > _SLOW_ERROR

    def ready(self, state: State) -> bool:
        affordable = self._spent < _TIME_SHARE * state.time_limit and not self.superseded
        return not self.running and affordable and self._error > _CONVERGED

    def propose(self, state: State) -> Job:
        model, integer, accelerator = state.model, state.integer, self._accelerator()
        size = 2 * len(model.row_value) + 6 * (len(model.cost) + len(model.row_lower))
        iteration_seconds = 4e-5 + _SECONDS_PER_ENTRY * size / (30 if accelerator else 1)
        iterations = max(40, int(_JOB_SECONDS / iteration_seconds))

        def run(stop: threading.Event) -> Outcome:
            faults = accelerator.faults if accelerator else ()
            try:
                return advance(stop)
            except faults as error:
                assert accelerator is not None
                self._solver, self._accelerator = None, lambda: None
                accelerator.give_up(error)
                return Outcome("limit")

        def advance(stop: threading.Event) -> Outcome:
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
            self._result = _relaxation(x, reduced, integer)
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


class InteriorPoint(Operator):
    """Takes over from a slow first-order LP, and hands back if it fails."""

    name = "interior"
    counted = False
    share = 1000.0

    def __init__(self, first_order: LinearRelaxation) -> None:
        self._first_order = first_order
        self._tried = False

    def ready(self, state: State) -> bool:
        return not (self._tried or self._first_order.running) and self._first_order.slow(state)

    def propose(self, state: State) -> Job:
        self._tried = self._first_order.superseded = True
        model = state.model
        milp = replace(model.as_milp(), lower=model.lower, kind=np.zeros_like(model.kind))
        seconds = state.within_time(_INTERIOR_SHARE * state.time_limit)
        return SolverJob(task=Task(milp, seconds, profile="interior"), solver="highs")

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is None or outcome.duals is None:
            self._first_order.superseded = outcome.status == "running"
            return
        reduced, bound, _ = priced(state.model, outcome.duals)
        state.relaxation = _relaxation(outcome.x, reduced, state.integer)
        state.relaxation.final = True
        state.offer(rounded(state.model, outcome.x))
        state.offer_bound(bound)


def _relaxation(x: Floats, reduced: Floats, integer: Flags) -> Relaxation:
    return Relaxation(x, reduced, int((np.abs(x - np.rint(x))[integer] > 0.01).sum()))
