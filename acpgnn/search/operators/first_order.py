"""The LP relaxation by a first-order method: an early bound, a guide, and points to round."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from acpgnn.kernels.construct import rounded
from acpgnn.kernels.model import Model, value_of
from acpgnn.model.arrays import INTEGER
from acpgnn.search.execution.jobs import Job, ThreadJob, WorkerJob
from acpgnn.search.lp.pdhg import MODERATE_ERROR, HostBackend, Iterate, Pdhg
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import Approach, OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.stores import LpAccuracy, Relaxation, fractional_columns
from acpgnn.solvers.base import Outcome, WorkerTask

_SECONDS_PER_ENTRY = 3e-9
_GPU_SPEED_UP = 30  # an estimate, from the memory bandwidths of a core and of an RTX 3090
_CONVERGED = 1e-4
_NEARLY_INTEGRAL = 0.01
_TIME_SHARE = 0.12
# A model of any size needs about so many iterations to guide small blocks well.
_GUIDING_ITERATIONS = 700

# Makes a task for the GPU's worker: to go on from an iterate, or with None only to get ready.
GpuTask = Callable[[State, Iterate | None, bool], WorkerTask]


@dataclass(frozen=True, kw_only=True)
class LpOutcome(Outcome):
    relaxation: Relaxation | None = None
    residual: float = np.inf  # the relative error
    iterations: int = 0  # so far
    iterate: Iterate | None = None  # from a GPU, so that the host can take over at any time
    device: str = "cpu"
    warnings: tuple[str, ...] = ()


def advanced(
    solver: Pdhg,
    model: Model,
    stop: threading.Event,
    rounds: bool,
    seconds: float,
    on_gpu: bool = False,
) -> LpOutcome:
    """One job's worth of iterations. It runs in the job's thread, or in the GPU's worker."""
    size = 2 * len(model.row_value) + 6 * (len(model.cost) + len(model.row_lower))
    iteration_seconds = 4e-5 + _SECONDS_PER_ENTRY * size / (_GPU_SPEED_UP if on_gpu else 1)
    iterations = max(40, int(seconds / iteration_seconds))
    with np.errstate(all="ignore"):  # an infeasible or unbounded LP diverges
        solver.advance(iterations, stop)
        if stop.is_set():
            return LpOutcome("limit")
        x, reduced, bound, error = solver.estimate()
        duals = solver.duals()
    if not np.isfinite(error):
        return LpOutcome("limit", residual=0.0)
    fractional = fractional_columns(x, model.kind & INTEGER > 0, _NEARLY_INTEGRAL)
    accuracy = LpAccuracy.MODERATE if error <= MODERATE_ERROR else LpAccuracy.ROUGH
    lp = Relaxation(x, value_of(model, x), reduced, duals, fractional, accuracy)
    # Its last digits are noise, by which a point would seem better than the exact optimum.
    point = rounded(model, x.round(9)) if rounds else None
    return LpOutcome(
        "limit",
        point,
        bound,
        iterations * iteration_seconds,
        relaxation=lp,
        residual=error,
        iterations=solver.iterations,
    )


class FirstOrderLp(SearchOperator):
    """It begins on the host.

    With `gpu_task`, a worker loads torch meanwhile, and then takes over.
    """

    name = "lp"
    kind = OperatorKind.HELPER
    approach = Approach.LP
    counted = False

    def __init__(self, gpu_task: GpuTask | None = None, rounds: bool = True) -> None:
        """Unless it `rounds`, it only guides others, and leaves the incumbent to them."""
        self._gpu_task, self._rounds = gpu_task, rounds
        self._loading: Job | None = None
        self._on_gpu = self._loading_ended = False
        self._solver: Pdhg | None = None
        self._iterate: Iterate | None = None
        self._result: Relaxation | None = None
        self._error, self._spent, self._iterations = np.inf, 0.0, 0

    def untried(self, state: State) -> bool:
        """Until it can guide the others."""
        return self._error > MODERATE_ERROR and self._iterations < _GUIDING_ITERATIONS

    def progressed(self, state: State, step: Step) -> bool:
        return self.untried(state) and state.stores.descent.is_telling

    def ready(self, state: State) -> bool:
        return self.running == (self._loading is not None) and self._goes_on(state)

    def propose(self, state: State) -> Job:
        if self._on_gpu and self._solver is not None:
            self._iterate, self._solver = self._solver.iterate(), None
        # Only after a first estimate, which must not wait for a core.
        if self._gpu_task and self._result and (self._on_gpu or self._loading is None):
            task = self._gpu_task(state, self._iterate if self._on_gpu else None, self._rounds)
            job = WorkerJob(task=task, solver="highs", compiled=True, resident="lp")
            self._loading = None if self._on_gpu else job
            return job
        model, seconds = state.model, state.clock.turn_seconds

        def run(stop: threading.Event) -> Outcome:
            if self._solver is None:
                self._solver = Pdhg(model, HostBackend())
                if self._iterate is not None:
                    self._solver.go_on_from(self._iterate)
            return advanced(self._solver, model, stop, self._rounds, seconds)

        return ThreadJob(run=run)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        answer = outcome if isinstance(outcome, LpOutcome) else LpOutcome("limit")
        for warning in answer.warnings:
            logging.getLogger("acpgnn").warning("%s", warning)
        if isinstance(job, WorkerJob):
            self._on_gpu, self._iterate = answer.device != "cpu", answer.iterate or self._iterate
            self._gpu_task = self._gpu_task if self._on_gpu else None
            self._loading_ended, self._loading = job is self._loading, None
            if answer.relaxation is not None:
                state.statistics.ran_on(answer.device)
        self._error = answer.residual if np.isfinite(answer.residual) else self._error
        self._iterations = max(self._iterations, answer.iterations)
        if (lp := answer.relaxation) is not None:
            last = self._result or lp
            accuracy = max(lp.accuracy, last.accuracy)
            self._result = replace(lp, accuracy=accuracy, estimates=last.estimates + 1)
        if not state.stores.has_exact_lp:
            state.stores.relaxation = self._result
        super().absorb(state, job, outcome)
        state.proof.offer_bound(outcome.bound)

    def learn(self, state: State, step: Step) -> None:
        self._spent += 0.0 if self._loading_ended else step.effort
        self._loading_ended = False
        if not self._goes_on(state) and not self.running:
            self._solver = self._iterate = None  # it holds a copy of the matrix
        if not self._goes_on(state) and self._result is not None:
            self._result.accuracy = LpAccuracy.FINAL

    def _goes_on(self, state: State) -> bool:
        in_time = self._spent < _TIME_SHARE * state.clock.time_limit
        in_time |= self.untried(state)
        return in_time and not state.stores.has_exact_lp and self._error > _CONVERGED
