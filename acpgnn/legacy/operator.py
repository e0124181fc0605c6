"""Runs the version 1 network beside the workers, and again as the incumbent moves."""

import threading
import time
from collections.abc import Callable
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from acpgnn.kernels.construct import rounded
from acpgnn.search.execution.jobs import Job, ThreadJob
from acpgnn.search.policy import LEARNED_BLOCKS, NETWORK
from acpgnn.search.reporting.result import Step
from acpgnn.search.scheduling.operator import OperatorKind, SearchOperator
from acpgnn.search.state import State
from acpgnn.search.state.prediction import Prediction
from acpgnn.solvers.base import Outcome

if TYPE_CHECKING:
    from acpgnn.legacy.predictor import Predictor

PredictorLoader = Callable[[], "Predictor"]  # may take seconds, and runs in the first job

# Of the time limit.
_REFRESH_SHARE = 0.1
_FIRST_SHARE = 0.2
_TRIAL_SHARE = 0.05


class LegacyNetworkOperator(SearchOperator):
    """`exploring`, it gets less time, and runs again only while it keeps up with the others."""

    name = NETWORK
    kind = OperatorKind.HELPER
    counted = False

    def __init__(
        self,
        load: PredictorLoader,
        *,
        round_predictions: bool = True,
        refresh: bool = True,
        exploring: bool = False,
    ) -> None:
        self.last: Step | None = None
        self._load = load
        self._round_predictions, self._refresh = round_predictions, refresh
        self._exploring = exploring
        self._policy: Predictor | None = None
        self._fresh: Prediction | None = None
        self._last_value, self._last_cost, self._due = np.inf, 0.0, 0.0

    def ready(self, state: State) -> bool:
        if self.running or not state.incumbent.found:
            return False
        worthwhile = (
            state.incumbent.value < self._last_value and state.remaining > 4 * self._last_cost
        )
        return (
            worthwhile
            and state.clock.now >= self._due
            and (not self._exploring or self._pays(state))
        )

    def propose(self, state: State) -> Job:
        model, x, seed = state.model, state.incumbent.point.x.copy(), state.draw_seed()
        share = _TRIAL_SHARE if self._exploring else _FIRST_SHARE
        share = share if state.stores.prediction is None else _REFRESH_SHARE / 2
        seconds = state.clock.mode.allowed(share * state.clock.time_limit)

        def run(stop: threading.Event) -> Outcome:
            self._policy = self._policy or self._load()
            began = time.monotonic()
            if stop.is_set():
                return Outcome("limit")
            self._fresh = fresh = self._policy.predict(model, x, seconds, seed, stop)
            if fresh is None:
                return Outcome("limit")
            point = rounded(model, fresh.proposal) if self._round_predictions else None
            work = 0.05 + 3e-6 * len(model.row_value)
            return Outcome("optimal", point, work=work, seconds=time.monotonic() - began)

        return ThreadJob(run=run, block_size=len(x))

    def absorb(self, state: State, job: Job, outcome: Outcome) -> None:
        state.stores.prediction = self._fresh or state.stores.prediction
        if self._policy is not None:
            state.statistics.ran_on(self._policy.device)
        super().absorb(state, job, outcome)

    def learn(self, state: State, step: Step) -> None:
        self.last = step
        self._last_value = state.incumbent.value
        self._last_cost = state.clock.mode.measure(step.solver_seconds, step.effort)
        pause = self._last_cost / (_REFRESH_SHARE * state.workers)
        self._due = (
            state.clock.now + pause if self._refresh and step.status == "optimal" else np.inf
        )

    def _pays(self, state: State) -> bool:
        """Whether its last rounding and its blocks gained at half the search's rate or more."""
        if self.last is None:
            return state.clock.now > _TRIAL_SHARE * state.clock.time_limit
        then = self.last.time
        since = [self.last, *takewhile(lambda step: step.time > then, reversed(state.trace))]
        own = [step for step in since if step.operator in (self.name, LEARNED_BLOCKS)]
        return _rate(own) > 0.5 * _rate(since)


def _rate(steps: list[Step]) -> float:
    return sum(step.gain for step in steps) / (sum(step.effort for step in steps) + 1e-9)
