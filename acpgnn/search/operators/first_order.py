"""The LP relaxation by a first-order method: an early bound, a guide, and points to round."""

import threading
from collections.abc import Callable

import numpy as np

from acpgnn.kernels.construct import rounded
from acpgnn.kernels.model import Model
from acpgnn.model.arrays import Flags
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.lp.pdhg import MODERATE_ERROR, Accelerator, HostBackend, Pdhg
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.stores import LpAccuracy, Relaxation, fractional_columns
from acpgnn.solvers.base import Outcome

_SECONDS_PER_ENTRY = 3e-9
_JOB_SECONDS = 0.4
_CONVERGED = 1e-4
_NEARLY_INTEGRAL = 0.01
_TIME_SHARE = 0.12
_EARLY_SHARE = (
    0.05  # of the time limit; several neighbourhoods wait for a moderately accurate estimate
)


class FirstOrderLp(SearchOperator):
    """`find_accelerator` may load torch, and so runs in a job: the second, to delay no estimate."""

    name = "lp"
    kind = OperatorKind.HELPER
    counted = False

    def __init__(
        self, find_accelerator: Callable[[], Accelerator | None] = lambda: None, rounds: bool = True
    ) -> None:
        """Unless it `rounds`, it only guides others, and leaves the incumbent to them."""
        self._rounds = rounds
        self._find_accelerator: Callable[[], Accelerator | None] | None = find_accelerator
        self._accelerator: Accelerator | None = None
        self._solver: Pdhg | None = None
        self._result: Relaxation | None = None
        self._error = np.inf
        self._spent = 0.0

    def untried(self, state: State) -> bool:
        return self._spent <= _EARLY_SHARE * state.clock.time_limit and self._error > MODERATE_ERROR

    def ready(self, state: State) -> bool:
        affordable = (
            self._spent < _TIME_SHARE * state.clock.time_limit and not state.stores.has_exact_lp
        )
        return not self.running and affordable and self._error > _CONVERGED

    def propose(self, state: State) -> Job:
        model, integer = state.model, state.columns.integer

        def run(stop: threading.Event) -> Outcome:
            if self._solver is not None and (find := self._find_accelerator):
                self._find_accelerator, self._accelerator = None, find()
                self._solver = None if self._accelerator else self._solver
            accelerator = self._accelerator
            faults = accelerator.faults if accelerator else ()
            try:
                return self._advance(model, integer, stop)
            except faults as error:
                assert accelerator is not None
                self._solver = self._accelerator = None
                accelerator.give_up(error)
                return Outcome("limit")

        return ThreadJob(run=run)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if not state.stores.has_exact_lp:
            state.stores.relaxation = self._result
        super().absorb(state, job, outcome)
        state.proof.offer_bound(outcome.bound)
        if self._accelerator and self._solver:
            state.statistics.ran_on(str(self._accelerator))

    def learn(self, state: State, step: Step) -> None:
        self._spent += step.effort
        if not self.ready(state):
            self._solver = None  # it holds a copy of the matrix
            if self._result is not None:
                self._result.accuracy = LpAccuracy.FINAL

    def _advance(self, model: Model, integer: Flags, stop: threading.Event) -> Outcome:
        """Runs in the job's thread."""
        size = 2 * len(model.row_value) + 6 * (len(model.cost) + len(model.row_lower))
        iteration_seconds = 4e-5 + _SECONDS_PER_ENTRY * size / (30 if self._accelerator else 1)
        iterations = max(40, int(_JOB_SECONDS / iteration_seconds))
        solver = self._solver = self._solver or Pdhg(model, self._accelerator or HostBackend())
        with np.errstate(all="ignore"):  # an infeasible or unbounded LP diverges
            solver.advance(iterations, stop)
            if stop.is_set():
                return Outcome("limit")
            x, reduced, bound, self._error = solver.estimate()
            duals = solver.duals()
        if not np.isfinite(self._error):
            self._error = 0.0
            return Outcome("limit")
        moderate = self._error <= MODERATE_ERROR or (
            self._result is not None and self._result.accuracy >= LpAccuracy.MODERATE
        )
        fractional = fractional_columns(x, integer, _NEARLY_INTEGRAL)
        value, accuracy = (
            float(np.sum(model.cost * x)),
            LpAccuracy.MODERATE if moderate else LpAccuracy.ROUGH,
        )
        self._result = Relaxation(x, value, reduced, duals, fractional, accuracy)
        # Its last digits are noise, by which a point would seem better than the exact optimum.
        point = rounded(model, x.round(9)) if self._rounds else None
        return Outcome("limit", point, bound, iterations * iteration_seconds)
