"""The LP relaxation by simplex or interior point: its bound, and a vertex to dive from."""

import numpy as np

from acpgnn.kernels.construct import rounded
from acpgnn.search.execution.jobs import Job, SolverJob, WorkerJob
from acpgnn.search.lp.dual_bounds import DualBounds
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import Approach, OperatorKind, PausableOperator
from acpgnn.search.state import State
from acpgnn.search.state.stores import LpAccuracy, Relaxation, fractional_columns
from acpgnn.solvers.base import Emphasis, Outcome, Task


class ExactLp(PausableOperator):
    """Which method is faster cannot be told from the model, so both run."""

    kind = OperatorKind.HELPER
    approach = Approach.LP

    def __init__(self, method: Emphasis) -> None:
        self.name = method
        self._method: Emphasis = method
        self._over = False

    def untried(self, state: State) -> bool:
        return not state.profile.packing_or_covering

    def retired(self, state: State) -> bool:
        return self._over or state.stores.has_exact_lp

    def begin(self, state: State) -> WorkerJob:
        task = Task(state.model.as_lp(), np.inf, emphasis=self._method, proving=True)
        return SolverJob(task=task, solver="highs", constant=0.0)

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        if outcome.x is None or outcome.duals is None:
            return
        value = state.incumbent.value_of(outcome.x)
        reduced, bound, _ = DualBounds(state.model, state.incumbent.value).priced(outcome.duals)
        fractional = fractional_columns(outcome.x, state.columns.integer)
        seconds = self.spent + state.clock.turn_seconds
        state.stores.relaxation = Relaxation(
            outcome.x, value, reduced, outcome.duals, fractional, LpAccuracy.EXACT, outcome.basis,
            seconds,
        )  # fmt: skip
        state.incumbent.offer(rounded(state.model, outcome.x))
        state.proof.offer_bound(bound)

    def ended(self, state: State, job: WorkerJob, step: Step) -> None:
        self._over = True
